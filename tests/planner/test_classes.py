"""Rule classes, their witnesses, and the proofs of termination."""

from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lakechase
import oracle
from chaseplan.analysis import classes
from chaseplan.analysis.classes import sticky_join
from chaseplan.analysis.functional_dependencies import as_fd
from chaseplan.analysis.positions import infinite_rank
from chaseplan.analysis.termination import finite_part, terminates
from chaseplan.model.terms import Atom
from chaseplan.normalize.head_pieces import pieces
from chaseplan.syntax.loader import parse_dlgp
from lakechase import Dlgp
from programs import ARITIES, CONSTANTS, examples, seeds

ENDLESS = "[more] p(Y,Z) :- p(X,Y). "
SPLIT = "[join] s(X,Y,Z) :- p(X,Y), p(Y,Z). [drop] p(X,Z) :- s(X,Y,Z). "


@pytest.mark.parametrize(
    ("rules", "name", "witness"),
    [
        ("[two] q(X) :- p(X,Y), r(Y).", "linear", "2 atoms in [two]"),
        (SPLIT, "guarded", "X, Y, Z in [join]"),
        (SPLIT + ENDLESS, "weakly_guarded", "can all hold invented values"),
        (SPLIT, "sticky", "Y is marked (it goes on as Y in drop, where the head atom p(X,Z) lacks it)"),
        (SPLIT, "sticky_join", "Y is marked (drop loses it, reading s(X,Y,Z)) and joins p(X,Y), p(Y,Z)"),
        (SPLIT + ENDLESS, "weakly_sticky", "at infinite rank only"),
        (SPLIT + ENDLESS, "weakly_sticky_join", "at infinite rank only"),
        (
            "[f] e(X,Y) :- n(X). [g] n(Y) :- e(X,Y).",
            "weakly_acyclic",
            "n[1] -> e[2] (invented by f) -> n[1] (copied by g)",
        ),
        (ENDLESS, "acyclic_dependencies", "more can trigger itself"),
        ("[copy] p(X,Y) :- q(X,Y). [key] Y = Z :- p(X,Y), p(X,Z).", "non_conflicting", "the key key (on p, columns 1)"),
        ("p(X,Y), s(Y) :- n(X). Y = Z :- p(X,Y), p(X,Z).", "separable", "yields p(X,Z), s(Z)"),
    ],
)
def test_a_failing_class_has_its_witness(rules, name, witness):
    found = lakechase.analyze(Dlgp(rules))
    assert not found.classes[name] and witness in found.witnesses[name]


@pytest.mark.parametrize(
    ("rules", "holding", "failing"),
    [
        ("q(X) :- r(X,Y,Y). t(X,Y) :- a(X), b(Y).", "sticky_join", "sticky"),
        (SPLIT, "weakly_sticky", "sticky_join"),
        (
            "p(Y,Z) :- p(Y,Y), p(Y,Y). p(Y,Z) :- p(X,Y). p(Y,Z) :- t(X,X,Y), a(Y). t(X,Y,Y) :- p(X,Y).",
            "weakly_sticky_join",
            "weakly_sticky",
        ),
        ("p(Y,Z) :- p(X,Y), c(Y).", "jointly_acyclic", "weakly_acyclic"),
        ("p(Y,Z), p(Z,Y) :- p(Y,Y).", "acyclic_dependencies", "jointly_acyclic"),
        (SPLIT, "weakly_guarded", "guarded"),
    ],
)
def test_classes_that_differ(rules, holding, failing):
    found = lakechase.analyze(Dlgp(rules)).classes
    assert found[holding] and not found[failing]


def test_stickiness_is_said_to_decide_nothing_under_disjunction():
    found = lakechase.analyze(Dlgp("p(Y,Z) | q(Y) :- p(X,Y)."))
    assert found.classes["sticky"] and found.classes["disjunctive"] and "decides nothing" in found.promise


@examples(300)
@given(seeds, st.booleans())
def test_the_sticky_join_expansion_accepts_linear_and_sticky_rules(writer, linear):
    def make():
        return "".join(writer.tgd(sizes=[1] if linear else [1, 2]) for _ in range(3))

    tgds = parse_dlgp(writer.search(make, lambda program: linear or not classes.why_not_sticky(program.tgds))).tgds
    assert sticky_join._why_not(tgds, None) is None


def test_a_long_chain_of_inventions_has_finite_rank():
    chain = "".join(f"s{i + 1}(Y,Z) :- s{i}(X,Y)." for i in range(40))
    assert not infinite_rank(parse_dlgp(chain).tgds)
    assert {name for name, _ in infinite_rank(parse_dlgp(chain + "s38(X,Y) :- s39(X,Y).").tgds)} == {
        "s38",
        "s39",
        "s40",
    }


@pytest.mark.slow
@examples(150)
@given(seeds, st.sampled_from(["semi-oblivious", "oblivious"]))
def test_rules_that_are_proven_to_end_do_so_on_the_critical_instance(writer, variant):
    def ending(program):
        tgds = pieces(program.tgds)
        return tgds if terminates(tgds, variant=variant) else finite_part(tgds, variant=variant)

    text = writer.search(lambda: "".join(writer.tgd(0.7) for _ in range(4)), lambda p: infinite_rank(ending(p)))
    program = parse_dlgp(text)
    terms = [*(constant for constant in CONSTANTS if constant in text), "*"][-3:]
    facts = tuple(Atom(name, row) for name, arity in ARITIES.items() for row in product(terms, repeat=arity))
    chased = oracle.chase(replace(program, tgds=ending(program), facts=facts), 12, variant, 2000)
    assert chased.fixpoint or (chased.cut and chased.levels < 8), text


@pytest.mark.parametrize(
    ("rules", "variant"),
    [
        ("p(X,Z) :- p(X,Y).", "oblivious"),
        ("p(Y,Z) :- p(X,Y), not q(Y).", "restricted"),
        ("p(Y,Z) :- p(X,Y), c(Y). Y = Z :- p(X,Y), d(Z).", "restricted"),
    ],
)
def test_what_can_keep_a_chase_going_is_not_overlooked(rules, variant):
    program = parse_dlgp(rules)
    assert terminates(program.tgds, variant=variant, egds=program.egds) is None


def test_an_egd_that_meets_no_invented_value_leaves_a_proof_of_termination():
    program = parse_dlgp("p(Y,Z) :- p(X,Y), c(Y). Y = Z :- d(X,Y), d(X,Z).")
    assert terminates(program.tgds, variant="restricted", egds=program.egds)


@pytest.mark.parametrize(
    "body", ["p(X,Y,a), p(X,Z,a)", "p(X,Y,X), p(X,Z,W)", "p(X,Y,A), p(X,A,Z)", "p(X,Y,A), q(X,Z,B)"]
)
def test_an_egd_that_holds_of_some_facts_only_is_no_fd(body):
    assert as_fd(parse_dlgp(f"Y = Z :- {body}.").egds[0]) is None
