"""Columns of the input as ids, in the driver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from lakechase.execution import term_ids
from lakechase.loading.arrow_ids import NO_ID, Numbers, ids_of_texts, ids_of_values, values_of
from lakechase.relations.arrow_arrays import as_flags, int64_array, text_array
from lakechase.relations.text_hashes import hashes_of
from lakechase.sources.value_text_arrow import texts as texts_of
from lakechase.store.fact_table import HASH_SEED

# A NULL of the input, until it gets a null of its own. No term has this id.
UNKNOWN = -1
# So many cells tell whether a column has few repeats.
_SAMPLE = 1 << 13
_MANY_CELLS = 4 * _SAMPLE
_BOOLEANS = ("false", "true")


@dataclass
class Texts:
    """Some texts that get their ids later. They may repeat."""

    texts: pa.Array
    ids: Numbers
    # Their places among the values of their column.
    places: Numbers | slice
    # Whether none repeats an earlier text, of any column. `dictionary_rows` finds that out.
    are_new: bool = False


@dataclass
class EncodedColumn:
    """Some cells of one column."""

    # The id of each value.
    ids: Numbers
    # For each cell, the place of its value. None if the cells are the values.
    places: npt.NDArray[np.integer] | None = None
    has_unknown: bool = False
    # The values that go to the dictionary, and those that name a null.
    words: Texts | None = None
    labels: Texts | None = None
    # Whether each cell has a text that no earlier cell has, of any column.
    is_key: bool = False

    def settle(self) -> None:
        """Take the final ids of the words and the labels, and let their texts go."""
        for own in (self.words, self.labels):
            if own and own.ids is not self.ids:
                self.ids[own.places] = own.ids
        if self.words and self.places is None:
            self.is_key = self.words.are_new and len(self.words.ids) == len(self.ids)
        self.words = self.labels = None

    def cells(self, rows: Numbers | slice) -> Numbers:
        return self.ids[rows] if self.places is None else self.ids.take(self.places[rows])


def encoded_column(cells: pa.ChunkedArray, *, labels: bool = False) -> EncodedColumn:
    """With `labels`, a text that starts with U+0000 names a null."""
    if pa.types.is_boolean(cells.type):
        return _of_dictionary(pa.DictionaryArray.from_arrays(_whole(cells.cast(pa.int32())), text_array(_BOOLEANS)))
    if pa.types.is_dictionary(cells.type):
        # Together, the chunks may have more values than their own type of place can count.
        return _of_dictionary(_whole(cells.cast(pa.dictionary(pa.int32(), cells.type.value_type))))
    if pa.types.is_string(cells.type) and not _has_few_repeats(cells):
        # The chunks come back with one dictionary between them.
        chunks = cells.dictionary_encode().chunks
        return _with_places(chunks[-1].dictionary, pa.concat_arrays([chunk.indices for chunk in chunks]), labels)
    return _of_values(_whole(cells), labels)


def _whole(cells: pa.ChunkedArray) -> pa.Array:
    return cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()


def _of_dictionary(cells: pa.DictionaryArray) -> EncodedColumn:
    """A value that no cell has is no constant of the input."""
    places = cells.indices
    is_used = np.zeros(len(cells.dictionary), bool)
    is_used[values_of(places.drop_null(), "i4")] = True
    if is_used.all():
        return _with_places(cells.dictionary, places)
    renumbered = int64_array(np.cumsum(is_used) - 1).cast(pa.int32()).take(places)
    return _with_places(cells.dictionary.take(int64_array(np.flatnonzero(is_used))), renumbered)


def _with_places(values: pa.Array, places: pa.Array, labels: bool = False) -> EncodedColumn:
    column = _of_values(values, labels)
    column.places = values_of(places, "i4")
    if places.null_count:
        column.places = np.where(as_flags(places.is_valid()), column.places, np.int32(len(values)))
        column.ids = np.append(column.ids, UNKNOWN)
        column.has_unknown = True
    if len(values) < 1 << 15:
        column.places = column.places.astype(np.int16)
    return column


def _of_values(values: pa.Array, labels: bool) -> EncodedColumn:
    column = EncodedColumn(ids_of_values(values), has_unknown=values.null_count > 0)
    if column.has_unknown:
        column.ids = np.where(as_flags(values.is_valid()), column.ids, UNKNOWN)
    if column.ids.all():
        return column
    places = np.flatnonzero(column.ids == NO_ID)
    texts = texts_of(values if len(places) == len(values) else values.take(int64_array(places)))
    if labels:
        is_label = pc.starts_with(texts, "\0")
        named = places[as_flags(is_label)]
        column.labels = Texts(texts.filter(is_label), np.empty(len(named), np.int64), named)
        texts, places = texts.filter(pc.invert(is_label)), places[~as_flags(is_label)]
    inline = ids_of_texts(texts)
    if inline is not None:
        column.ids[places] = inline
        words = np.flatnonzero(inline == NO_ID)
        texts, places = texts.take(int64_array(words)), places[words]
    hashes = hashes_of(texts, HASH_SEED, term_ids.HASH_BITS)
    if len(texts) == len(values):
        column.ids = hashes
        column.words = Texts(texts, hashes, slice(len(values)))
    elif len(texts):
        column.words = Texts(texts, hashes, places)
    return column


def _has_few_repeats(cells: pa.ChunkedArray) -> bool:
    """Then it is cheaper to give every cell its id than to find the distinct ones first."""
    if len(cells) < _MANY_CELLS:
        return False
    sample = []
    for chunk in cells.chunks:
        # Even steps could fall in step with the data, so they grow.
        count = min(len(chunk), _SAMPLE * len(chunk) // len(cells))
        steps = np.arange(count)
        sample.append(chunk.take(int64_array(steps + steps**2 * (len(chunk) - count) // max(1, count) ** 2)))
    taken = pa.concat_arrays(sample).drop_null()
    # Reading a whole number costs less than looking it up.
    if as_flags(pc.ascii_is_decimal(taken)).all() and (ids := ids_of_texts(taken)) is not None and ids.all():
        return True
    repeats = len(taken) - len(taken.unique())
    # Among n draws from d texts, about n * n / 2d repeat. With d twice the cells, four in five cells are distinct.
    return bool(repeats <= len(taken) ** 2 // (4 * max(1, len(cells) - cells.null_count)))
