"""Batches, and the way that rows read on the driver get to the engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lakechase.engines.capabilities import strict_reader
from lakechase.engines.frame_compat import from_arrow
from lakechase.engines.urls import pattern
from lakechase.filesystem.folder import Folder
from lakechase.sources.arrow_rows import ArrowRows
from lakechase.sources.declared_types import Declared
from lakechase.sources.part import Chunk
from lakechase.sources.value_ids_sql import Form, cell_columns

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, SparkSession

# Up to this size, rows travel inside the plan. Beyond it, a file is faster.
_INLINE_BYTES = 1 << 18
# The most that the driver holds for one batch before it writes a file.
_FILE_BYTES = 32 << 20


class Batch(NamedTuple):
    """Facts of one arity: the column p (the predicate's id), and their cells in these forms."""

    frame: DataFrame
    forms: tuple[Form, ...]
    predicates: tuple[str, ...]
    rows_hint: int
    # Whether a cell that starts with U+0000 is a labelled null. Equal cells are the same null, in every batch.
    labels: bool = False
    # If set, the rows are one table's, and this is yet to be applied to them.
    declared: Declared | None = None
    # Whether it is one scan, in which the engine can read a column without the others.
    is_columnar: bool = False

    @property
    def width(self) -> int:
        return len(self.forms)


def text_forms(width: int) -> tuple[Form, ...]:
    return (Form.TEXTS,) * width


def staged(spark: SparkSession, folder: Folder, forms: Sequence[Form]) -> DataFrame:
    """The rows that were copied into this scratch folder."""
    schema = ", ".join(["p int", *(f"{name} {kind}" for name, kind in cell_columns(forms).items())])
    return strict_reader(spark).schema(schema).parquet(pattern(spark, str(folder)))


class RowBuffer:
    """Gathers rows of one arity that the driver has read, and spills them to files as they grow."""

    def __init__(self, width: int, scratch: Callable[[], str], labels: bool = False) -> None:
        self._width = width
        self._scratch = scratch
        self._labels = labels
        self._rows = ArrowRows(width)
        self._files = 0
        self._folder: Folder | None = None

    def add(self, predicate: str, number: int, chunk: Chunk) -> None:
        self._rows.add(predicate, number, chunk)
        if self._rows.held_bytes >= _FILE_BYTES:
            self._write(self._rows.take())

    def _write(self, table: pa.Table) -> Folder:
        import pyarrow as pa
        import pyarrow.parquet as pq

        self._folder = self._folder or Folder(self._scratch())
        if len(table):
            content = pa.BufferOutputStream()
            pq.write_table(table, content, use_dictionary=["p"], write_statistics=False, row_group_size=1 << 17)
            self._folder.create(f"part-{self._files}.parquet", content.getvalue().to_pybytes())
            self._files += 1
        return self._folder

    def batches(self, spark: SparkSession) -> list[Batch]:
        """One batch, or none if there are no rows."""
        if not self._rows.count:
            return []
        rest = self._rows.take()
        forms = text_forms(self._width)
        if self._folder is None and rest.nbytes <= _INLINE_BYTES:
            frame = from_arrow(spark, rest.combine_chunks())
        else:
            folder = self._write(rest)
            frame = staged(spark, folder, forms)
        return [Batch(frame, forms, tuple(self._rows.predicates), self._rows.count, self._labels)]
