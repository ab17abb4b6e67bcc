"""Unions as superclasses, and disjunction above a chase that does not end."""

import pytest

import lakechase
from lakechase.disjunction import bounded_search, clingo_solver
from owl_runs import proven, run_owl
from support import rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=0)

STEERS = """:steers rdfs:domain [owl:unionOf (:Pilot :Robot)]; rdfs:range :Boat . :Pilot <= :Agent . :Robot <= :Agent .
:kim :steers :tug . :lee a :Pilot ."""
QUERIES = "[agents] ?(X) :- <Agent>(X). [pilots] ?(X) :- <Pilot>(X). [boats] ?(X) :- <Boat>(X)."
PEOPLE = """parent(X,Y) :- person(X). person(Y) :- parent(X,Y). person(ann).
man(X) | woman(X) :- person(X). human(X) :- man(X). human(X) :- woman(X)."""


def test_a_union_is_decided(spark, tmp_path):
    result = run_owl(spark, tmp_path, STEERS, QUERIES)
    assert rows(result) == {"agents": {("kim",), ("lee",)}, "pilots": {("lee",)}, "boats": {("tug",)}}
    assert result.complete and result.doubt is None


def test_an_individual_in_a_union(spark, tmp_path):
    text = ":v a [owl:unionOf (:A :B)], [owl:complementOf :A] ."
    result = run_owl(spark, tmp_path, text, "[q] ?(X) :- <B>(X).")
    assert rows(result) == {"q": {("v",)}} and result.complete


def test_an_undecided_union_costs_only_the_queries_that_it_reaches(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(clingo_solver, "MAX_GROUND", 1)
    result = run_owl(spark, tmp_path, STEERS + " :Pilot owl:disjointWith :Robot .", QUERIES, store=tmp_path / "s")
    assert rows(result) == {"agents": {("lee",)}, "pilots": {("lee",)}, "boats": {("tug",)}}
    assert proven(result) == {"boats"} and "more than 1 ground" in result.doubt
    assert "if the data is consistent" in result.answers["boats"].reason
    assert proven(lakechase.query(tmp_path / "s", lakechase.Dlgp(QUERIES), spark=spark)) == {"boats"}
    assert "not proven consistent" in " ".join(lakechase.status(tmp_path / "s")[0].guarantees)


def test_a_merge_under_an_undecided_union_reaches_other_predicates(spark, tmp_path):
    text = """:v a :A, {:p some :C}; :p :w . :A <= [owl:unionOf (:B1 :B2)] .
    :B1 <= {:p; owl:maxCardinality 1} . :B2 <= {:p; owl:maxCardinality 1} ."""
    assert proven(run_owl(spark, tmp_path, text, "[c] ?(X) :- <C>(X). [a] ?(X) :- <A>(X).")) == {"a"}


def test_a_violation_leaves_nothing_complete(spark, tmp_path):
    text = STEERS + " :Pilot owl:disjointWith :Robot . :lee a :Robot ."
    result = run_owl(spark, tmp_path, text, QUERIES, keep_going=True)
    assert result.violations and not proven(result)


def test_many_choices_are_refuted_at_once(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(clingo_solver, "MAX_SECONDS", 20)
    (tmp_path / "p.csv").write_text("x\n" + "".join(f"v{i}\n" for i in range(10_000)))
    text = "a(X) | b(X) :- p(X). ! :- a(X), b(X). [q] ?(X,l) :- a(X). [q] ?(X,r) :- b(X)."
    result = run_text(spark, text, tmp_path, data=tmp_path / "p.csv")
    assert rows(result) == {"q": set()} and result.complete


def test_a_choice_above_an_endless_chase(spark, tmp_path):
    queries = "[q] ?(X) :- human(X). [men] ?(X) :- man(X). [far] ?(X) :- parent(X,Y), parent(Y,Z), human(Z)."
    result = run_text(spark, PEOPLE + queries + "[people] ?(X) :- person(X).", tmp_path)
    assert rows(result) == {"q": {("ann",)}, "men": set(), "far": {("ann",)}, "people": {("ann",)}}
    assert proven(result) == {"people"} and "bounded search" in result.answers["q"].reason


def test_an_endless_grid(spark, tmp_path):
    text = """conf(X,Y) :- init(X,Y). cell(X,Y) :- init(X,Y). conf(Y,Z) :- conf(X,Y). cell(Y,Z) :- cell(X,Y).
    zero(X,Y) | one(X,Y) :- conf(X,U), cell(Y,V). init(a,b).
    [either] ? :- init(X,Y), zero(X,Y). [either] ? :- init(X,Y), one(X,Y). [zero] ? :- zero(X,Y)."""
    result = run_text(spark, text, tmp_path)
    assert rows(result) == {"either": {()}, "zero": set()} and not proven(result)


def test_the_search_uses_constraints_and_serves_a_later_query(spark, tmp_path):
    lakechase.run(lakechase.Dlgp(PEOPLE + "! :- man(ann)."), store=tmp_path / "s", spark=spark)
    result = lakechase.query(tmp_path / "s", lakechase.Dlgp("[q] ?(X) :- woman(X)."), spark=spark)
    assert rows(result) == {"q": {("ann",)}} and not result.complete


def test_the_search_finds_an_inconsistency(spark, tmp_path):
    with pytest.raises(lakechase.InconsistentError, match="every choice violates no"):
        lakechase.run(lakechase.Dlgp(PEOPLE + "[no] ! :- parent(X,Y), human(Y)."), store=tmp_path / "s", spark=spark)
    assert "every choice" in lakechase.explain(tmp_path / "s", spark=spark).text


@pytest.mark.parametrize(
    "text",
    [
        "X ~ bob :- man(X). [q] ?(X) :- woman(X).",
        "odd(X) :- person(X), not man(X). [q] ?(X) :- odd(X).",
        "[q] ?(X) :- human(X), not man(X).",
        "Y = bob :- man(X), parent(X,Y). [q] ?(X) :- woman(X).",
    ],
)
def test_the_search_reads_no_negation_and_takes_no_merge_for_a_clash(spark, tmp_path, text):
    result = run_text(spark, PEOPLE + text, tmp_path, limits=lakechase.Limits(levels=4))
    assert rows(result) == {"q": set()} and not result.complete


def test_the_search_fetches_no_more_than_its_bound(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(bounded_search, "MAX_FACTS", 1)
    query = "[q] ?(X) :- human(X)."
    assert rows(run_text(spark, PEOPLE + query, tmp_path)) == {"q": {("ann",)}}
    result = run_text(spark, PEOPLE + "person(bob)." + query, tmp_path)
    assert rows(result) == {"q": set()} and "at most 1 facts" in result.answers["q"].reason
