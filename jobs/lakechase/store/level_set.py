"""Rows kept level by level, read as one relation."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

from chaseplan.plan.statistics import Age, Statistics, is_large, large_predicates
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, Tombstone, term_columns
from lakechase.store.lookup import Lookup
from lakechase.store.table_io import FactRows, TableIO, padded_terms
from lakechase.store.version_tables import VersionTables

# With more small tables than this to read, the latest are copied into one span.
MAX_TABLES = 10
# A table of up to so many rows is always copied along. Locally a span costs by its rows, and on DataFrames by its jobs.
SMALL_ROWS = 250_000
_SMALL_LOCAL_ROWS = 10_000
# So many large levels stay as they are.
_MOST_LARGE_TABLES = 30
# A longer list of predicates costs more to plan than it saves, and on a small table any list does.
_MAX_LISTED = 48
_FIRST = attrgetter("first")


@dataclass(frozen=True)
class LevelSet:
    """`spans` are copies of runs of levels, so that reading costs the same however many levels there are."""

    tables: tuple[Table, ...] = ()
    spans: tuple[Table, ...] = ()
    # The level whose rows count as new.
    level: int = 0

    @cached_property
    def reading(self) -> tuple[Table, ...]:
        """The tables that together hold each row once."""
        found: list[Table] = []
        next_level = 0
        for span in self.spans:
            found += [*self.tables[self._place(next_level) : self._place(span.first)], span]
            next_level = span.last + 1
        found += self.tables[self._place(next_level) :]
        return tuple([table for table in found if table.counts])

    @property
    def holds_nulls(self) -> bool:
        return any(table.ranges for table in self.reading)

    def of_level(self, level: int) -> tuple[Table, ...]:
        return self.tables[self._place(level) : self._place(level + 1)]

    def _place(self, level: int) -> int:
        """How many tables belong to earlier levels."""
        return bisect_left(self.tables, level, key=_FIRST)

    @cached_property
    def counts(self) -> dict[Age, Counter[int]]:
        counts: dict[Age, Counter[int]] = {Age.OLD: Counter(), Age.NEW: Counter()}
        for table in self.reading:
            counts[self.age(table)].update(table.counts)
        counts[Age.ALL] = counts[Age.OLD].copy()
        counts[Age.ALL].update(counts[Age.NEW])
        return counts

    def statistics(self, ids: Mapping[str, int], views: Mapping[str, int] | None = None) -> Statistics:
        tables = [(table, self.age(table)) for table in self.reading]
        return Statistics(ids, self.counts, tables, self.level, views or {})

    def age(self, table: Table) -> Age:
        return Age.NEW if table.first == self.level else Age.OLD

    def with_tables(self, tables: Sequence[Table], level: int) -> LevelSet:
        """With these as all the tables of their levels. A span that held a replaced level is dropped."""
        levels = {table.first for table in tables}
        earlier = self._place(min(levels)) if levels else len(self.tables)
        later = [table for table in self.tables[earlier:] if table.first not in levels]
        spans = tuple(span for span in self.spans if not any(span.first <= n <= span.last for n in levels))
        return LevelSet(self.tables[:earlier] + tuple(sorted([*later, *tables], key=_FIRST)), spans, level)

    def source_of(self, predicates: Collection[int]) -> tuple[tuple[str, ...], ...]:
        """Names the tables of these predicates. Two level sets with the same source have the same facts of them."""
        return tuple([table.paths for table in self.tables if not table.counts.keys().isdisjoint(predicates)])

    def with_buried(self) -> LevelSet:
        """The same tables with the facts under their tombstones, which are cheaper to read than to leave out."""

        def whole(table: Table) -> Table:
            gone = (Tombstone(path, {p: () for p in columns if not columns[p]}) for path, columns in table.tombstones)
            return replace(table, tombstones=tuple(gone)) if table.tombstones else table

        return LevelSet(tuple(map(whole, self.tables)), tuple(map(whole, self.spans)), self.level)

    def with_empty_level(self) -> LevelSet:
        """With a next level that only merges can fill. It has no table until one does."""
        level = self.level + 1
        return self.with_tables([Table("", level, level, 0, {})], level)

    def compacted(self, tables: VersionTables) -> LevelSet:
        """With the latest tables copied into one span, if too many were read."""
        # A large input is mostly read for predicates that no other table holds, so its copy would save no scan.
        first = 1 if is_large(sum(table.rows for table in self.of_level(0))) else 0
        older = [table for table in self.reading if first <= table.first < self.level]
        small_rows = SMALL_ROWS if "frames" in tables.chosen else _SMALL_LOCAL_ROWS
        chosen = _worth_a_span(_after_the_large(older), tables.touched, small_rows)
        if not chosen:
            return self
        sizes: Counter[int] = Counter()
        for table in chosen:
            sizes.update(table.counts)
        store = tables.for_work(sizes.total())
        levels = range(chosen[0].first, chosen[-1].last + 1)
        width = max(table.width for table in chosen)
        rows = union([select(store, table, table.counts, width, level=True) for table in chosen])
        nulls = any(table.ranges for table in chosen)
        copied = FactRows(rows, width, next(iter(sizes)) if len(sizes) == 1 else None)
        span = store.write_facts([copied], "span", levels, large=large_predicates(sizes), nulls=nulls)
        return replace(self, spans=(*(other for other in self.spans if other.last < span.first), span))

    def rows(self, store: TableIO, predicates: Collection[int], width: int, *, level: bool = False) -> Rows | None:
        """The rows (p, t0, ...) of these predicates and perhaps of others, with their `level` if asked."""
        holding = [table for table in self.reading if not table.counts.keys().isdisjoint(predicates)]
        return select_all(store, holding, predicates, width, level=level) if holding else None

    def lookup(self, store: TableIO, tables: Sequence[Table], predicate: int, width: int, key: Sequence[str]) -> Lookup:
        """For the predicate's facts in these of the tables, each of which must hold some."""
        old = tuple([table for table in tables if self.age(table) is Age.OLD])
        new = tuple([table for table in tables if self.age(table) is Age.NEW])
        return Lookup(predicate, width, tuple(key), old, new, lambda some: select_all(store, some, [predicate], width))


def _after_the_large(older: Sequence[Table]) -> Sequence[Table]:
    """The tables after the last large level, unless that leaves too many before them."""
    large_levels = [table.last for table in older if table.is_large_level]
    last_large = max(large_levels, default=-1)
    later = [table for table in older if table.first > last_large]
    return later if len(older) - len(later) <= _MOST_LARGE_TABLES else older


def _worth_a_span(older: Sequence[Table], just_read: Collection[str], small_rows: int) -> list[Table]:
    """Like a binary counter: a table joins a span only when the newer ones weigh as much as it does.

    Tables that the level did not read count for less, since a span blurs the ranges by which they were skipped.
    """
    if max(sum(table.path in just_read for table in older), len(older) // 5) <= MAX_TABLES:
        return []
    start = len(older) - 1
    while start and older[start - 1].rows <= max(small_rows, 2 * sum(table.rows for table in older[start:])):
        start -= 1
    # A level may have several tables, and a span holds all or none.
    first_level = older[min(start, len(older) - 2)].first
    chosen = [table for table in older if table.first >= first_level]
    return chosen if chosen[-1].last > first_level else []


def is_exact(table: Table, predicates: Collection[int]) -> bool:
    """Whether `select` gives the rows of these predicates only."""
    most = _MAX_LISTED if is_large(table.rows) else 1
    return len(predicates) <= most or len(predicates) == len(table.counts) or bool(table.stored_as or table.tombstones)


def select_all(
    store: TableIO,
    tables: Sequence[Table],
    predicates: Collection[int],
    width: int,
    *,
    level: bool = False,
    offset: int = 0,
) -> Rows:
    """As `select` for several tables, each of which holds some of the predicates. They share a scan where they can."""
    plain = [] if level else [table for table in tables if not table.tombstones and not table.stored_as]
    together = store.read_together(plain, predicates, width) if len(plain) > 1 else None
    parts = []
    if together is not None:
        parts.append(together.select(f"p + {offset} AS p", *term_columns(width)) if offset else together)
        tables = [table for table in tables if table.tombstones or table.stored_as]
    for table in tables:
        wanted = [predicate for predicate in predicates if predicate in table.counts]
        parts.append(select(store, table, wanted, width, level=level, offset=offset))
    return union(parts)


def select(
    store: TableIO, table: Table, predicates: Collection[int], width: int, *, level: bool = False, offset: int = 0
) -> Rows:
    """The table's rows (p + offset, t0, ...) for predicates that it holds, without those under its tombstones."""
    if not table.tombstones:
        return _select(store, table, predicates, width, level, offset)
    losing = [p for p in predicates if any(table.stored_as.get(p, p) in each.columns for each in table.tombstones)]
    groups = (losing, [p for p in predicates if p not in losing])
    return union([_select(store, table, group, width, level, offset) for group in groups if group])


def _select(store: TableIO, table: Table, predicates: Collection[int], width: int, level: bool, offset: int) -> Rows:
    stored = sorted([table.stored_as.get(p, p) for p in predicates])
    # Further columns tell the facts apart just as well, so one join serves all the predicates.
    joins = [(each, sorted({i for p in stored for i in each.columns.get(p, ())})) for each in table.tombstones]
    rows = store.read_facts(table, stored, max([width, *(columns[-1] + 1 for _, columns in joins if columns)]))
    if not table.is_all(predicates) and any(p not in table.parts for p in stored) and is_exact(table, predicates):
        rows = rows.where(f"p IN ({','.join(map(str, stored))})")
    for tombstone, places in joins:
        if places:
            on = [*(["p"] if len(stored) > 1 else []), *(f"t{i}" for i in places)]
            rows = rows.join(_buried(store, table, tombstone, stored).select(*on), on, "anti", hash_other=True)
    predicate = _predicate_column(table, predicates)
    if offset:
        predicate = f"{predicate} + {offset}"
    columns = ["p" if predicate == "p" else f"{predicate} AS p", *padded_terms(table.width, width)]
    if level:
        columns.append("level" if table.first < table.last else f"{table.first} AS level")
    return rows.select(*columns)


def _buried(store: TableIO, table: Table, tombstone: Tombstone, stored: Collection[int]) -> Rows:
    rows = store.read(tombstone.path).where(f"p IN ({','.join(str(p) for p in stored if p in tombstone.columns)})")
    # Borrowed rows were buried under the level that lends them.
    return rows if table.stored_as else rows.where(f"level BETWEEN {table.first} AND {table.last}")


def _predicate_column(table: Table, predicates: Collection[int]) -> str:
    if len(predicates) == 1 and (table.stored_as or is_large(table.rows)):
        return str(next(iter(predicates)))
    if table.stored_as:
        return "CASE p " + " ".join(f"WHEN {table.stored_as[p]} THEN {p}" for p in predicates) + " END"
    return "p"
