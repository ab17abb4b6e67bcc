"""Rewritings, their depths and their SQL, against the oracle."""

from dataclasses import replace

import duckdb
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import lakechase
import oracle
from chaseplan.analysis.classes import why_not_linear, why_not_sticky
from chaseplan.analysis.positions import affected
from chaseplan.model.body import Body
from chaseplan.model.flat import (
    FlatQuery,
    flat_query,
)
from chaseplan.model.homomorphism import subsumption
from chaseplan.model.queries import CQ
from chaseplan.model.terms import Atom
from chaseplan.normalize.head_pieces import pieces
from chaseplan.rewriting import Budget, Rewriter
from chaseplan.rewriting.factoring import factored
from chaseplan.syntax.loader import parse_dlgp
from chaseplan.syntax.sql_printer import SqlTable, to_sql
from lakechase import Dlgp
from programs import ARITIES, Writer, examples, seeds

SMALL = Budget().scaled(0.03)
KINDS = {
    "linear": ([1], lambda tgds: not why_not_linear(tgds)),
    "sticky": ([1, 1, 2], lambda tgds: why_not_linear(tgds) and not why_not_sticky(tgds)),
    "unrestricted": ([1, 1, 2], lambda tgds: why_not_linear(tgds) and why_not_sticky(tgds)),
}


def rewritten(program, budget=SMALL):
    return Rewriter(pieces(program.tgds)).rewrite(program.queries[0].union, budget)


def on_duckdb(program, union):
    tables = {name: SqlTable((name,), tuple(f"c{i}" for i in range(arity))) for name, arity in ARITIES.items()}
    with duckdb.connect() as database:
        for name, table in tables.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(f'{column} TEXT' for column in table.columns)})")
        for fact in program.facts:
            database.execute(f"INSERT INTO {fact.predicate} VALUES ({', '.join('?' * len(fact.terms))})", fact.terms)
        found = database.execute(to_sql(program.queries[0].columns, union, tables, "duckdb")).fetchall()
    return set(found) if program.queries[0].columns else {() for (holds,) in found if holds}


def at_depth(program, depth, variant="restricted"):
    chased = oracle.chase(replace(program, tgds=pieces(program.tgds)), depth, variant, 3000)
    return None if chased.cut else oracle.answers(program.queries[0], chased.facts)


def in_full(answers):
    """A program whose chase was cut short is not compared, and so does not count."""
    assume(answers is not None)
    return answers


def needing_levels(writer, kind):
    """A program whose rewriting saturates, and whose answers are not all there after one level."""
    sizes, fits = KINDS[kind]

    def make():
        return "\n".join([*(writer.tgd(0.5, sizes=sizes) for _ in range(5)), writer.facts(5), writer.query("q")])

    def wanted(program):
        deep = fits(program.tgds) and at_depth(program, 4)
        return deep and deep != at_depth(program, 1) and rewritten(program).complete

    return parse_dlgp(writer.search(make, wanted))


def check_agreement(program, variant):
    found = rewritten(program)
    expected = on_duckdb(program, found.union)
    assert in_full(at_depth(program, found.depth, variant)) == expected
    assert oracle.answers(program.queries[0], oracle.chase(program, found.depth + 8, max_facts=3000).facts) == expected


@pytest.mark.slow
@examples(25)
@given(seeds, st.sampled_from(["restricted", "semi-oblivious", "oblivious"]))
@pytest.mark.parametrize("kind", KINDS)
def test_the_depth_the_sql_and_a_much_deeper_chase_agree(kind, writer, variant):
    check_agreement(needing_levels(writer, kind), variant)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.quick_cases(1)
def test_that_check_fails_when_the_depth_is_one_too_small(kind):
    def falls_short(program):
        found = rewritten(program)
        return at_depth(program, found.depth - 1) not in (None, on_duckdb(program, found.union))

    assert any(falls_short(needing_levels(Writer(seed), kind)) for seed in range(40))


@pytest.mark.slow
@examples(30)
@given(seeds, st.sampled_from(list(KINDS)))
def test_each_member_is_needed_and_entails_the_query_within_the_depth(writer, kind):
    program = needing_levels(writer, kind)
    found = rewritten(program)
    for cq in found.union[:25]:
        flat = flat_query(cq)
        assert not any(subsumption(flat_query(other), flat) is not None for other in found.union if other is not cq)
        assert all(subsumption(flat, FlatQuery(cq.answer, tuple(set(flat.body) - {a}))) is None for a in flat.body)
        answer, *facts = (Atom(a.predicate, tuple(map(str, a.terms))) for a in (Atom("", cq.answer), *flat.body))
        answers = at_depth(replace(program, facts=tuple(facts)), found.depth)
        assert answer.terms in in_full(answers)


@pytest.mark.slow
@examples(30)
@given(seeds, st.sampled_from(list(KINDS)))
def test_the_parts_of_a_query_give_its_answers_and_a_depth(writer, kind):
    program = needing_levels(writer, kind)
    tgds = pieces(program.tgds)
    joined, parts = factored(program.queries[0].union, affected(tgds))
    found = {name: Rewriter(tgds).rewrite([part], SMALL) for name, part in parts.items()}
    views = {Atom(name, row) for name, part in found.items() for row in oracle.answers(part.union, program.facts)}
    expected = oracle.answers(rewritten(program).union, program.facts)
    assert oracle.answers(joined, views) <= expected
    if all(part.complete for part in found.values()):
        assert oracle.answers(joined, views) == expected
        assert in_full(at_depth(program, max(part.depth for part in found.values()))) == expected


@pytest.mark.parametrize("steps", [0, 50, 50_000])
def test_a_rewriting_that_runs_out_of_budget_is_sound_and_says_so(steps):
    program = parse_dlgp("p(X,Z) :- p(X,Y), p(Y,Z). p(a,b). p(b,c). ?(X,Y) :- p(X,Y).")
    found = rewritten(program, Budget(steps))
    assert not found.complete
    assert {("a", "b"), ("b", "c")} <= oracle.answers(found.union, program.facts) <= at_depth(program, 2)


def test_a_rule_with_an_empty_body_takes_a_level():
    found = rewritten(parse_dlgp("p(a) :- . q(X) :- p(X). ?(X) :- q(X)."))
    assert (CQ(("a",), Body()) in found.union, found.depth) == (True, 2)


def test_sql_uses_the_sources_names_the_stated_facts_and_skips_unknown_values(tmp_path):
    (tmp_path / "works.csv").write_text("name,dept\nada,7\n")
    (tmp_path / "gone.csv").write_text("name\nbo\n")
    rules = "staff(E) :- works(E,D), not gone(E). works(cy,1). [q] ?(Who) :- staff(Who). [n] ?(E) :- works(E,007)."
    found = lakechase.rewrite(Dlgp(rules), data=tmp_path, dialect="duckdb")
    with duckdb.connect() as database:
        database.execute("CREATE TABLE works AS FROM (VALUES ('ada', 7), ('bo', 7), (NULL, 7)) AS t(name, dept)")
        database.execute("CREATE TABLE gone AS SELECT 'bo' AS name")
        assert sorted(database.execute(found["q"].sql).fetchall()) == [("ada",), ("cy",)]
        assert database.description[0][0] == "Who" and database.execute(found["n"].sql).fetchall() == []


@pytest.mark.parametrize(
    "rules",
    [
        "q(X) :- p(X), not r(X). r(X) :- s(X).",
        "q(X) | r(X) :- p(X).",
        "r(X,Y), q(Y) :- p(X). Y = Z :- r(X,Y), r(X,Z).",
        "q(X) :- q(Y), e(Y,X).",
    ],
)
def test_what_a_rewriting_cannot_express_is_not_called_complete(rules):
    assert not lakechase.rewrite(Dlgp(rules + "[q] ?(X) :- q(X)."), effort=0.01)["q"].complete
