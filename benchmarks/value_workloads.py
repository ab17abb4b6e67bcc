"""Workloads with conditions, arithmetic and aggregates, each as rules and as the SQL that one would write by hand."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import duckdb

Connection = duckdb.DuckDBPyConnection


class Workload(NamedTuple):
    rules: str
    # The rows of the largest table at scale 1, and for each table a query in which $rows stands for them.
    rows: int
    tables: Mapping[str, str]
    # Runs what must come first, and gives the query for each answer, by the name of its file.
    by_hand: Callable[[Connection], dict[str, str]]
    # Else the tables are CSV files.
    is_delta: bool = False
    has_violations: bool = False


def pick(salt: int, below: str) -> str:
    """A well-mixed number for the row i, the same on every run."""
    return f"CAST(md5_number_lower(concat(i, ' {salt}')) % CAST({below} AS UBIGINT) AS BIGINT)"


def _revenue(connection: Connection) -> dict[str, str]:
    query = """
        SELECT country, sum(CAST(amount AS DECIMAL(18,2))), count(*)
        FROM orders JOIN customers ON customer = customers.id
        WHERE amount > 100 GROUP BY country
    """
    return {"q": query}


def _distances(connection: Connection) -> dict[str, str]:
    connection.execute("CREATE TABLE edges AS FROM road")
    query = """
        WITH RECURSIVE distance(node, length) USING KEY (node) AS (
            SELECT 'n0', CAST(0 AS BIGINT)
            UNION
            SELECT target, min(last.length + edges.length)
            FROM distance AS last JOIN edges ON last.node = origin
            LEFT JOIN recurring.distance AS best ON best.node = target
            WHERE best.length IS NULL OR last.length + edges.length < best.length
            GROUP BY target
        ) FROM distance
    """
    return {"q": query}


def _control(connection: Connection) -> dict[str, str]:
    connection.execute("CREATE TABLE holdings AS SELECT owner, company, CAST(share AS DECIMAL(5,1)) AS share FROM owns")
    connection.execute("CREATE TABLE controls AS SELECT DISTINCT owner AS parent, owner AS child FROM holdings")
    connection.execute("CREATE TABLE changed AS SELECT parent FROM controls")
    while connection.sql("FROM changed LIMIT 1").fetchall():
        connection.execute("""
            CREATE OR REPLACE TABLE added AS
            SELECT parent, company AS child
            FROM controls SEMI JOIN changed USING (parent) JOIN holdings ON child = owner
            GROUP BY ALL HAVING sum(share) > 50
            EXCEPT FROM controls SEMI JOIN changed USING (parent);
            INSERT INTO controls FROM added;
            CREATE OR REPLACE TABLE changed AS SELECT DISTINCT parent FROM added
        """)
    return {"q": "FROM controls WHERE parent <> child"}


WORKLOADS = {
    "revenue": Workload(
        """
        [q] ?(Country, #sum(A), #count()) :-
            orders(customer = C, amount = A), A > 100, customers(id = C, country = Country).
        """,
        10_000_000,
        {
            "orders": f"""
                SELECT 'o' || i AS id, 'c' || {pick(1, "$rows // 100")} AS customer,
                CAST({pick(2, "50000")} / 100 AS DECIMAL(8,2)) AS amount FROM range($rows) AS numbers(i)
            """,
            "customers": "SELECT 'c' || i AS id, 'k' || i % 50 AS country FROM range($rows // 100) AS numbers(i)",
        },
        _revenue,
    ),
    "distances": Workload(
        """
        distance(n0,0).
        distance(Y, #min(D + W)) :- distance(X,D), road(X,Y,W).
        [q] ?(X,D) :- distance(X,D).
        """,
        1_000_000,
        {
            "road": f"""
                SELECT DISTINCT 'n' || i // 5 AS origin, 'n' || {pick(1, "$rows // 5")} AS target,
                1 + {pick(2, "100")} AS length FROM range($rows) AS numbers(i)
            """
        },
        _distances,
    ),
    # Each company has four holders among the thousand before it. The first of them may have a majority alone.
    "control": Workload(
        """
        controls(X,X) :- owns(owner = X).
        stake(X,Z, #sum(S)) :- controls(X,Y), owns(owner = Y, company = Z, share = S).
        controls(X,Z) :- stake(X,Z,T), T > 50.
        [q] ?(X,Z) :- controls(X,Z), X != Z.
        """,
        1_000_000,
        {
            "owns": f"""
                SELECT DISTINCT 'c' || (i // 4 + {pick(1, "1000")}) AS owner, 'c' || (i // 4 + 1000) AS company,
                CAST((1 + {pick(2, "IF(i % 4 = 0, 700, 100)")}) / 10 AS DECIMAL(4,1)) AS share
                FROM range($rows) AS numbers(i)
            """
        },
        _control,
    ),
}
