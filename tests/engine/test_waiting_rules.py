"""A transitive rule that waits for its symmetric or inverse rules reaches the same fixpoint."""

import logging
import random
import tempfile
from contextlib import suppress

import pytest

import lakechase
import oracle
from chaseplan.plan import closures
from chaseplan.syntax.loader import parse_dlgp
from crashes import Crash, crash_after_level
from support import rows

pytestmark = pytest.mark.quick_cases(3, frames=0)

FEEDERS = [
    "p(Y,X) :- p(X,Y).",
    "back(Y,X) :- p(X,Y). p(Y,X) :- back(X,Y). back(n3,n9). back(m,n1).",
    "back(Y,X) :- p(X,Y). p(Y,X) :- back(X,Y). back(X,Z) :- back(X,Y), back(Y,Z). back(m,n5). back(l,m).",
    "p(X,Z) :- p(X,Y), link(Y,Z). link(n4,m). link(m,l). link(l,n0). link(n7,n8).",
    "p(Y,X) :- p(X,Y). A = B :- p(n0,X), alias(X,A,B). alias(n6,U,n10), p(U,m).",
]


@pytest.fixture(autouse=True)
def every_closure_counts_as_large(monkeypatch):
    monkeypatch.setattr(closures, "RIM_ROWS", 0)


def program(feeder, seed):
    chance = random.Random(seed)
    edges = "".join(f"p(n{i},n{i + 1})." for i in range(14) if chance.random() < 0.9)
    return f"p(X,Z) :- p(X,Y), p(Y,Z). {feeder} {edges} [q] ?(X,Y) :- p(X,Y)."


def expected(text):
    parsed = parse_dlgp(text)
    return oracle.answers(parsed.queries[0], oracle.chase(parsed).facts)


@pytest.mark.parametrize("feeder", FEEDERS, ids=["symmetry", "inverse", "two closures", "a slow feeder", "a merge"])
@pytest.mark.quick_cases(1, frames=0)
def test_the_fixpoint_is_the_oracles_wherever_the_run_resumes(spark, executor, tmp_path, feeder):
    for level in range(5 if executor == "local" else 2):
        text = program(feeder, level)
        store = tempfile.mkdtemp(dir=tmp_path)
        with pytest.MonkeyPatch.context() as patch, suppress(Crash):
            crash_after_level(patch, level)
            lakechase.run(lakechase.Dlgp(text), store=store, spark=spark)
        result = lakechase.run(lakechase.Dlgp(text), store=store, spark=spark)
        assert result.complete and rows(result)["q"] == expected(text), text


def test_a_symmetric_closure_is_extended_from_its_rim_and_can_be_explained(spark, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "lakechase")
    chain = "".join(f"p(n{i},n{i + 1})." for i in range(14))
    result = lakechase.run(
        lakechase.Dlgp(f"p(X,Z) :- p(X,Y), p(Y,Z). {FEEDERS[0]} {chain}"), store=tmp_path, spark=spark
    )
    assert result.facts == 15 * 15
    assert caplog.text.count("up to level") >= 3
    assert "p(n0,n1)" in lakechase.explain(tmp_path, "p(n5,n0)", spark=spark).text


@pytest.mark.slow
def test_a_rule_that_is_waiting_when_the_run_stops_is_not_taken_for_finished(spark, tmp_path, monkeypatch):
    def stop_after_one_level(stop_rules, stage, facts, active):
        return "stopped" if facts.level else None

    monkeypatch.setattr("lakechase.chase.stop_rules.StopRules.limit_reached", stop_after_one_level)
    result = lakechase.run(lakechase.Dlgp(program(FEEDERS[0], 0)), store=tmp_path, spark=spark)
    assert (result.levels, result.complete) == (1, False)


@pytest.mark.slow
def test_no_rule_waits_where_levels_are_counted(spark, tmp_path):
    text = lakechase.Dlgp(program(FEEDERS[0], 0))
    after_two = len(oracle.chase(parse_dlgp(text.text), 2).facts)
    assert lakechase.run(text, store=tmp_path / "depth", spark=spark, depth=2).facts == after_two
    limits = lakechase.Limits(levels=2)
    assert lakechase.run(text, store=tmp_path / "limit", spark=spark, limits=limits).facts == after_two
