"""Negation beside EGDs, on random programs that are aimed at a read which comes too early."""

import random
import shutil
from collections import Counter
from typing import NamedTuple

import pytest

import lakechase
import oracle
from chaseplan.syntax.loader import parse_dlgp
from negation_oracle import feeding, meaning_of
from programs import for_executor, scaled
from support import ROOT, rows, run_text

pytestmark = pytest.mark.quick_cases(3, frames=0)

ALWAYS = """
    boss(X,Y) :- staff(X).
    soon(X) :- a(X). later(X) :- soon(X). last(X) :- later(X).
    rich(Y) :- heir(Y).
    led(X,Y) :- boss(X,Y), a(X). chief(Y) :- led(X,Y).
"""
FINITE_CHAIN = "next(X,Y) :- on(X). far(X) :- next(X,Y), last(X)."
ENDLESS_CHAIN = "next(X,Y), on(Y) :- on(X). far(X) :- next(X,Y), next(Y,Z), next(Z,W)."
# With these, no depth suffices, and the chain may never be built.
NO_DEPTH = ["good(X) :- next(X,Y), good(Y).", "far(X) :- next(X,Y), far(Y), a(Y)."]
NEGATING_RULES = [
    "odd(X) :- boss(X,Y), not rich(Y).",
    "odd(X) :- a(X), not p(X).",
    "odd(X) :- e(X,Y), not p(Y).",
    "odd(X) :- a(X), not far(X).",
    "odd(X) :- boss(X,Y), a(X), not chief(Y).",
]
BELOW_AN_EGD = ["z(X) :- on(X), not big(X).", "z(X) :- a(X), not p(X).", "z(X) :- big(X).", "z(X) :- odd(X)."]
EGDS = ["Y = Z :- boss(X,Y), boss(X,Z)", "X = Y :- e(X,Y)", "Y = Z :- boss(X,Y), e(X,Z)"]
CONDITIONS = ["", ", next(X,W)", ", far(X)", ", last(X)", ", not z(X)", ", not chief(X)"]
CONSTRAINTS = ["! :- boss(X,Y), a(X), not rich(Y).", "! :- e(X,Y), not a(Y).", "! :- odd(X), big(X)."]
QUERIES = """
    [odd] ?(X) :- odd(X).
    [on_nulls] ?(X) :- boss(X,Y), not rich(Y).
    [absent] ?(X) :- a(X), not p(X).
    [unknown] ?(X) :- e(X,Y), not rich(Y).
    [merged] ?(X) :- p(X).
"""
LIKELY_FACTS = "staff(c) on(c) a(c) boss(c,d) heir(d) e(c,U) p(U)"
OTHER_FACTS = "staff(d) on(d) a(d) big(c) big(d) p(d) e(d,V) rich(U) rich(V) heir(c) a(U) e(c,d) boss(c,V) on(V)"


class Trial(NamedTuple):
    text: str
    options: dict
    ends: bool


def random_trial(seed):
    chance = random.Random(seed)
    ends = chance.random() < 0.35
    statements = [ALWAYS, FINITE_CHAIN if ends else ENDLESS_CHAIN + chance.choice(NO_DEPTH)]
    if not ends and chance.random() < 0.25:
        statements.append("staff(Y) :- boss(X,Y).")
    if chance.random() < 0.6:
        statements.append(chance.choice(NEGATING_RULES))
    statements += chance.choices(BELOW_AN_EGD, [3, 1, 1, 1])
    for egd in chance.choices(EGDS, [3, 3, 1], k=chance.choice([1, 1, 2])):
        statements.append(egd + chance.choices(CONDITIONS, [1, 3, 1, 1, 4, 1])[0] + ".")
    if chance.random() < 0.35:
        statements.append(chance.choice(CONSTRAINTS))
    facts = [fact for fact in LIKELY_FACTS.split() if chance.random() < 0.95]
    facts += [fact for fact in OTHER_FACTS.split() if chance.random() < 0.08]
    statements += [", ".join(facts) + ".", QUERIES]
    cut_short = [{"limits": lakechase.Limits(levels=chance.randint(0, 4))}, {"depth": chance.randint(0, 2)}]
    if chance.random() < 0.3:
        return Trial("\n".join(statements), chance.choice(cut_short), ends=False)
    return Trial("\n".join(statements), {} if ends else {"limits": lakechase.Limits(levels=14)}, ends)


def compare(spark, folder, trial):
    """Check one run against the oracle, and say how it ended."""
    program = parse_dlgp(trial.text)
    meaning = meaning_of(program)
    try:
        result = run_text(spark, trial.text, folder, **trial.options)
    except lakechase.InconsistentError:
        assert meaning.stratified and not meaning.consistent, "a false inconsistency"
        return "inconsistent"
    except lakechase.InputError as error:
        assert "not stratified" in str(error)
        assert any(rule.body.negative for rule in [*program.egds, *feeding(program)]), "no EGD depends on a negation"
        return "refused"
    assert result.complete or not trial.ends, "a finite chase has no proof"
    if not meaning.stratified or not meaning.consistent:
        assert result.doubt, "called consistent"
        return "doubted"
    found = rows(result)
    for query in program.queries:
        expected = oracle.answers(query, meaning.facts)
        assert found[query.name] <= expected, f"{query.name} has a wrong row"
        assert found[query.name] == expected or not result.answers[query.name].complete, f"{query.name} lacks a row"
    return "complete" if result.complete else "unproven"


@pytest.mark.slow
def test_no_negation_is_read_too_early(spark, tmp_path):
    outcomes = Counter()
    for seed in range(for_executor(scaled(100), 6)):
        trial = random_trial(seed)
        try:
            outcomes[compare(spark, tmp_path, trial)] += 1
        except AssertionError as error:
            raise AssertionError(f"seed {seed}, {trial.options}: {error}\n{trial.text}") from error
    assert outcomes["complete"] >= outcomes.total() / 4, outcomes
    assert outcomes["unproven"] >= outcomes.total() / 10, outcomes
    assert 0 < outcomes["inconsistent"] <= outcomes.total() / 3, outcomes
    assert outcomes["refused"] <= outcomes.total() / 5, outcomes


def answers(spark, text, folder, **options):
    result = run_text(spark, text, folder, **options)
    return {name: sorted(value for (value,) in found) for name, found in rows(result).items()}, result.complete


def test_a_negation_that_no_egd_needs_waits_for_the_last_merge(spark, tmp_path):
    text = "t(X) :- a(X), not p(X). X = Y :- e(X,Y), not off(X). e(c,U), p(U). a(c). a(d). [q] ?(X) :- t(X)."
    assert answers(spark, text, tmp_path) == ({"q": ["d"]}, True)


PROVISIONAL = """
    t(X) :- a(X), not p(X).
    one(X) :- t(X). two(X) :- one(X). three(X) :- two(X).
    X = Y :- three(X), k(X,Y).
    a(c). p(U), k(c,V). [t] ?(X) :- t(X). [a] ?(X) :- a(X).
"""


def test_a_provisional_read_counts_once_the_egd_has_left_it_alone(spark, tmp_path):
    assert answers(spark, PROVISIONAL, tmp_path) == ({"t": ["c"], "a": ["c"]}, True)


def test_a_provisional_read_that_the_egd_changes_is_refused(spark, tmp_path):
    with pytest.raises(lakechase.InputError, match="an EGD above a negation or an aggregate changes p"):
        run_text(spark, PROVISIONAL.replace("V", "U"), tmp_path)


@pytest.mark.slow
def test_nothing_that_rests_on_an_unconfirmed_read_is_given_out(spark, tmp_path):
    endless = "k(X,Z) :- k(X,Y), k(Y,Z). k(Y,Z) :- k(X,Y), late(Y). late(Y) :- k(X,Y). ! :- t(X)."
    text = lakechase.Dlgp(PROVISIONAL.replace("V", "U") + endless)
    result = lakechase.run(text, store=tmp_path, spark=spark, limits=lakechase.Limits(levels=2))
    assert (
        rows(result) == {"t": set(), "a": {("c",)}} and "a negation or an aggregate of p" in result.answers["t"].reason
    )
    assert rows(lakechase.query(tmp_path, lakechase.Dlgp("[t] ?(X) :- t(X)."), spark=spark)) == {"t": set()}
    with pytest.raises(lakechase.InputError, match="does not follow"):
        lakechase.explain(tmp_path, "t(c)", spark=spark)


def test_constants_that_meet_through_a_provisional_read_are_no_inconsistency(spark, tmp_path):
    text = "X = Y :- e(X,Y), not off(X). X = Y :- f(X,Y), not p(X). e(c,U), p(U). f(c,d)."
    with pytest.raises(lakechase.InputError, match="not stratified"):
        run_text(spark, text, tmp_path)


def test_constants_that_meet_are_an_inconsistency_once_the_read_is_confirmed(spark, tmp_path):
    with pytest.raises(lakechase.InconsistentError, match="one_mail"):
        run_text(spark, PROVISIONAL + "[one_mail] Y = Z :- mail(X,Y), mail(X,Z), t(X). mail(c,m). mail(c,n).", tmp_path)


def test_what_is_settled_for_an_egd_on_constants_is_not_so_on_invented_values(spark, tmp_path):
    rules = """
        s1(X) :- s0(X). s2(X) :- s1(X). s3(X) :- s2(X). staff(X) :- s3(X). s0(c). e(d,d).
        boss(X,Y) :- staff(X). chief(Y) :- boss(X,Y). rich(Y) :- chief(Y).
        A = B :- e(A,B), not rich(A).
        odd(X) :- boss(X,Y), not rich(Y). [q] ?(X) :- odd(X).
    """
    assert answers(spark, rules, tmp_path, depth=2)[0] == {"q": []}
    assert answers(spark, rules, tmp_path) == ({"q": []}, True)


@pytest.mark.parametrize("depth", [None, 0])
def test_a_read_by_a_rewritten_egd_is_watched_too(spark, tmp_path, depth):
    rules = "t(X) :- s(X). A = B :- e(A,B), t(X), not p(X). X = Y :- g(X,Y,W), h(W)."
    with pytest.raises(lakechase.InputError, match="not stratified"):
        run_text(spark, rules + "s(U), p(c), e(V,d), g(U,c,V), h(d), f(V). [q] ?(X) :- f(X).", tmp_path, depth=depth)


def test_a_key_elsewhere_neither_refuses_a_program_nor_costs_a_rewriting_its_proof(spark, tmp_path):
    elsewhere = "m(D,M), senior(M) :- dept(D). M = N :- m(D,M), m(D,N)."
    rules = "boss(X,Y) :- staff(X). boss(X,Y) :- k(X,Y). z(X) :- a(X), not boss(X,X)."
    rules += "Y = Z :- boss(X,Y), boss(X,Z), not z(X). staff(c). k(c,d). a(b). [q] ?(X) :- z(X)."
    assert answers(spark, rules + elsewhere, tmp_path) == ({"q": ["b"]}, True)
    assert lakechase.rewrite(lakechase.Dlgp(elsewhere + "t(X) :- a(X). [q] ?(X) :- t(X)."))["q"].complete


ACTIVE = """
    blocked(C) :- customer(C,M), flagged(C).
    active(C,M) :- customer(C,M), not blocked(C).
    [one_mail] M = N :- active(C,M), active(C,N).
    customer(ann,U), customer(ann,m1), customer(bo,m2), flagged(bo). [q] ?(C) :- active(C,m1).
"""


def test_a_merge_in_a_column_that_the_negation_does_not_compare_is_no_obstacle(spark, tmp_path):
    assert answers(spark, ACTIVE, tmp_path) == ({"q": ["ann"]}, True)
    with pytest.raises(lakechase.InconsistentError, match="one_mail"):
        run_text(spark, ACTIVE + "customer(ann,m3).", tmp_path)


FATHERS = "father(X,Y) :- person(X). person(Y) :- father(X,Y). Y = Z :- father(X,Y), father(X,Z). person(ann)."


@pytest.mark.parametrize(
    "rules",
    [
        "boss(X,Y), rich(Y) :- staff(X). Y = Z :- boss(X,Y), boss(X,Z). boss(a,b). found(X) :- boss(X,b), rich(b).",
        "boss(X,Y) :- staff(X). found(X) :- boss(X,Y), not rich(Y).",
        "found(X) :- staff(X), not person(X). junk(X) :- father(X,Y), not person(Y).",
        "found(X) :- staff(X). A = B :- e(A,B), not rich(A). e(d,d). junk(X) :- father(X,Y), not rich(Y).",
        "found(X) :- father(X,Y), found(Y). father(a,b). found(U), father(b,U). junk(X) :- father(X,Y), not rich(Y).",
        "day(X) | found(X) :- staff(X). found(X) :- day(X). on(X) :- found(X). next(X,Y), on(Y) :- on(X).",
        "day(X) | night(X) :- staff(X). found(X) :- day(X). found(X) :- night(X). idle(X) :- staff(X), not day(X).",
        "day(X) | found(X) :- staff(X). found(X) :- day(X). (next(X,Y), on(Y)) | off(X) :- on(X). on(a).",
    ],
    ids=[
        "a key that adds answers",
        "negated nulls",
        "negated in two ways",
        "negated for an EGD too",
        "negated beside guarded rules",
        "endless above a choice",
        "a negated choice",
        "another choice",
    ],
)
def test_rules_and_keys_that_a_query_does_not_depend_on_leave_its_proof(spark, tmp_path, rules):
    text = FATHERS + rules + "staff(a). [q] ?(X) :- found(X)."
    found, complete = answers(spark, text, tmp_path)
    assert complete and set(found["q"]) - {"b"} == {"a"}


def test_a_later_query_obeys_the_same_rule(spark, tmp_path):
    rules = "boss(X,Y) :- staff(X). next(X,Y), on(Y) :- on(X). good(X) :- next(X,Y), good(Y)."
    rules += "Y = Z :- boss(X,Y), boss(X,Z), next(X,W). staff(a). boss(a,b). rich(b). on(a). [q] ?(X) :- good(X)."
    assert lakechase.run(lakechase.Dlgp(rules), store=tmp_path, spark=spark, variant="semi-oblivious").complete
    result = lakechase.query(tmp_path, lakechase.Dlgp("[q] ?(X) :- boss(X,Y), not rich(Y)."), spark=spark)
    assert rows(result) == {"q": set()}


def test_sql_has_no_negation_that_a_merge_of_a_stated_unknown_can_change():
    text = "X = Y :- alias(X,Y). alias(ann,U), order(o1,U). [q] ?(O) :- order(O,C), not customer(C)."
    found = lakechase.rewrite(lakechase.Dlgp(text))["q"]
    assert (found.size, found.complete) == (0, False)
    assert not lakechase.rewrite(lakechase.Dlgp(text + "[who] ?(C) :- order(O,C)."))["who"].complete


def test_an_old_store_keeps_the_rows_of_a_negation_that_no_merge_reaches(spark):
    store = ROOT / "tests/fixtures/unreached-negation-v1"
    assert rows(lakechase.query(store, lakechase.Dlgp("[n] ?(X) :- n(X)."), spark=spark)) == {"n": {("k",)}}


def test_a_store_that_read_a_negation_too_early_gives_no_wrong_row_and_is_built_again(spark, tmp_path):
    fixture = ROOT / "tests/fixtures/early-negation-v1"
    store = shutil.copytree(fixture, tmp_path / "store")
    result = lakechase.query(store, lakechase.Dlgp("[t] ?(X) :- t(X). [a] ?(X) :- a(X)."), spark=spark)
    assert rows(result) == {"t": set(), "a": {("c",)}} and not result.complete
    again = lakechase.run(fixture.with_suffix(".dlgp"), store=store, spark=spark, limits=lakechase.Limits(levels=2))
    assert again.version == 2 and rows(again) == {"q": set()}
