"""Finding the rows that repeat an earlier one, in the driver. A NULL equals a NULL here."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lakechase.loading.arrow_ids import Numbers
from lakechase.loading.encoded_columns import EncodedColumn

# Any odd number whose bits are well mixed.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# So many columns are tried first, since they mostly hold a table's key.
_FIRST_COLUMNS = 3


def repeated_rows(pieces: Sequence[Sequence[EncodedColumn]], sizes: Sequence[int]) -> list[Numbers]:
    """For each piece of a table, the places of those rows."""
    table = _Table(pieces, sizes)
    width = len(pieces[0])
    if any(all(piece[i].is_key for piece in pieces) for i in range(width)) or (width and table.ascends()):
        return table.places(np.empty(0, np.int64))
    rows = None
    if width > _FIRST_COLUMNS + 1:
        rows = np.unique(np.concatenate(table.alike(None, _FIRST_COLUMNS)))
    found = [np.empty(0, np.int64)]
    while rows is None or len(rows):
        later, firsts = table.alike(rows, width)
        is_equal = table.are_equal(later, firsts)
        found.append(later[is_equal])
        # These differ from the first row with their key, but may equal one another.
        rows = later[~is_equal]
    return table.places(np.sort(np.concatenate(found)))


class _Table:
    """Rows are numbered through all the pieces."""

    def __init__(self, pieces: Sequence[Sequence[EncodedColumn]], sizes: Sequence[int]) -> None:
        self._pieces = pieces
        self._starts = np.cumsum([0, *sizes])

    def ascends(self) -> bool:
        """Whether the first column does, as a serial number would."""
        last = np.empty(0, np.int64)
        for piece in self._pieces:
            cells = piece[0].cells(slice(None))
            if np.any(last >= cells[:1]) or np.any(cells[1:] <= cells[:-1]):
                return False
            last = cells[-1:] if len(cells) else last
        return True

    def places(self, rows: Numbers) -> list[Numbers]:
        """For each piece, the places in it of these ascending rows."""
        cuts = pairwise(np.searchsorted(rows, self._starts))
        return [rows[first:end] - start for (first, end), start in zip(cuts, self._starts, strict=False)]

    def alike(self, rows: Numbers | None, width: int) -> tuple[Numbers, Numbers]:
        """Of some rows or of all, those that may equal an earlier one in so many columns, and the first such one.

        A row's number takes the place of its key's low bits, since a plain sort is many times as fast as an `argsort`.
        """
        mask = np.uint64((1 << int(self._starts[-1]).bit_length()) - 1)
        keys = np.zeros(self._starts[-1] if rows is None else len(rows), np.uint64)
        chosen = [None] * len(self._pieces) if rows is None else self.places(rows)
        done = 0
        for piece, places, (start, end) in zip(self._pieces, chosen, pairwise(self._starts), strict=True):
            numbers = np.arange(start, end) if places is None else places + start
            own = keys[done : done + len(numbers)]
            done += len(own)
            for column in piece[:width]:
                own ^= own >> np.uint64(32)
                own += column.cells(slice(None) if places is None else places).view(np.uint64)
                own *= _MIXER
            own &= ~mask
            own |= numbers.view(np.uint64)
        keys.sort()
        later = 1 + np.flatnonzero((keys[1:] ^ keys[:-1]) <= mask)
        firsts = np.maximum.accumulate(np.where(np.diff(later, prepend=-1) != 1, later - 1, 0))
        # Both numbers have fewer than 32 bits, so one more sort puts the pairs in the order of the rows.
        pairs = np.sort((keys[later] & mask) << np.uint64(32) | keys[firsts] & mask).view(np.int64)
        return pairs >> 32, pairs & 0xFFFFFFFF

    def are_equal(self, later: Numbers, firsts: Numbers) -> np.typing.NDArray[np.bool_]:
        distinct, place_of = np.unique(firsts, return_inverse=True)
        is_equal = np.ones(len(later), bool)
        sides = self.places(later), self.places(distinct)
        for i in range(len(self._pieces[0])):
            ours, theirs = (
                np.concatenate([piece[i].cells(own) for piece, own in zip(self._pieces, side, strict=True)])
                for side in sides
            )
            is_equal &= ours == theirs[place_of]
        return is_equal
