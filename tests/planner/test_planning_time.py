"""The deadline of planning, and its progress lines. The clock is the test's own."""

import logging
from collections import Counter

import pytest

from chaseplan import stopwatch
from chaseplan.budget import Budget, Exhausted, planning_time
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import prover_for
from chaseplan.syntax.loader import parse_dlgp

PATH = ", ".join(f"e(X{i},X{i + 1})" for i in range(60))
LONG = f"e(Y,Z) :- e(X,Y). [long] ?(X0) :- {PATH}. [short] ?(X) :- e(X,Y)."


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(stopwatch, "monotonic", lambda: now[0])
    return now


def proofs(prover):
    return [prover.prove(query.union, Guarantees()) for query in prover.program.queries]


def test_a_search_ends_soon_after_the_deadline(clock):
    with planning_time(5):
        meter = Budget().meter()
        meter.spend(100_000)
        clock[0] = 5
        with pytest.raises(Exhausted):
            meter.spend(20_001)
    Budget().meter().spend(100_000)


def test_a_proof_that_is_cut_short_is_no_proof_and_a_short_one_is_still_found():
    with planning_time(0):
        long, short = proofs(prover_for(parse_dlgp(LONG), "restricted"))
    assert not long.complete and "--max-seconds" in long.reason
    assert short.complete


def test_what_was_proven_in_time_stays_proven(clock):
    prover = prover_for(parse_dlgp(LONG), "restricted")
    with planning_time(5):
        plan_run(prover)
        clock[0] = 6
        assert all(proof.complete for proof in proofs(prover))


def test_without_a_deadline_the_clock_changes_no_plan(clock):
    with planning_time(None):
        clock[0] = 10**6
        plan = plan_run(prover_for(parse_dlgp(LONG), "restricted"))
    assert [stage.levels for stage in plan.stages] == [60]


# Rules that end, rules for each of three procedures, and a negation above them.
MIXED = """
    t(X,Z) :- t(X,Y), t(Y,Z).
    e(Y,Z) :- e(X,Y).
    has(X,Y), cat(Y) :- lady(X).  lady(Y) :- has(X,Y), cat(Y).  rich(X) :- has(X,Y), rich(Y).
    poor(X) :- t(X,X), not rich(X).
    [a] ?(X) :- e(X,Y), e(Y,Z).  [b] ?(X) :- rich(X).  [c] ?(X) :- poor(X).
"""


@pytest.mark.slow
def test_wherever_the_deadline_falls_planning_stops_there_and_leaves_nothing_half_made(monkeypatch):
    def stages(plan):
        return [(stage.procedure.name, stage.rules, stage.depth) for stage in plan.stages]

    program = parse_dlgp(MIXED)
    looks = Counter()

    def has_run_out(_):
        looks["made"] += 1
        return looks["made"] > looks["in time"]

    monkeypatch.setattr(stopwatch.Stopwatch, "has_run_out", has_run_out)
    looks["in time"] = 10**9
    with planning_time(1):
        whole = plan_run(prover_for(program, "restricted"))
    assert not any(stage.is_unplanned for stage in whole.stages)
    all_looks = looks["made"]
    assert all_looks > 50
    for in_time in range(all_looks):
        looks["made"] = 0
        looks["in time"] = in_time
        prover = prover_for(program, "restricted")
        with planning_time(1):
            cut = plan_run(prover)
        assert cut.stages[-1].is_unplanned
        # A rewriting looks three times before it starts, and each stratum looks once.
        assert looks["made"] - in_time <= 3 + len(cut.strata)
        assert stages(plan_run(prover)) == stages(whole)


def test_an_inner_call_without_a_deadline_keeps_the_outer_one():
    with planning_time(0), planning_time(None):
        assert stopwatch.out_of_time()


def test_after_the_deadline_only_a_few_of_many_goals_are_rewritten():
    text = "".join(f"e{i}(Y,Z) :- e{i}(X,Y). ?(X) :- e{i}(X,Y).\n" for i in range(400))
    with planning_time(0):
        found = proofs(prover_for(parse_dlgp(text), "restricted"))
    assert 0 < sum(proof.complete for proof in found) <= 100


def test_lines_come_after_two_seconds_of_planning_and_then_every_ten(clock, caplog):
    caplog.set_level(logging.INFO, "lakechase")
    watch = stopwatch.Stopwatch(None)
    clock[0] = 100
    watch.look()
    watch.activities += ["planning", "rewriting a query"]
    for _ in range(13):
        clock[0] += 1
        watch.look()
    assert caplog.messages == [f"still planning after {seconds} s: rewriting a query" for seconds in (2, 12)]
