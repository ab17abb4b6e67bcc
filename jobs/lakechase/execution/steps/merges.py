"""One round of merges: from edges between terms to the winner of each, or to two constants that clash."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple

from lakechase.execution import term_ids
from lakechase.execution.steps.components import components, winners
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.names import won_by_least_text
from lakechase.relations.frequent_keys import frequent_keys, joined_evenly
from lakechase.relations.rows import Rows, union
from lakechase.store.entries import MergeRound
from lakechase.store.table_io import TableIO

# The most edges that are fetched to trace how two terms meet.
_MAX_EDGES = 100_000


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
    least_loser: int
    greatest_loser: int
    # For the predicates that have been searched already: the columns in which a constant loses.
    searched: Mapping[int, tuple[int, ...]] = MappingProxyType({})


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
        pairs = _of_nulls_alone(store, stored, count, takes_a_side=on is OnConstants.WAIT)
    elif on is OnConstants.MERGE:
        pairs = won_by_least_text(store, dictionary, components(store, stored, count), count)
    else:
        pairs = winners(store, stored, count)
    path = store.write(pairs.select("loser", "winner"), "merges", level)
    losers, least, greatest = store.read(path).aggregate([], "count(*)", "min(loser)", "max(loser)").collect()[0]
    return Winners(edges_path, path, count, losers, least, greatest) if losers else None


def _of_nulls_alone(store: TableIO, edges: Rows, count: int, *, takes_a_side: bool) -> Rows:
    """Each group of nulls goes to a constant that it meets itself. No path leads through a constant."""
    edges = edges.select("least(a, b) AS low", "greatest(a, b) AS high")
    among_nulls = edges.where("high < 0").select("low AS a", "high AS b")
    groups = store.materialise(winners(store, among_nulls, among_nulls.count()))
    meetings = edges.where("low < 0 AND high >= 0")
    meetings = joined_evenly(meetings, groups.select("loser AS low", "winner"), ["low"], count, "left")
    meetings = meetings.select("coalesce(winner, low) AS winner", "high AS met")
    met = meetings.aggregate(["winner"], "min(met) AS low", "max(met) AS high")
    if not takes_a_side:
        met = met.join(edges.where("low >= 0").distinct(), ["low", "high"], "anti")
    met = store.materialise(met.select("winner", "high"))
    members = joined_evenly(groups, met, ["winner"], count, "left").select("loser", "coalesce(high, winner) AS winner")
    return union([members, met.select("winner AS loser", "high").select("loser", "high AS winner")])


def count_filled_nulls(store: TableIO, rounds: Sequence[MergeRound], input_base: int) -> int:
    """How many nulls of the input have become constants in these rounds, also by way of other nulls."""
    pairs = union([store.read(each.merges).select("loser AS a", "winner AS b") for each in rounds])
    pairs = pairs.where(f"a < 0 AND {term_ids.is_older_than('a', input_base)}")
    filled = pairs.where("b >= 0")
    among_nulls = pairs.where("b < 0")
    hubs = frequent_keys(among_nulls, ["b"], sum(each.count for each in rounds))
    count = 0
    # A null loses once, so the pairs form trees. Each step goes one edge further from the constants.
    while found := filled.count():
        count += found
        filled = store.held_if_cheap(hubs.join(among_nulls, filled.select("a AS b"), ["b"]))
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
