"""A rewriting's SQL on DuckDB and Apache Spark. tests/deploy/test_postgres.py runs the same on PostgreSQL."""

import duckdb
import pytest

from sql_cases import CASES, TABLES, random_cases


@pytest.fixture(scope="module")
def database():
    with duckdb.connect() as connection:
        for name, rows in TABLES.items():
            quoted = '"' + name.replace('"', '""') + '"'
            connection.execute(f"CREATE TABLE {quoted} (c1 TEXT, c2 TEXT)")
            for row in rows:
                connection.execute(f"INSERT INTO {quoted} VALUES (?, ?)", row)
        yield connection


@pytest.mark.parametrize("name", CASES)
def test_on_duckdb(database, name):
    assert sorted(database.execute(CASES[name].sql("duckdb")).fetchall()) == CASES[name].rows


def test_random_queries_over_unknown_values(database):
    for sql, rows in random_cases("duckdb", 200):
        assert sorted(database.execute(sql).fetchall()) == rows, sql


@pytest.mark.slow
def test_on_apache_spark(apache):
    views = {"`" + name.replace("`", "``") + "`": rows for name, rows in TABLES.items()}
    for view, rows in views.items():
        apache.createDataFrame(rows, "c1 string, c2 string").createOrReplaceTempView(view)
    try:
        for sql, rows in [*((case.sql("spark"), case.rows) for case in CASES.values()), *random_cases("spark", 12)]:
            assert sorted(map(tuple, apache.sql(sql).collect())) == rows, sql
    finally:
        for view in views:
            apache.sql(f"DROP VIEW {view}")
