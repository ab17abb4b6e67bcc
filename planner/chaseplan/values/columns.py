"""Columns that are computed from one another. Naming each result keeps SQL from growing with every use of it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from chaseplan.values.dialects import Dialect

_NAME = re.compile(r"\bv\d+\b")


class _Column(NamedTuple):
    name: str
    sql: str
    # The columns that it is computed from, at any remove, and that are not pending themselves.
    roots: frozenset[str]
    depth: int


class Columns:
    """The columns of some rows. A new one is pending until a caller takes it, to add it to those rows."""

    def __init__(self, dialect: Dialect, numbers: Iterator[int]) -> None:
        self.dialect = dialect
        self._numbers = numbers
        self._by_sql: dict[str, str] = {}
        self._pending: dict[str, _Column] = {}

    def new_name(self) -> str:
        return f"v{next(self._numbers)}"

    def named(self, sql: str) -> str:
        """The name of a column with this value."""
        if _NAME.fullmatch(sql):
            return sql
        if sql not in self._by_sql:
            roots: set[str] = set()
            depth = 0
            for name in _NAME.findall(sql):
                source = self._pending.get(name)
                roots.update(source.roots if source else [name])
                depth = max(depth, source.depth + 1 if source else 0)
            name = self.new_name()
            self._by_sql[sql] = name
            # One that reads no column counts as its own root, so that it stays with the rows themselves.
            self._pending[name] = _Column(name, sql, frozenset(roots or [name]), depth)
        return self._by_sql[sql]

    def waits_only_for(self, name: str, root: str) -> bool:
        return name in self._pending and self._pending[name].roots == {root}

    def take(self, only_from: Collection[str] | None = None) -> list[list[str]]:
        """The pending columns as lists for SELECT, one after the other; or just those that need no other roots."""
        taken = [column for column in self._pending.values() if only_from is None or column.roots.issubset(only_from)]
        stages: dict[int, list[str]] = {}
        for column in taken:
            del self._pending[column.name]
            stages.setdefault(column.depth, []).append(f"{column.sql} AS {column.name}")
        return [stages[depth] for depth in sorted(stages)]

    def written_out(self, sql: str) -> str:
        """The SQL with each pending column's own in place of its name. Each use makes a copy, so keep them few."""
        return _NAME.sub(lambda name: self._written_out(name[0]), sql)

    def _written_out(self, name: str) -> str:
        return f"({self.written_out(self._pending[name].sql)})" if name in self._pending else name

    def adopt(self, other: Columns) -> None:
        """The rows were joined with the other's, which has no pending column."""
        self._by_sql |= other._by_sql
