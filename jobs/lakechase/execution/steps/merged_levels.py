"""Applying a round of merges: facts that hold a loser leave their levels, and come back as new facts of the last one.

A round writes in proportion to the facts that it replaces, apart from a few small tables. A large table that loses
little stays where it is, under a tombstone. So does a level that is read through a span, whatever it loses.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from chaseplan.plan.statistics import Age, is_large, large_predicates
from lakechase.execution.steps.fact_rows import NewFacts, new_rows, write_level
from lakechase.execution.steps.merges import Winners
from lakechase.execution.steps.retired_facts import BROADCAST_LOSERS, write_retired
from lakechase.relations.frequent_keys import frequent_keys
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, Tombstone
from lakechase.store.level_set import LevelSet, select
from lakechase.store.size_tiers import first_to_combine
from lakechase.store.table_io import FactRows, TableIO, padded_terms

# A predicate that loses more than this share of its facts in a table leaves it, and the rest of them are written anew.
MOST_BURIED = 0.1
# A table is given up if a round would take more than this share of its facts out of it.
MOST_UNUSED = 0.5
# Each costs every reader a join, so more than these are combined where their sizes allow it.
_MOST_TOMBSTONES = 3
# Under a span, a tombstone only lengthens the journal.
_MOST_UNREAD_TOMBSTONES = 30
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
    # For each predicate, the columns by which a tombstone tells its facts apart.
    keys: dict[int, tuple[int, ...]]

    def of(self, table: Table) -> Counter[int]:
        lost: Counter[int] = Counter()
        for level in _levels_of(table):
            lost.update(self.counts.get(level, {}))
        return Counter({p: count for p, count in lost.items() if p in table.counts})


def rewrite(store: TableIO, facts: LevelSet, found: Winners, arities: Mapping[int, int]) -> Rewritten:
    path, width = write_retired(store, facts, found, arities)
    losses = _losses(store, facts, path, width, arities)
    copied = _levels_to_copy(facts, losses)
    in_spans = {level for levels in (*copied, *map(_levels_of, facts.spans)) for level in levels}
    tables = []
    for level in sorted({*losses.counts, facts.level}):
        own = facts.of_level(level)
        if level in in_spans and all(len(table.tombstones) < _MOST_UNREAD_TOMBSTONES for table in own):
            tables += [_with_tombstone(table, losses, _lost(store, table, own, losses)) for table in own]
        else:
            images = [_images(store, facts, losses, width)] if level == facts.level else []
            tables += _level_after(store, own, losses, images)
    spans = tuple(_with_tombstone(span, losses, losses.of(span)) for span in facts.spans)
    after = replace(facts.with_tables(tables, facts.level), spans=spans)
    written = [span for levels in copied if (span := _copy(store, after, levels))]
    for span in spans:
        if not any(span.first in levels for levels in copied):
            written.append(_with_few_tombstones(store, span) if span.paths[-1] == path else span)
    after = replace(after, spans=tuple(sorted(written, key=lambda span: span.first)))
    return Rewritten(after, path, losses.with_nulls, losses.columns)


def _levels_of(table: Table) -> range:
    return range(table.first, table.last + 1)


def _levels_to_copy(facts: LevelSet, losses: _Losses) -> list[range]:
    """Runs of levels that each become one span, so that they cost one write however many of them lose facts."""

    def is_worth_a_copy(tables: list[Table]) -> bool:
        rows = sum(table.rows for table in tables)
        is_span = tables[0].first < tables[0].last
        return not is_large(rows) or (is_span and losses.of(tables[0]).total() > MOST_BURIED * rows)

    older = (table for table in facts.reading if table.first < facts.level)
    by_level = [list(tables) for _, tables in groupby(older, lambda table: table.first)]
    runs = []
    for is_copied, run in groupby(by_level, is_worth_a_copy):
        losing = [table for tables in run for table in tables if losses.of(table)]
        if is_copied and losing and losing[0].first < losing[-1].last:
            runs.append(range(losing[0].first, losing[-1].last + 1))
    return runs


def _copy(store: TableIO, facts: LevelSet, levels: range) -> Table | None:
    """A span of these levels. None if they have no facts left."""
    tables = [table for table in facts.reading if table.first in levels]
    if not tables:
        return None
    sizes = sum((Counter(table.counts) for table in tables), Counter[int]())
    width = max(table.width for table in tables)
    rows = union([select(store, table, table.counts, width, level=True) for table in tables])
    nulls = any(table.ranges for table in tables)
    return store.write_facts([FactRows(rows, width)], "span", levels, large=large_predicates(sizes), nulls=nulls)


def _losses(store: TableIO, facts: LevelSet, path: str, width: int, arities: Mapping[int, int]) -> _Losses:
    least_losers = (f"min(IF(t{i} <> u{i}, t{i}, NULL))" for i in range(width))
    losses = _Losses(path, {}, {}, set(), {})
    for level, p, count, *least in store.read(path).aggregate(["level", "p"], "count(*)", *least_losers).collect():
        losers = {i: loser for i, loser in enumerate(least) if loser is not None}
        losses.counts.setdefault(level, Counter())[p] = count
        losses.columns[p] = tuple(sorted({*losses.columns.get(p, ()), *losers}))
        if min(losers.values()) < 0:
            losses.with_nulls.add(p)
    for p, count in sum(losses.counts.values(), Counter[int]()).items():
        columns = losses.columns[p]
        # A large tombstone is joined by a shuffle, in which a frequent value would send all its facts to one task.
        is_skewed = is_large(count) and p in arities and _has_frequent_keys(store, facts, p, columns)
        losses.keys[p] = tuple(range(arities[p])) if is_skewed else columns
    return losses


def _has_frequent_keys(store: TableIO, facts: LevelSet, predicate: int, columns: tuple[int, ...]) -> bool:
    rows = facts.rows(store, [predicate], columns[-1] + 1)
    assert rows is not None
    return bool(frequent_keys(rows, [f"t{i}" for i in columns], facts.counts[Age.ALL][predicate]).hashes)


def _images(store: TableIO, facts: LevelSet, losses: _Losses, width: int) -> NewFacts:
    """What the retired facts become, unless that is stored already."""
    sizes = sum(losses.counts.values(), Counter[int]())
    images = store.read(losses.path).select("p", *(f"u{i} AS t{i}" for i in range(width)))
    known = facts.rows(store, sizes, width)
    are_few = sizes.total() <= BROADCAST_LOSERS and is_large(sum(facts.counts[Age.ALL][p] for p in sizes))
    if known is not None and width >= _WIDE and are_few:
        # Probing with one column costs a fraction of what probing with all of them does.
        known = known.join(images.select("t0").broadcast(), ["t0"], "semi", hash_other=True)
    return NewFacts(new_rows(images, sizes, width, known, distinct=True), width, sizes)


def _level_after(store: TableIO, tables: Sequence[Table], losses: _Losses, images: list[NewFacts]) -> list[Table]:
    """The tables of a level that stay, and one for all the rest of its facts."""
    level = tables[0].first
    staying = []
    parts = list(images)
    for table in tables:
        if table.stored_as:
            staying.append(table)
            continue
        lost = _lost(store, table, tables, losses)
        kept, moved = _kept(table, losses, lost)
        if images and not is_large(table.rows):
            # Else each round would leave a small table behind.
            kept, moved = None, list(table.counts)
        if kept:
            staying.append(_with_few_tombstones(store, kept) if lost else kept)
        if moved := [p for p in moved if lost[p] < table.counts[p]]:
            rest = _with_tombstone(table, losses, lost)
            rows = select(store, rest, moved, table.width)
            parts.append(NewFacts(rows, table.width, Counter({p: rest.counts[p] for p in moved})))
    if parts or all(table.stored_as for table in staying):
        staying.append(write_level(store, parts, level, nulls=True))
    return staying


def _lost(store: TableIO, table: Table, of_its_level: Sequence[Table], losses: _Losses) -> Counter[int]:
    """The losses of one table. They are counted anew where others of its level hold the same predicates."""
    # Rows are borrowed only where none can hold a loser.
    predicates = Counter[int]() if table.stored_as else losses.of(table)
    if not any(p in other.counts for other in of_its_level if other is not table for p in predicates):
        return predicates
    rest = _with_tombstone(table, losses, Counter(dict.fromkeys(predicates, 0)))
    left = dict(select(store, rest, predicates, 1).varying(["p"], "t0").aggregate(["p"], "count(*)").collect())
    return +Counter({p: table.counts[p] - left.get(p, 0) for p in predicates})


def _kept(table: Table, losses: _Losses, lost: Counter[int]) -> tuple[Table | None, list[int]]:
    """What stays of the table, if anything, and the predicates that leave it."""
    if not lost:
        return table, []
    moved = [p for p in lost if lost[p] > MOST_BURIED * table.counts[p]]
    taken = lost | Counter({p: table.counts[p] for p in moved})
    if taken.total() > MOST_UNUSED * table.rows or not is_large(table.rows):
        return None, list(table.counts)
    return _with_tombstone(table, losses, taken), moved


def _with_tombstone(table: Table, losses: _Losses, lost: Counter[int]) -> Table:
    """No fact that stays holds a loser, so the columns that hold one tell it from every retired fact."""
    if not lost:
        return table
    counts = {p: count - lost[p] for p, count in table.counts.items() if count > lost[p]}
    ranges = {p: ends for p, ends in table.ranges.items() if p in counts}
    tombstone = Tombstone(losses.path, {p: losses.keys[p] if p in counts else () for p in lost})
    return replace(table, counts=counts, ranges=ranges, tombstones=(*table.tombstones, tombstone))


def _with_few_tombstones(store: TableIO, table: Table) -> Table:
    """Combining tombstones writes only facts that were lost, where writing the table anew would write all others."""
    if len(table.tombstones) <= _MOST_TOMBSTONES:
        return table
    buried = [_buried_rows(store, table, tombstone) for tombstone in table.tombstones]
    start = first_to_combine([rows.count() for rows in buried])
    if start == len(buried) - 1:
        return table
    columns: dict[int, tuple[int, ...]] = {}
    for tombstone in table.tombstones[start:]:
        for p, own in tombstone.columns.items():
            columns[p] = tuple(sorted({*columns.get(p, ()), *own})) if p in table.counts else ()
    # All terms are kept, since a later tombstone may need other columns.
    widths = [sum(name.startswith("t") for name in rows.limit(0).to_arrow().column_names) for rows in buried[start:]]
    parts = [
        rows.select("level", "p", *padded_terms(width, max(widths)))
        for rows, width in zip(buried[start:], widths, strict=True)
    ]
    combined = Tombstone(store.write(union(parts), "retired", table.last), columns)
    return replace(table, tombstones=(*table.tombstones[:start], combined))


def _buried_rows(store: TableIO, table: Table, tombstone: Tombstone) -> Rows:
    predicates = ",".join(str(p) for p in tombstone.columns if p in table.counts) or "-1"
    return store.read(tombstone.path).where(f"p IN ({predicates}) AND level BETWEEN {table.first} AND {table.last}")
