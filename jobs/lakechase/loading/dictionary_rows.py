"""The dictionary of some hashed columns: each text once, and another id for a text whose hash is taken.

An *entry* is one text of one column, with its id. Entries are numbered through all the columns. New memory costs more
than the work that is done in it here, so no step copies all the texts.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from lakechase.execution import term_ids
from lakechase.loading.arrow_ids import Numbers
from lakechase.loading.encoded_columns import Texts
from lakechase.relations.arrow_arrays import as_flags, int32_array, int64_array

Flags = npt.NDArray[np.bool_]
# The driver loads fewer than 2^31 cells.
EntryNumbers = npt.NDArray[np.int32]

_BLOCK = 1 << 16
_NONE = -1


class DictionaryRows(NamedTuple):
    # Tables (id, text) that together hold each text once.
    parts: list[pa.Table]
    has_collisions: bool


class _Entries:
    def __init__(self, columns: Sequence[Texts]) -> None:
        self.columns = columns
        self.starts = np.cumsum([0, *(len(column.ids) for column in columns)])
        self.count = int(self.starts[-1])
        # For each column, its entries.
        self.spans = [slice(start, end) for start, end in pairwise(self.starts.tolist())]

    def shares(self, numbers: Numbers) -> list[slice]:
        """For each column, the part of these ascending entries that is its own."""
        cuts = np.searchsorted(numbers, self.starts).tolist()
        return [slice(start, end) for start, end in pairwise(cuts)]

    def places(self, numbers: Numbers) -> list[Numbers]:
        """For each column, the places in it of these ascending entries."""
        return [numbers[share] - start for share, start in zip(self.shares(numbers), self.starts, strict=False)]

    def texts(self, numbers: Numbers) -> pa.Array:
        pairs = zip(self.columns, self.places(numbers), strict=True)
        return pa.concat_arrays([column.texts.take(int64_array(own)).cast(pa.large_string()) for column, own in pairs])

    def ids(self, numbers: Numbers) -> Numbers:
        return np.concatenate([column.ids[own] for column, own in zip(self.columns, self.places(numbers), strict=True)])

    def set_ids(self, numbers: Numbers, ids: Numbers) -> None:
        for column, own, share in zip(self.columns, self.places(numbers), self.shares(numbers), strict=True):
            column.ids[own] = ids[share]


def dictionary_rows(columns: Sequence[Texts], pool: Executor) -> DictionaryRows:
    """It also gives collided texts their ids in the columns, and marks the columns whose texts are all new."""
    if not columns:
        return DictionaryRows([], has_collisions=False)
    entries = _Entries(columns)
    first_alike = _first_alike(entries, pool)
    is_repeat = _repeats_of_first(entries, first_alike, pool)
    others = np.flatnonzero((first_alike != _NONE) & ~is_repeat)
    is_repeat[others], has_collisions = _settle(entries, others, first_alike[others])
    parts = list(pool.map(_without, columns, (is_repeat[span] for span in entries.spans)))
    return DictionaryRows(parts, has_collisions)


def _first_alike(entries: _Entries, pool: Executor) -> EntryNumbers:
    """For each entry, the first whose id has the same low bits, unless it is that one itself.

    An entry's number takes the place of its id's high bits, since a plain sort is many times as fast as an `argsort`.
    """
    bits = entries.count.bit_length()
    mask = (1 << bits) - 1
    keys = np.empty(entries.count, np.int64)
    first_alike = np.full(entries.count, _NONE, np.int32)

    def fill(column: Texts, span: slice) -> None:
        np.left_shift(column.ids, bits, out=keys[span])
        keys[span] |= np.arange(span.start, span.stop, dtype=np.int32)

    def note_runs(start: int) -> None:
        block = keys[start : start + _BLOCK + 1]
        id_bits = block >> bits
        later = 1 + np.flatnonzero(id_bits[1:] == id_bits[:-1])
        opens_a_run = np.diff(later, prepend=-1) != 1
        leading = np.maximum.accumulate(np.where(opens_a_run, later - 1, 0))
        firsts = block[leading]
        # The block's first run may have begun in an earlier block.
        firsts[leading == 0] = keys[np.searchsorted(keys, block[0] & ~mask)]
        first_alike[block[later] & mask] = firsts & mask

    list(pool.map(fill, entries.columns, entries.spans))
    keys.sort()
    list(pool.map(note_runs, range(0, len(keys), _BLOCK)))
    return first_alike


def _repeats_of_first(entries: _Entries, first_alike: EntryNumbers, pool: Executor) -> Flags:
    """Which entries have the text of their first one. Nearly all with one have, but only the texts can tell."""
    # The last place takes the entries that have none.
    is_first = np.zeros(entries.count + 1, bool)
    for span in entries.spans:
        is_first[first_alike[span]] = True
    firsts = np.flatnonzero(is_first[:-1])
    place_of = np.empty(entries.count, np.int32)
    place_of[firsts] = np.arange(len(firsts))
    texts_of_firsts = entries.texts(firsts)
    is_repeat = np.zeros(entries.count, bool)

    def compare(column: Texts, span: slice) -> None:
        later = np.flatnonzero(first_alike[span] != _NONE)
        texts = column.texts if len(later) == len(column.texts) else column.texts.take(int64_array(later))
        theirs = texts_of_firsts.take(int32_array(place_of[first_alike[span][later]]))
        is_repeat[span][later] = as_flags(pc.equal(texts.cast(pa.large_string()), theirs))

    list(pool.map(compare, entries.columns, entries.spans))
    return is_repeat


def _settle(entries: _Entries, later: Numbers, firsts: EntryNumbers) -> tuple[Flags, bool]:
    """For the few entries that differ from their first one: which repeat one another, and whether hashes collide."""
    taken = set(entries.ids(np.array(sorted(set(firsts.tolist())), np.int64)).tolist())
    id_of: dict[str, int] = {}
    collided = 0
    is_repeat = np.zeros(len(later), bool)
    ids = entries.ids(later)
    for i, (text, hashed) in enumerate(zip(entries.texts(later).to_pylist(), ids.tolist(), strict=True)):
        if text in id_of:
            is_repeat[i] = True
        elif hashed in taken:
            id_of[text] = term_ids.FIRST_COLLIDED + collided
            collided += 1
        else:
            id_of[text] = hashed
            taken.add(hashed)
        ids[i] = id_of[text]
    entries.set_ids(later, ids)
    return is_repeat, collided > 0


def _without(column: Texts, is_repeat: Flags) -> pa.Table:
    rows = pa.Table.from_arrays([int64_array(column.ids), column.texts], ["id", "text"])
    if not is_repeat.any():
        column.are_new = True
        return rows
    return rows.take(int64_array(np.flatnonzero(~is_repeat)))
