"""Seeded random expressions and aggregates against Python's decimal, and recursive ones against networkx."""

import random
import re
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal, localcontext

import duckdb
import networkx as nx
import pyarrow as pa
import pytest

import lakechase
from lakechase.execution.values import stored_columns
from programs import seeds_by_executor
from random_values import as_queries, as_rules, assert_same, random_queries
from support import rows, run_text
from value_oracle import NUMBERS, TIMES, WORDS, NoValue, aggregate, canonical, exact, holds, number, value, written

pytestmark = pytest.mark.quick_cases(3, frames=0)


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(4), indirect=["executor"])
@pytest.mark.quick_cases(1, frames=0)
def test_expressions_and_conditions_in_queries(spark, tmp_path, seed):
    table, queries = random_queries(seed, 30)
    result = run_text(spark, as_queries(queries), tmp_path, data={"t": table})
    assert result.complete
    assert_same(rows(result), queries, table)


@pytest.mark.slow
def test_plain_numbers_take_shorter_sql(spark, tmp_path, monkeypatch):
    verdicts = []
    profile_of = stored_columns.profile_of
    monkeypatch.setattr(stored_columns, "profile_of", lambda *own: verdicts.append(profile_of(*own)) or verdicts[-1])
    table, queries = random_queries(5, 30, plain=True)
    assert_same(rows(run_text(spark, as_queries(queries), tmp_path, data={"t": table})), queries, table)
    assert {profile.has_inexact_numbers for profile in verdicts} == {False}


def test_a_computed_text_may_spell_a_number_that_is_not_plain(spark, tmp_path):
    text = 'p(3). s(X + 1) :- p(X). e(concat("1e", X)) :- s(X). big(X + 1) :- e(X), X > 9999. ?(X) :- big(X).'
    assert rows(run_text(spark, text, tmp_path)) == {"q1": {("10001",)}}


EXTREMES = [
    ([], {("a", "-3", "10"), ("b", "2.50", "2.50")}),
    (["2.5"], {("a", "-3", "10"), ("b", "2.5", "2.50")}),
    (["n/a"], {("a", "-3", "10"), ("b", "2.50", "n/a")}),
    (["2.500000001"], {("a", "-3", "10"), ("b", "2.50", "2.500000001")}),
    # The two are the same double.
    (
        ["9007199254740993", "9007199254740992"],
        {("a", "-3", "10"), ("b", "2.50", "9007199254740993")},
    ),
    (["1e3"], {("a", "-3", "10"), ("b", "2.50", "1e3")}),
]


def check_extremes(spark, tmp_path, more, expected):
    table = pa.table({"g": [*"aaaabc", *"b" * len(more)], "x": ["9", "10", "-3", None, "2.50", None, *more]})
    text = "e(G, #min(X), #max(X)) :- t(G,X). [ruled] ?(G,L,H) :- e(G,L,H). [asked] ?(G, #min(X), #max(X)) :- t(G,X)."
    assert rows(run_text(spark, text, tmp_path, data={"t": table})) == {"ruled": expected, "asked": expected}


@pytest.mark.parametrize(("more", "expected"), EXTREMES)
def test_extremes_of_inline_numbers_beside_other_spellings(spark, tmp_path, more, expected):
    check_extremes(spark, tmp_path, more, expected)


@pytest.mark.slow
def test_computed_values_are_stored_under_their_own_ids(spark, scale, tmp_path):
    table, queries = random_queries(10, 16, row_count=40)
    assert_same(rows(run_text(spark, as_rules(queries), tmp_path, data={"t": table})), queries, table)


@pytest.mark.parametrize("ansi", ["true", "false"])
@pytest.mark.slow
def test_apache_spark_gives_the_same_texts(apache, tmp_path, ansi):
    table, queries = random_queries(20 + len(ansi), 14)
    before = apache.conf.get("spark.sql.ansi.enabled")
    apache.conf.set("spark.sql.ansi.enabled", ansi)
    try:
        assert_same(rows(run_text(apache, as_queries(queries), tmp_path, data={"t": table})), queries, table)
    finally:
        apache.conf.set("spark.sql.ansi.enabled", before)


@pytest.mark.parametrize(("dialect", "count"), [("duckdb", 30), ("spark", 10)])
@pytest.mark.slow
def test_the_sql_of_a_rewriting_gives_the_same_texts(sail, dialect, count):
    t, queries = random_queries(30, count)
    sail.createDataFrame(t).createOrReplaceTempView("t")
    found = {}
    for name, rewriting in lakechase.rewrite(lakechase.Dlgp(as_rules(queries)), dialect=dialect, data={"t": t}).items():
        assert rewriting.complete
        listed = duckdb.sql(rewriting.sql).fetchall() if dialect == "duckdb" else sail.sql(rewriting.sql).collect()
        found[name] = set(map(tuple, listed))
    assert_same(found, queries, t)


@pytest.mark.parametrize("operator", ["<", "="])
def test_every_pair_of_values_compares_as_in_python(spark, tmp_path, operator):
    texts = NUMBERS + WORDS + TIMES
    condition = (operator, "X", ("concat", "Y"))
    expected = set()
    for x in texts:
        for y in texts:
            with suppress(NoValue):
                expected |= {(x, y)} if holds(condition, {"X": x, "Y": y}) else set()
    result = run_text(
        spark, f"[q] ?(X,Y) :- t(X), t(Y), {written(condition)}.", tmp_path, data={"t": pa.table({"x": texts})}
    )
    assert rows(result)["q"] == expected


def random_orders(rng, cells):
    cells = cells or [*NUMBERS[:25], *NUMBERS[25:][:: rng.choice([3, 30])], "n/a", *TIMES[:3], None, None, None]
    return [{"id": f"o{i}", "G": f"g{rng.randrange(25)}", "X": rng.choice(cells)} for i in range(90)]


def expected_groups(orders, calls):
    """The answers, and how many matches or groups fail."""
    groups = defaultdict(list)
    failures = 0
    for row in orders:
        try:
            values = [None if row["X"] is None else value(argument, row) for _, argument in calls]
            for (function, _), text in zip(calls, values, strict=True):
                if function in ("#sum", "#avg") and text is not None:
                    number(text)
            groups[row["G"]].append(values)
        except NoValue:
            failures += 1
    answers = set()
    for group, matches in groups.items():
        known = [[text for text in column if text is not None] for column in zip(*matches, strict=True)]
        try:
            answers.add(
                (group, str(len(matches)), *(aggregate(f, texts) for (f, _), texts in zip(calls, known, strict=True)))
            )
        except NoValue:
            failures += all(known)
    return answers, failures


def check_aggregates(spark, tmp_path, seed, count, cells=None):
    rng = random.Random(seed)
    orders = random_orders(rng, cells)
    statements = []
    expected = {}
    failures = {}
    for n in range(count):
        functions = rng.sample(["#count", "#count_distinct", "#sum", "#avg", "#min", "#max"], rng.choice([1, 1, 2, 3]))
        calls = [(f, rng.choice(["X", "X", ("*", "X", ["1.5"]), ("concat", "X", ["0"])])) for f in functions]
        head = ", ".join(["G", "#count()", *map(written, calls)])
        answer = ",".join(f"V{i}" for i in range(len(calls) + 2))
        in_a_rule = f"[q{n}] a{n}({head}) :- orders(G = G, X = X). [q{n}] ?({answer}) :- a{n}({answer})."
        statements.append(in_a_rule if n % 2 else f"[q{n}] ?({head}) :- orders(G = G, X = X).")
        expected[f"q{n}"], failures[f"q{n}"] = expected_groups(orders, calls)
    result = run_text(spark, "\n".join(statements), tmp_path, data={"orders": pa.Table.from_pylist(orders)})
    assert result.complete and all(expected.values())
    assert rows(result) == expected
    warned = {name: int(count) for count, name in re.findall(r"(\d+) match\w* of the \w+ (q\d+)", str(result.warnings))}
    assert warned == {name: count for name, count in failures.items() if count}


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(3), indirect=["executor"])
@pytest.mark.quick_cases(1, frames=0)
def test_aggregates(spark, tmp_path, seed):
    check_aggregates(spark, tmp_path, seed, 12)


@pytest.mark.slow
def test_aggregates_on_apache_spark(apache, tmp_path):
    check_aggregates(apache, tmp_path, 7, 4)


# Columns of nothing but inline values are computed with in integers, as far as their sizes and places allow.
INLINE_NUMBERS = {
    "money": ["0", "1", "-1", "2.5", "-2.5", "0.05", "-0.45", "19.99", "1234.56", "7"],
    "nine places": ["0.000000001", "-0.000000005", "99999999.999999999", "-0.5", "3"],
    "large": ["100000000", "-100000000.0001", "9999999999999.9999", "99999999.5", "0", "-2"],
    "whole": ["899999999999999999", "-899999999999999999", "10000000000000", "3000000000", "0", "-7"],
    "every tier": ["899999999999999999", "-0.000000001", "100000000.25", "1"],
}
INLINE_TIMES = [
    "0001-01-01", "1969-12-31T23:59:59.999999Z", "2024-01-31", "2024-01-31T00:00:00Z", "2024-01-31T09:30:00.25Z",
    "2024-02-29", "9999-12-31T23:59:59Z",
]  # fmt: skip


def check_inline_expressions(spark, tmp_path, kind, count):
    rng = random.Random(kind)
    columns = {"X": INLINE_NUMBERS[kind], "Y": INLINE_NUMBERS[rng.choice([kind, "money"])]}
    columns |= {"S": ["ann", "Bo", "é"], "T": INLINE_TIMES}
    listed = [{"K": f"k{i}", **{name: rng.choice(cells) for name, cells in columns.items()}} for i in range(40)]
    table, queries = random_queries(kind, count, table=listed)
    for write in (as_queries, as_rules):
        result = run_text(spark, write(queries), tmp_path, data={"t": table})
        assert_same(rows(result), queries, table)
        # Each row that an expression gives no value is warned of, so no profile may rule that out wrongly.
        failing = [name for name, (head, _, expected) in queries.items() if head != "K,K" and len(expected) < 40]
        assert sum("gave nothing" in warning for warning in result.warnings) >= len(failing)


@pytest.mark.parametrize(
    ("executor", "kind"), [("frames", "large"), *(("local", kind) for kind in INLINE_NUMBERS)], indirect=["executor"]
)
@pytest.mark.quick_cases(1, frames=0)
def test_columns_of_inline_values(spark, tmp_path, executor, kind):
    check_inline_expressions(spark, tmp_path, kind, 40 if executor == "local" else 8)
    check_aggregates(spark, tmp_path, 1, 8 if executor == "local" else 4, [*INLINE_NUMBERS[kind], None])


@pytest.mark.slow
def test_columns_of_inline_values_on_apache_spark(apache, tmp_path):
    check_inline_expressions(apache, tmp_path, "money", 8)
    check_aggregates(apache, tmp_path, 1, 2, [*INLINE_NUMBERS["whole"], None])


def test_a_range_of_ids_keeps_the_rows_at_its_ends(spark, tmp_path):
    text = """
        t("2024-01-30T23:59:59.999999Z"). t("2024-01-31"). t("2024-01-31T00:00:00Z"). t("2024-01-31T00:00:00.000001Z").
        n(-2). n(-1.5). n(0). n(100000000).
        [day] ?(T) :- t(T), T <= "2024-01-31", "2024-01-31T00:00:00Z" <= T.
        [between] ?(N) :- n(N), N >= -1.5, 100000000 > N.
    """
    expected = {"day": {("2024-01-31",), ("2024-01-31T00:00:00Z",)}, "between": {("-1.5",), ("0",)}}
    assert rows(run_text(spark, text, tmp_path)) == expected


def random_graph(rng, weights, *, acyclic=False, nodes=14, edges=32):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(f"n{i}" for i in range(nodes))
    pairs = (rng.sample(range(nodes), 2) for _ in range(edges))
    for a, b, weight in {(*(sorted(pair) if acyclic else pair), rng.choice(weights)) for pair in pairs}:
        graph.add_edge(f"n{a}", f"n{b}", weight=Decimal(weight))
    return graph, " ".join(sorted(f"edge({a},{b},{weight})." for a, b, weight in graph.edges(data="weight")))


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(3), indirect=["executor"])
@pytest.mark.quick_cases(1, frames=0)
def test_shortest_paths_and_components(spark, scale, tmp_path, seed):
    graph, facts = random_graph(random.Random(seed), ["0", "0.1", "0.2", "1", "2.5", "10"], edges=22)
    rules = """
        distance(X,X,0) :- node(X).
        distance(S,Y, #min(D + W)) :- distance(S,X,D), edge(X,Y,W).
        via(Y, D + W) :- near(X,D), edge(X,Y,W).  near(n0,0).  near(Y, #min(D)) :- via(Y,D).
        label(X,X) :- node(X).  link(X,Y), link(Y,X) :- edge(X,Y,W).  label(Y, #max(L)) :- label(X,L), link(X,Y).
        [distance] ?(S,Y,D) :- distance(S,Y,D).  [via] ?(Y,D) :- via(Y,D).  [label] ?(X,L) :- label(X,L).
    """
    result = run_text(spark, rules + facts + "".join(f" node({node})." for node in graph), tmp_path)
    lengths = dict(nx.all_pairs_dijkstra_path_length(graph))
    assert result.complete
    assert rows(result) == {
        "distance": {(a, b, canonical(length)) for a in graph for b, length in lengths[a].items()},
        "via": {(b, canonical(lengths["n0"][a] + w)) for a, b, w in graph.edges(data="weight") if a in lengths["n0"]},
        "label": {(node, max(part)) for part in nx.weakly_connected_components(graph) for node in part},
    }


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(3), indirect=["executor"])
@pytest.mark.quick_cases(1, frames=0)
def test_a_bill_of_materials_and_longest_paths(spark, tmp_path, seed):
    graph, facts = random_graph(random.Random(seed), ["1", "2", "3", "0.5"], acyclic=True, nodes=9, edges=18)
    rules = """
        need(n0,2). need(n1,1).  need(P, #sum(Q * N)) :- need(A,Q), edge(A,P,N).
        finish(n0,0).  finish(Y, #max(T + W)) :- finish(X,T), edge(X,Y,W).
        [need] ?(P,Q) :- need(P,Q).  [finish] ?(X,T) :- finish(X,T).
    """
    need = {"n0": 2, "n1": 1}
    finish = {"n0": 0}
    for a in nx.topological_sort(graph):
        for _, b, weight in graph.out_edges(a, data="weight"):
            need |= {b: need.get(b, 0) + need[a] * weight} if a in need else {}
            finish |= {b: max(finish.get(b, 0), finish[a] + weight)} if a in finish else {}
    result = run_text(spark, rules + facts, tmp_path)
    assert result.complete
    assert rows(result) == {
        name: {(node, canonical(total)) for node, total in found.items()}
        for name, found in (("need", need), ("finish", finish))
    }


def check_control(spark, tmp_path, seed):
    graph, facts = random_graph(random.Random(seed), ["10", "25.5", "25", "30", "51", "60"], nodes=8, edges=20)
    rules = """
        controls(X,X) :- node(X).
        stake(X,Z, #sum(S)) :- controls(X,Y), edge(Y,Z,S).
        controls(X,Z) :- stake(X,Z,T), T > 50.
        [stake] ?(X,Z,T) :- stake(X,Z,T).  [controls] ?(X,Z) :- controls(X,Z).
    """
    expected = {"stake": set(), "controls": set()}
    for owner in graph:
        controlled, before = {owner}, None
        while controlled != before:
            before = set(controlled)
            stakes = defaultdict(Decimal)
            for _, company, share in graph.out_edges(before, data="weight"):
                stakes[company] += share
            controlled |= {company for company, total in stakes.items() if total > exact("50")}
        expected["stake"] |= {(owner, company, canonical(total)) for company, total in stakes.items()}
        expected["controls"] |= {(owner, company) for company in controlled}
    result = run_text(spark, rules + facts + "".join(f" node({node})." for node in graph), tmp_path)
    assert result.complete and len(expected["controls"]) > len(graph)
    assert rows(result) == expected


@pytest.mark.parametrize(("executor", "seed"), seeds_by_executor(3), indirect=["executor"])
@pytest.mark.quick_cases(1, frames=0)
def test_company_control(spark, scale, tmp_path, seed):
    check_control(spark, tmp_path, seed)


def test_the_callers_decimal_precision_changes_no_value(tmp_path):
    with localcontext(prec=3):
        result = run_text(None, "p(20240131). p(-1234.5678). q(X + 1) :- p(X). [q] ?(X) :- q(X).", tmp_path)
        assert rows(result)["q"] == {("20240132",), ("-1233.5678",)}
