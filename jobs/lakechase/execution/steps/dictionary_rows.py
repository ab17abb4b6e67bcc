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
from lakechase.execution.steps.hashed_columns import HashedColumn, Numbers
from lakechase.relations.arrow_arrays import as_flags, int32_array, int64_array

Flags = npt.NDArray[np.bool_]

_BLOCK = 1 << 16


class DictionaryRows(NamedTuple):
    # Tables (id, text) that together hold each text once.
    parts: list[pa.Table]
    has_collisions: bool


class _Entries:
    def __init__(self, columns: Sequence[HashedColumn]) -> None:
        self.columns = columns
        self.starts = np.cumsum([0, *(len(column.ids) for column in columns)])
        self.count = int(self.starts[-1])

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


def dictionary_rows(columns: Sequence[HashedColumn], pool: Executor) -> DictionaryRows:
    """It also gives collided texts their ids in the columns, and marks the columns that are keys."""
    entries = _Entries(columns)
    later, earlier = _suspects(entries, pool)
    is_repeat = _have_equal_texts(entries, later, earlier, pool)
    others = np.flatnonzero(~is_repeat)
    is_repeat[others], has_collisions = _settle(entries, later[others], earlier[others])
    parts = list(pool.map(_without, columns, entries.places(later[is_repeat])))
    return DictionaryRows(parts, has_collisions)


def _suspects(entries: _Entries, pool: Executor) -> tuple[Numbers, Numbers]:
    """The entries, ascending, whose id has the same low bits as an earlier one's; and for each, the first such entry.

    An entry's number takes the place of its id's high bits, since a plain sort is many times as fast as an `argsort`.
    """
    bits = entries.count.bit_length()
    mask = (1 << bits) - 1
    keys = np.empty(entries.count, np.int64)

    def fill(column: HashedColumn, start: int) -> None:
        end = start + len(column.ids)
        np.left_shift(column.ids, bits, out=keys[start:end])
        keys[start:end] |= np.arange(start, end, dtype=np.int32)

    list(pool.map(fill, entries.columns, entries.starts))
    keys.sort()
    found = [np.empty(0, np.int64)]
    for start in range(0, len(keys), _BLOCK):
        id_bits = keys[start : start + _BLOCK + 1] >> bits
        found.append(start + 1 + np.flatnonzero(id_bits[1:] == id_bits[:-1]))
    following = np.concatenate(found)
    opens_a_run = np.diff(following, prepend=-1) != 1
    leading = np.maximum.accumulate(np.where(opens_a_run, following - 1, 0))
    pairs = np.sort((keys[following] & mask) << bits | keys[leading] & mask)
    return pairs >> bits, pairs & mask


def _have_equal_texts(entries: _Entries, later: Numbers, earlier: Numbers, pool: Executor) -> Flags:
    """They nearly always have, but only the texts themselves can tell."""
    is_earlier = np.zeros(entries.count, bool)
    is_earlier[earlier] = True
    each_once = np.flatnonzero(is_earlier)
    place_of = np.empty(entries.count, np.int32)
    place_of[each_once] = np.arange(len(each_once))
    earlier_texts = entries.texts(each_once)

    def compare(column: HashedColumn, own: Numbers, share: slice) -> Flags:
        texts = column.texts if len(own) == len(column.texts) else column.texts.take(int64_array(own))
        theirs = earlier_texts.take(int32_array(place_of[earlier[share]]))
        return as_flags(pc.equal(texts.cast(pa.large_string()), theirs))

    return np.concatenate(list(pool.map(compare, entries.columns, entries.places(later), entries.shares(later))))


def _settle(entries: _Entries, later: Numbers, earlier: Numbers) -> tuple[Flags, bool]:
    """For the few entries that differ from their earlier one: which repeat one another, and whether hashes collide."""
    firsts = np.array(sorted(set(earlier.tolist())), np.int64)
    taken = set(entries.ids(firsts).tolist())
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


def _without(column: HashedColumn, repeats: Numbers) -> pa.Table:
    """The column's entries, but for those at these places."""
    rows = pa.Table.from_arrays([int64_array(column.ids), column.texts], ["id", "text"])
    if not len(repeats):
        column.is_key = column.places is None
        return rows
    is_kept = np.ones(len(rows), bool)
    is_kept[repeats] = False
    return rows.take(int64_array(np.flatnonzero(is_kept)))
