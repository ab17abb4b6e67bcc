"""The dictionary's rows for stored columns, which the local executor keeps from level to level."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from lakechase.relations.database import Database
from lakechase.relations.rows import Rows
from lakechase.relations.sql_rows import SqlRows, sql_of
from lakechase.store.table_io import ColumnKey, StoredColumn

# So many rows cost a step less to read than a scan of the dictionary does, whether or not it needs them all.
_FEW = 5_000
# A rule in a cycle of several fires only every few levels.
_LEVELS_KEPT = 6


@dataclass
class _Kept:
    name: str
    rows: int
    # The tables whose ids it covers.
    paths: frozenset[str]
    last_level: int


class ColumnEntries:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._kept: dict[ColumnKey, _Kept] = {}
        self._offered: dict[tuple[ColumnKey, frozenset[str]], pa.Table] = {}
        # These stay known once they are dropped, or one small table of such a column would pass for all of it.
        self._with_many: set[ColumnKey] = set()
        self._level = 0

    def offer(self, key: ColumnKey, path: str, entries: pa.Table) -> None:
        """The rows (id, text) for one table's column, perhaps with repeats. They spare the first look at it a scan."""
        self._offered[key, frozenset([path])] = entries

    def are_few(self, key: ColumnKey) -> bool:
        return key in self._kept and key not in self._with_many

    def of(self, column: StoredColumn, dictionary: Rows) -> Rows:
        """The rows (id, text) of the column's constants, and perhaps of a few others. Only new tables are read."""
        with self._database.lock:
            kept = self._kept.get(column.key)
            if kept is None:
                name, rows = self._database.create(sql_of(self._first_entries(column, dictionary)))
                kept = self._kept[column.key] = _Kept(name, rows, column.paths, self._level)
            if kept.rows > _FEW and not kept.paths <= column.paths:
                return column.entries(dictionary)
            if not column.paths <= kept.paths:
                self._extend(kept, column, dictionary)
            if kept.rows > _FEW:
                self._with_many.add(column.key)
            kept.last_level = self._level
            return SqlRows(self._database, kept.name)

    def end_level(self) -> None:
        self._level += 1
        idle = [key for key, kept in self._kept.items() if self._level - kept.last_level > _LEVELS_KEPT]
        self._database.drop_later([self._kept.pop(key).name for key in idle])
        if self._level > _LEVELS_KEPT:
            self._offered = {}

    def forget(self) -> None:
        self._database.drop_later(kept.name for kept in self._kept.values())
        self._kept = {}

    def _first_entries(self, column: StoredColumn, dictionary: Rows) -> Rows:
        offered = self._offered.pop((column.key, column.paths), None)
        if offered is None:
            return column.entries(dictionary)
        return SqlRows(self._database, self._database.view(offered)).distinct()

    def _extend(self, kept: _Kept, column: StoredColumn, dictionary: Rows) -> None:
        """A query that has yet to read the table loses nothing by more rows."""
        known: Rows = SqlRows(self._database, kept.name, "id")
        constants = column.ids_in(column.paths - kept.paths).where("id >= 0").distinct()
        missing = constants.join(known, ["id"], "anti", hash_other=kept.rows <= _FEW)
        kept.rows += self._database.insert(kept.name, sql_of(missing.join(dictionary, ["id"]).select("id", "text")))
        kept.paths |= column.paths
