"""A count without a group is 0, however its body is found to have no match."""

import pytest

import lakechase
from support import rows, run_text

pytestmark = pytest.mark.quick_cases(6)

BODIES = [
    "p(X), X = a, X = b",
    "p(X), a = b",
    "a = b",
    "p(X), p(Y), X = a, Y = b, X = Y",
    "p(X), Y = upper(X), Y = a, Y = b",
    "p(X), X != X",
    "p(X), X = a, X != a",
    "p(X), not p(X)",
    "p(X), 1 > 2",
    "p(X), not #known(X)",
    "p(nowhere)",
    "empty(X)",
    "derived_from_nothing(X)",
]


@pytest.mark.parametrize("merges", ["", "A ~ B :- alias(A,B). alias(c,d)."], ids=["plain", "with names"])
@pytest.mark.parametrize("body", BODIES)
def test_the_count_is_zero(tmp_path, body, merges):
    text = f"""p(a). p(b). {merges} derived_from_nothing(X) :- p(X), a = b.
        n(#count()) :- {body}. [stored] ?(N) :- n(N). [asked] ?(all, #count() + 1) :- {body}."""
    assert rows(run_text(None, text, tmp_path)) == {"stored": {("0",)}, "asked": {("all", "1")}}


def test_only_counts_without_a_group_have_a_row(spark, tmp_path):
    never = "p(X,Y), X = a, X = b"
    text = f"""p(a,1). [counts] ?(#count(X), #count_distinct(Y)) :- {never}. [sum] ?(#count(), #sum(Y)) :- {never}.
        [group] ?(Y, #count()) :- {never}. [fixed] ?(X, #count()) :- {never}."""
    result = run_text(spark, text, tmp_path)
    assert rows(result) == {"counts": {("0", "0")}, "sum": set(), "group": set(), "fixed": set()}
    assert sum("never holds" in warning for warning in result.warnings) == 4


@pytest.mark.parametrize(
    "pattern",
    ["FILTER(false)", "VALUES ?s {}", "FILTER(?s = <a> && ?s = <b>)", "VALUES ?s { <a> } VALUES ?s { <b> }"],
)
def test_the_count_is_zero_in_sparql(tmp_path, pattern):
    (tmp_path / "q.rq").write_text(f"SELECT (COUNT(*) AS ?n) {{ ?s <p> ?o {pattern} }}")
    result = lakechase.run(lakechase.Dlgp("p(a,b)."), queries=tmp_path / "q.rq", store=tmp_path / "store")
    assert rows(result)["q"] == {("0",)}
