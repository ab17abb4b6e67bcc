"""Connected components of a graph of terms."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from lakechase.relations.arrow_arrays import as_numpy, number_table
from lakechase.relations.frequent_keys import frequent_keys, joined_evenly
from lakechase.relations.rows import Rows, union
from lakechase.store.table_io import TableIO

# A graph with at most this many edges (16 MB) is finished on the driver.
DRIVER_EDGES = 1_000_000


def winners(store: TableIO, edges: Rows, count: int) -> Rows:
    """The rows (loser, winner) that send each node of the edges (a, b) to the greatest of its component."""
    return components(store, edges, count).where("node <> name").select("node AS loser", "name AS winner")


def components(store: TableIO, edges: Rows, count: int) -> Rows:
    """A row (node, name) for each node of the edges (a, b). The name is the greatest node of its component.

    Each round names every node after its best neighbour, or itself, and contracts equal names. In the first round the
    greatest is best, so the stars that a key gives collapse at once. Later the best hash is, which removes a constant
    share of the nodes on average, so the rounds are logarithmic in number on any graph.
    """
    rounds: list[tuple[Rows, int]] = []
    while count > DRIVER_EDGES:
        names = store.materialise(_best_neighbours(edges, len(rounds)))
        rounds.append((names, count))
        edges = store.materialise(_contracted(edges, names, count))
        count = edges.count()
    names = store.from_arrow(_on_driver(edges.select("a", "b").to_arrow()))
    for number, (earlier, count) in reversed(list(enumerate(rounds))):
        # A name that the next round lacks belongs to a finished component.
        later = names.where("node <> name").select("node AS name", "name AS later")
        names = joined_evenly(earlier, later, ["name"], count, "left").select("node", "coalesce(later, name) AS name")
        if number:
            names = store.materialise(names)
        if number == 1:
            # The greatest node of each component outlasts the first round, so it is among these.
            greatest = names.aggregate(["name"], "max(node) AS greatest")
            names = joined_evenly(names, greatest, ["name"], count).select("node", "greatest AS name")
    return names


def _best_neighbours(edges: Rows, round_number: int) -> Rows:
    if not round_number:
        ends = union([edges.select(f"{node} AS node", "greatest(a, b) AS other") for node in "ab"])
        return ends.aggregate(["node"], "max(other) AS name")
    # The hash is taken in the aggregate, since in a scan Sail fails on a column that is constant throughout a file.
    ends = union([edges.select(f"{node} AS node", f"{other} AS other") for node in "ab" for other in "ab"])
    return ends.aggregate(["node"], f"max_by(other, {edges.hash_of('other', str(round_number))}) AS name")


def _contracted(edges: Rows, names: Rows, count: int) -> Rows:
    hubs = frequent_keys(edges.stacked(["a", "b"], "node"), ["node"], count)
    for end in "ab":
        edges = hubs.join(edges, names.select(f"node AS {end}", f"name AS new_{end}"), [end])
    return edges.where("new_a <> new_b").select("least(new_a, new_b) AS a", "greatest(new_a, new_b) AS b").distinct()


def _on_driver(edges: pa.Table) -> pa.Table:
    """Hooking and pointer jumping. Each node's name is the greatest node of its component."""
    nodes, ends = np.unique(np.concatenate([as_numpy(edges[end]) for end in "ab"]), return_inverse=True)
    left, right = np.split(ends, 2)
    parent = np.arange(len(nodes))
    while len(left):
        np.maximum.at(parent, np.minimum(left, right), np.maximum(left, right))
        while not np.array_equal(parent[parent], parent):
            parent = parent[parent]
        apart = parent[left] != parent[right]
        left = parent[left[apart]]
        right = parent[right[apart]]
    return number_table({"node": nodes, "name": nodes[parent]})
