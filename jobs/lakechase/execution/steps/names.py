"""What a round of `~` adds to a round of merges: the least text wins, and the dictionary learns who lost."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from lakechase.execution.steps.dictionary import Dictionary
from lakechase.relations.arrow_arrays import number_table
from lakechase.relations.rows import Rows, union
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import TableIO


def won_by_least_text(store: TableIO, dictionary: Dictionary, pairs: Rows) -> Rows:
    """The same groups as the rows (loser, winner). A group of nulls alone keeps its winner."""
    pairs = store.materialise(pairs)
    winners = pairs.select("winner AS id", "winner AS leader").distinct()
    members = union([pairs.select("loser AS id", "winner AS leader"), winners])
    members = store.held_if_cheap(members)
    named = members.join(dictionary.entries(store, members.where("id >= 0").select("id")), ["id"])
    members = members.join(named.aggregate(["leader"], "min_by(id, text) AS least_id"), ["leader"], "left")
    return members.select("id AS loser", "coalesce(least_id, leader) AS winner").where("loser <> winner")


def record(store: TableIO, dictionary: Dictionary, merges: str, level: int) -> None:
    """Add a round's constants to those that have given way. They count once the journal names the new table."""
    new = store.read(merges).where("loser >= 0").select("loser", "winner")
    parts = [new]
    if dictionary.table.names:
        later = new.select("loser AS winner", "winner AS later")
        earlier = store.read(dictionary.table.names).join(later, ["winner"], "left")
        parts.append(earlier.select("loser", "coalesce(later, winner) AS winner"))
    dictionary.table = replace(dictionary.table, names=store.write(union(parts), "names", level))


def columns_holding(store: TableIO, facts: LevelSet, arities: Mapping[int, int], merges: str) -> list[tuple[int, ...]]:
    """The rows (predicate, column, 1 or 0) for each column that holds a loser of the round, or only winners."""
    columns = []
    for i in range(max(arities.values(), default=0)):
        wide = [predicate for predicate, arity in arities.items() if arity > i]
        rows = facts.rows(store, wide, i + 1)
        if rows is not None:
            columns.append(rows.where(f"p IN ({','.join(map(str, wide))})").select("p", f"{i} AS i", f"t{i} AS id"))
    if not columns:
        return []
    members = store.held_if_cheap(_members(store, merges))
    ((least, greatest),) = members.aggregate([], "min(id)", "max(id)").collect()
    cells = union(columns).where(f"id BETWEEN {least}L AND {greatest}L")
    found = members.join(cells, ["id"]).varying(["p", "i", "lost", "id"], "id")
    return found.aggregate(["p", "i"], "max(lost)").collect()


def members_among(store: TableIO, ids: Collection[int], merges: str) -> tuple[set[int], set[int]]:
    """Those of the constants that lose in a round, and those that lose or win."""
    found = _members(store, merges).with_table(number_table({"id": list(set(ids))}), ["id"]).select("id", "lost")
    lost = dict(found.collect()) if ids else {}
    return {number for number in lost if lost[number]}, set(lost)


def _members(store: TableIO, merges: str) -> Rows:
    pairs = store.read(merges).where("loser >= 0")
    return union([pairs.select("loser AS id", "1 AS lost"), pairs.select("winner AS id", "0 AS lost").distinct()])
