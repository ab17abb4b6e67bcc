"""The chase by clouds and the layers, beside the rest of the product."""

import json

import pytest

import lakechase
from chaseplan.procedures.clouds import short_chase
from interrupted_runs import run_killed_after_every_level
from support import ROOT, rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=0)

# No class proves that this ends, but a `next` with no cycle ends it.
COUNTED = """r(X,E), m(E,N) :- m(X,K), next(K,N). t(X,Z) :- t(X,Y), t(Y,Z). t(X,Y) :- r(X,Y).
    m(a,1). next(1,2). next(2,3). next(3,4). hp(Y) :- r(X,Y). hp(X) :- t(X,X).
    [far] ?(X) :- t(X,Y), m(Y,4). """
CHAIN = "q(X,E), b(E) :- b(X). q(X,Z) :- q(X,Y), q(Y,Z). b(a). "


@pytest.fixture
def no_short_chase(monkeypatch):
    monkeypatch.setattr(short_chase, "LEVELS", 0)


@pytest.mark.parametrize("name", ["facts_rise_from_deep_bags", "a_cloud_needs_two_facts", "a_part_of_a_part"])
@pytest.mark.executors("local")
@pytest.mark.quick_cases(1, frames=0)
def test_the_bags_alone_give_every_row(spark, tmp_path, no_short_chase, name):
    rules = ROOT / f"tests/cases/decidable/{name}.dlgp"
    expected = json.loads(rules.with_suffix(".json").read_text())["answers"]
    result = lakechase.run(rules, store=tmp_path, spark=spark)
    assert (rows(result), result.complete) == ({name: set(map(tuple, found)) for name, found in expected.items()}, True)


@pytest.mark.slow
def test_the_bags_on_apache_spark(apache, tmp_path, no_short_chase):
    result = run_text(apache, CHAIN + "?(X) :- q(X,Y), b(Y).", tmp_path)
    assert (rows(result), result.complete) == ({"q1": {("a",)}}, True)
    assert "met every cloud" in result.answers["q1"].reason


def test_a_chase_that_the_data_ends_opens_no_bag(spark, tmp_path):
    result = run_text(spark, COUNTED, tmp_path)
    assert rows(result) == {"far": {("a",)}} and "reached a fixpoint" in result.answers["far"].reason


@pytest.mark.slow
def test_no_negation_reads_a_stand_in(spark, tmp_path, no_short_chase):
    negating = "[first] ?(K) :- m(Y,K), not hp(Y)."
    result = run_text(spark, COUNTED + negating, tmp_path)
    assert (rows(result), result.complete) == ({"far": {("a",)}, "first": {("1",)}}, True)


@pytest.mark.executors("local")
@pytest.mark.slow
def test_nor_does_a_later_one(spark, tmp_path, no_short_chase):
    # The second query is served only by a plain chase, which then reaches a fixpoint over the stand-ins.
    rules = lakechase.Dlgp(COUNTED + "[loop] ? :- hp(X), t(X,X).")
    assert lakechase.run(rules, store=tmp_path, spark=spark, variant="semi-oblivious").status == "fixpoint"
    later = lakechase.query(tmp_path, lakechase.Dlgp("?(K) :- m(Y,K), not hp(Y)."), spark=spark)
    assert (rows(later), later.complete) == ({"q1": set()}, False)


@pytest.mark.executors("local")
@pytest.mark.slow
def test_a_querys_own_constant_and_a_kill_after_every_level(spark, tmp_path, no_short_chase, monkeypatch):
    (tmp_path / "r.csv").write_text("one,other\na,c\n")
    rules = lakechase.Dlgp(
        CHAIN + "r(Y,Z) :- q(X,Y), r(X,Z). ?(X) :- q(X,Y), q(Y,Z), r(Z,c). ?(X) :- q(X,Y), q(Y,Z), r(Z,d)."
    )
    result = run_killed_after_every_level(
        monkeypatch, rules, data=tmp_path / "r.csv", store=tmp_path / "s", spark=spark
    )
    assert (rows(result), result.complete) == ({"q1": {("a",)}, "q2": set()}, True)


def test_a_violation_names_no_helper(spark, tmp_path, no_short_chase):
    with pytest.raises(lakechase.InconsistentError) as raised:
        run_text(spark, COUNTED + "next(4,4). ! :- t(X,Y), m(X,2), m(Y,4).", tmp_path)
    assert "cloud" not in str(raised.value)


@pytest.mark.executors("local")
@pytest.mark.slow
def test_what_a_rule_negates_is_stored(spark, tmp_path):
    text = """r(Z,X) :- r(X,Y), s(Y). s(X) :- r(X,Y), s(Y). pair(X,Y) :- s(X), s(Y). r(a,b). s(c). d(a).
        flag() :- pair(X,Y), d(X), d(Y). o(X) :- d(X), not flag(). ?(X) :- o(X)."""
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete) == ({"q1": {("a",)}}, True)


def test_a_head_is_not_split_into_a_cycle_through_a_negation():
    text = "f(X,E), p(E) :- p(X). Y = Z :- f(X,Y), f(X,Z). f(X,E) :- d(X), not p(X). ?(X) :- p(X)."
    assert "splits" not in lakechase.analyze(lakechase.Dlgp(text), plan=True).promise


@pytest.mark.executors("local")
@pytest.mark.slow
def test_a_negation_and_a_count_above_f_logic_lite(spark, tmp_path):
    """Its functionality rule could merge nulls of the bags when the next stratum begins."""
    text = (ROOT / "examples/f-logic/f-logic-lite.dlgp").read_text(encoding="utf-8")
    text += """sub(student,person). member(john,student). member(mary,person). data(john,age,33).
        mandatory(age,person). funct(age,person). type(person,age,number).
        mandatory(father,person). type(person,father,person). funct(father,person).
        [others] ?(X) :- member(X,person), not member(X,student).  [all] ?(#count()) :- member(X,person)."""
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete) == ({"others": {("mary",)}, "all": {("2",)}}, True)
