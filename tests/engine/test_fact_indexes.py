"""Small levels that find stored facts by key, and join them in NumPy."""

import random
from collections import Counter

import numpy as np
import pytest

import oracle
from chaseplan.syntax.loader import parse_dlgp
from deep_oracle import run
from lakechase.execution.steps import merged_levels
from lakechase.relations import array_rows, number_columns
from lakechase.relations.array_rows import ArrayRows
from lakechase.relations.database import Database
from lakechase.relations.sql_rows import SqlRows
from lakechase.store import fact_indexes
from lakechase.store.fact_indexes import FactIndexes
from lakechase.store.local_tables import LocalTables
from support import shape, stored_levels

pytestmark = pytest.mark.executors("local")

LADDER = "r(n0). " + " ".join(f"e(n{i},n{i + 1}). e(n{i + 1},n{i}). e(n{i},m{i})." for i in range(14))
REACH = LADDER + "r(Y) :- r(X), e(X,Y). "
# The unknown target of an edge turns out to be a known node, once the walk has come far enough.
MERGING = REACH + " ".join(f"e(n{i},U{i}). is(n{i + 4},U{i},n{i + 7})." for i in (1, 3, 5))
MERGING += " U = V :- r(X), is(X,U,V)."


@pytest.fixture
def probed(monkeypatch):
    """The old tables of each lookup that an index has served."""
    served = []
    partners = FactIndexes.partners

    def watched(indexes, lookup, probe):
        found = partners(indexes, lookup, probe)
        served.extend([lookup.old] if found else [])
        return found

    monkeypatch.setattr(FactIndexes, "partners", watched)
    return served


def assert_as_without_indexes(spark, text, folder):
    """The same facts in the same levels, which are the oracle's facts too."""
    found = stored_levels(spark, run(spark, text, folder)[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fact_indexes, "FEW_FACTS", -1)
        scanned = stored_levels(spark, run(spark, text, folder)[1])
    assert Counter((shape(f), n) for f, n in found.items()) == Counter((shape(f), n) for f, n in scanned.items())
    assert Counter(map(shape, found)) == Counter(map(shape, oracle.chase(parse_dlgp(text)).facts))


@pytest.mark.parametrize(
    "text",
    [
        LADDER + "p(X,Y) :- e(X,Y). p(X,Z) :- p(X,Y), e(Y,Z).",
        LADDER + "s(n0,n0). s(X,Y) :- e(A,X), s(A,B), e(B,Y).",
        LADDER + "shut(m3). odd(Y) :- r(X), e(X,Y), not shut(Y). r(Y) :- odd(X), e(X,Y), e(Y,X).",
        LADDER + "k(n0,a,n0). k(Y,a,Y) :- k(X,a,X), e(X,Y). k(X,b,Y) :- k(X,a,X), e(X,Y), X != Y.",
        REACH + "has(X,Z), thing(Z) :- r(X). near(Z,Y) :- has(X,Z), e(X,Y).",
    ],
    ids=["closure", "three atoms", "negation", "constants", "nulls"],
)
@pytest.mark.quick_cases(4)
def test_each_level_has_the_same_facts(spark, tmp_path, scale, probed, text):
    assert_as_without_indexes(spark, text, tmp_path)
    assert probed or scale == "small"


def test_facts_under_a_tombstone_leave_the_index(spark, tmp_path, monkeypatch, probed):
    monkeypatch.setattr(fact_indexes, "SCANS_FOR_A_SORT", 0)
    monkeypatch.setattr("chaseplan.plan.statistics.LARGE_ROWS", 3)
    monkeypatch.setattr(merged_levels, "MOST_BURIED", 0.7)
    monkeypatch.setattr(merged_levels, "MOST_UNUSED", 0.9)
    assert_as_without_indexes(spark, MERGING, tmp_path)
    assert {len(table.tombstones) for tables in probed for table in tables if not table.first} >= {0, 1, 2}


def test_borrowed_rows_are_indexed(spark, tmp_path, monkeypatch, probed):
    monkeypatch.setattr("chaseplan.plan.statistics.LARGE_ROWS", 3)
    assert_as_without_indexes(spark, LADDER + "f(X,Y) :- e(X,Y). f(n14,X) :- r(X). r(Y) :- r(X), f(X,Y).", tmp_path)
    assert any(table.stored_as for tables in probed for table in tables)


def test_a_short_run_sorts_nothing_and_a_long_one_does(spark, tmp_path, probed):
    run(spark, REACH, tmp_path, depth=4)
    assert not probed
    run(spark, REACH, tmp_path)
    assert probed


def test_with_no_memory_to_spare_the_facts_are_scanned(spark, tmp_path, monkeypatch, probed):
    monkeypatch.setattr(fact_indexes, "memory_limit", lambda: 0)
    assert_as_without_indexes(spark, REACH, tmp_path)
    assert not probed


def test_memory_can_be_released_between_two_steps(spark, tmp_path, monkeypatch, probed):
    monkeypatch.setattr(fact_indexes, "SCANS_FOR_A_SORT", 0)
    write_facts = LocalTables.write_facts

    def releasing(tables, *arguments, **options):
        table = write_facts(tables, *arguments, **options)
        if table.first % 5 == 4:
            tables.release_memory()
        return table

    monkeypatch.setattr(LocalTables, "write_facts", releasing)
    assert_as_without_indexes(spark, REACH, tmp_path)
    assert probed


STEPS = [
    lambda a, b: a.select("y AS x", "x AS y", "-7L AS z", "3 AS p", "CAST(2L AS INT) AS q"),
    lambda a, b: a.select("x", "y").distinct(),
    lambda a, b: a.where("x = y AND u = -1L"),
    lambda a, b: a.where("x IN (0,1)").where("y NOT IN (1)"),
    lambda a, b: a.followed_by([b.select("v", "x", "y")]),
    lambda a, b: a.join(b.select("x", "v"), ["x"]).select("x", "y", "u", "v"),
    lambda a, b: a.join(b, ["x", "y"]).select("x", "y", "u", "v"),
    lambda a, b: a.join(b, ["x", "y"], "semi").select("x", "y", "u"),
    lambda a, b: a.join(b.select("x", "y"), ["x", "y"], "anti", hash_other=True).select("x", "y", "u"),
]


@pytest.mark.parametrize("collides", [False, True])
def test_numpy_gives_the_rows_that_duckdb_does(monkeypatch, collides):
    if collides:
        monkeypatch.setattr(number_columns, "_MIXER", 0)
    database = Database()
    chance = random.Random(0)

    def some(names, size):
        values = [-1, 0, 1, 2**63 - 1, -(2**63)]
        return ArrayRows.of(database, {name: np.array(chance.choices(values, k=size), np.int64) for name in names})

    for sizes in ((0, 5), (5, 0), (12, 40), (40, 12)):
        sides = [some(names, size) for names, size in zip(("xyu", "xyv"), sizes, strict=True)]
        for step in STEPS:
            found = step(*sides)
            expected = step(*(SqlRows(database, rows.source) for rows in sides)).to_arrow()
            assert isinstance(found, ArrayRows)
            assert found.to_arrow().schema == expected.schema
            listed = sorted(tuple(row.values()) for row in expected.to_pylist())
            assert sorted(tuple(row.values()) for row in found.to_arrow().to_pylist()) == listed
            assert sorted(found.collect()) == listed


def test_other_steps_and_large_joins_are_left_to_duckdb(monkeypatch):
    monkeypatch.setattr(array_rows, "MOST_ROWS", 8)
    rows = ArrayRows.of(Database(), {"x": np.zeros(3, np.int64), "y": np.arange(3)})
    left = [rows.join(rows.select("x"), ["x"]), rows.where("x = y OR y = 1"), rows.select("y + 1 AS y")]
    assert [(type(each), each.count()) for each in left] == [(SqlRows, 9), (SqlRows, 2), (SqlRows, 3)]
