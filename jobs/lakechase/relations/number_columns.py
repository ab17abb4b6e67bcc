"""Joins and repeats on rows of whole numbers that lie in memory as NumPy columns. All work by sorting."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

Column = npt.NDArray[np.signedinteger]
# There is at least one, and all have one length. None is ever changed in place.
Columns = dict[str, Column]

_MIXER = 0x2545F4914F6CDD1D


def size_of(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def bytes_of(columns: Columns) -> int:
    return sum(column.nbytes for column in columns.values())


def taken(columns: Columns, rows: Column | npt.NDArray[np.bool_]) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def concatenated(parts: Sequence[Columns]) -> Columns:
    """Columns are matched by position."""
    if len(parts) == 1:
        return parts[0]
    stacks = zip(*(part.values() for part in parts), strict=True)
    return dict(zip(parts[0], map(np.concatenate, stacks), strict=True))


def keys_of(columns: Columns, names: Iterable[str]) -> Column:
    """One number for each row: its value in the one column, or a hash of its values in several."""
    first, *others = (columns[name] for name in names)
    keys = first.astype(np.int64, copy=False)
    for column in others:
        keys = keys * _MIXER
        keys ^= keys >> 29
        keys += column
    return keys


def distinct_keys(columns: Columns, names: Iterable[str]) -> Column:
    """In ascending order."""
    keys = np.sort(keys_of(columns, names))
    return keys[_differs_from_last([keys])]


def distinct(columns: Columns) -> Columns:
    rows = SortedRows.of(columns, list(columns))
    is_first = _differs_from_last(rows.columns.values())
    if np.array_equal(is_first, _differs_from_last([rows.keys])):
        return taken(rows.columns, is_first)
    # Different rows have one hash, so equal ones need not be neighbours.
    ordered = taken(columns, np.lexsort(list(columns.values())))
    return taken(ordered, _differs_from_last(ordered.values()))


def pairs(left: Columns, right: Columns, on: Sequence[str], most: int) -> tuple[Column, Column] | None:
    """The numbers of the left and the right rows that agree. None if there may be more than `most` pairs."""
    sides = [keys_of(left, on), keys_of(right, on)]
    left_order, right_order = (keys.argsort() for keys in sides)
    found = _equal_keys(sides[0][left_order], sides[1][right_order], most)
    if found is None:
        return None
    left_rows, right_rows = left_order[found[0]], right_order[found[1]]
    if len(on) == 1:
        return left_rows, right_rows
    agree = np.logical_and.reduce([left[name][left_rows] == right[name][right_rows] for name in on])
    return left_rows[agree], right_rows[agree]


class SortedRows(NamedTuple):
    """Rows in the order of their `keys_of`."""

    keys: Column
    columns: Columns

    @classmethod
    def of(cls, columns: Columns, key: Sequence[str]) -> SortedRows:
        keys = keys_of(columns, key)
        order = keys.argsort()
        return cls(keys[order], taken(columns, order))

    def merged(self, other: SortedRows) -> SortedRows:
        keys = np.concatenate([self.keys, other.keys])
        # This sort finds the two runs, and takes linear time.
        order = keys.argsort(kind="stable")
        return SortedRows(keys[order], taken(concatenated([self.columns, other.columns]), order))

    def with_keys(self, keys: Column, most: int) -> Columns | None:
        """The rows that have one of these `distinct_keys`. None if they are more than `most`."""
        found = _equal_keys(keys, self.keys, most)
        return None if found is None else taken(self.columns, found[1])


def _equal_keys(left: Column, right: Column, most: int) -> tuple[Column, Column] | None:
    """The pairs of places at which two sorted columns are equal, unless they are more than `most`."""
    if len(right) < len(left):
        swapped = _equal_keys(right, left, most)
        return swapped and (swapped[1], swapped[0])
    starts = right.searchsorted(left)
    (found,) = (right.take(starts, mode="clip") == left).nonzero()
    starts = starts[found]
    if not len(found):
        return found, starts
    counts = right.searchsorted(left[found], "right") - starts
    ends = counts.cumsum()
    if ends[-1] > most:
        return None
    return found.repeat(counts), (starts + counts - ends).repeat(counts) + np.arange(ends[-1])


def _differs_from_last(columns: Iterable[Column]) -> npt.NDArray[np.bool_]:
    """For each row, whether it is the first or differs from the one before."""
    first, *others = columns
    differs = np.ones(len(first), bool)
    differs[1:] = first[1:] != first[:-1]
    for column in others:
        differs[1:] |= column[1:] != column[:-1]
    return differs
