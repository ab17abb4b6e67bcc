"""Separability against the oracle's chase with and without the EGDs."""

from dataclasses import replace

import pytest
from benchmarks.generate import permuted_key
from hypothesis import assume, given
from hypothesis import strategies as st

import oracle
from chaseplan.analysis.separability import why_conflicting, why_not_separable
from chaseplan.model.queries import violation_query
from chaseplan.normalize.head_pieces import pieces
from chaseplan.rewriting import Budget
from chaseplan.syntax.loader import parse_dlgp
from programs import examples, seeds

KEY = "Y = Z :- r(X,Y), r(X,Z)."


def verdicts(program, budget=None):
    tgds = pieces(program.tgds)
    return not why_conflicting(tgds, program.egds), not why_not_separable(tgds, program.egds, budget)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("r(X,Y) :- a(X). a(Y) :- r(X,Y)." + KEY, (True, True)),
        ("r(Y,X), s(Y) :- a(X)." + KEY, (True, True)),
        ("r(X,Y) :- p(X,Y). p(X,Y) :- r(X,Y). p(X,Y) :- a(X)." + KEY, (False, True)),
        ("r(X,Y), s(Y) :- a(X). s(Y) :- r(X,Y)." + KEY, (False, True)),
        ("r(X,Y) :- p(X,Y). p(X,Y) :- a(X)." + KEY, (False, False)),
        ("r(X,Y), s(Y) :- a(X)." + KEY, (False, False)),
        ("r(N,X), r(N,Y) :- p(X,Y)." + KEY, (False, True)),
        ("r(N,X), r(N,Y), s(Y) :- a(X)." + KEY, (False, False)),
        ("r(N,A), r(N,B), p(A,B) :- a(X)." + KEY, (False, False)),
        ("t(X,N,N) :- a(X). Y = Z :- t(X,Y,U), t(X,Z,V).", (False, False)),
        ("r(X,Y) :- a(X). Y = c :- r(X,Y).", (False, False)),
        ("r(X,Y) :- a(X). b(X) :- r(X,Y), not s(Y)." + KEY, (True, False)),
    ],
)
def test_known_cases(rules, expected):
    assert verdicts(parse_dlgp(rules)) == expected


def test_the_hard_family_is_separable_but_not_proven_so_without_budget():
    program = parse_dlgp(permuted_key(5))
    assert (verdicts(program), verdicts(program, Budget(500))) == ((False, True), (False, False))


@pytest.mark.slow
@examples(16)
@given(seeds, st.booleans())
def test_separable_egds_add_nothing_and_fail_only_through_a_violation_query(writer, non_conflicting):
    def make():
        return "\n".join([*(writer.tgd(0.7, sizes=[1, 1, 1, 2]) for _ in range(3)), writer.egd(), writer.facts(5)])

    def merges_nulls(program):
        facts = oracle.chase(replace(program, egds=()), 3, "semi-oblivious", 200).facts
        pairs = (
            {m.get(e.left, e.left), m.get(e.right, e.right)}
            for e in program.egds
            for m in oracle.matches(e.body, facts)
        )
        merged = any(len(pair) > 1 and any(isinstance(term, oracle.Null) for term in pair) for pair in pairs)
        return merged and verdicts(program, Budget().scaled(0.02)) == (non_conflicting, True)

    program = parse_dlgp(text := writer.search(make, merges_nulls))
    full, alone = (
        oracle.chase(program, 3, "semi-oblivious", 200),
        oracle.chase(replace(program, egds=()), 9, max_facts=3000),
    )
    assume(not alone.cut)
    if any(a != b for egd in program.egds for a, b in oracle.answers(violation_query(egd), alone.facts)):
        assert not oracle.chase(program, 9, max_facts=3000).consistent, text
    else:
        assert full.consistent and oracle.maps_into(full.facts, alone.facts), text
