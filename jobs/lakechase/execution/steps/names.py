"""What a round of `~` adds to a round of merges: the least text wins, and the dictionary learns who lost."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from chaseplan.plan.statistics import Age
from chaseplan.values import inline
from lakechase.execution.steps.dictionary import Dictionary, followed_names
from lakechase.relations.arrow_arrays import number_table
from lakechase.relations.frequent_keys import frequent_keys, joined_evenly
from lakechase.relations.rows import Rows, union
from lakechase.store.level_set import LevelSet
from lakechase.store.size_tiers import first_to_combine
from lakechase.store.table_io import TableIO


def won_by_least_text(store: TableIO, dictionary: Dictionary, components: Rows, count: int) -> Rows:
    """The rows (loser, winner) for about `count` rows (node, name). In a group of nulls alone, its name wins."""
    members = store.materialise(components.select("node AS id", "name"))
    least = constants_among(store, dictionary, members, "name").aggregate(["name"], "min_by(id, text) AS least_id")
    members = joined_evenly(members, least, ["name"], count, "left")
    return members.select("id AS loser", "coalesce(least_id, name) AS winner").where("loser <> winner")


def constants_among(store: TableIO, dictionary: Dictionary, rows: Rows, *columns: str) -> Rows:
    """The rows (id, text, *columns) for those whose `id` is a constant. Each id should have one row."""
    parts = [rows.join(dictionary.rows(store), ["id"]).select("id", "text", *columns)]
    if dictionary.table.inline:
        text = dictionary.inline_text(store, "id")
        parts.append(rows.where(inline.holds_value("id")).select("id", f"{text} AS text", *columns))
    return union(parts)


def record(store: TableIO, dictionary: Dictionary, merges: str, losers: int, level: int) -> None:
    """Add a round's constants to those that have given way. They count once the journal names the new table."""
    paths = dictionary.table.name_tables
    sizes = [store.read(path).count() for path in paths]
    start = first_to_combine([*sizes, losers])
    pairs, *later = [*map(store.read, paths[start:]), store.read(merges).where("loser >= 0")]
    for table in later:
        pairs = followed_names(pairs, table, frequent_keys(pairs, ["winner"], sum(sizes[start:])))
    path = store.write(pairs.select("loser", "winner"), "names", level)
    dictionary.table = replace(dictionary.table, names=path, earlier_names=paths[:start])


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
    count = sum(facts.counts[Age.ALL][predicate] for predicate in arities)
    cells = frequent_keys(cells, ["id"], count).thinned(cells, ["id"])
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
