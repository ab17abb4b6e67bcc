"""Columns of texts as ids, in Arrow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from lakechase.execution import term_ids
from lakechase.relations.arrow_arrays import as_numpy, int32_array, int64_array, text_buffers, words_at
from lakechase.relations.text_hashes import hashes_of
from lakechase.store.fact_table import HASH_SEED

Numbers = npt.NDArray[np.int64]

# A column is taken to have few repeats if so many of its cells have under one in a hundred.
_SAMPLE = 1 << 13
_ALONE_SHARE = 0.99
_MANY_CELLS = 4 * _SAMPLE
_WORD = 8
# For each length, the mask of so many bytes.
_FIRST_BYTES = np.array([(1 << 8 * length) - 1 for length in range(_WORD)], np.uint64)


@dataclass
class HashedColumn:
    """Some cells of one column. `texts` hold no NULL, but may hold repeats. Each has its id in `ids`."""

    texts: pa.Array
    ids: Numbers
    # For each cell, the place of its text, or NULL. None if the cells are the texts.
    places: pa.Array | None
    # Whether no cell repeats the text of an earlier one, in any column. `dictionary_rows` finds that out.
    is_key: bool = False

    def ids_or_zero(self) -> Numbers:
        """For each cell."""
        if self.places is None:
            return self.ids
        ids = int64_array(self.ids).take(self.places)
        return as_numpy(pa.chunked_array([ids.fill_null(int64_array([0])[0])]))


def hashed_column(cells: pa.ChunkedArray, *, labels: bool = False) -> HashedColumn:
    """With `labels`, a cell that starts with U+0000 is no text."""
    cells = cells.cast(pa.string())
    if labels:
        cells = pc.if_else(pc.starts_with(cells, "\0"), pa.nulls(len(cells), pa.string()), cells)
    texts, places = _texts_and_places(cells)
    return HashedColumn(texts, hashes_of(texts, HASH_SEED, term_ids.HASH_BITS), places)


def _texts_and_places(cells: pa.ChunkedArray) -> tuple[pa.Array, pa.Array | None]:
    if len(cells) >= _MANY_CELLS and not cells.null_count:
        if _has_few_repeats(cells):
            return cells.combine_chunks(), None
        if (packed := _packed(cells)) is not None:
            encoded = packed.dictionary_encode()
            return _unpacked(encoded.dictionary), encoded.indices
    encoded = cells.combine_chunks().dictionary_encode()
    return encoded.dictionary, encoded.indices


def _has_few_repeats(cells: pa.ChunkedArray) -> bool:
    """Then it is cheaper to hash every cell than to find the distinct ones first."""
    sample = []
    for chunk in cells.chunks:
        # Even steps could fall in step with the data, so they grow.
        count = min(len(chunk), _SAMPLE * len(chunk) // len(cells))
        steps = np.arange(count)
        sample.append(chunk.take(int64_array(steps + steps**2 * (len(chunk) - count) // max(1, count) ** 2)))
    taken = pa.concat_arrays(sample)
    return bool(len(taken.unique()) > _ALONE_SHARE * len(taken))


def _packed(cells: pa.ChunkedArray) -> pa.Array | None:
    """If no text has over seven bytes: each as a number, of its bytes and then its length.

    Codes and amounts are mostly that short, and Arrow finds the distinct numbers several times as fast as texts.
    """
    packed = np.empty(len(cells), np.uint64)
    start = 0
    for chunk in filter(len, cells.chunks):
        offsets, content = text_buffers(chunk)
        lengths = np.diff(offsets)
        if lengths.max() >= _WORD:
            return None
        padded = np.concatenate([content[offsets[0] : offsets[-1]], np.zeros(_WORD, np.uint8)])
        words = words_at(padded, offsets[:-1] - offsets[0], _WORD)
        packed[start : start + len(chunk)] = words & _FIRST_BYTES[lengths] | lengths.view(np.uint64) << np.uint64(56)
        start += len(chunk)
    return int64_array(packed.view(np.int64))


def _unpacked(packed: pa.Array) -> pa.Array:
    rows = np.from_dlpack(packed).astype("<i8").view(np.uint8).reshape(-1, _WORD)
    lengths = rows[:, -1]
    offsets = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]).astype(np.int32)
    content = rows[np.arange(_WORD) < lengths[:, None]]
    return pa.Array.from_buffers(pa.string(), len(rows), [None, pa.py_buffer(offsets), pa.py_buffer(content)])


def cell_ids(columns: Sequence[HashedColumn]) -> pa.ChunkedArray:
    """The id or NULL of each cell, for columns that follow one another. Repeats stay as places, which are shorter."""
    if all(column.places is None for column in columns):
        return pa.chunked_array([int64_array(column.ids) for column in columns])
    chunks = []
    for column in columns:
        places = int32_array(np.arange(len(column.ids))) if column.places is None else column.places
        chunks.append(pa.DictionaryArray.from_arrays(places, int64_array(column.ids), safe=False))
    return pa.chunked_array(chunks)
