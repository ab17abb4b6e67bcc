"""The procedures for shy, warded and weakly guarded rules, layers and keys, against the deep oracle."""

import pytest
from hypothesis import given

import lakechase
import oracle
from chaseplan.analysis import classes
from chaseplan.normalize.keyed_heads import with_keyed_heads_split
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import prover_for
from chaseplan.procedures.blocked_chase import BlockedChase
from chaseplan.procedures.bounded_depth import BoundedDepth
from chaseplan.procedures.clouds import short_chase
from chaseplan.procedures.guarded import GuardedSaturation
from chaseplan.syntax.loader import parse_dlgp
from deep_oracle import answers_of, compare_with_deep_oracle, plans, run
from programs import examples, held, seeds, written
from support import rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rules_as_written")]

CHAINS = [
    "q(Y,E) :- q(X,Y).",
    "q(X,E), b(E) :- b(X).",
    "t(Y,Z,E) :- t(X,Y,Z).",
    "r(E,X) :- r(X,Y), b(Y). b(X) :- r(X,Y), b(Y).",
]


@pytest.fixture
def no_depth(monkeypatch):
    monkeypatch.setattr(BoundedDepth, "depth_of", lambda *_, **__: None)


@pytest.fixture
def only_clouds(no_depth, monkeypatch):
    monkeypatch.setattr(short_chase, "LEVELS", 0)
    monkeypatch.setattr(GuardedSaturation, "serves_every_goal", lambda *_: False)
    for procedure in (GuardedSaturation, BlockedChase):
        monkeypatch.setattr(procedure, "serves", lambda *_: False)


def random_rules(writer, *more):
    rules = (writer.tgd(0.35, sizes=[1, 2, 2, 3]) for _ in range(4))
    return writer.program(writer.chance.choice(CHAINS), *more, *rules, writer.facts(8, 0.05))


def check(spark, folder, text, procedure):
    """The proof must be the procedure's own, since a rewriting could otherwise make up for a fault in it."""
    result, store = run(spark, text, folder)
    compare_with_deep_oracle(result, parse_dlgp(text))
    assert any(procedure in answer.reason for answer in result.answers.values()), text
    return result, store


KINDS = {
    "guarded": lambda tgds: not classes.why_not_guarded(tgds),
    "weakly guarded": lambda tgds: classes.why_not_guarded(tgds) and not classes.why_not_weakly_guarded(tgds),
    "warded": lambda tgds: not classes.why_not_warded(tgds) and classes.why_not_weakly_guarded(tgds),
    "frontier": lambda tgds: not classes.why_not_weakly_frontier_guarded(tgds) and classes.why_not_warded(tgds),
}


@examples(7)
@given(seeds)
@pytest.mark.parametrize("kind", KINDS)
def test_the_chase_by_clouds(spark, tmp_path, only_clouds, kind, writer):
    def make():
        if kind == "warded":
            # Few random rules are warded and not weakly guarded, which takes a join of two invented values.
            head = writer.head([("q", list("XY"))], 0.35)
            return random_rules(writer, "p(X,E) :- b(X).", f"{head} :- q(X,Y), p(X,Z).")
        if kind != "guarded":
            return random_rules(writer)
        return writer.program(*(writer.tgd(0.5, sizes=[1, 2, 2], guarded=True) for _ in range(6)), writer.facts(7))

    text = writer.search(make, lambda program: KINDS[kind](program.tgds) and plans("clouds")(program))
    result, store = check(spark, tmp_path, text, "clouds")
    for name, found in rows(result).items():
        for row in sorted(found)[:1]:
            explained = lakechase.explain(store, query=name, answer=row, spark=spark)
            assert "input" in {step.kind for step in explained.steps} and "~" not in explained.text, text


@examples(3)
@given(seeds)
@pytest.mark.parametrize("scale", ["large"], indirect=True)
def test_the_chase_by_clouds_at_the_large_scale(spark, tmp_path, only_clouds, scale, writer):
    def wanted(program):
        return KINDS["frontier"](program.tgds) and plans("clouds")(program)

    check(spark, tmp_path, writer.search(lambda: random_rules(writer), wanted), "clouds")


@examples(8)
@given(seeds)
def test_transitivity_beside_endless_chains(spark, tmp_path, only_clouds, writer):
    def make():
        chain = writer.chance.choice(["q(X,E), b(E) :- b(X).", "q(E,X), a(E) :- b(X). q(X,E), b(E) :- a(X)."])
        implied = writer.chance.choice(["", "p(X,Y) :- q(X,Y).", "p(Y,X) :- q(X,Y).", "q(Y,X) :- q(X,Y)."])
        rules = (writer.tgd(0.3, sizes=[1, 2]) for _ in range(2))
        return writer.program("q(X,Z) :- q(X,Y), q(Y,Z).", chain, implied, *rules, writer.facts(6))

    def wanted(program):
        stages = plan_run(prover_for(program, "restricted")).stages
        always_ends = all(stage.procedure.always_ends for stage in stages)
        return always_ends and classes.why_not_weakly_frontier_guarded(program.tgds) and plans("clouds")(program)

    check(spark, tmp_path, writer.search(make, wanted), "clouds")


@examples(10)
@given(seeds)
def test_shy_rules(spark, tmp_path, no_depth, writer):
    def make():
        joined = writer.chance.choice(["a(X) :- q(X,Y), p(X,Z).", "r(Y,Z) :- q(X,Y), p(X,Z)."])
        return random_rules(writer, "p(X,E), a(E) :- a(X).", joined)

    def wanted(program):
        is_only_shy = not classes.why_not_shy(program.tgds) and classes.why_not_weakly_sticky_join(program.tgds)
        stages = plan_run(prover_for(program, "restricted")).stages if is_only_shy else []
        return any("shy" in stage.reason for stage in stages) and plans("blocked")(program)

    check(spark, tmp_path, writer.search(make, wanted), "shy")


@examples(6)
@given(seeds)
def test_rules_above_guarded_ones(spark, tmp_path, writer):
    def make():
        lower = [writer.atom(list("XY"), "bqr", 0) for _ in range(2)]
        more = f"{written([writer.atom([*held(lower[:1]), 'E'], 'bqr', 0)])} :- {written(lower[:1])}."
        other = writer.chance.choice(["b(Y)", "r(Y,Z)", "q(Z,Y)"])
        upper = f"p(X,Y) :- b(X), {other}. t(X,Y,E) :- p(X,Y). a(Y) :- t(X,Y,Z)."
        return writer.program(CHAINS[3], more, upper, writer.facts(8))

    def wanted(program):
        stages = plan_run(prover_for(program, "restricted")).stages
        return (
            "layers" in [stage.procedure.name for stage in stages]
            and not oracle.chase(program, 5, max_facts=400).fixpoint
        )

    check(spark, tmp_path, writer.search(make, wanted), "upper rules")


@examples(10)
@given(seeds)
def test_a_key_on_an_invented_value(spark, tmp_path, writer):
    def make():
        rest = written([writer.atom(list("XEEF"), "abqt", 0) for _ in range(writer.chance.randint(1, 2))])
        rules = (writer.tgd(0.3, sizes=[1]) for _ in range(2))
        key = "Y = Z :- p(X,Y), p(X,Z)."
        return writer.program(f"p(X,E), b(E), {rest} :- b(X).", key, *rules, writer.facts(7, 0.1), "b(c1). p(c1,c2).")

    def wanted(program):
        if with_keyed_heads_split(program) is program or not oracle.chase(program, 4, max_facts=400).consistent:
            return False
        return bool(answers_of(program, oracle.chase(program, 4, max_facts=400).facts))

    text = writer.search(make, wanted)
    compare_with_deep_oracle(run(spark, text, tmp_path)[0], parse_dlgp(text))
