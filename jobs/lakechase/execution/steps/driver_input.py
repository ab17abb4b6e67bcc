"""Giving the input's texts their ids in the driver. They are the same hashes that a session gives them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.dictionary_rows import dictionary_rows
from lakechase.execution.steps.hashed_columns import HashedColumn, cell_ids, hashed_column
from lakechase.execution.steps.input_level import Batch, Encoded
from lakechase.relations.arrow_arrays import as_numpy, text_array
from lakechase.sources import ArrowBatch
from lakechase.sources.declared_types import as_declared
from lakechase.sources.read_ahead import THREADS, in_order
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import term_columns
from lakechase.store.local_tables import LocalTables
from lakechase.store.table_io import HeldFacts

# From this many rows on, a predicate's facts go from Arrow to their file with no copy in the database.
_ROWS_NOT_TO_COPY = 2_000_000
# Any odd number whose bits are well mixed.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _Hashed(NamedTuple):
    # Of its table, only the columns are left that its facts still need: p among several predicates, and any labels.
    batch: ArrowBatch
    columns: list[HashedColumn]


def encode_on_driver(
    store: LocalTables, batches: Iterable[ArrowBatch], ids: Mapping[str, int], stated: Sequence[str]
) -> Encoded:
    """`ids` number the predicates, and `stated` are the constants of the program's own facts."""
    groups: dict[tuple[tuple[str, ...], bool, int], list[_Hashed]] = {}
    columns = [hashed_column(pa.chunked_array([text_array(stated)]))]
    with ThreadPoolExecutor(THREADS) as pool:
        for each in in_order(partial(_hashed, pool), (_as_declared(store, batch) for batch in batches)):
            groups.setdefault((each.batch.predicates, each.batch.labels, each.batch.width), []).append(each)
            columns += each.columns
        found = dictionary_rows(columns, pool)
        path = store.write_dictionary(found.parts)
        are_distinct = list(pool.map(_is_surely_distinct, groups.values()))
    encoded = [_batch(store, group, ids, known) for group, known in zip(groups.values(), are_distinct, strict=True)]
    return Encoded(Dictionary(DictionaryTable(path, 0, term_ids.HASH_BITS, found.has_collisions, inline=True)), encoded)


def _as_declared(store: LocalTables, batch: ArrowBatch) -> ArrowBatch:
    if not batch.declared:
        return batch
    with store.lent(batch.table) as rows:
        return batch._replace(table=as_declared(rows, batch.declared, store.dialect).to_arrow())


def _hashed(pool: Executor, batch: ArrowBatch) -> _Hashed:
    names = term_columns(batch.width, "c")
    columns = list(pool.map(lambda name: hashed_column(batch.table[name], labels=batch.labels), names))
    kept = ["p"] if len(batch.predicates) > 1 else []
    return _Hashed(batch._replace(table=batch.table.select([*kept, *(names if batch.labels else ())])), columns)


def _is_surely_distinct(group: Sequence[_Hashed]) -> bool:
    """Equal rows have equal ids, and so mix to the same number."""
    for i in range(group[0].batch.width):
        if all(each.columns[i].is_key for each in group):
            return True
    mixed = np.zeros(sum(len(each.batch.table) for each in group), np.uint64)
    start = 0
    for batch, columns in group:
        own = mixed[start : start + len(batch.table)]
        start += len(own)
        if "p" in batch.table.column_names:
            own += as_numpy(batch.table["p"]).view(np.uint64)
        for column in columns:
            own *= _MIXER
            own += column.ids_or_zero().view(np.uint64)
    mixed.sort()
    return not np.any(mixed[1:] == mixed[:-1])


def _batch(store: LocalTables, group: Sequence[_Hashed], ids: Mapping[str, int], is_distinct: bool) -> Batch:
    _, width, predicates, labels, _ = group[0].batch
    columns = {name: [each.batch.table[name] for each in group] for name in group[0].batch.table.column_names}
    table = {name: pa.chunked_array([c for part in parts for c in part.chunks]) for name, parts in columns.items()}
    for i, name in enumerate(term_columns(width)):
        table[name] = cell_ids([each.columns[i] for each in group])
    whole = pa.Table.from_arrays(list(table.values()), list(table))
    has_unknown = any(table[name].null_count for name in term_columns(width))
    is_held = len(whole) >= _ROWS_NOT_TO_COPY and len(predicates) == 1 and not labels
    rows = store.viewed(whole) if is_held else store.from_arrow(whole)
    if "p" not in table:
        rows = rows.select(f"{ids[predicates[0]]} AS p", *table)
    held = HeldFacts(whole) if is_held and not has_unknown else None
    return Batch(rows, width, predicates, len(whole), labels, has_unknown, is_distinct, held)
