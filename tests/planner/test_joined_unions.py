"""Rewritings that join unions give the rows of the plain union, in far less text."""

import random

import duckdb
import pytest

import lakechase
from chaseplan.rewriting import without_store
from chaseplan.syntax.loader import parse_dlgp
from lakechase import Dlgp

HIERARCHIES = "".join(f"g{i}(X) :- s{i}_{j}(X).\n" for i in range(4) for j in range(20))
CHAIN = "[q] ?(X0) :- g0(X0), g1(X1), g2(X2), g3(X3), e(X0,X1), e(X1,X2), e(X2,X3)."


def rewritten(text):
    return lakechase.rewrite(Dlgp(text), dialect="duckdb")["q"]


def rows_of(sql, text, tables):
    with duckdb.connect() as database:
        for name, arity in parse_dlgp(text).arities.items():
            database.execute(f"CREATE TABLE {name} ({', '.join(f'c{i + 1} TEXT' for i in range(arity))})")
            for row in tables.get(name, ()):
                database.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * arity)})", row)
        return sorted(database.execute(sql).fetchall())


@pytest.mark.slow
def test_a_join_of_hierarchies_is_not_multiplied_out():
    found = rewritten(HIERARCHIES + CHAIN)
    assert (found.complete, found.size, found.depth) == (True, 88, 1)
    assert len(found.sql) < 8000
    tables = {"s0_3": ["a", "z"], "g1": ["b"], "s2_19": ["c"], "s3_0": ["d"], "e": ["ab", "bc", "cd", "zc"]}
    tables = {name: list(map(tuple, rows)) for name, rows in tables.items()}
    assert rows_of(found.sql, HIERARCHIES + CHAIN, tables) == [("a",)]
    assert rows_of(rewritten(found.dlgp).sql, found.dlgp, tables) == [("a",)]


def test_a_small_rewriting_keeps_its_plain_dlgp_and_still_joins_in_sql():
    found = rewritten("a(X) :- a1(X). a(X) :- a2(X). b(X) :- b1(X). b(X) :- b2(X). [q] ?(X) :- a(X), b(X).")
    assert found.size == len(parse_dlgp(found.dlgp).queries[0].union) == 9
    assert found.sql.count('"a1"') == 1


def test_the_parts_are_named_apart_from_the_users_predicates():
    found = rewritten(HIERARCHIES + "g0(X) :- q1_part1(X).\n" + CHAIN)
    assert "q1_part_1(X0) :- q1_part1(X0)." in found.dlgp


def test_a_join_that_negates_a_derived_predicate_is_not_complete():
    found = rewritten("a(X) :- a1(X). b(X) :- b1(X). c(X) :- c1(X). [q] ?(X) :- a(X), b(X), not c(X).")
    assert not found.complete and '"a1"' not in found.sql


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.quick_cases(10)
def test_the_join_gives_the_rows_of_the_plain_union(seed, monkeypatch):
    chance = random.Random(seed)
    rules = """
        a(X) :- r(X,Y). a(X) :- s(Y,X), not gone(X,Y). b(Y) :- s(X,Y). b(k) :- r(X,X).
        r(X,Y) :- t(Y,X). r(X,X) :- u(X). w(X,N) :- a(X). w(X,Y) :- s(X,Y).
    """
    facts = ", ".join(f"{name}({','.join(chance.choices('kmUV', k=2))})" for name in chance.choices("rst", k=4))
    atoms = chance.sample(["a(Y)", "b(Y)", "b(X)", "w(Y,Z)", "w(X,Z)", "not gone(X,Y)", "a(k)", "b(W)"], 2)
    text = f"{rules} {facts}. [q] ?{chance.choice(['', '(X)', '(X,Y)'])} :- r(X,Y), a(X), {', '.join(atoms)}."
    tables = {name: [chance.choices("kmn", k=2) for _ in range(2)] for name in ("r", "s", "t", "gone")}
    monkeypatch.setattr(without_store, "_is_better_plain", lambda *_: True)
    plain = rewritten(text)
    monkeypatch.setattr(without_store, "_is_better_plain", lambda *_: False)
    joined = rewritten(text)
    assert joined.complete and joined.sql != plain.sql
    assert rows_of(joined.sql, text, tables) == rows_of(plain.sql, text, tables)
