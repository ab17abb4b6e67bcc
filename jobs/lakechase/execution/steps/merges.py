"""One round of merges: from edges between terms to rewritten levels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from lakechase.execution import term_ids
from lakechase.execution.steps.components import winners
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.fact_rows import NewFacts, new_rows, write_level
from lakechase.execution.steps.names import won_by_least_text
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.level_set import LevelSet, select
from lakechase.store.table_io import TableIO

# The most edges that are fetched to trace how two terms meet.
_MAX_EDGES = 100_000
_LOW_BITS = (1 << 40) - 1


class Edge(NamedTuple):
    a: int
    b: int
    # The number of the EGD that equates them.
    egd: int


class Winners(NamedTuple):
    """The tables of the edges and of (loser, winner). Unless `~` gave the edges, no constant may lose."""

    edges: str
    path: str
    edge_count: int
    losers: int
    greatest_loser: int


class Rewritten(NamedTuple):
    """The facts after a round, the table of those that it replaced, and the predicates in which it replaced a null."""

    facts: LevelSet
    retired: str
    predicates: set[int]


class Clash(NamedTuple):
    """Two constants that a round would merge. The path between them is empty if it is too costly to find."""

    first: int
    second: int
    path: list[Edge]
    egds: list[int]


class OnConstants(Enum):
    """What a round does where two constants meet."""

    # One loses, which the caller takes for a violation.
    FAIL = auto()
    # Only the nulls between them merge.
    WAIT = auto()
    # As that, but a null between two that an EGD equates directly stays too: either constant would be a guess.
    SKIP = auto()
    # They are names of one thing.
    MERGE = auto()


def choose_winners(store: TableIO, edges: Rows, level: int, on: OnConstants, dictionary: Dictionary) -> Winners | None:
    """The greatest id wins: a constant if the component has one, else its oldest null. None if nothing loses."""
    edges_path = store.write(edges, "edges", level)
    count = store.read(edges_path).count()
    if not count:
        return None
    stored = store.read(edges_path).select("a", "b")
    if on in (OnConstants.WAIT, OnConstants.SKIP):
        pairs = _of_nulls_alone(store, stored, takes_a_side=on is OnConstants.WAIT)
    elif on is OnConstants.MERGE:
        pairs = won_by_least_text(store, dictionary, winners(store, stored, count))
    else:
        pairs = winners(store, stored, count)
    path = store.write(pairs.select("loser", "winner"), "merges", level)
    losers, greatest_loser = store.read(path).aggregate([], "count(*)", "max(loser)").collect()[0]
    return Winners(edges_path, path, count, losers, greatest_loser) if losers else None


def _of_nulls_alone(store: TableIO, edges: Rows, *, takes_a_side: bool) -> Rows:
    """Each group of nulls goes to a constant that it meets itself. No path leads through a constant."""
    edges = edges.select("least(a, b) AS low", "greatest(a, b) AS high")
    among_nulls = edges.where("high < 0").select("low AS a", "high AS b")
    groups = store.materialise(winners(store, among_nulls, among_nulls.count()))
    meetings = edges.where("low < 0 AND high >= 0").join(groups.select("loser AS low", "winner"), ["low"], "left")
    meetings = meetings.select("coalesce(winner, low) AS winner", "high AS met")
    met = meetings.aggregate(["winner"], "min(met) AS low", "max(met) AS high")
    if not takes_a_side:
        met = met.join(edges.where("low >= 0").distinct(), ["low", "high"], "anti")
    met = store.materialise(met.select("winner", "high"))
    members = groups.join(met, ["winner"], "left").select("loser", "coalesce(high, winner) AS winner")
    return union([members, met.select("winner AS loser", "high").select("loser", "high AS winner")])


def count_filled_nulls(store: TableIO, rounds: Sequence[str], input_base: int) -> int:
    """How many nulls of the input have become constants in these tables (loser, winner), also by way of other nulls."""
    pairs = union([store.read(path).select("loser AS a", "winner AS b") for path in rounds])
    pairs = pairs.where(f"a < 0 AND {term_ids.is_older_than('a', input_base)}")
    filled = pairs.where("b >= 0")
    count = 0
    # A null loses once, so the pairs form trees. Each step goes one edge further from the constants.
    while found := filled.count():
        count += found
        filled = store.held_if_cheap(pairs.join(filled.select("a AS b"), ["b"], "semi", hash_other=True))
    return count


def find_clash(store: TableIO, found: Winners) -> Clash:
    edges = store.read(found.edges).select("a", "b", "egd")
    direct = edges.where("a >= 0 AND b >= 0").limit(1).collect()
    if direct:
        edge = Edge(*direct[0])
        return Clash(edge.a, edge.b, [edge], [edge.egd])
    loser = found.greatest_loser
    winner = store.read(found.path).where(f"loser = {loser}L").select("winner").collect()[0][0]
    path = edges_between(store, found.edges, found.path, (loser, winner), winner)
    egds = [edge.egd for edge in path] or [row[0] for row in edges.select("egd").distinct().collect()]
    return Clash(loser, winner, path, egds)


def edges_between(store: TableIO, edges: str, merges: str, ends: tuple[int, int], winner: int) -> list[Edge]:
    """A shortest path between two terms that have this winner. Empty if their component is too large to search."""
    stored = store.read(edges).select("a", "b", "egd")
    listed = ", ".join(f"{end}L" for end in ends)
    members = store.read(merges).where(f"winner = {winner}L").select("loser AS a")
    inside = stored.join(members, ["a"], "semi", hash_other=True).select("a", "b", "egd")
    searched = [
        stored.where(f"a IN ({listed}) AND b IN ({listed})"),
        # Any two terms of a star meet at its centre, however large it is.
        stored.where(f"a IN ({listed}) OR b IN ({listed})"),
        union([inside, stored.where(f"a = {winner}L")]),
    ]
    paths = (_shortest_path(rows.limit(_MAX_EDGES).collect(), ends) for rows in searched)
    return next(filter(None, paths), [])


def _shortest_path(edges: list[tuple[int, ...]], ends: tuple[int, int]) -> list[Edge]:
    import networkx as nx

    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(ends)
    graph.add_edges_from((a, b, {"egd": number}) for a, b, number in sorted(edges, reverse=True))
    path = nx.shortest_path(graph, *ends) if nx.has_path(graph, *ends) else []
    return [Edge(a, b, graph.edges[a, b]["egd"]) for a, b in pairwise(path)]


def rewrite(store: TableIO, facts: LevelSet, found: Winners, arities: Mapping[int, int]) -> Rewritten:
    """Facts that hold a loser leave their levels, and come back rewritten as new facts of the last one."""
    path, width = _write_retired(store, facts, found, arities)
    retired = store.read(path)
    losing_levels = set()
    with_nulls = set()
    sizes: Counter[int] = Counter()
    lost_a_null = " OR ".join(f"(t{i} < 0 AND t{i} <> u{i})" for i in range(width))
    summary = retired.aggregate(["level", "p"], "count(*)", f"max(IF({lost_a_null}, 1, 0))")
    for level, predicate, count, has_null in summary.collect():
        losing_levels.add(level)
        sizes[predicate] += count
        if has_null:
            with_nulls.add(predicate)
    images = retired.select("p", *(f"u{i} AS t{i}" for i in range(width)))
    images = new_rows(images, sizes, width, facts.rows(store, sizes, width), distinct=True)
    tables = []
    for table in facts.tables:
        if table.first not in losing_levels and table.first != facts.level:
            continue
        if table.stored_as:
            # Rows are borrowed only where none can hold a loser.
            tables.append(table)
            continue
        parts = [_remaining(store, table, retired, width, losing_levels)] if table.counts else []
        if table.first == facts.level:
            parts.append(NewFacts(images, width, sizes))
        tables.append(write_level(store, parts, table.first, nulls=True))
    return Rewritten(facts.with_tables(tables, facts.level), path, with_nulls)


def _may_hold_a_loser(facts: LevelSet, found: Winners) -> list[tuple[Table, list[int]]]:
    """Tables with some of their predicates. One that holds only older nulls than every loser cannot hold one."""
    if found.greatest_loser >= 0:
        return [(table, list(table.counts)) for table in facts.reading]
    suspects = []
    for table in facts.reading:
        predicates = [p for p, (least, _) in table.ranges.items() if min(least) <= found.greatest_loser]
        if predicates:
            suspects.append((table, predicates))
    return suspects


def _can_lose(suspects: list[tuple[Table, list[int]]], found: Winners, arities: Mapping[int, int]) -> dict[int, str]:
    """For each column that can hold a loser, SQL for whether a row's term there can be one."""
    if found.greatest_loser < 0:
        lowest = [table.ranges[p][0] for table, predicates in suspects for p in predicates]
        return {i: f"t{i} < 0" for i in sorted({i for terms in lowest for i, least in enumerate(terms) if least < 0})}
    held = {p: arities[p] for _, predicates in suspects for p in predicates}
    wide = ([p for p in held if held[p] > i] for i in range(max(held.values(), default=0)))
    return {i: f"p IN ({','.join(map(str, predicates))})" for i, predicates in enumerate(wide)}


def _write_retired(store: TableIO, facts: LevelSet, found: Winners, arities: Mapping[int, int]) -> tuple[str, int]:
    """The table of the facts (level, p, t0, ...) that hold a loser, with what they become (u0, ...); and its width."""
    suspects = _may_hold_a_loser(facts, found)
    can_lose = _can_lose(suspects, found, arities)
    if not can_lose:
        # Only rules name the losers.
        nothing = store.numbers(0).select("CAST(id AS INT) AS level", "CAST(id AS INT) AS p", "id AS t0", "id AS u0")
        return store.write(nothing, "retired", facts.level), 1
    width = max(table.width for table, _ in suspects)
    rows = union([select(store, table, predicates, width, level=True) for table, predicates in suspects])
    # Any other term, such as the padding, is joined by a key that no term has, and that spreads it over all tasks.
    # That key is no hash, since Sail fails to hash columns that are constant throughout a file.
    spread = " - ".join(f"({column} & {_LOW_BITS}L)" for column in term_columns(width))
    scattered = f"{term_ids.BELOW_ALL_NULLS}L - {spread}"
    rows = rows.select("*", *(f"IF({can}, t{i}, {scattered}) AS k{i}" for i, can in can_lose.items()))
    for i in can_lose:
        rows = rows.join(store.read(found.path).select(f"loser AS k{i}", f"winner AS w{i}"), [f"k{i}"], "left")
    rows = rows.where(" OR ".join(f"w{i} IS NOT NULL" for i in can_lose))
    after = [f"coalesce(w{i}, t{i}) AS u{i}" if i in can_lose else f"t{i} AS u{i}" for i in range(width)]
    return store.write(rows.select("level", "p", *term_columns(width), *after), "retired", facts.level), width


def _remaining(store: TableIO, table: Table, retired: Rows, width: int, losing: Collection[int]) -> NewFacts:
    """The table's facts, without the retired ones."""
    rows = select(store, table, table.counts, table.width)
    if table.first in losing:
        columns = ["p", *term_columns(min(width, table.width))]
        gone = retired.where(f"level = {table.first}").select(*columns)
        rows = rows.join(gone, columns, "anti", hash_other=True)
        rows = rows.select("p", *term_columns(table.width))
    return NewFacts(rows, table.width, Counter(table.counts))
