"""Few rows of ids, on which NumPy does the plainest steps. DuckDB takes a millisecond for any join, however small."""

# A step may give a plain query, where `Rows` promises rows of the same class.
# mypy: disable-error-code="override"

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from lakechase.relations import number_columns
from lakechase.relations.arrow_arrays import int32_array, int64_array
from lakechase.relations.database import Database
from lakechase.relations.number_columns import Column, Columns, size_of, taken
from lakechase.relations.rows import How
from lakechase.relations.sql_rows import SqlRows

# DuckDB is faster on more rows than this, and it can spill them.
MOST_ROWS = 100_000

_VALUE = r"[a-z]\w*|-?\d+L?"
_PICK = re.compile(rf"(?:(?P<value>{_VALUE})|CAST\((?P<narrowed>{_VALUE}) AS INT\))(?: AS (?P<name>\w+))?")
_EQUAL = re.compile(rf"({_VALUE}) = ({_VALUE})")
_LISTED = re.compile(r"([a-z]\w*) (NOT )?IN \((\d+(?:,\d+)*)\)")

# A column's name, or a number.
_Value = str | np.signedinteger


@dataclass(frozen=True, kw_only=True)
class ArrayRows(SqlRows):
    """A query whose rows `compute` gives too. A step that NumPy does not know gives a plain query."""

    names: tuple[str, ...]
    # A bound on the number of rows.
    most: int
    compute: Callable[[], Columns]

    @classmethod
    def of(cls, database: Database, columns: Columns, table: str | None = None) -> ArrayRows:
        """`table` has the same rows. Without it, they last as long as a scratch table."""
        if table is None:
            table = deferred_table(database, columns)
            database.drop_later([table])
        return cls(database, table, names=tuple(columns), most=size_of(columns), compute=lambda: columns)

    def select(self, *expressions: str) -> SqlRows:
        query = self._plain().select(*expressions)
        picks = _picks(self.names, expressions)
        if picks is None:
            return query

        def compute() -> Columns:
            columns = self.compute()
            return {pick.name: pick.column(columns) for pick in picks}

        return _both(query, tuple([pick.name for pick in picks]), self.most, compute)

    def where(self, condition: str) -> SqlRows:
        query = self._plain().where(condition)
        tests = [_test(self.names, term) for term in condition.split(" AND ")]
        if None in tests:
            return query

        def compute() -> Columns:
            columns = self.compute()
            return taken(columns, np.logical_and.reduce([test.passes(columns) for test in tests if test]))

        return _both(query, self.names, self.most, compute)

    def distinct(self) -> SqlRows:
        return _both(self._plain().distinct(), self.names, self.most, lambda: number_columns.distinct(self.compute()))

    def followed_by(self, others: Sequence[SqlRows]) -> SqlRows:
        query = self._plain().followed_by(others)
        parts = [rows for rows in (self, *others) if isinstance(rows, ArrayRows)]
        if len(parts) <= len(others):
            return query
        most = sum(rows.most for rows in parts)
        return _both(query, self.names, most, lambda: number_columns.concatenated([rows.compute() for rows in parts]))

    def join(self, other: SqlRows, on: Sequence[str], how: How = "inner", *, hash_other: bool = False) -> SqlRows:
        """It runs at once, since only its size tells whether NumPy should do it."""
        if isinstance(other, ArrayRows):
            fits = how != "left" and max(self.most, other.most) <= MOST_ROWS
            if fits and (joined := _joined(self.compute(), other.compute(), on, how)):
                return ArrayRows.of(self.database, joined)
            other = other._plain()
        return self._plain().join(other, on, how, hash_other=hash_other)

    def to_arrow(self) -> pa.Table:
        return _as_arrow(self.compute())

    def _plain(self) -> SqlRows:
        return SqlRows(self.database, self.source, self.columns, self.condition)


def columns_of(rows: SqlRows) -> Columns:
    """The rows must be whole numbers, with no NULL."""
    return rows.compute() if isinstance(rows, ArrayRows) else rows.database.to_numpy(rows.sql)


def if_few(rows: SqlRows) -> ArrayRows | None:
    """As `columns_of`, at the cost of finding `MOST_ROWS` at most."""
    if isinstance(rows, ArrayRows):
        if rows.most > MOST_ROWS:
            return None
        found = rows.compute()
        return replace(rows, most=size_of(found), compute=lambda: found)
    columns = columns_of(rows.limit(MOST_ROWS + 1))
    return ArrayRows.of(rows.database, columns) if size_of(columns) <= MOST_ROWS else None


def deferred_table(database: Database, columns: Columns) -> str:
    return database.defer(lambda: _as_arrow(columns))


def _as_arrow(columns: Columns) -> pa.Table:
    arrays = [int32_array(column) if column.dtype == np.int32 else int64_array(column) for column in columns.values()]
    return pa.Table.from_arrays(arrays, list(columns))


def _both(query: SqlRows, names: tuple[str, ...], most: int, compute: Callable[[], Columns]) -> ArrayRows:
    return ArrayRows(
        query.database, query.source, query.columns, query.condition, names=names, most=most, compute=compute
    )


def _joined(left: Columns, right: Columns, on: Sequence[str], how: How) -> Columns | None:
    found = number_columns.pairs(left, right, on, MOST_ROWS)
    if found is None:
        return None
    if how == "inner":
        return taken(left, found[0]) | {name: column[found[1]] for name, column in right.items() if name not in on}
    has_partner = np.zeros(size_of(left), bool)
    has_partner[found[0]] = True
    return taken(left, has_partner if how == "semi" else ~has_partner)


class _Pick(NamedTuple):
    name: str
    value: _Value
    is_narrowed: bool

    def column(self, columns: Columns) -> Column:
        column = _column(self.value, columns)
        return column.astype(np.int32, copy=False) if self.is_narrowed else column


class _Test(NamedTuple):
    """Whether the value equals one of the others, or else none."""

    value: _Value
    others: tuple[_Value, ...]
    is_negated: bool = False

    def passes(self, columns: Columns) -> npt.NDArray[np.bool_]:
        own = _column(self.value, columns)
        equal = [own == (columns[other] if isinstance(other, str) else other) for other in self.others]
        is_listed: npt.NDArray[np.bool_] = np.any(equal, axis=0)
        return ~is_listed if self.is_negated else is_listed


def _column(value: _Value, columns: Columns) -> Column:
    return columns[value] if isinstance(value, str) else np.full(size_of(columns), value)


@lru_cache(maxsize=4096)
def _picks(names: tuple[str, ...], expressions: tuple[str, ...]) -> list[_Pick] | None:
    """None unless each expression is one of the named columns or a number."""
    picks = []
    for expression in expressions:
        found = _PICK.fullmatch(expression)
        if not found or (value := _value(names, found["value"] or found["narrowed"])) is None:
            return None
        picks.append(_Pick(found["name"] or expression, value, bool(found["narrowed"])))
    return picks if len({pick.name for pick in picks}) == len(picks) else None


def _test(names: tuple[str, ...], condition: str) -> _Test | None:
    if found := _EQUAL.fullmatch(condition):
        texts, is_negated = list(found.groups()), False
    elif found := _LISTED.fullmatch(condition):
        texts, is_negated = [found[1], *found[3].split(",")], bool(found[2])
    else:
        return None
    values = [value for text in texts if (value := _value(names, text)) is not None]
    return _Test(values[0], tuple(values[1:]), is_negated) if len(values) == len(texts) else None


def _value(names: tuple[str, ...], text: str) -> _Value | None:
    """A number gets the type that SQL gives it."""
    if text[0].isalpha():
        return text if text in names else None
    number = int(text.removesuffix("L"))
    return np.int64(number) if text.endswith("L") or abs(number) >= 1 << 31 else np.int32(number)
