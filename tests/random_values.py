"""Random queries with built-ins over one table, and the answers that the value oracle gives them."""

import random
from contextlib import suppress

import pyarrow as pa

from chaseplan.values import numbers
from value_oracle import NoValue, holds, random_condition, random_expression, random_rows, value, written

ATOM = "t(K,X,Y,S,T)"


def random_queries(seed, count, row_count=120, *, plain=False, table=None):
    """The table, and for each query's name its head, its body and its answers. `plain` tables have no 1e3."""
    rng = random.Random(seed)
    table = table or random_rows(rng, row_count)
    if plain:
        table = [{name: _plain(cell) for name, cell in row.items()} for row in table]
    queries = {}
    for number in range(count):
        expected = set()
        if number % 2:
            condition = random_condition(rng)
            head, body = "K,K", f"{ATOM}, {written(condition)}"
            for row in table:
                with suppress(NoValue):
                    expected |= {(row["K"], row["K"])} if holds(condition, row) else set()
        else:
            expression = random_expression(rng, rng.choice([1, 1, 2, 3]), rng.choice(["number", "number", "text"]))
            head, body = f"K,{written(expression)}", ATOM
            for row in table:
                with suppress(NoValue):
                    expected.add((row["K"], value(expression, row)))
        queries[f"q{number}"] = (head, body, expected)
    assert sum(bool(expected) for *_, expected in queries.values()) > count // 2
    return pa.Table.from_pylist(table), queries


def _plain(cell):
    return "07.50" if cell and numbers.is_spelt_as_number(cell) and not numbers.is_exact(cell) else cell


def as_queries(queries):
    return "\n".join(f"[{name}] ?({head}) :- {body}." for name, (head, body, _) in queries.items())


def as_rules(queries):
    """The values are stored, and so get ids, before a query reads them."""
    return "\n".join(
        f"{name}({head}) :- {body}. [{name}] ?(K,V) :- {name}(K,V)." for name, (head, body, _) in queries.items()
    )


def assert_same(found, queries, table):
    by_key = {row["K"]: row for row in table.to_pylist()}
    for name, (head, body, expected) in queries.items():
        differences = sorted(found[name] ^ expected)[:4]
        assert not differences, (head, body, [(row, row in expected, by_key[row[0]]) for row in differences])
