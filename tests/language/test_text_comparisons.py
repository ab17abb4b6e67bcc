"""Where `=` and `!=` compare texts and where values: in a run, in what is printed, and in an older store."""

from itertools import product

import duckdb
import pyarrow as pa
import pytest

import lakechase
from chaseplan.syntax import dlgp
from lakechase import Dlgp
from support import rows, run_text
from value_oracle import holds, written

pytestmark = pytest.mark.quick_cases(3, frames=2)

CODES = ["007", "7", "12e3", "12E3", "12000", "2024-03-01", "2024-03-01T00:00:00Z", "a"]
FACTS = " ".join(f'p("{code}").' for code in CODES)
TRIMMED = ("trim", "X")
SIDES = [("upper", "Y"), "Y", ["007"], ["7"], ["2024-03-01"], ("length", ["seven.."])]
CONDITIONS = [(operator, TRIMMED, side) for operator in ("=", "!=") for side in SIDES]


def pairs(condition):
    return {(x, y) for x, y in product(CODES, CODES) if holds(condition, {"X": x, "Y": y})}


@pytest.mark.parametrize("condition", CONDITIONS, ids=written)
def test_a_join_agrees_with_the_oracle(spark, tmp_path, condition):
    found = rows(run_text(spark, f"{FACTS} [q] ?(X,Y) :- p(X), p(Y), {written(condition)}.", tmp_path))
    assert found["q"] == pairs(condition)


@pytest.mark.parametrize("condition", CONDITIONS, ids=written)
def test_the_sql_of_rewrite_agrees_with_the_oracle(condition):
    p = pa.table({"code": CODES})
    text = Dlgp(f"[q] ?(X,Y) :- p(X), p(Y), {written(condition)}.")
    (rewriting,) = lakechase.rewrite(text, data={"p": p}, dialect="duckdb").values()
    assert set(duckdb.connect().register("p", p).execute(rewriting.sql).fetchall()) == pairs(condition)


def test_names_are_merged_only_for_equal_texts(spark, tmp_path):
    text = """c(a,"007"). c(b,7). c(d,"12e3"). c(e,"12E3").
        A ~ B :- c(A,X), c(B,Y), upper(X) = upper(Y). [q] ?(A) :- c(A,_)."""
    assert rows(run_text(spark, text, tmp_path))["q"] == {("a",), ("b",), ("d",)}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("r(X,7)", {"7"}),
        ("p(X), N = 3 + 4, N = trim(X)", {"7"}),
        ("p(X), trim(X) = by_value(007)", {"7", "007"}),
        ("p(X), s(trim(X))", {"7"}),
    ],
)
def test_a_rewritten_query_reads_back_with_its_meaning(tmp_path, body, expected):
    text = f"r(X,Y) :- p(X), s(Y), trim(X) = Y. [q] ?(X) :- {body}."
    printed = lakechase.rewrite(Dlgp(text))["q"].dlgp
    for program in (text, printed):
        assert rows(run_text(None, f"{FACTS} s(7). {program}", tmp_path))["q"] == {(code,) for code in expected}


def test_an_older_version_is_warned_of_until_run_rebuilds_it(tmp_path, monkeypatch):
    rules = Dlgp('p("007"). s(7). [both] r(X) :- p(X), s(Y), upper(X) = upper(Y).')
    query = Dlgp("[q] ?(X) :- r(X).")
    with monkeypatch.context() as older:
        older.setattr(dlgp, "compares_texts", lambda sides: False)
        lakechase.run(rules, store=tmp_path)
    before = lakechase.query(tmp_path, query)
    assert rows(before)["q"] == {("007",)}
    assert "the rule both compared texts by value" in before.warnings[0]
    lakechase.run(rules, store=tmp_path)
    after = lakechase.query(tmp_path, query)
    assert (rows(after)["q"], after.warnings) == (set(), ())
