"""Columns of texts as ids, in Arrow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from chaseplan.values import inline
from lakechase.execution import term_ids
from lakechase.relations.arrow_arrays import as_numpy, int32_array, int64_array
from lakechase.relations.text_hashes import hashes_of
from lakechase.store.fact_table import HASH_SEED

Numbers = npt.NDArray[np.int64]

# So many cells tell whether a column has few repeats.
_SAMPLE = 1 << 13
_MANY_CELLS = 4 * _SAMPLE


@dataclass
class HashedColumn:
    """Some cells of one column. `texts` hold no NULL, but may hold repeats. Each has its id in `ids`."""

    texts: pa.Array
    ids: Numbers
    # For each cell, the place of its text, or NULL. None if the cells are the texts.
    places: pa.Array | None
    # Whether no cell repeats the text of an earlier one, in any column. `dictionary_rows` finds that out.
    is_key: bool = False

    def entries(self) -> pa.Table:
        return pa.Table.from_arrays([int64_array(self.ids), self.texts], ["id", "text"])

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
    ids = hashes_of(texts, HASH_SEED, term_ids.HASH_BITS)
    for place, text in enumerate(texts.to_pylist()):
        ids[place] = inline.id_of(text) or ids[place]
    return HashedColumn(texts, ids, places)


def _texts_and_places(cells: pa.ChunkedArray) -> tuple[pa.Array, pa.Array | None]:
    if not len(cells) or (len(cells) >= _MANY_CELLS and not cells.null_count and _has_few_repeats(cells)):
        return cells.combine_chunks(), None
    # The chunks come back with one dictionary between them.
    chunks = cells.dictionary_encode().chunks
    return chunks[-1].dictionary, pa.concat_arrays([chunk.indices for chunk in chunks])


def _has_few_repeats(cells: pa.ChunkedArray) -> bool:
    """Then it is cheaper to hash every cell than to find the distinct ones first."""
    sample = []
    for chunk in cells.chunks:
        # Even steps could fall in step with the data, so they grow.
        count = min(len(chunk), _SAMPLE * len(chunk) // len(cells))
        steps = np.arange(count)
        sample.append(chunk.take(int64_array(steps + steps**2 * (len(chunk) - count) // max(1, count) ** 2)))
    taken = pa.concat_arrays(sample)
    repeats = len(taken) - len(taken.unique())
    # Among n draws from d texts, about n * n / 2d repeat. With d twice the cells, four in five cells are distinct.
    return repeats <= len(taken) ** 2 // (4 * len(cells))


def cell_ids(columns: Sequence[HashedColumn]) -> pa.ChunkedArray:
    """The id or NULL of each cell, for columns that follow one another. Repeats stay as places, which are shorter."""
    if all(column.places is None for column in columns):
        return pa.chunked_array([int64_array(column.ids) for column in columns])
    chunks = []
    for column in columns:
        places = int32_array(np.arange(len(column.ids))) if column.places is None else column.places
        chunks.append(pa.DictionaryArray.from_arrays(places, int64_array(column.ids), safe=False))
    return pa.chunked_array(chunks)
