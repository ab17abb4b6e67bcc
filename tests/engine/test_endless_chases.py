"""Endless chases on modest data: their parts, their bags, redundant rules, and the limits that they name."""

import re
import time
from contextlib import nullcontext
from itertools import permutations

import pytest
from hypothesis import given

import lakechase
import oracle
from chaseplan.analysis import classes
from chaseplan.model.terms import variables
from chaseplan.normalize.redundant_rules import without_redundant_rules
from chaseplan.procedures.blocked_chase import BlockedChase
from chaseplan.procedures.bounded_depth import BoundedDepth
from chaseplan.procedures.clouds import parts, short_chase
from chaseplan.procedures.clouds.compiled import compiled
from chaseplan.procedures.guarded import GuardedSaturation
from chaseplan.syntax.loader import parse_dlgp
from deep_oracle import compare_with_deep_oracle, plans, run
from lakechase import Dlgp, Limits
from lakechase.chase import driver, limits
from lakechase.chase.level import LevelBuilder
from programs import examples, seeds
from support import rows, run_text

pytestmark = pytest.mark.quick_cases(2, frames=0)

STAFF = """works_in(E,D), unit(D) :- staff(E). reports(E,M), staff(M) :- staff(E). above(E,M) :- reports(E,M).
    above(X,Z) :- above(X,Y), above(Y,Z). cleared(E) :- above(E,M), officer(M). """
HOLDERS = """psc(C,P), holder(P) :- company(C). psc(D,P) :- psc(C,P), controls(C,D).
    bank(P,Q), holder(Q) :- holder(P). auditor(P,Q), holder(Q) :- holder(P). """
COMPANIES = "".join(f"company(c{i}). " for i in range(12)) + "controls(c0,c1). watched(c0). "
WATCHED = "[q] ?(C) :- psc(C,P), bank(P,B), auditor(B,A), bank(A,L), psc(W,P), watched(W). "
OF_BANKS = "holder(A) :- bank(P,A), auditor(P,Z). "
CYCLES = "next(X,Y), day(Y) :- day(X). on(Y,T) :- on(X,S), next(X,Y), step(S,T). day(d). [q] ?(S) :- on(X,S). "
CYCLES += "".join(f"on(d,s{n}_0). step(s{n}_{i},s{n}_{(i + 1) % n}). " for n in (2, 3) for i in range(n))
HOPELESS = "lt(Y,Z) :- lt(X,Y). lt(X,Z) :- lt(X,Y), lt(Y,Z). lt(a,b). [q] ? :- lt(X,X). "


@pytest.fixture
def only_clouds(monkeypatch):
    monkeypatch.setattr(BoundedDepth, "depth_of", lambda *_, **__: None)
    monkeypatch.setattr(short_chase, "LEVELS", 0)
    monkeypatch.setattr(GuardedSaturation, "serves_every_goal", lambda *_: False)
    for procedure in (GuardedSaturation, BlockedChase):
        monkeypatch.setattr(procedure, "serves", lambda *_: False)


def parts_of(query):
    program = parse_dlgp(STAFF + query)
    return set(compiled(program.tgds).asked(program.queries[0].union)[1])


@pytest.mark.parametrize(
    ("answer", "atoms"),
    [
        ("E", "reports(G,F) cleared(G) works_in(F,D) works_in(E,D)"),
        ("", "officer(E) works_in(E,D) works_in(F,D) reports(F,G)"),
        ("E", "reports(G,F) reports(F,H) reports(H,G) works_in(F,D) works_in(E,D)"),
    ],
)
def test_the_order_of_atoms_does_not_choose_the_parts(answer, atoms):
    first, *others = (parts_of(f"?({answer}) :- {', '.join(order)}.") for order in permutations(atoms.split()))
    assert first and all(len(other) == len(first) for other in others)
    for rule in first.union(*others):
        # No part pairs the staff of one unit.
        assert len(variables(rule.head)) < 2 or "works_in" not in rule.joins


def test_a_long_path_has_one_part_for_each_step():
    path = ", ".join(f"reports(X{i},X{i + 1})" for i in range(30))
    assert len(parts_of(f"?(X0) :- {path}.")) == 29


@pytest.mark.executors("local")
def test_a_later_query_has_the_same_parts_in_any_order(spark, tmp_path, only_clouds):
    asked = "[q] ?(E) :- reports(G,F), cleared(G), works_in(F,D), works_in(E,D)."
    facts = "staff(a). staff(b). reports(a,b). officer(b). "
    lakechase.run(Dlgp(STAFF + facts + asked), store=tmp_path, spark=spark)
    later = lakechase.query(tmp_path, Dlgp("[q] ?(A) :- works_in(A,U), works_in(B,U), cleared(C), reports(C,B)."))
    assert rows(later) == {"q": {("b",)}} and "clouds" in later.answers["q"].reason


@pytest.mark.executors("local")
def test_parts_that_were_cut_otherwise_prove_nothing(spark, tmp_path, only_clouds, monkeypatch):
    rules = STAFF + "deep(E) :- reports(E,F), reports(F,G), reports(G,H). staff(a). [q] ?(E) :- deep(E)."
    asked = "[q] ?(E) :- reports(E,F), reports(F,G), reports(G,H)."
    with monkeypatch.context() as other_release:
        other_release.setattr(parts, "_without_ears", lambda atoms, _: (atoms, []))
        other_release.setattr(parts, "helper_atom", lambda _, *more, named=parts.helper_atom: named("old", *more))
        assert lakechase.run(Dlgp(rules), store=tmp_path, spark=spark).complete
    later = lakechase.query(tmp_path, Dlgp(asked), spark=spark)
    assert rows(later) == {"q": {("a",)}} and "clouds" not in later.answers["q"].reason
    again = lakechase.run(Dlgp(rules), store=tmp_path, spark=spark)
    assert (again.version, again.complete) == (2, True)
    assert "clouds" in lakechase.query(tmp_path, Dlgp(asked), spark=spark).answers["q"].reason


@pytest.mark.slow
def test_many_clouds_are_narrowed_and_a_later_query_is_told(spark, tmp_path, only_clouds, monkeypatch):
    text = Dlgp(HOLDERS + OF_BANKS + COMPANIES + "bank(x,y). auditor(x,y). " + WATCHED)
    beside = Dlgp("[q] ?(P) :- bank(P,B), auditor(B,A).")
    wide = lakechase.run(text, store=tmp_path / "wide", spark=spark)
    assert "clouds" in lakechase.query(tmp_path / "wide", beside, spark=spark).answers["q"].reason
    monkeypatch.setattr(driver, "WIDE_BAGS", 5)
    narrow = lakechase.run(text, store=tmp_path / "narrow", spark=spark)
    assert rows(narrow) == rows(wide) == {"q": {("c0",), ("c1",)}} and "clouds" in narrow.answers["q"].reason
    assert narrow.facts < wide.facts / 2
    assert "clouds" not in lakechase.query(tmp_path / "narrow", beside, spark=spark).answers["q"].reason


@pytest.mark.slow
@pytest.mark.executors("local")
@examples(4)
@given(seeds)
@pytest.mark.parametrize(("bags", "levels"), [(0, 0), (0, 2), (2, 1), (1000, 2)])
def test_narrow_clouds_and_a_short_chase_miss_no_row(spark, tmp_path, only_clouds, monkeypatch, bags, levels, writer):
    monkeypatch.setattr(driver, "WIDE_BAGS", bags)
    monkeypatch.setattr(short_chase, "LEVELS", levels)
    chains = ["q(Y,E) :- q(X,Y).", "t(Y,Z,E) :- t(X,Y,Z).", "q(X,E), b(E) :- b(X). q(X,Z) :- q(X,Y), q(Y,Z)."]

    def make():
        rules = (writer.tgd(0.35, sizes=[1, 2, 2, 3]) for _ in range(4))
        return writer.program(writer.chance.choice(chains), *rules, writer.facts(8, 0.05))

    text = writer.search(make, plans("clouds"))
    result = run(spark, text, tmp_path)[0]
    compare_with_deep_oracle(result, parse_dlgp(text), proven=not classes.why_not_warded(parse_dlgp(text).tgds))


def dropped(text, loaded=("company", "controls"), variant="restricted"):
    program = parse_dlgp(HOLDERS + text)
    kept = without_redundant_rules(program, loaded, variant).tgds
    return {rule.label for rule in program.tgds if rule not in kept}


def test_only_a_rule_that_adds_nothing_on_this_input_is_left_out():
    of_banks = "[x] " + OF_BANKS
    assert dropped(of_banks) == {"x"}
    assert dropped("[x] psc(E,P) :- psc(C,P), controls(C,D), controls(D,E).", ["psc", "controls"]) == {"x"}
    assert not dropped(of_banks, ["bank"])
    assert not dropped(of_banks + "bank(a,b).")
    assert not dropped(of_banks + "bank(X,Y) :- controls(X,Y).")
    assert not dropped(of_banks + "bank(X,Y) | other(X) :- controls(X,Y).")
    assert not dropped("[x] holder(A) :- bank(P,A), misspelt(P).")
    assert len(dropped("[x] big(P) :- bank(P,A), auditor(P,Z). [y] big(P) :- auditor(P,Z), bank(P,A).")) == 1


def test_a_rule_that_invents_is_left_out_only_where_it_would_not_fire():
    inventing = "[x] bank(P,B) :- psc(C,P), auditor(P,A)."
    assert dropped(inventing) == {"x"} and not dropped(inventing, variant="semi-oblivious")


@examples(25)
@given(seeds)
def test_the_other_rules_satisfy_one_that_is_left_out(writer):
    def make():
        rules = (writer.tgd(0.2, sizes=[1, 2, 2]) for _ in range(5))
        return writer.program("q(X,E), b(E) :- b(X).", *rules, writer.facts(4))

    def kept(program):
        return without_redundant_rules(program, (), "restricted")

    program = parse_dlgp(writer.search(make, lambda program: kept(program) is not program))
    shallow = oracle.chase(program, 2, max_facts=300).facts
    deep = oracle.chase(kept(program), 10, max_facts=3000)
    assert deep.cut or {fact for fact in shallow if all(isinstance(t, str) for t in fact.terms)} <= set(deep.facts)


def test_a_redundant_rule_does_not_cost_the_rewriting(spark, tmp_path):
    result = run_text(spark, HOLDERS + OF_BANKS + COMPANIES + WATCHED, tmp_path)
    assert rows(result) == {"q": {("c0",), ("c1",)}} and "proven depth" in result.answers["q"].reason


@pytest.mark.parametrize("most", [45, 120])
def test_the_store_stays_within_a_given_limit(spark, tmp_path, most):
    result = run_text(spark, HOLDERS + COMPANIES + WATCHED, tmp_path, limits=Limits(facts=most))
    assert 14 < result.facts <= most and rows(result) == {"q": {("c0",), ("c1",)}}


@pytest.mark.executors("local")
@pytest.mark.parametrize("limit", ["blocked_facts", "endless_facts"])
def test_the_store_stays_within_the_default_limit_that_it_names(spark, tmp_path, monkeypatch, caplog, limit):
    caplog.set_level("INFO", "lakechase")
    monkeypatch.setattr(limits, limit, lambda _: 150)
    text = HOLDERS + COMPANIES + WATCHED
    if limit == "blocked_facts":
        text += "holder(A) :- psc(C,P), bank(P,A), company(C). bank(x,y)."
        monkeypatch.setattr(BoundedDepth, "depth_of", lambda *_, **__: None)
        monkeypatch.setattr(GuardedSaturation, "serves_every_goal", lambda *_: False)
        monkeypatch.setattr(GuardedSaturation, "serves", lambda *_: False)
    else:
        text += "[deep] ?(C) :- psc(C,P), bank(P,A), bank(A,B), bank(B,D), bank(D,E)."
    result = run_text(spark, text, tmp_path)
    assert re.search("stopping: the next level could pass.* 150 facts", caplog.text) and result.facts <= 150


def test_a_slow_chase_by_clouds_meets_a_default_limit(spark, tmp_path, only_clouds, monkeypatch):
    monkeypatch.setattr(limits, "cloud_seconds", lambda _: 0)
    monkeypatch.setattr(limits, "CLOUD_LEVELS", 4)
    result = run_text(spark, CYCLES, tmp_path)
    assert not result.complete and "limit of 0 seconds, after 4 levels" in result.answers["q"].reason


@pytest.mark.executors("local")
@pytest.mark.parametrize(("levels", "given"), [(30, None), (4, Limits(levels=99)), (4, Limits(seconds=9999))])
def test_it_spares_few_bags_and_gives_way_to_a_flag(spark, tmp_path, only_clouds, monkeypatch, levels, given):
    monkeypatch.setattr(limits, "cloud_seconds", lambda _: 0)
    monkeypatch.setattr(limits, "CLOUD_LEVELS", levels)
    result = run_text(spark, CYCLES, tmp_path, limits=given)
    assert result.complete and len(rows(result)["q"]) == 5


@pytest.mark.slow
@pytest.mark.executors("local")
def test_the_default_time_holds_inside_a_level(spark, tmp_path, monkeypatch):
    def endless(*_, **__):
        for _ in range(300):
            if interrupted:
                raise RuntimeError("interrupted")
            time.sleep(0.1)
        raise AssertionError("nothing interrupted the level")

    interrupted = []
    monkeypatch.setattr(limits, "unproven_seconds", lambda _: 1)
    monkeypatch.setattr(LevelBuilder, "fire", endless)
    monkeypatch.setattr(
        "lakechase.store.version_tables.VersionTables.interruptible",
        lambda _: nullcontext(lambda: interrupted.append(1)),
    )
    result = run_text(spark, HOPELESS, tmp_path)
    assert result.levels == 0 and "reached the limit of 1 seconds" in result.answers["q"].reason


@pytest.mark.executors("local")
def test_a_later_negation_does_not_read_the_nulls_of_a_split_head(spark, tmp_path, only_clouds, monkeypatch):
    """As written, ann and bob each give their father a car. Once the head is split, he gets one."""
    rules = """father(X,Y), person(Y), owns(Y,C) :- person(X), listed(X). listed(Y) :- owns(Y,C), father(Y,Z).
        Y = Z :- father(X,Y), father(X,Z). same(C,C) :- owns(Y,C).
        person(ann). person(bob). listed(ann). listed(bob). father(ann,john). father(bob,john). """
    monkeypatch.setattr(short_chase, "LEVELS", 40)
    asked = "[two] ?(Y) :- owns(Y,C), owns(Y,D), not same(C,D)."
    options = {"store": tmp_path, "spark": spark, "variant": "semi-oblivious"}
    assert lakechase.run(Dlgp(rules), **options).status == "fixpoint"
    later = lakechase.query(tmp_path, Dlgp(asked), spark=spark)
    assert rows(later) == {"two": set()} and not later.complete and "split a head" in later.answers["two"].reason
    again = lakechase.run(Dlgp(rules + asked), **options)
    assert (rows(again), again.complete) == ({"two": {("john",)}}, True)
