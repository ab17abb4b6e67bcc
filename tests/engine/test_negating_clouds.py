"""Negation on invented values where the chase never ends."""

import re

import pytest
from hypothesis import given

import lakechase
import layered_oracle
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import prover_for
from chaseplan.procedures.clouds import short_chase
from chaseplan.procedures.layers import Layers
from chaseplan.syntax.loader import parse_dlgp
from deep_oracle import run
from interrupted_runs import run_killed_after_every_level
from programs import examples, held, seeds, written
from support import rows, run_text

pytestmark = [pytest.mark.quick_cases(3, frames=0), pytest.mark.usefixtures("rules_as_written")]

# Parity flows down an endless line of ancestors, and what its negation gives flows up again.
ANCESTORS = """parent(X,Y), person(Y) :- person(X).
    odd(Y) :- parent(X,Y), even(X).  even(Y) :- parent(X,Y), odd(X).
    plain(Y) :- parent(X,Y), not odd(Y).
    has(X) :- parent(X,Y), plain(Y).
    person(a). even(a). person(b). odd(b). person(c). """
CHAINS = [
    "q(X,E), b(E) :- b(X).",
    "q(Y,E) :- q(X,Y).",
    "q(X,E) :- b(X). b(Y) :- q(X,Y), not p(Y,Y).",
    "t(Y,Z,E) :- t(X,Y,Z).",
]
# Facts that flow down or up a chain reach a bag only after it was first opened.
FLOWS = [
    "a(Y) :- q(X,Y), a(X).",
    "a(X) :- q(X,Y), q(Y,Z), b(Z).",
    "r(Y,Z) :- q(X,Y), r(X,Z).",
    "r(Y,X) :- q(X,Y), a(X). a(Y) :- q(X,Y), r(X,Z).",
    "a(Z) :- t(X,Y,Z), a(X).",
]


@pytest.fixture(autouse=True)
def no_short_chase(monkeypatch):
    monkeypatch.setattr(short_chase, "LEVELS", 0)


def negating(writer, predicates):
    body = writer.body(sizes=[1, 1, 2], guarded=writer.chance.random() < 0.7)
    return body, f"not {written([writer.atom(held([writer.chance.choice(body)]), predicates)])}"


def random_program(writer):
    chance = writer.chance
    rules = [chance.choice(CHAINS), chance.choice(FLOWS), writer.tgd(0.15, sizes=[1, 2], guarded=True)]
    for _ in range(chance.randint(1, 2)):
        body, negation = negating(writer, "abqr")
        rules.append(f"{writer.head(body, 0.15)} :- {written(body)}, {negation}.")
    body, negation = negating(writer, "abpqrt")
    if chance.random() < 0.15:
        rules.append(f"! :- {written(body)}, {negation}.")
    return writer.program(*rules, writer.facts(6, 0.05), writer.query("own", body, f", {negation}"))


def meaning_if_stable(program):
    try:
        near, far = (layered_oracle.meaning_of(program, margin) for margin in (3, 5))
    except layered_oracle.TooLarge:
        return None
    return near if near == far else None


def needs_the_procedure(text):
    """It is planned with a proof for everything, and the negations that rules ask of invented values matter."""
    program = parse_dlgp(text)
    stages = plan_run(prover_for(program, "semi-oblivious")).stages
    if not any(stage.procedure.name == "negating clouds" for stage in stages):
        return False
    if not all(stage.procedure.always_ends for stage in stages):
        return False
    meaning = meaning_if_stable(program)
    return meaning is not None and meaning != meaning_if_stable(parse_dlgp(re.sub(r", not \w\([^)]*\)", "", text)))


@pytest.mark.slow
@pytest.mark.executors("local")
@examples(5)
@given(seeds)
def test_random_programs(spark, tmp_path, monkeypatch, writer):
    monkeypatch.setattr(Layers, "serves", lambda *_: False)
    tried = []

    def make():
        tried.append(random_program(writer))
        return tried[-1]

    text = writer.search(make, lambda _: needs_the_procedure(tried[-1]))
    expected, is_broken = meaning_if_stable(parse_dlgp(text))
    result, store = run(spark, text, tmp_path)
    assert (result is None) == is_broken, text
    if result is not None:
        assert (rows(result), result.complete) == (expected, True), text
        for row in sorted(expected["own"])[:1]:
            explained = lakechase.explain(store, query="own", answer=row, spark=spark)
            assert "absent" in {step.kind for step in explained.steps} and "~" not in explained.text, text


@pytest.mark.executors("local")
@pytest.mark.slow
def test_strata_above_each_other(spark, tmp_path):
    more = """old(X) :- person(X), not has(X).  far(X) :- parent(X,Y), parent(Y,Z), old(Z).
        [far] ?(X) :- far(X).  [own] ?(X) :- parent(X,Y), parent(Y,Z), not even(Z)."""
    result = run_text(spark, ANCESTORS + more, tmp_path)
    assert (rows(result), result.complete) == ({"far": {("a",)}, "own": {("b",), ("c",)}}, True)


@pytest.mark.executors("local")
@pytest.mark.parametrize(
    ("more", "expected"),
    [
        # The negated fact comes from above, after the bag was first opened.
        ("late(Y) :- parent(X,Y), even(X). late(Y) :- parent(X,Y), late(X). odd(c). even(c). "
         "bad(k) :- parent(X,Y), parent(Y,Z), parent(Z,W), not late(W). ?(X) :- bad(X).", set()),
        # Only the negated predicate is endless.
        ("pet(X,E) :- owner(X). owner(a). stray(X) :- pet(X,Y), not person(Y). ?(X) :- stray(X).", {("a",)}),
        ("n(X, #count()) :- has(X). ?(X) :- n(X,1).", {("b",), ("c",)}),
        ("other(X) :- known(X), not has(X). known(a). known(b). ?(X) :- other(X).", {("a",)}),
        ("Y = Z :- mail(X,Y), mail(X,Z). mail(a,U), mail(a,m). ?(X) :- has(X).", {("b",), ("c",)}),
        ("?(X) :- parent(X,Y), not #known(Y), not odd(Y).", {("b",), ("c",)}),
        ("?(X) :- parent(X,Y), not parent(Y,_).", set()),
    ],
)  # fmt: skip
@pytest.mark.quick_cases(1)
def test_beside_the_rest_of_the_language(spark, tmp_path, more, expected):
    result = run_text(spark, ANCESTORS + more, tmp_path)
    assert (rows(result), result.complete) == ({"q1": expected}, True)


@pytest.mark.executors("local")
@pytest.mark.parametrize(
    "more",
    [
        "Y = Z :- parent(X,Y), parent(X,Z). parent(c,a). ?(X) :- has(X), person(c), X != b.",
        "? :- parent(a,X), parent(b,Y), not parent(X,Y).",
        "up(X,Y) :- parent(X,Y). up(X,Z) :- up(X,Y), up(Y,Z). ? :- parent(X,Y), not up(X,Y).",
    ],
)
@pytest.mark.slow
def test_a_key_an_unguarded_negation_or_transitivity_leaves_no_proof(spark, tmp_path, more):
    result = run_text(spark, ANCESTORS + more, tmp_path, limits=lakechase.Limits(levels=30))
    assert (rows(result), result.complete) == ({"q1": set()}, False)


# No stored fact links the nulls of two bags, even where both stand for one value. The query makes the stage run.
ONE_SUCCESSOR = """r(X,E), n(E) :- n(X).  same(Y,Y) :- r(X,Y).  n(a).  [guarded] ? :- r(X,Y), not same(Y,Y). """
UNGUARDED = "r(X,Y), r(X,Z), not same(Y,Z)"
FEW_LEVELS = lakechase.Limits(levels=30)


@pytest.mark.executors("local")
@pytest.mark.parametrize("head", ["?", "?(X)"])
@pytest.mark.slow
def test_an_unguarded_negation_is_not_read_in_the_bags_of_another_query(spark, tmp_path, head):
    query = f"[q] {head} :- {UNGUARDED}."
    beside = lakechase.run(lakechase.Dlgp(ONE_SUCCESSOR + query), store=tmp_path / "a", spark=spark, limits=FEW_LEVELS)
    lakechase.run(lakechase.Dlgp(ONE_SUCCESSOR), store=tmp_path / "b", spark=spark)
    later = lakechase.query(tmp_path / "b", lakechase.Dlgp(query), spark=spark)
    for result in (beside, later):
        assert (rows(result)["q"], result.complete) == (set(), False)


@pytest.mark.executors("local")
@pytest.mark.parametrize("keep_going", [False, True])
@pytest.mark.slow
def test_an_unguarded_negation_breaks_no_constraint_there(spark, tmp_path, keep_going):
    text = f"{ONE_SUCCESSOR} [c] ! :- {UNGUARDED}."
    result = run_text(spark, text, tmp_path, limits=FEW_LEVELS, keep_going=keep_going)
    assert not result.complete and not any(listed.to_arrow().num_rows for listed in result.violations.values())


@pytest.mark.executors("local")
@pytest.mark.slow
def test_answers_need_no_guard(spark, tmp_path):
    text = ANCESTORS + "parent(a,b). ?(X,Y) :- person(X), person(Y), not parent(X,Y), odd(Y), not plain(X)."
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete) == ({"q1": {("b", "b"), ("c", "b")}}, True)


@pytest.mark.executors("local")
@pytest.mark.slow
def test_a_constraint_is_listed_and_explained_in_the_users_words(spark, tmp_path):
    text = ANCESTORS + "[c] ! :- parent(X,Y), odd(X), not odd(Y)."
    with pytest.raises(lakechase.InconsistentError, match=r"parent\(.*not odd\(") as raised:
        lakechase.run(lakechase.Dlgp(text), store=tmp_path / "a", spark=spark)
    assert "copy" not in str(raised.value) and "cloud" not in str(raised.value)
    assert "not odd(" in lakechase.explain(tmp_path / "a", spark=spark).text
    assert run_text(spark, text, tmp_path, keep_going=True).violations["c"].to_arrow().num_rows > 0


@pytest.mark.executors("local")
def test_explain_and_later_queries(spark, tmp_path):
    lakechase.run(lakechase.Dlgp(ANCESTORS + "?(X) :- has(X)."), store=tmp_path / "s", spark=spark)
    explained = lakechase.explain(tmp_path / "s", "has(b)", spark=spark).text
    assert "not odd(Y1)" in explained and "person(b)   from" in explained and "copy" not in explained
    assert explained.startswith("has(b) ") and "too many" not in explained
    later = lakechase.query(tmp_path / "s", lakechase.Dlgp("?(X) :- parent(X,Y), not odd(Y)."), spark=spark)
    assert (rows(later), later.complete) == ({"q1": {("b",), ("c",)}}, True)
    unmarked = lakechase.query(tmp_path / "s", lakechase.Dlgp("?(X) :- parent(X,Y), not has(Y)."), spark=spark)
    assert (rows(unmarked), unmarked.complete) == ({"q1": set()}, False)


@pytest.mark.executors("local")
@pytest.mark.slow
def test_a_kill_after_every_level(spark, tmp_path, monkeypatch):
    result = run_killed_after_every_level(
        monkeypatch, lakechase.Dlgp(ANCESTORS + "?(X) :- has(X)."), store=tmp_path, spark=spark
    )
    assert (rows(result), result.complete) == ({"q1": {("b",), ("c",)}}, True)


def test_analyze_promises_it():
    assert "each negation is guarded" in lakechase.analyze(lakechase.Dlgp(ANCESTORS)).promise
