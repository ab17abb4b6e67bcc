"""Parquet files. Each file's own footer is read, since the engines take one file's schema for all."""

from __future__ import annotations

import base64
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from chaseplan.syntax.column_layout import folded
from lakechase.engines.capabilities import capabilities_of, strict_reader
from lakechase.filesystem.data_files import DataFile
from lakechase.sources.formats.julian_calendar import LegacyCalendar
from lakechase.sources.part import CHUNK_ROWS, Chunk, FilePart
from lakechase.sources.value_checks import bad_value, check_column, has_dates
from lakechase.sources.value_text_arrow import spark_type, texts
from lakechase.sources.value_text_sql import has_text

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq
    from pyspark.sql import DataFrame, SparkSession

# Types that one of the engines refuses or rounds.
_FOR_THE_DRIVER = re.compile(
    r"(?:^|: |<|, )(?:timestamp\[ns|uint|halffloat|null\b|decimal(?:32|64|256)|date64|dictionary|time[36]|duration"
    r"|fixed_size|extension|binary_view|month_day|(?:large_)?list_view)"
)
# For files whose footer names no calendar. Apache Spark would otherwise go by the session's settings.
GREGORIAN_BY_DEFAULT = {"datetimeRebaseMode": "CORRECTED", "int96RebaseMode": "CORRECTED"}
# What a number or a date is taken to need as text, with its separator.
_CELL_BYTES = 10
_LONGER_CELL_BYTES = {"double": 20, "timestamp": 28, "timestamp_ntz": 28}
_MEASURED_ROWS = 4096
# The text of a nested or binary column is taken to be this many times as large as its unpacked pages.
_NESTED_GROWTH = 4
# About twice what loading was measured to hold.
_MEMORY_PER_CELL = 16
_MEMORY_PER_PAGE_BYTE = 6
# Most writers give up on a column's dictionary once it is this large.
_DICTIONARY_BYTES = 1 << 20
# Typed columns are read in pieces of up to this size.
_TYPED_ROWS = 1 << 18
_TYPED_BYTES = 64 << 20


class Parquet(FilePart):
    is_typed = True

    def __init__(self, file: DataFile) -> None:
        super().__init__(file)
        with self._opened() as opened:
            self._schema = opened.schema_arrow
            self.rows_hint = opened.metadata.num_rows
            self._metadata = opened.metadata
            # The old form of a timestamp, which Apache Spark still writes, is an instant.
            self._instants = {column.path for column in opened.schema if column.physical_type == "INT96"}
            footer = opened.metadata.metadata or {}
        self._calendar = LegacyCalendar(footer, self.origin)
        self._writers_schema = footer.get(b"ARROW:schema")
        # pandas stores the row labels of a filtered frame as a column, which its users never see.
        self._fields = [field for field in self._schema if not field.name.startswith("__index_level_")]
        self.names = tuple(field.name for field in self._fields)
        self.types = tuple("timestamp" if f.name in self._instants else spark_type(f.type) for f in self._fields)
        self._legacy = {
            name
            for name, kind in zip(self.names, self.types, strict=True)
            if self._calendar.applies_to(kind, is_int96=name in self._instants)
        }

    def stamp(self) -> str:
        """The suffix has a store rebuilt whose floats or dates were read before they were checked and corrected."""
        has_floats = any(self.types[i] in ("float", "double") for i in self.picks)
        return super().stamp() + (" checked" if has_floats or has_dates(self) else "")

    @contextmanager
    def _opened(self, **options: object) -> Iterator[pq.ParquetFile]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with self.file.open() as stream:
            try:
                yield pq.ParquetFile(stream, coerce_int96_timestamp_unit="us", **options)
            except (pa.ArrowException, OSError) as error:
                message = f"is not a readable Parquet file: {str(error).splitlines()[0]}"
                raise InputError(message, Place(self.origin), "it may be cut short or still being written") from None

    def own_text_bytes(self, limit: int) -> int:
        """Texts are measured by reading them, since the footer counts a repeated value only once."""
        import pyarrow as pa
        import pyarrow.compute as pc

        picked = [i for i in self.picks if i < self.own]
        strings = [self.names[i] for i in picked if self.types[i] == "string"]
        others = [_LONGER_CELL_BYTES.get(self.types[i], _CELL_BYTES) for i in picked if self.types[i] != "string"]
        total = self.rows_hint * (len(strings) + sum(others))
        if not all(has_text(self.types[i]) for i in picked):
            total += _NESTED_GROWTH * sum(group.total_byte_size for group in self._row_groups())
        if not strings or max(total, self.file.size) > limit:
            return max(total, self.file.size)
        self._refuse_repeated_names()
        with self._opened() as opened:
            for batch in opened.iter_batches(_MEASURED_ROWS, columns=sorted(set(strings)), use_threads=False):
                for name in strings:
                    lengths = pc.binary_length(batch.column(name).cast(pa.large_string()))
                    total += pc.sum(lengths).as_py() or 0
                if total > limit:
                    break
        return max(total, self.file.size)

    def loaded_bytes(self, limit: int) -> int:
        """From the footer alone. A text that its pages hold once is loaded about once."""
        pages = self._text_pages(self.names[i] for i in self.picks if i < self.own)
        unpacked = sum(
            # These pages leave out what a text shares with the one before.
            own.total_uncompressed_size * (_NESTED_GROWTH if "DELTA_BYTE_ARRAY" in own.encodings else 1)
            for column in pages.values()
            for own in column
        )
        return int(self.rows_hint * len(self.picks) * _MEMORY_PER_CELL + unpacked * _MEMORY_PER_PAGE_BYTE)

    def _row_groups(self) -> list[pq.RowGroupMetaData]:
        return [self._metadata.row_group(i) for i in range(self._metadata.num_row_groups)]

    def _text_pages(self, names: Iterable[str]) -> dict[str, list[pq.ColumnChunkMetaData]]:
        """For those of the columns that hold texts, what the footer says of them in each row group."""
        texts = {name for name, kind in zip(self.names, self.types, strict=True) if kind == "string"} & set(names)
        places = {column.path: i for i, column in enumerate(self._metadata.schema) if column.name in texts}
        groups = self._row_groups()
        return {name: [group.column(places[name]) for group in groups] for name in texts & places.keys()}

    @property
    def is_quick_on_driver(self) -> bool:
        return not self.file.zipped and all(has_text(self.types[i]) for i in self.picks)

    def _refuse_repeated_names(self) -> None:
        if len(set(self._schema.names)) < len(self._schema):
            raise InputError("has two columns of one name", Place(self.origin), "rename one")

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        for columns in self.values(wanted):
            yield [self._texts(column, self.names[i]) for i, column in zip(wanted, columns, strict=True)]

    def typed_chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        names = [self.names[i] for i in wanted]
        repeating = [name for name, pages in self._text_pages(names).items() if all(map(_repeats, pages))]
        unpacked = sum(group.total_byte_size for group in self._row_groups())
        row_bytes = 8 * len(names) + unpacked // max(1, self.rows_hint)
        rows = max(1, min(_TYPED_ROWS, _TYPED_BYTES // row_bytes))
        for batch in self._batches(names, rows, read_dictionary=repeating):
            yield [self._typed(self._corrected(batch.column(name), name), name) for name in names]

    def _typed(self, column: pa.Array, name: str) -> pa.Array:
        import pyarrow as pa

        kind = spark_type(column.type)
        is_dictionary = pa.types.is_dictionary(column.type)
        is_kept = is_dictionary if kind == "string" else has_text(kind) and kind != "void" and not is_dictionary
        return column if is_kept else self._texts(column, name)

    def _texts(self, column: pa.Array, name: str) -> pa.Array:
        try:
            return texts(column)
        except (OverflowError, ValueError) as error:
            # A nested value goes through Python, which has no date for some.
            raise bad_value(name, self.origin, error) from None

    def values(self, wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        """These of the file's own columns in their types, corrected and checked, some rows at a time."""
        names = [self.names[i] for i in wanted]
        for batch in self._batches(names):
            yield [self._corrected(batch.column(name), name) for name in names]

    def _batches(self, names: Collection[str], rows: int = CHUNK_ROWS, **options: object) -> Iterator[pa.RecordBatch]:
        self._refuse_repeated_names()
        with self._opened(**options) as opened:
            yield from opened.iter_batches(rows, columns=sorted(set(names)), use_threads=False)

    def _corrected(self, column: pa.Array, name: str) -> pa.Array:
        if name in self._legacy:
            column = self._calendar.rebased(column, name)
        check_column(column, name, self.origin)
        return column

    def columns_to_rebase(self, names: Collection[str]) -> set[str]:
        """Those of these columns that hold a value which Spark's legacy calendar changes. It may read them."""
        legacy = self._legacy.intersection(names)
        batches = self._batches(legacy) if legacy else ()
        return {name for batch in batches for name in legacy if self._calendar.changes(batch.column(name))}

    def layout(self, spark: SparkSession) -> Hashable | None:
        picked = {self.names[i] for i in self.picks}
        fields = [*self._fields, *_arrow_fields(self._writers_schema)]
        if any(_FOR_THE_DRIVER.search(str(field.type)) for field in fields if field.name in picked):
            return None
        reads_old_timestamps = any(self.names[i] in self._instants for i in self.picks)
        if reads_old_timestamps and capabilities_of(spark).reads_int96_as_local_time:
            return None
        names_clash = len(set(map(folded, self.names))) < len(self.names)
        if names_clash or self.file.zipped:
            return None
        if not capabilities_of(spark).rebases_legacy_dates and self.columns_to_rebase(picked):
            return None
        return tuple((field.name, str(field.type)) for field in self._fields), self.types

    def scan(self, spark: SparkSession, paths: list[str], partition: Sequence[str]) -> DataFrame:
        read = [i for i in range(self.own) if i in self.picks] or [0]
        columns = [*(f"{quoted(self.names[i])} {self.types[i]}" for i in read), *(f"`{n}` string" for n in partition)]
        frame = strict_reader(spark).options(**GREGORIAN_BY_DEFAULT).schema(", ".join(columns)).parquet(*paths)
        own = [f"_{read.index(i)}" if i in read else "NULL" for i in range(self.own)]
        names = [f"_{i}" for i in range(len(columns))]
        return frame.toDF(*names).selectExpr(*(f"{c} AS c{i}" for i, c in enumerate([*own, *names[len(read) :]])))


def _repeats(pages: pq.ColumnChunkMetaData) -> bool:
    """Whether they hold little but a dictionary and places in it. A text that is written out takes over four bytes."""
    return bool(pages.has_dictionary_page and pages.total_uncompressed_size <= _DICTIONARY_BYTES + 3 * pages.num_values)


def _arrow_fields(encoded: bytes | None) -> list[pa.Field]:
    """The types that an Arrow writer has noted in the footer. Sail restores some that PyArrow does not."""
    import pyarrow as pa

    return list(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(encoded)))) if encoded else []


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"
