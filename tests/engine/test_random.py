"""The engine against the oracle, on random programs."""

from dataclasses import replace
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lakechase
import oracle
from chaseplan.analysis.classes import why_not_guarded, why_not_weakly_sticky, why_not_weakly_sticky_join
from chaseplan.analysis.stratification import check_stratified
from chaseplan.analysis.termination import terminates
from chaseplan.normalize.head_pieces import as_conjunctions, pieces
from chaseplan.plan.run_planner import chase_variant
from chaseplan.procedures.bounded_depth import BoundedDepth
from chaseplan.syntax.loader import parse_dlgp
from deep_oracle import answers_of, compare_with_deep_oracle, plans, run
from lakechase.chase import limits
from programs import examples, held, seeds, written
from support import rows, stored_facts

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("rules_as_written")]


@pytest.mark.parametrize("proven", [True, False])
def test_that_comparison_fails_an_engine_that_answers_nothing(spark, tmp_path, proven):
    rules = "p(Y,E) :- p(X,Y). p(X,Z) :- p(X,Y), p(Y,Z). [q] ?(X,Y) :- p(X,Y)."
    result, _ = run(spark, rules + "p(U,V).", tmp_path, limits=lakechase.Limits(levels=1))
    assert rows(result) == {"q": set()} and not result.complete
    with pytest.raises(AssertionError):
        compare_with_deep_oracle(result, parse_dlgp(rules + "p(c1,c2)."), proven=proven)


@examples(12)
@given(seeds, st.sampled_from(["restricted", "semi-oblivious", "oblivious"]))
def test_each_level_is_the_oracles(spark, tmp_path, scale, writer, variant):
    def make():
        return writer.program(*(writer.tgd() for _ in range(5)), writer.facts(10, 0.1), "q(X,Y) :- r(X,Y).")

    def chase(program):
        return oracle.chase(replace(program, tgds=pieces(program.tgds)), 3, variant, 150)

    text = writer.search(make, lambda program: (done := chase(program)).levels >= 2 and not done.cut)
    _, store = run(spark, text, tmp_path, depth=3, variant=variant)
    facts, expected = stored_facts(spark, store), chase(parse_dlgp(text)).facts

    def shapes(atoms):
        return sorted(
            (a.predicate, [t if isinstance(t, str) else str(a.terms.index(t)) for t in a.terms]) for a in atoms
        )

    assert shapes(facts) == shapes(expected), text


@examples(14)
@given(seeds, st.booleans())
def test_finite_chases_with_egds(spark, tmp_path, scale, writer, consistent):
    def make():
        constraint = f"! :- {written(writer.body(sizes=[3]))}."
        return writer.program(
            *(writer.tgd(0.6) for _ in range(5)), writer.egd(), writer.egd(), constraint, writer.facts(8, 0.3)
        )

    def merges(program):
        if not terminates(pieces(program.tgds), variant="restricted", egds=program.egds):
            return False
        done = oracle.chase(program, max_facts=300)
        if done.cut or done.consistent != consistent:
            return False
        # Without its EGDs the chase may be endless, and take hundreds of levels to reach that size.
        return len(done.facts) != len(oracle.chase(replace(program, egds=()), 15, max_facts=300).facts)

    text = writer.search(make, merges)
    expected = oracle.chase(program := parse_dlgp(text))
    result, store = run(spark, text, tmp_path)
    assert (result is not None) == expected.consistent, text
    if result:
        assert (result.status, result.complete) == ("fixpoint", True)
        assert rows(result) == answers_of(program, expected.facts), text
        facts = stored_facts(spark, store)
        assert oracle.maps_into(facts, expected.facts) and oracle.maps_into(expected.facts, facts), text


@examples(12)
@given(seeds, st.sampled_from(["restricted", "semi-oblivious", "oblivious"]), st.booleans())
def test_the_proven_depth_or_the_rewriting(spark, tmp_path, writer, variant, too_large):
    def make():
        return writer.program(*(writer.tgd(0.7, sizes=[1, 1, 1, 2]) for _ in range(5)), writer.facts(5, 0.1))

    text = writer.search(make, plans("depth"))
    with pytest.MonkeyPatch.context() as patch:
        if too_large:
            patch.setattr(limits, "endless_facts", lambda _: 8)
        result, _ = run(spark, text, tmp_path, variant=variant)
    compare_with_deep_oracle(result, parse_dlgp(text))


@examples(12)
@given(seeds)
def test_egds_and_constraints_beside_an_infinite_chase(spark, tmp_path, writer):
    def make():
        tgds = (writer.tgd(0.7, sizes=[1]) for _ in range(3))
        return writer.program(*tgds, writer.egd(), f"! :- {written(writer.body(sizes=[3]))}.", writer.facts(5, 0.3))

    text = writer.search(make, plans("depth"))
    result, _ = run(spark, text, tmp_path)
    compare_with_deep_oracle(result, parse_dlgp(text))


@pytest.fixture
def no_depth(monkeypatch):
    """With no rewriting to be had, guarded and weakly sticky programs take their own procedures."""
    monkeypatch.setattr(BoundedDepth, "depth_of", lambda *_, **__: None)


@examples(12)
@given(seeds)
def test_guarded_rules(spark, tmp_path, no_depth, writer):
    def make():
        return writer.program(*(writer.tgd(0.5, sizes=[1, 2, 2], guarded=True) for _ in range(6)), writer.facts(7))

    text = writer.search(make, lambda program: not why_not_guarded(program.tgds) and plans("guarded")(program))
    result, _ = run(spark, text, tmp_path)
    compare_with_deep_oracle(result, parse_dlgp(text))


@examples(8)
@given(seeds)
@pytest.mark.parametrize("join", [False, True], ids=["sticky", "sticky-join"])
def test_weakly_sticky_rules(spark, tmp_path, no_depth, join, writer):
    def make():
        closure = "p(X,Z) :- p(X,Y), p(Y,Z)." * writer.chance.randint(0, 1)
        feeding = writer.chance.choice(["t(X,Y,E) :- p(X,Y). t(X,Z,E) :- t(X,Y,Z).", "q(Y,E) :- q(X,Y)."])
        feeding += "t(X,E,E) :- q(X,Y). q(X,E) :- t(X,Y,Y)." * join
        return writer.program(closure, feeding, *(writer.tgd(0.3, sizes=[1, 2]) for _ in range(3)), writer.facts(6))

    def wanted(program):
        fits = not why_not_weakly_sticky_join(program.tgds) and bool(why_not_weakly_sticky(program.tgds)) == join
        return fits and plans("blocked")(program)

    text = writer.search(make, wanted)
    result, _ = run(spark, text, tmp_path)
    compare_with_deep_oracle(result, parse_dlgp(text))


@examples(8)
@given(seeds)
def test_unrestricted_rules_are_never_falsely_complete(spark, tmp_path, writer):
    def make():
        return writer.program(*(writer.tgd(0.5) for _ in range(5)), writer.egd(), writer.facts(6, 0.2))

    def endless(program):
        done = oracle.chase(program, 6, max_facts=400)
        answered = any(answers_of(program, oracle.chase(program, 0).facts).values())
        return answered and not done.fixpoint and not done.cut and done.levels > 2

    text = writer.search(make, endless)
    result, _ = run(spark, text, tmp_path, limits=lakechase.Limits(levels=2))
    compare_with_deep_oracle(result, parse_dlgp(text), proven=False)


@examples(16)
@given(seeds, st.booleans())
def test_stratified_negation(spark, tmp_path, writer, finite):
    def negating():
        body = writer.body()
        return f"{writer.head(body, 0.2)} :- {written(body)}, not {written([writer.atom(held(body))])}."

    def make():
        body = writer.body()
        asked = writer.query("n", body, f", not {written([writer.atom(held(body))])}")
        return writer.program(*(writer.tgd(0.5, sizes=[1, 1, 2]) for _ in range(3)), negating(), asked, writer.facts(9))

    def matters(program):
        check_stratified(program)
        done, ignoring = (
            oracle.chase(replace(program, tgds=tgds), 8, "semi-oblivious", 400)
            for tgds in (program.tgds, [tgd for tgd in program.tgds if not tgd.body.negative])
        )
        return not done.cut and done.fixpoint == finite and len(done.facts) != len(ignoring.facts)

    text = writer.search(make, matters)
    result, _ = run(spark, text, tmp_path, limits=None if finite else lakechase.Limits(levels=30))
    program, found = parse_dlgp(text), rows(result)
    expected = answers_of(program, oracle.chase(program, 12, "semi-oblivious").facts)
    on_nulls = chase_variant(program, "restricted") != "restricted"
    has_class = not why_not_guarded(program.tgds) and not on_nulls
    assert result.complete or not (finite or has_class), text
    for name, answer in result.answers.items():
        assert found[name] == expected[name] if answer.complete else found[name] <= expected[name], text


@examples(12)
@given(seeds, st.sampled_from([None, 1, 2]))
def test_egds_across_strata(spark, tmp_path, writer, depth):
    def make():
        body, checked = writer.body(sizes=[1]), f"! :- {written(writer.body(sizes=[3]))}."
        negating = f"{writer.head(body, 0.3)} :- {written(body)}, not off(c1)."
        return writer.program(
            *(writer.tgd(0.6, sizes=[1]) for _ in range(4)), negating, writer.egd(), checked, writer.facts(6, 0.3)
        )

    def merges(program):
        done, unmerged = (oracle.chase(p, 6, max_facts=200) for p in (program, replace(program, egds=())))
        differs = not done.consistent or answers_of(program, done.facts) != answers_of(program, unmerged.facts)
        ends = terminates(pieces(program.tgds), variant="restricted", egds=program.egds)
        return ends and unmerged.fixpoint and unmerged.levels > 2 and unmerged.consistent and differs

    text = writer.search(make, merges)
    result, _ = run(spark, text, tmp_path, depth=depth, limits=lakechase.Limits(levels=15))
    # Nothing derives `off`, so the program means what it does without the negation.
    compare_with_deep_oracle(result, parse_dlgp(text.replace(", not off(c1)", "")), proven=depth is None)


def branches(program, facts):
    """The facts of every consistent branch, by plain enumeration, with Skolem terms for nulls."""
    rules = [(tgd, [tgd.head]) for tgd in program.tgds] + [(rule, rule.branches) for rule in program.disjunctions]
    for number, (rule, heads) in enumerate(rules):
        for found in oracle.matches(rule.body, facts):
            if not any(True for head in heads for _ in oracle.matches(head, facts, found)):
                trigger = (number, tuple(sorted(found.items())))
                for head in heads:
                    nulls = {
                        t: oracle.Null((trigger, t)) for atom in head for t in atom.terms if not isinstance(t, str)
                    }
                    yield from branches(program, facts | {atom.under(nulls | found) for atom in head})
                return
    if not any(True for rule in program.constraints for _ in oracle.matches(rule.body, facts)):
        yield facts


@examples(14)
@given(seeds)
def test_disjunction(spark, tmp_path, writer):
    def disjunction():
        body = writer.body(sizes=[1, 1, 2])
        return f"{writer.head(body, 0.2)} | {writer.head(body, 0.2)} :- {written(body)}."

    def make():
        constraint = f"! :- {written(writer.body(sizes=[2]))}."
        return writer.program(
            *(writer.tgd(0.2) for _ in range(4)), disjunction(), disjunction(), constraint, writer.facts(4)
        )

    def certain(program):
        each = [answers_of(program, facts) for facts in branches(program, frozenset(program.facts))]
        return {name: set.intersection(*(found[name] for found in each)) for name in each[0]} if each else None

    def needs_cases(program):
        both = replace(
            program, tgds=program.tgds + as_conjunctions(program.disjunctions), disjunctions=(), constraints=()
        )
        if (
            not terminates(pieces(both.tgds), variant="semi-oblivious")
            or len(oracle.chase(both, max_facts=18).facts) > 18
        ):
            return False
        plain = oracle.chase(program)
        if len(list(islice(branches(replace(program, constraints=()), frozenset(program.facts)), 100))) == 100:
            return False
        return plain.consistent and certain(program) != answers_of(program, plain.facts)

    text = writer.search(make, needs_cases)
    result, _ = run(spark, text, tmp_path)
    assert (result and rows(result)) == certain(parse_dlgp(text)), text
    assert result is None or result.complete
