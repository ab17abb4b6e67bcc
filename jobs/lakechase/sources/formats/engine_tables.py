"""Inputs that an engine reads as tables: Delta tables, catalog tables and the caller's DataFrames."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING
from urllib.parse import unquote

from chaseplan.errors import InputError, LakechaseError, Place
from lakechase.engines.capabilities import LOST_FILE_HINT, capabilities_of, foreign_delta_reader, skips_lost_files
from lakechase.engines.urls import folder_url
from lakechase.filesystem.credentials import check_credentials, without_secrets
from lakechase.filesystem.folder import Folder
from lakechase.sources.formats.delta_files import DeltaFiles
from lakechase.sources.formats.delta_snapshot import opened_log
from lakechase.sources.formats.parquet import GREGORIAN_BY_DEFAULT, quoted
from lakechase.sources.part import Chunk, FilePart, Part, numbered
from lakechase.sources.value_checks import check_frame
from lakechase.sources.value_text_arrow import spark_type
from lakechase.sources.value_text_sql import as_text, has_text

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_NAME_PART = r"`(?:[^`]|``)+`|\w+"


class EngineTable(Part):
    """A part that an engine reads as a table, and not file by file."""

    # The Delta version that is read. Without one, the rows may change between two readings, so they are staged.
    version: int | None = None
    is_typed = True
    _is_checked = False

    def typed(self, spark: SparkSession) -> DataFrame:
        raise NotImplementedError

    def values(self, spark: SparkSession) -> DataFrame:
        """All columns in their types. Those that the predicate takes are checked."""
        frame = self.typed(spark)
        if not self._is_checked:
            check_frame(frame, self, self.origin)
            self._is_checked = True
        return frame

    def texts(self, spark: SparkSession) -> DataFrame:
        return as_text(self.values(spark), self.picks, self.types)

    def files_instead(self, spark: SparkSession) -> Sequence[FilePart] | None:
        """The files to read in the table's place, if this engine would fail on the table or misread it."""
        return None


class Delta(EngineTable):
    """A Delta table by its location. Its log is read without an engine."""

    def __init__(self, location: str, origin: str, pins: Mapping[str, int]) -> None:
        import pyarrow as pa

        self.location = location
        self.origin = origin
        check_credentials(location)
        try:
            with opened_log(location, pins.get(origin)) as table:
                self.version = table.version()
                self._id = table.metadata().id
                schema = pa.schema(table.schema().to_arrow())
                self._files = DeltaFiles(self, location, table)
        except Exception as error:
            raise _unreadable(origin, pins, error) from None
        self.names = tuple(schema.names)
        self.types = tuple(map(spark_type, schema.types))
        self.rows_hint = self._files.rows_hint

    def text_bytes(self, limit: int) -> int | None:
        return self._files.text_bytes(limit)

    @property
    def is_quick_on_driver(self) -> bool:
        return all(has_text(self.types[i]) for i in self.picks)

    def loaded_bytes(self, limit: int) -> int | None:
        return self._files.loaded_bytes(limit)

    def on_driver(self, *, typed: bool) -> Iterator[Chunk]:
        return self._files.chunks(typed=typed)

    def stamp(self) -> str:
        """The suffix has a store rebuilt whose values may have been taken from the bounds in the log."""
        return f"delta {self._id} {self.version} checked"

    def typed(self, spark: SparkSession) -> DataFrame:
        refuse_if_files_may_be_skipped(spark, self.origin)
        reader = foreign_delta_reader(spark).options(versionAsOf=self.version, **GREGORIAN_BY_DEFAULT)
        return reader.load(folder_url(spark, Folder(self.location)))

    def files_instead(self, spark: SparkSession) -> Sequence[FilePart] | None:
        peculiarity = None if capabilities_of(spark).reads_every_delta_table else self._files.peculiarity()
        if peculiarity is None:
            return None
        files = self._files.plain_files()
        if files is None:
            message = f"{peculiarity}; the embedded engine reads that only in a plain Delta table"
            raise InputError(message, Place(self.origin), "use --engine spark")
        return files

    def strict_files(self) -> Sequence[FilePart]:
        return self._files.plain_files() or ()


class Frame(EngineTable):
    """A DataFrame of the caller's, or a catalog table. `delta` is the id and the version of a Delta table."""

    def __init__(self, frame: DataFrame, origin: str, delta: tuple[str, int] | None = None) -> None:
        self._frame = frame
        self.origin = origin
        fields = frame.schema.fields
        self.names = tuple(field.name for field in fields)
        self.types = tuple(field.dataType.simpleString() for field in fields)
        self._id, self.version = delta or ("", None)

    def typed(self, spark: SparkSession) -> DataFrame:
        return self._frame

    def stamp(self) -> str:
        if self.version is not None:
            return f"delta {self._id} {self.version}"
        # A hash passes over NULL, so (NULL, a) and (a, NULL) need telling apart. A sum ignores the rows' order.
        cells = ", ".join(f"{name}, {name} IS NULL" for name in numbered(len(self.picks)))
        texts = self.texts(self._frame.sparkSession)
        summary = texts.selectExpr("count(*)", f"sum(CAST(xxhash64({cells}) AS DECIMAL(38,0)))")
        self.rows_hint, total = summary.take(1)[0]
        return f"rows {self.rows_hint} {total}"


def name_parts(name: str) -> tuple[str, ...] | None:
    """
    >>> name_parts("lake.`my db`.people"), name_parts("data/people.csv")
    (('lake', 'my db', 'people'), None)
    """
    if not re.fullmatch(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*", name):
        return None
    return tuple(part[1:-1].replace("``", "`") if part[0] == "`" else part for part in re.findall(_NAME_PART, name))


def catalog_table(spark: SparkSession, parts: tuple[str, ...], pins: Mapping[str, int]) -> EngineTable:
    from pyspark.errors import PySparkException

    name = ".".join(map(quoted, parts))
    origin = ".".join(parts)
    try:
        frame = Frame(spark.table(name), origin)
    except PySparkException as error:
        hint = f"check the path or the name; the catalog says: {_cause(error)}"
        raise InputError("is neither a file nor a table that can be read", Place(origin), hint) from None
    refuse_if_files_may_be_skipped(spark, origin)
    details = _details(spark, name)
    if details.get("Provider", "").lower() != "delta":
        return frame
    if not capabilities_of(spark).time_travels_by_name:
        return Delta(_location(details["Location"]), origin, pins)
    try:
        detail = spark.sql(f"DESCRIBE DETAIL {name}").take(1)[0]
        version = pins[origin] if origin in pins else spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").take(1)[0].version
        frame = Frame(spark.read.option("versionAsOf", version).table(name), origin, (detail.id, version))
    except PySparkException as error:
        raise _unreadable(origin, pins, error) from None
    frame.rows_hint = detail.sizeInBytes // 10
    return frame


def refuse_if_files_may_be_skipped(spark: SparkSession, origin: str) -> None:
    """No option makes the reader of a Delta table or a view strict, so a lost file would only mean fewer rows."""
    if skips_lost_files(spark):
        message = "is a table, and this session lets its reader pass over lost files"
        raise InputError(message, Place(origin), LOST_FILE_HINT)


def _details(spark: SparkSession, name: str) -> dict[str, str]:
    """The lines that follow the columns in the table's description. Not every catalog gives them."""
    from pyspark.errors import PySparkException

    try:
        rows = [(row[0], row[1]) for row in spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()]
    except PySparkException:
        return {}
    start = next((i for i, row in enumerate(rows) if row[0] == "# Detailed Table Information"), len(rows))
    return {key: value or "" for key, value in rows[start:]}


def _location(url: str) -> str:
    # A catalog gives an encoded URL, unlike a user.
    return str(Folder(unquote(url) if url.startswith("file:") else url))


def _cause(error: Exception) -> str:
    return without_secrets(" ".join(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).partition("SQLSTATE")[0].split()))[:300]


def _unreadable(origin: str, pins: Mapping[str, int], error: Exception) -> LakechaseError:
    if origin in pins:
        message = f"version {pins[origin]}, which this run started from, cannot be read: {_cause(error)}"
        return InputError(message, Place(origin), "the table was replaced or its history cleaned up; start a new run")
    return InputError(f"is not a readable Delta table: {_cause(error)}", Place(origin), "check its _delta_log folder")
