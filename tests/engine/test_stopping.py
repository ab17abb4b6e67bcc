"""When a run stops, and what it then calls complete."""

import pytest

import lakechase
from chaseplan.procedures.bounded_depth import BoundedDepth
from chaseplan.rewriting import Rewriter, RewrittenUnion
from lakechase import Dlgp, Limits
from lakechase.chase import limits
from lakechase.disjunction import clingo_solver
from support import rows, run_text, snapshot

pytestmark = pytest.mark.quick_cases(3, frames=0)

FATHERS = "father(Y,X) :- person(X). person(X) :- father(X,Y). person(john).\n"
FIVE_BACK = "[q] ?(X) :- father(A,X), father(B,A), father(C,B), father(D,C), father(E,D)."
HOPELESS = "lt(Y,Z) :- lt(X,Y). lt(X,Z) :- lt(X,Y), lt(Y,Z). lt(a,b). loop(X) :- lt(X,X).\n"
JOHN = {"q": {("john",)}}


@pytest.mark.quick_cases(frames=1)
def test_the_run_stops_at_the_proven_depth_and_one_less_would_not_do(spark, tmp_path, monkeypatch):
    text = FATHERS.replace("person(john)", "father(john,ann)") + FIVE_BACK
    result = run_text(spark, text, tmp_path)
    assert (rows(result), result.complete, result.levels) == ({"q": {("john",), ("ann",)}}, True, 10)
    rewrite = Rewriter.rewrite

    def too_shallow(*arguments, **options):
        found = rewrite(*arguments, **options)
        return RewrittenUnion(union=found.union, depth=found.depth - 1, complete=True)

    monkeypatch.setattr(Rewriter, "rewrite", too_shallow)
    assert rows(run_text(spark, text, tmp_path)) == {"q": {("ann",)}}


def test_a_shallow_store_answers_by_rewriting_and_is_not_written(spark, tmp_path):
    built = lakechase.run(Dlgp(FATHERS), store=tmp_path, spark=spark)
    assert built.complete and built.levels < 9
    assert set(lakechase.status(tmp_path)[0].complete_for) == {"father", "person"}
    before = snapshot(tmp_path)
    result = lakechase.query(tmp_path, Dlgp(FIVE_BACK), spark=spark)
    assert rows(result) == JOHN and result.complete and "rewriting" in result.answers["q"].reason
    assert snapshot(tmp_path) == before


def test_a_negated_predicate_can_be_rewritten_over_a_shallow_store(spark, tmp_path):
    rules = FATHERS + "old(X) :- father(A,X), father(B,A). thing(john). thing(rock)."
    lakechase.run(Dlgp(rules), store=tmp_path, spark=spark, depth=1)
    result = lakechase.query(tmp_path, Dlgp("[q] ?(X) :- thing(X), not old(X)."), spark=spark)
    assert rows(result) == {"q": {("rock",)}} and result.complete


@pytest.mark.parametrize("endless", [True, False])
def test_levels_that_grow_too_large_give_way_to_the_rewriting(spark, tmp_path, monkeypatch, endless):
    monkeypatch.setattr(limits, "endless_facts" if endless else "finite_facts", lambda _: 30)
    doubling = "".join(f"s{i + 1}(X,Y,A), s{i + 1}(X,Y,B) :- s{i}(X,W,Y).\n" for i in range(14)).replace(
        ",B)", ",B), t(B)"
    )
    result = run_text(spark, doubling + FATHERS * endless + "s0(a,a,a). [q] ?(X) :- s14(X,Y,Z).", tmp_path)
    assert rows(result) == {"q": {("a",)}} and result.complete and result.levels < 14


def test_a_join_on_a_null_that_blocking_passed_over_is_found_by_resuming(spark, tmp_path, monkeypatch):
    rules = """
        e(X,Z) :- e(X,Y), e(Y,Z). n(X) :- e(X,Y), k(Y). n(B), next(A,B) :- n(A).
        s(A,C) :- n(A). u(A,B) :- n(A), n(B). late(B) :- next(A,B). t(A,C) :- s(A,C), late(A).
        e(a,b). e(b,c). k(c). [q] ?(X) :- t(A,C), next(A,B), next(B,D), t(D,F), u(A,D), k(X).
    """
    monkeypatch.setattr(BoundedDepth, "depth_of", lambda *_, **__: None)
    result = run_text(spark, rules, tmp_path)
    assert rows(result) == {"q": {("c",)}} and "blocked" in result.answers["q"].reason


@pytest.mark.slow
def test_default_limits_never_cut_a_chase_that_is_proven_to_end(spark, tmp_path, monkeypatch):
    for name in ("endless_facts", "finite_facts", "unproven_seconds"):
        monkeypatch.setattr(limits, name, lambda _: 0)
    chain = "".join(f"e(n{i},n{i + 1})." for i in range(6))
    result = run_text(spark, chain + "e(X,Z) :- e(X,Y), e(Y,Z). [q] ?(Y) :- e(n0,Y).", tmp_path)
    assert (result.status, result.complete, len(rows(result)["q"])) == ("fixpoint", True, 6)


@pytest.mark.parametrize("given", [Limits(levels=3), Limits(facts=20), Limits(seconds=0), None])
@pytest.mark.quick_cases(1, frames=0)
def test_without_a_proof_the_answers_are_right_but_not_complete(spark, tmp_path, monkeypatch, given):
    monkeypatch.setattr(limits, "UNPROVEN_LEVELS", 8)
    result = run_text(spark, HOPELESS + "[q] ?(X,Y) :- lt(X,Y). [loop] ? :- loop(X).", tmp_path, limits=given)
    assert rows(result) == {"q": {("a", "b")}, "loop": set()}
    assert not result.answers["loop"].complete and "--max-seconds" in result.answers["loop"].reason


@pytest.mark.slow
def test_a_level_that_would_explode_is_never_built(spark, tmp_path):
    rules = "n(Z), m(X,Y,Z) :- n(X), n(Y). m(X,Y,W) :- m(X,Y,Z), m(Z,V,W). n(a). n(b). n(c). [q] ? :- m(X,Y,X)."
    result = run_text(spark, rules, tmp_path)
    assert not result.complete and result.facts < 10**7


@pytest.mark.slow
def test_consistency_that_is_not_proven_makes_every_answer_unproven(spark, tmp_path):
    result = run_text(
        spark, HOPELESS + "[acyclic] ! :- loop(X). p(a). [q] ?(X) :- p(X).", tmp_path, limits=Limits(levels=3)
    )
    assert "acyclic" in result.doubt and not result.answers["q"].complete


def test_a_violation_beyond_the_given_depth_is_found_by_rewriting(spark, tmp_path):
    with pytest.raises(lakechase.InconsistentError, match="too_old"):
        run_text(spark, FATHERS + "[too_old] ! :- father(A,john), father(B,A), father(C,B).", tmp_path, depth=1)


@pytest.mark.parametrize("depth", [None, 0])
def test_a_separable_egd_still_resolves_an_unknown_value_of_the_input(spark, tmp_path, depth):
    rules = """
        r3(X,Y) :- r2(X,Y). r2(X,Y) :- r3(X,Y). r2(X,Y) :- r1(X). r1(Y) :- r2(X,Y).
        Y = Z :- r3(X,Y), r3(X,Z).
        one(X) :- tag(X). two(X) :- one(X).
        r2(a,U), tag(U). r3(a,b).
        [q] ?(X) :- two(X).
    """
    result = run_text(spark, rules, tmp_path, depth=depth, limits=Limits(levels=12))
    assert rows(result) == {"q": {("b",)}} or not result.complete
    assert depth is not None or rows(result) == {"q": {("b",)}}


@pytest.mark.slow
def test_a_predicate_that_is_not_proven_complete_is_never_negated(spark, tmp_path):
    rules = HOPELESS + "fine(X) :- lt(X,Y), not loop(X). [q] ?(X) :- fine(X). [direct] ?(X) :- lt(X,Y), not loop(X)."
    result = run_text(spark, rules, tmp_path, limits=Limits(levels=3))
    assert rows(result) == {"q": set(), "direct": set()}
    assert all("loop is negated" in answer.reason and not answer.complete for answer in result.answers.values())


def test_negation_on_invented_values_reads_the_semi_oblivious_chase(spark, tmp_path):
    rules = "boss(X,Y) :- staff(X). odd(X) :- boss(X,Y), not rich(Y). staff(a). boss(a,b). rich(b). [q] ?(X) :- odd(X)."
    assert rows(run_text(spark, rules, tmp_path)) == {"q": {("a",)}}


def test_a_merge_may_not_change_what_a_negation_has_read(spark, tmp_path):
    rules = "p(U), k(U). s(a). t(X) :- s(X), not p(X). X = Y :- t(X), k(Y). [q] ?(X) :- t(X)."
    with pytest.raises(lakechase.InputError, match="not stratified"):
        run_text(spark, rules, tmp_path)


def test_an_egd_above_a_negation_wakes_lower_rules(spark, tmp_path):
    rules = "k(U). j(X) :- k(X), s(X). s(a). t(X) :- w(X), not p(X). w(a). X = Y :- t(X), k(Y). [q] ?(X) :- j(X)."
    result = run_text(spark, rules, tmp_path)
    assert rows(result) == {"q": {("a",)}} and result.complete


LATE = "a(c). k(c,d). b(X) :- a(X). r(X,Y), s(Y) :- b(X). Y = Z :- r(X,Y), k(X,Z). w(X) :- a(X), not z(X).\n"


@pytest.mark.parametrize(
    ("rules", "depth"),
    [
        ("p(U), e(U,a). q(a). [c] ! :- p(X), q(X). X = Y :- e(X,Y), not off(k).", None),
        (LATE + "[c] ! :- s(Y), k(X,Y).", 1),
    ],
)
def test_a_merge_in_a_later_stratum_can_break_an_earlier_constraint(spark, tmp_path, rules, depth):
    with pytest.raises(lakechase.InconsistentError, match="constraint c"):
        run_text(spark, rules, tmp_path, depth=depth)


def test_a_merge_in_a_later_stratum_voids_an_earlier_depth(spark, tmp_path):
    rules = LATE + "u(Y) :- s(Y). [q] ?(Y) :- u(Y). [n] ?(Y) :- k(X,Y), not u(Y)."
    assert rows(run_text(spark, rules, tmp_path, depth=1)) == {"q": {("d",)}, "n": set()}


def test_no_negation_is_read_before_an_egd_under_a_choice_is_decided(spark, tmp_path):
    rules = "p(U), t(U,a). q(a). r(X,Y) | s(X,Y) :- t(X,Y). X = Y :- r(X,Y). X = Y :- s(X,Y). ! :- q(X), not p(X)."
    result = run_text(spark, rules + "[q] ?(X) :- q(X), not p(X).", tmp_path)
    assert rows(result) == {"q": set()} and not result.complete


def test_the_top_predicate_and_a_constant_that_only_a_query_names(spark, tmp_path):
    rules = "@top top\np(a). r(X) :- top(X). [r] ? :- r(foo). [t] ? :- top(foo). [n] ? :- not r(foo). [a] ? :- r(a)."
    result = run_text(spark, rules, tmp_path)
    assert rows(result) == {"r": set(), "t": {()}, "n": set(), "a": {()}}
    assert [name for name, answer in result.answers.items() if answer.complete] == ["t", "a"]


def test_a_later_query_finds_a_constant_that_stood_only_under_the_top_predicate(spark, tmp_path):
    lakechase.run(Dlgp("@top top\ns(X) :- p(X), top(c). Y = d :- e(Y). p(a)."), store=tmp_path, spark=spark)
    result = lakechase.query(tmp_path, Dlgp("[q] ?(X) :- top(X)."), spark=spark)
    assert rows(result) == {"q": {("a",), ("c",), ("d",)}} and result.complete


CASES = "a(X) | b(X) :- e(X). c(X) :- a(X). c(X) :- b(X). e(x). a(y). [q] ?(X) :- c(X).\n"


@pytest.mark.quick_cases(frames=1)
def test_a_constraint_can_rule_out_a_branch_or_all(spark, tmp_path):
    assert rows(run_text(spark, CASES + "! :- a(x). [b] ?(X) :- b(X).", tmp_path))["b"] == {("x",)}
    with pytest.raises(lakechase.InconsistentError, match=r"(?s)never.*c\(x\)"):
        run_text(spark, CASES + "[never] ! :- c(x).", tmp_path)


def test_a_disjunct_invents_only_for_its_own_frontier(spark, tmp_path):
    result = run_text(spark, "r(X,E) | s(Y) :- r(X,Y). r(a,b). [q] ?(X) :- r(X,Y). [s] ?(Y) :- s(Y).", tmp_path)
    assert rows(result) == {"q": {("a",)}, "s": set()} and result.complete


@pytest.mark.parametrize("obstacle", ["endless", "size"])
def test_undecided_choices_give_right_rows_without_a_proof(spark, tmp_path, monkeypatch, obstacle):
    if obstacle == "size":
        monkeypatch.setattr(clingo_solver, "MAX_GROUND", 2)
    result = run_text(spark, CASES + "n(X,Y), e(Y) :- a(X)." * (obstacle == "endless"), tmp_path)
    searched = {("x",)} if obstacle == "endless" else set()
    assert rows(result) == {"q": {("y",), *searched}} and not result.complete


def test_a_run_without_queries_is_not_complete_if_its_choices_were_cut_short(spark, tmp_path):
    rules = "a(X) | b(X) :- e(X). c(X) :- a(X). c(X) :- b(X). e(x)."
    assert run_text(spark, rules, tmp_path).complete
    assert not run_text(spark, rules, tmp_path, limits=Limits(levels=0)).complete
    assert not run_text(spark, rules + "(next(X,Y), on(Y)) | off(X) :- on(X). on(x).", tmp_path).complete


@pytest.mark.slow
def test_a_blocked_chase_that_squares_its_size_stops_at_a_default_limit(spark, tmp_path):
    rules = """
        pair(X,Y,Z) :- n(X), n(Y). n(Z) :- pair(X,Y,Z). at(X,P) :- n(X), start(P). at(X,Q) :- at(X,P), road(P,Q).
        n(a). n(b). start(s). road(s,t). [q] ?(P) :- at(F,P), pair(a,A,B), pair(B,C,D), pair(D,E,F).
    """
    result = run_text(spark, rules, tmp_path)
    # Whether the rows are found by then depends on which of the like triggers have fired.
    assert rows(result)["q"] <= {("s",), ("t",)} and 10**4 < result.facts < 10**6
    assert not result.complete and "--max-facts" in result.answers["q"].reason


def test_a_very_deep_chase_gives_way_to_the_rewriting(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DEEP_LEVELS", 2)
    result = run_text(spark, FATHERS + FIVE_BACK, tmp_path)
    assert rows(result) == JOHN and result.complete and result.levels < 5


def test_planning_that_runs_out_of_time_gives_right_rows_and_no_proof(spark, tmp_path):
    path = ", ".join(f"e(X{i},X{i + 1})" for i in range(40))
    text = f"e(a,b). e(Y,Z) :- e(X,Y). [q] ?(X0) :- {path}. [short] ?(X) :- e(X,Y)."
    result = run_text(spark, text, tmp_path, limits=Limits(seconds=0))
    assert rows(result)["q"] <= {("a",), ("b",)}
    assert not result.complete and result.answers["q"].reason.endswith("during planning, so raise --max-seconds")
    assert result.answers["short"].complete and rows(result)["short"] == {("a",), ("b",)}
