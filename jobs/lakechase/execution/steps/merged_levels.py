"""Applying a round of merges: facts that hold a loser leave their levels, and come back as new facts of the last one.

A large table that loses little stays where it is, under a tombstone. Any other that loses a fact is written anew.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from chaseplan.plan.statistics import Age, is_large
from lakechase.execution.steps.fact_rows import NewFacts, new_rows, write_level
from lakechase.execution.steps.merges import Winners
from lakechase.execution.steps.retired_facts import write_retired
from lakechase.store.fact_table import Table, Tombstone
from lakechase.store.level_set import LevelSet, select
from lakechase.store.table_io import TableIO

# A predicate that loses more than this share of its facts in a table leaves it, and the rest of them are written anew.
MOST_BURIED = 0.1
# A table is given up if a round would take more than this share of its facts out of it.
MOST_UNUSED = 0.5
# Each costs every reader a join.
_MOST_TOMBSTONES = 3
_WIDE = 4


class Rewritten(NamedTuple):
    """The facts after a round, the table of those that it replaced, and the predicates in which it replaced a null."""

    facts: LevelSet
    retired: str
    predicates: set[int]
    # For each predicate that lost facts, the columns that held a loser.
    columns: Mapping[int, tuple[int, ...]]


class _Losses(NamedTuple):
    """What the round's table of retired facts holds."""

    path: str
    # By level, and then by predicate.
    counts: dict[int, Counter[int]]
    columns: dict[int, tuple[int, ...]]
    with_nulls: set[int]

    def of(self, table: Table) -> Counter[int]:
        lost: Counter[int] = Counter()
        for level in range(table.first, table.last + 1):
            lost.update(self.counts.get(level, {}))
        return Counter({p: count for p, count in lost.items() if p in table.counts})


def rewrite(store: TableIO, facts: LevelSet, found: Winners, arities: Mapping[int, int]) -> Rewritten:
    path, width = write_retired(store, facts, found, arities)
    losses = _losses(store, path, width)
    tables = []
    for level in sorted({*losses.counts, facts.level}):
        images = [_images(store, facts, losses, width)] if level == facts.level else []
        tables += _level_after(store, facts.of_level(level), losses, images)
    spans = []
    for span in facts.spans:
        kept, moved = _kept(span, losses, losses.of(span))
        if kept and not moved:
            spans.append(kept)
    after = replace(facts.with_tables(tables, facts.level), spans=tuple(spans))
    return Rewritten(after, path, losses.with_nulls, losses.columns)


def _losses(store: TableIO, path: str, width: int) -> _Losses:
    least_losers = (f"min(IF(t{i} <> u{i}, t{i}, NULL))" for i in range(width))
    losses = _Losses(path, {}, {}, set())
    for level, p, count, *least in store.read(path).aggregate(["level", "p"], "count(*)", *least_losers).collect():
        losers = {i: loser for i, loser in enumerate(least) if loser is not None}
        losses.counts.setdefault(level, Counter())[p] = count
        losses.columns[p] = tuple(sorted({*losses.columns.get(p, ()), *losers}))
        if min(losers.values()) < 0:
            losses.with_nulls.add(p)
    return losses


def _images(store: TableIO, facts: LevelSet, losses: _Losses, width: int) -> NewFacts:
    """What the retired facts become, unless that is stored already."""
    sizes = sum(losses.counts.values(), Counter[int]())
    images = store.read(losses.path).select("p", *(f"u{i} AS t{i}" for i in range(width)))
    known = facts.rows(store, sizes, width)
    if known is not None and width >= _WIDE and is_large(sum(facts.counts[Age.ALL][p] for p in sizes)):
        # Probing with one column costs a fraction of what probing with all of them does.
        known = known.join(images.select("t0"), ["t0"], "semi", hash_other=True)
    return NewFacts(new_rows(images, sizes, width, known, distinct=True), width, sizes)


def _level_after(store: TableIO, tables: Sequence[Table], losses: _Losses, images: list[NewFacts]) -> list[Table]:
    """The tables of a level that stay, and one for all the rest of its facts."""
    level = tables[0].first
    staying = []
    parts = list(images)
    for table in tables:
        if table.stored_as:
            # Rows are borrowed only where none can hold a loser.
            staying.append(table)
            continue
        lost = losses.of(table)
        if any(p in other.counts for other in tables if other is not table for p in lost):
            lost = _counted(store, table, losses, lost)
        kept, moved = _kept(table, losses, lost)
        if images and not is_large(table.rows):
            # Else each round would leave a small table behind.
            kept, moved = None, list(table.counts)
        if kept:
            staying.append(kept)
        if moved := [p for p in moved if lost[p] < table.counts[p]]:
            rest = _with_tombstone(table, losses, lost)
            rows = select(store, rest, moved, table.width)
            parts.append(NewFacts(rows, table.width, Counter({p: rest.counts[p] for p in moved})))
    if parts or all(table.stored_as for table in staying):
        staying.append(write_level(store, parts, level, nulls=True))
    return staying


def _counted(store: TableIO, table: Table, losses: _Losses, predicates: Collection[int]) -> Counter[int]:
    """The losses of one table, where others of its level hold the same predicates."""
    rest = _with_tombstone(table, losses, Counter(dict.fromkeys(predicates, 0)))
    left = dict(select(store, rest, predicates, 1).varying(["p"], "t0").aggregate(["p"], "count(*)").collect())
    return +Counter({p: table.counts[p] - left.get(p, 0) for p in predicates})


def _kept(table: Table, losses: _Losses, lost: Counter[int]) -> tuple[Table | None, list[int]]:
    """What stays of the table, if anything, and the predicates that leave it."""
    if not lost:
        return table, []
    moved = [p for p in lost if lost[p] > MOST_BURIED * table.counts[p]]
    taken = lost | Counter({p: table.counts[p] for p in moved})
    is_worn = len(table.tombstones) >= _MOST_TOMBSTONES or taken.total() > MOST_UNUSED * table.rows
    if is_worn or not is_large(table.rows):
        return None, list(table.counts)
    return _with_tombstone(table, losses, taken), moved


def _with_tombstone(table: Table, losses: _Losses, lost: Counter[int]) -> Table:
    """No fact that stays holds a loser, so the columns that hold one tell it from every retired fact."""
    if not lost:
        return table
    counts = {p: count - lost[p] for p, count in table.counts.items() if count > lost[p]}
    ranges = {p: ends for p, ends in table.ranges.items() if p in counts}
    tombstone = Tombstone(losses.path, {p: losses.columns[p] if p in counts else () for p in lost})
    return replace(table, counts=counts, ranges=ranges, tombstones=(*table.tombstones, tombstone))
