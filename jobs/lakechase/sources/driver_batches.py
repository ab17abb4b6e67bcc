"""The input as Arrow tables, read with no engine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from chaseplan.plan.statistics import is_large
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.sources.arrow_rows import ArrowRows
from lakechase.sources.declared_types import Declared
from lakechase.sources.formats.ntriples import Triples
from lakechase.sources.input_table import InputTable
from lakechase.sources.part import CHUNK_ROWS, Chunk, numbered

if TYPE_CHECKING:
    import pyarrow as pa

# A batch is handed on once it is this large, so that the texts of a large input are never all in memory.
# Its columns then stay small enough for the allocator to use their memory again.
_BATCH_BYTES = 24 << 20
# For a table with fewer rows, texts cost less than a batch of its own.
_TYPED_ROWS = 1_000


class ArrowBatch(NamedTuple):
    """Facts of one arity, as the columns p (the predicate's id) and c0, c1, ... A null is an unknown value.

    The cells are texts, except in a batch of one typed table. That keeps its types, and has no column p.
    """

    table: pa.Table
    width: int
    predicates: tuple[str, ...]
    # Whether a cell that starts with U+0000 is a labelled null. Equal cells are the same null, in every batch.
    labels: bool = False
    # If set, the rows are one table's, and this is yet to be applied to them.
    declared: Declared | None = None


def arrow_batches(
    tables: Sequence[InputTable], triples: Sequence[Triples], ids: Mapping[str, int]
) -> Iterator[ArrowBatch]:
    """Small tables of one width and `labels` share a batch, unless they declare something. No batch is empty."""
    yield from _gathered([table for table in tables if not _goes_alone(table)], triples, ids)
    for table in tables:
        if _keeps_types(table):
            yield from _typed(table)
        elif _goes_alone(table):
            yield from (batch._replace(declared=table.declared) for batch in _gathered([table], (), ids))


def _goes_alone(table: InputTable) -> bool:
    return bool(table.declared) or is_large(table.rows_hint) or _keeps_types(table)


def _keeps_types(table: InputTable) -> bool:
    return table.rows_hint >= _TYPED_ROWS and not table.declared and all(part.is_typed for part in table.parts)


def _typed(table: InputTable) -> Iterator[ArrowBatch]:
    """The rows of small files share a batch, as long as their types are the same."""
    import pyarrow as pa

    gathered: list[pa.Table] = []
    count = 0

    def taken() -> ArrowBatch:
        return ArrowBatch(pa.concat_tables(gathered), len(table.names), (table.predicate,))

    for chunk in _table_chunks(table, typed=True):
        rows = pa.Table.from_arrays(chunk, numbered(len(chunk)))
        if count and rows.schema != gathered[0].schema:
            yield taken()
            gathered, count = [], 0
        if len(rows):
            gathered.append(rows)
            count += len(rows)
        if count >= CHUNK_ROWS:
            yield taken()
            gathered, count = [], 0
    if count:
        yield taken()


def _gathered(tables: Sequence[InputTable], triples: Sequence[Triples], ids: Mapping[str, int]) -> Iterator[ArrowBatch]:
    gathered: dict[tuple[int, bool], ArrowRows] = {}

    def taken(width: int, labels: bool) -> ArrowBatch:
        rows = gathered.pop((width, labels))
        return ArrowBatch(rows.take(), width, tuple(rows.predicates), labels)

    for predicate, chunk, labels in _chunks(tables, triples):
        if not len(chunk[0]):
            continue
        width = len(chunk)
        if (width, labels) not in gathered:
            gathered[width, labels] = ArrowRows(width)
        gathered[width, labels].add(predicate, ids[predicate], chunk)
        if gathered[width, labels].held_bytes >= _BATCH_BYTES:
            yield taken(width, labels)
    for width, labels in list(gathered):
        yield taken(width, labels)


def _table_chunks(table: InputTable, *, typed: bool) -> Iterator[Chunk]:
    for chunks in for_each(lambda part: part.on_driver(typed=typed), table.parts, table.origin):
        yield from chunks


def _chunks(tables: Sequence[InputTable], triples: Sequence[Triples]) -> Iterator[tuple[str, Chunk, bool]]:
    for table in tables:
        for chunk in _table_chunks(table, typed=False):
            yield table.predicate, chunk, False
    for file in triples:
        for predicate, chunk in file.chunks():
            yield predicate, chunk, True
