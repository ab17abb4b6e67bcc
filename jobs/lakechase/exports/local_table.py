"""An export's rows in the local executor, which the driver writes a batch at a time."""

from __future__ import annotations

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lakechase.answers.arrow_values import NeedsSession, arrow_type, keeps_texts, values
from lakechase.exports import local_delta_writer
from lakechase.exports.destination import Destination
from lakechase.exports.text_table import FORMULA, NEGATIVE, NOT_FINITE, Column, TextTable
from lakechase.relations.sql_rows import SqlRows

# A double holds a decimal of this many digits closely enough to give the same digits back.
_DOUBLE_DIGITS = 15


@contextmanager
def computed(rows: SqlRows) -> Iterator[LocalTable]:
    """The rows are read more than once, so the database holds them until the block ends."""
    name, count = rows.database.create(rows.sql)
    try:
        yield LocalTable(SqlRows(rows.database, name), count)
    finally:
        rows.database.drop([name])


@dataclass(frozen=True)
class LocalTable(TextTable):
    rows: SqlRows
    row_count: int
    escapes_formulas: bool = False

    def count(self) -> int:
        return self.row_count

    def unchanged_by(self, kinds: Mapping[int, str]) -> dict[int, str]:
        return {i: kind for i, kind in kinds.items() if self._keeps_texts(i, kind)}

    def without_formulas(self) -> LocalTable:
        return replace(self, escapes_formulas=True)

    def batches(self, destination: Destination) -> AbstractContextManager[Iterator[pa.RecordBatch]]:
        return nullcontext(self._texts())

    def add_csv_parts(self, names: Sequence[str], destination: Destination) -> None:
        raise NeedsSession("it has too many rows for one CSV file")

    def add_parquet(self, columns: Sequence[Column], destination: Destination) -> None:
        typed = self._typed(columns)
        bounded = [column.name for i, column in enumerate(columns) if self._is_finite(i, column.kind)]
        with (
            destination.new_part(f"part-00000-{uuid.uuid4()}.zstd.parquet") as file,
            pq.ParquetWriter(file, typed.schema, compression="zstd", write_statistics=bounded) as writer,
        ):
            for batch in typed:
                writer.write_batch(batch)

    def overwrite_delta(self, columns: Sequence[Column], destination: Destination) -> None:
        for i, column in enumerate(columns):
            if not self._is_finite(i, column.kind):
                raise NeedsSession(f"{column.name} holds NaN or an infinity")
            # deltalake takes a decimal's statistics through a double. Readers skip rows by a bound that is off.
            if not self._survives_a_double(i, arrow_type(column.kind)):
                raise NeedsSession(f"the decimals of {column.name} have more than {_DOUBLE_DIGITS} digits")
            # It writes so small a double with an exponent, and cannot read that as a decimal's bound.
            if self._has_tiny_decimal(i, arrow_type(column.kind)):
                raise NeedsSession(f"{column.name} holds a decimal between 0 and 0.00001")
        local_delta_writer.overwrite(self._typed(columns), destination.folder, destination.mark_for_new_table())

    def _keeps_texts(self, place: int, kind: str) -> bool:
        return all(keeps_texts(batch.column(0), kind) for batch in self.rows.select(f"c{place}").batches())

    def _is_finite(self, place: int, kind: str) -> bool:
        """Statistics pass over other numbers, and a reader that trusts them would miss those rows."""
        if kind not in ("float", "double"):
            return True
        return not self.rows.where(f"c{place} IN {NOT_FINITE}").count()

    def _survives_a_double(self, place: int, kind: pa.DataType) -> bool:
        if not pa.types.is_decimal(kind) or kind.precision <= _DOUBLE_DIGITS:
            return True
        return kind.scale <= _DOUBLE_DIGITS and self._keeps_texts(place, f"decimal({_DOUBLE_DIGITS},{kind.scale})")

    def _has_tiny_decimal(self, place: int, kind: pa.DataType) -> bool:
        return pa.types.is_decimal(kind) and self.rows.where(f"ltrim(c{place}, '-') LIKE '0.00000%'").count() > 0

    def _texts(self) -> Iterator[pa.RecordBatch]:
        given = 0
        for batch in self.rows.batches():
            given += len(batch)
            if self.escapes_formulas:
                yield pa.record_batch(list(map(_without_formulas, batch.columns)), schema=batch.schema)
            else:
                yield batch
        if given != self.row_count:
            raise RuntimeError(f"the table has {self.row_count:,} rows, but {given:,} came from the database")

    def _typed(self, columns: Sequence[Column]) -> pa.RecordBatchReader:
        schema = pa.schema([(name, arrow_type(kind)) for name, kind in columns])
        kinds = [column.kind for column in columns]
        batches = (pa.record_batch(list(map(values, batch.columns, kinds)), schema=schema) for batch in self._texts())
        return pa.RecordBatchReader.from_batches(schema, batches)


def _without_formulas(column: pa.Array) -> pa.Array:
    is_formula = pc.and_not(pc.match_substring_regex(column, FORMULA), pc.match_substring_regex(column, NEGATIVE))
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", column, ""), column)
