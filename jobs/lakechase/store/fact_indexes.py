"""Sorted copies of the predicates that small levels keep probing, so that such a level need not scan them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from lakechase.engines.memory import memory_limit
from lakechase.relations import array_rows
from lakechase.relations.array_rows import ArrayRows, columns_of, if_few
from lakechase.relations.number_columns import Columns, SortedRows, bytes_of, concatenated, distinct_keys, size_of
from lakechase.relations.sql_rows import SqlRows
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.lookup import Lookup, Probe

# A probe from more new facts than this scans.
FEW_FACTS = 25_000
# Sorting facts of two terms costs about as much as so many scans of them.
SCANS_FOR_A_SORT = 5
# An index is given up when so many levels have not used it.
_IDLE_LEVELS = 20
_SHARE_OF_MEMORY = 8


class _Run(NamedTuple):
    """The facts of some tables. A merge gives a table a new record, so a record stands for the same facts for ever."""

    # By their `id`.
    tables: dict[int, Table]
    rows: SortedRows


class _Index:
    """The facts of one predicate by one key, as a few sorted runs, each less than half as long as the one before."""

    def __init__(self) -> None:
        self.runs: list[_Run] = []
        # The facts that probes have scanned or would have, less the cost of sorting.
        self.credit = 0
        self.idle_levels = 0

    def missing(self, tables: Sequence[Table]) -> list[Table]:
        """Those of the tables that no run holds, once the runs with any other table are dropped."""
        wanted = set(map(id, tables))
        self.runs = [run for run in self.runs if wanted.issuperset(run.tables)]
        lacking = wanted.difference(*(run.tables for run in self.runs))
        return [table for table in tables if id(table) in lacking]

    def add(self, tables: Sequence[Table], rows: SortedRows) -> None:
        run = _Run({id(table): table for table in tables}, rows)
        while self.runs and len(self.runs[-1].rows.keys) <= 2 * len(run.rows.keys):
            last = self.runs.pop()
            run = _Run(last.tables | run.tables, last.rows.merged(run.rows))
        self.runs.append(run)


class FactIndexes:
    """Facts are sorted once the scans have cost as much, so an index at most doubles the cost of a probe."""

    def __init__(self) -> None:
        self._indexes: dict[tuple[int, int, tuple[str, ...]], _Index] = {}
        self._most_bytes = memory_limit() // _SHARE_OF_MEMORY
        self._bytes = 0

    @property
    def are_in_use(self) -> bool:
        """Whether the last level or this one found facts by key."""
        return any(index.runs and index.idle_levels <= 1 for index in self._indexes.values())

    def reserve(self, rows: int, columns: int) -> bool:
        """Whether there is room for such arrays. If so, it is taken."""
        wanted = self._bytes + 8 * rows * columns
        if wanted <= self._most_bytes:
            self._bytes = wanted
        return wanted <= self._most_bytes

    def partners(self, lookup: Lookup, probe: Probe) -> tuple[SqlRows, SqlRows] | None:
        """As `TableIO.partners`, or None if the facts must be scanned."""
        if probe.new_facts is None or max(probe.new_facts, lookup.size(lookup.new)) > FEW_FACTS or not lookup.old:
            return None
        index = self._indexes.setdefault((lookup.predicate, lookup.width, lookup.key), _Index())
        index.credit += lookup.size(lookup.old)
        index.idle_levels = 0
        if not self._update(index, lookup):
            return None
        rows = if_few(cast("SqlRows", probe.rows))
        found = rows and _found(index, lookup, rows.compute(), probe.on)
        if rows and found:
            return rows, ArrayRows.of(rows.database, found)
        # The work was in vain, as it may well be in the next levels.
        index.credit = -_cost_of_sorting(lookup, lookup.old)
        return None

    def end_level(self, other_bytes: int) -> None:
        """`other_bytes` are those that were reserved for other arrays, and are still in use."""
        for index in self._indexes.values():
            index.idle_levels += 1
        self._indexes = {key: index for key, index in self._indexes.items() if index.idle_levels <= _IDLE_LEVELS}
        held = [run.rows for index in self._indexes.values() for run in index.runs]
        self._bytes = other_bytes + sum(rows.keys.nbytes + bytes_of(rows.columns) for rows in held)

    def _update(self, index: _Index, lookup: Lookup) -> bool:
        """Make the index hold just the lookup's old facts, if that pays and they fit."""
        missing = index.missing(lookup.old)
        cost = _cost_of_sorting(lookup, missing)
        if index.credit < cost or not self.reserve(lookup.size(missing), lookup.width + 1):
            return False
        if missing:
            index.credit -= cost
            index.add(missing, SortedRows.of(_terms(lookup, missing), lookup.key))
        return True


def _cost_of_sorting(lookup: Lookup, tables: Sequence[Table]) -> int:
    """In scanned facts. A scan mostly reads just the key, and a sort moves all terms."""
    return SCANS_FOR_A_SORT * lookup.size(tables) * max(1, lookup.width // 2)


def _found(index: _Index, lookup: Lookup, probing: Columns, on: Sequence[str]) -> Columns | None:
    """The old facts that have the key of a probing row, and all the new ones. None if they are many."""
    keys = distinct_keys(probing, on)
    parts = [_terms(lookup, lookup.new)] if lookup.new else []
    for run in index.runs:
        part = run.rows.with_keys(keys, array_rows.MOST_ROWS - sum(map(size_of, parts)))
        if part is None:
            return None
        parts.append(part)
    terms = concatenated(parts)
    return {"p": np.full(size_of(terms), lookup.predicate, np.int32), **terms}


def _terms(lookup: Lookup, tables: Sequence[Table]) -> Columns:
    return columns_of(cast("SqlRows", lookup.read(tables).select(*term_columns(lookup.width))))
