"""Loading in the driver, with Arrow and NumPy. The ids are the same that a session gives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.loading.arrow_ids import Numbers, values_of
from lakechase.loading.dictionary_rows import dictionary_rows
from lakechase.loading.driver_repeats import repeated_rows
from lakechase.loading.encoded_columns import UNKNOWN, EncodedColumn, encoded_column
from lakechase.loading.loaded_input import Level, RepeatRules, Repeats, RowHelper, StatedFacts, overlapping
from lakechase.relations.arrow_arrays import as_numpy, text_array
from lakechase.sources import ArrowBatch
from lakechase.sources.declared_types import as_declared
from lakechase.sources.read_ahead import THREADS, in_order
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import term_columns
from lakechase.store.held_facts import HeldFacts, counts_of
from lakechase.store.local_tables import LocalTables


@dataclass
class _Piece:
    """Some rows of one arity."""

    size: int
    # The predicate of all the rows, or of each.
    predicates: int | Numbers
    columns: list[EncodedColumn]
    # Each cell has a null set aside for it, from this base on.
    null_base: int = 0

    def predicates_at(self, rows: Numbers | slice) -> Numbers:
        return np.broadcast_to(self.predicates, self.size)[rows]

    def facts(self, left_out: Numbers) -> HeldFacts:
        def kept(cells: Numbers) -> Numbers:
            return np.delete(cells, left_out) if len(left_out) else cells

        predicates = self.predicates if isinstance(self.predicates, int) else kept(self.predicates)
        return HeldFacts(self.size - len(left_out), len(self.columns), predicates, lambda i: kept(self._terms(i)))

    def row_facts(self, helper: RowHelper, left_out: Numbers, null_base: int) -> HeldFacts:
        is_kept = self.predicates_at(slice(None)) == helper.source
        is_kept[left_out] = False

        def terms(i: int) -> Numbers:
            is_cell = i < len(helper.columns)
            return np.compress(is_kept, self._terms(helper.columns[i]) if is_cell else _nulls(null_base, self.size))

        return HeldFacts(int(is_kept.sum()), len(helper.columns) + 1, helper.predicate, terms)

    def _terms(self, number: int) -> Numbers:
        cells = self.columns[number].cells(slice(None))
        if not self.columns[number].has_unknown:
            return cells
        nulls = _nulls(self.null_base + term_ids.NULL_STEP * number * self.size, self.size)
        np.copyto(nulls, cells, where=cells != UNKNOWN)
        return nulls


class DriverInput:
    """`ids` number the predicates, and `stated` are the constants of the program's own facts."""

    def __init__(
        self, store: LocalTables, batches: Iterable[ArrowBatch], ids: Mapping[str, int], stated: Sequence[str]
    ) -> None:
        self._store = store
        self._ids = ids
        self.labelled: set[str] = set()
        with ThreadPoolExecutor(THREADS) as pool:
            self._pieces = list(in_order(partial(self._encoded, pool), map(self._as_declared, batches)))
            columns = [column for piece in self._pieces for column in piece.columns]
            if stated:
                columns.append(encoded_column(pa.chunked_array([text_array(stated)])))
            found = dictionary_rows([column.words for column in columns if column.words], pool)
        path = store.write_dictionary(found.parts)
        self.dictionary = Dictionary(DictionaryTable(path, 0, term_ids.HASH_BITS, found.has_collisions, inline=True))

    def _as_declared(self, batch: ArrowBatch) -> ArrowBatch:
        if not batch.declared:
            return batch
        with self._store.lent(batch.table) as rows:
            return batch._replace(table=as_declared(rows, batch.declared, self._store.dialect).to_arrow())

    def _encoded(self, pool: Executor, batch: ArrowBatch) -> _Piece:
        if batch.labels:
            self.labelled.update(batch.predicates)
        cells = [batch.table[name] for name in term_columns(batch.width, "c")]
        columns = list(pool.map(partial(encoded_column, labels=batch.labels), cells))
        predicates = self._ids[batch.predicates[0]] if len(batch.predicates) == 1 else as_numpy(batch.table["p"])
        return _Piece(len(batch.table), predicates, columns)

    def write_level(self, stated: Sequence[StatedFacts], null_base: int, rules: RepeatRules) -> Level:
        columns = [column for piece in self._pieces for column in piece.columns]
        null_base = _mint_labels(columns, null_base)
        for column in columns:
            column.settle()
        pieces = [*self._pieces, *map(_of_stated, stated)]
        repeats = Repeats(whole := Counter[int](), with_nulls := Counter[int]())
        facts = []
        # For each piece, the rows that no helper gets.
        dropped_rows: list[tuple[_Piece, Numbers]] = []
        groups = overlapping((piece, np.unique(piece.predicates).tolist()) for piece in pieces)
        for group, found in zip(groups, in_order(_repeated, groups), strict=True):
            for piece, copies in zip(group, found, strict=True):
                has_null = np.zeros(len(copies), bool)
                for column in piece.columns if len(copies) else ():
                    has_null |= column.cells(copies) == UNKNOWN
                predicates = piece.predicates_at(copies)
                is_dropped = np.isin(predicates, list(rules.dropped))
                whole.update(counts_of(predicates[~has_null & ~is_dropped]))
                with_nulls.update(counts_of(predicates[has_null & ~is_dropped]))
                facts.append(piece.facts(copies[~has_null | is_dropped]))
                dropped_rows.append((piece, copies[is_dropped]))
                if any(column.has_unknown for column in piece.columns):
                    piece.null_base = null_base
                    null_base += term_ids.NULL_STEP * piece.size * len(piece.columns)
        for helper in rules.filled(repeats):
            for piece, left_out in dropped_rows:
                if np.any(piece.predicates == helper.source):
                    facts.append(piece.row_facts(helper, left_out, null_base))
                    null_base += term_ids.NULL_STEP * piece.size
        table = self._store.write_held(facts, nulls=null_base > term_ids.FIRST_NULL_BASE)
        return Level(table, null_base, repeats)


def _mint_labels(columns: Sequence[EncodedColumn], base: int) -> int:
    """Give equal labels one null. Returns the next free base."""
    labels = [column.labels for column in columns if column.labels and len(column.labels.ids)]
    if not labels:
        return base
    numbered = pa.chunked_array([own.texts for own in labels]).dictionary_encode().chunks
    for own, numbers in zip(labels, numbered, strict=True):
        own.ids = -base - term_ids.NULL_STEP * values_of(numbers.indices, "i4").astype(np.int64)
    return base + term_ids.NULL_STEP * len(numbered[-1].dictionary)


def _of_stated(facts: StatedFacts) -> _Piece:
    columns = [EncodedColumn(np.array(terms, np.int64)) for terms in facts.terms]
    is_one = len(set(facts.predicates)) == 1
    return _Piece(len(facts.predicates), facts.predicates[0] if is_one else np.array(facts.predicates), columns)


def _repeated(group: Sequence[_Piece]) -> list[Numbers]:
    is_one = all(isinstance(piece.predicates, int) for piece in group)
    columns = [piece.columns for piece in group]
    if not is_one:
        columns = [[EncodedColumn(piece.predicates_at(slice(None))), *piece.columns] for piece in group]
    return repeated_rows(columns, [piece.size for piece in group])


def _nulls(base: int, count: int) -> Numbers:
    return np.arange(-base, -base - term_ids.NULL_STEP * count, -term_ids.NULL_STEP)
