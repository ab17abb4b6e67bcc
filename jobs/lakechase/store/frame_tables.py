"""A version's tables for the frames executor, read and written by the session."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from chaseplan.errors import LakechaseError
from chaseplan.values.dialects import SPARK
from lakechase.engines import frame_compat
from lakechase.engines.capabilities import LOST_FILE_HINT, capabilities_of, skips_lost_files, strict_reader
from lakechase.engines.interrupts import interruptible
from lakechase.engines.urls import folder_url, pattern
from lakechase.filesystem.folder import Folder
from lakechase.relations.frame_rows import FrameRows, frame_of
from lakechase.relations.rows import Rows, union
from lakechase.store import delta_log
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.lookup import Lookup, Probe
from lakechase.store.partitioned_facts import PartitionedFacts
from lakechase.store.partitioned_writes import write_partitioned
from lakechase.store.table_io import FactRows, TableIO, described, padded_terms, part_of, summary_of
from lakechase.store.table_properties import write_options

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame, DataFrameWriter, SparkSession


class FrameTables(TableIO):
    name = "frames"
    dialect = SPARK

    def __init__(self, spark: SparkSession, root: Folder, version_path: str) -> None:
        super().__init__(root, version_path)
        self.spark = spark
        self._engine = capabilities_of(spark)
        self.plans_filters_below_joins_slowly = self._engine.plans_filters_below_joins_slowly
        self._frames: dict[tuple[str, int], DataFrame] = {}
        self._plain: dict[tuple[str, int], delta_log.PlainTable | None] = {}
        self._partitioned = PartitionedFacts(spark)

    def prepare_for(self, rows: float) -> None:
        """The session sizes its own jobs."""

    def read(self, path: str, version: int = 0) -> FrameRows:
        return FrameRows(self._open(path, version))

    def read_often(self, path: str, version: int = 0) -> FrameRows:
        table = self._plain_table(path, version) if self._engine.shuffles_through_files else None
        rows = sum(count or 0 for count in table.files.values()) if table else 0
        return FrameRows(self._partitioned.by_id((path, version), self._open(path, version), rows))

    def read_facts(self, table: Table, predicates: Collection[int], width: int) -> FrameRows:
        self.touched.add(table.path)
        rows = self.read(table.path)
        if not table.parts or table.is_all(predicates):
            return rows
        return rows.where(f"part IN ({','.join(map(str, table.parts_of(predicates)))})")

    def read_together(self, tables: Sequence[Table], predicates: Collection[int], width: int) -> Rows | None:
        if not self._engine.delta_scan_runs_a_job:
            return None
        files: list[str] = []
        for table in tables:
            plain = self._plain_table(table.path, 0)
            if plain is None:
                return None
            parts = table.parts_of(table.counts.keys() & set(predicates))
            folders = tuple(f"part={part}/" for part in parts) if table.parts else ("",)
            files += [f"{table.path}/{file}" for file in plain.files if file.startswith(folders)]
        self.touched.update(table.path for table in tables)
        # A file of a narrower table lacks the last columns, which are then read as NULL.
        narrowest = min(table.width for table in tables)
        columns = term_columns(width)
        schema = ", ".join(["p INT", *(f"{column} BIGINT" for column in columns)])
        reader = strict_reader(self.spark).schema(schema).option("recursiveFileLookup", "true")
        rows = FrameRows(reader.parquet(*(pattern(self.spark, f"{self.root}/{file}") for file in files)))
        rows = rows.where(f"p IN ({','.join(map(str, sorted(predicates)))})")
        return rows.select("p", *columns[:narrowest], *(f"coalesce({t}, 0L) AS {t}" for t in columns[narrowest:]))

    def partners(self, lookup: Lookup, probe: Probe) -> tuple[Rows, Rows]:
        if not self._engine.shuffles_through_files:
            return super().partners(lookup, probe)
        return self._partitioned.partners(lookup, probe)

    def from_arrow(self, table: pa.Table) -> FrameRows:
        return FrameRows(frame_compat.from_arrow(self.spark, table))

    def numbers(self, count: int) -> FrameRows:
        return FrameRows(self.spark.range(count))

    def _open(self, path: str, version: int) -> DataFrame:
        if (path, version) not in self._frames:
            frame = self._from_files(path, version) if self._engine.delta_scan_runs_a_job else None
            if frame is None:
                frame = self._from_delta(path, version)
            self._frames[path, version] = frame
        return self._frames[path, version]

    def _plain_table(self, path: str, version: int) -> delta_log.PlainTable | None:
        if (path, version) not in self._plain:
            self._plain[path, version] = delta_log.plain_table(self.root, path, version)
        return self._plain[path, version]

    def _from_delta(self, path: str, version: int) -> DataFrame:
        if skips_lost_files(self.spark):
            message = f"{self.root}/{path} needs Delta's reader, which this session lets pass over lost files"
            raise LakechaseError(f"{message}\n  hint: {LOST_FILE_HINT}")
        return (
            self.spark.read.format("delta").option("versionAsOf", version).load(folder_url(self.spark, self.root, path))
        )

    def _from_files(self, path: str, version: int) -> DataFrame | None:
        """The files that a plain log lists. delta-spark would run a job to find them, for every scan."""
        from pyspark.sql.types import StructType

        table = self._plain_table(path, version)
        if table is None:
            return None
        schema = StructType.fromJson(table.schema)
        if not table.files:
            columns = (f"CAST(NULL AS {column.dataType.simpleString()}) AS {column.name}" for column in schema)
            return self.spark.range(0).selectExpr(*columns)
        reader = strict_reader(self.spark).schema(schema).options(basePath=folder_url(self.spark, self.root, path))
        return reader.parquet(*(pattern(self.spark, f"{self.root}/{path}/{file}") for file in table.files))

    def write(self, rows: Rows, kind: str, level: int, partition: Sequence[str] = ()) -> str:
        """Each task writes the rows that it computed."""
        path = self.new_path(kind, level)
        if partition and self._engine.delta_sorts_partitions and write_partitioned(frame_of(rows), self.root, path):
            return path
        self._writer(rows).partitionBy(*partition).save(folder_url(self.spark, self.root, path))
        if self._engine.delta_follows_session_settings and delta_log.last_write(self.root, path) != 0:
            raise self._not_committed(path)
        return path

    def append(self, rows: Rows, path: str) -> int:
        before = delta_log.last_write(self.root, path)
        self._writer(rows).mode("append").save(folder_url(self.spark, self.root, path))
        version = delta_log.last_write(self.root, path)
        if version is None or version == before:
            raise self._not_committed(path)
        return version

    def _writer(self, rows: Rows) -> DataFrameWriter:
        writer = frame_of(rows).write.format("delta")
        if not self._engine.delta_follows_session_settings:
            return writer
        return writer.options(**write_options(lambda key: self.spark.conf.get(key, None)))

    def _not_committed(self, path: str) -> LakechaseError:
        message = f"the log of {self.root}/{path} does not show the one commit that was just written"
        hint = "all nodes must see the store at the same path, and the session must not set Delta's write.txnAppId"
        return LakechaseError(f"{message}\n  hint: {hint}")

    def write_facts(
        self, parts: Sequence[FactRows], kind: str, levels: range, *, large: Collection[int] = (), nulls: bool = False
    ) -> Table:
        width = max((part.width for part in parts), default=0)
        level = ["level"] if len(levels) > 1 else []
        widened = [part.rows.select("p", *padded_terms(part.width, width), *level) for part in parts]
        rows = union(widened or [self.numbers(0).select("id AS p")])
        rows = rows.select("CAST(p AS INT) AS p", *term_columns(width), *level, part_of(large))
        if large and width and self._engine.shuffles_through_files:
            # Then a scan for a few first terms reads only a few pages of each file.
            rows = FrameRows(frame_of(rows).sortWithinPartitions("t0"))
        path = self.write(rows, kind, levels[-1], ["part"] if large else [])
        summary = None if nulls else self._counts_in_log(path, {part.predicate for part in parts})
        if summary is None:
            summary = summary_of(self.read(path), width, nulls=nulls).collect()
        return described(path, levels, width, large, summary)

    def _counts_in_log(self, path: str, predicates: Collection[int | None]) -> list[tuple[int, ...]] | None:
        """The rows (predicate, count), if the Delta log tells them, which spares a job."""
        table = self._plain_table(path, 0)
        if table is None:
            return None
        sole = next(iter(predicates)) if len(predicates) == 1 else None
        counts: list[tuple[int, ...]] = []
        for file, rows in table.files.items():
            own_part = re.match(r"part=(\d+)/", file)
            predicate = int(own_part[1]) if own_part else sole
            if rows is None or (rows and predicate is None):
                return None
            if rows and predicate is not None:
                counts.append((predicate, rows))
        return counts

    def scratch_url(self) -> str:
        """A fresh folder that lasts until the next sweep."""
        return folder_url(self.spark, self.root, self.new_path("scratch", 0))

    def materialise(self, rows: Rows) -> FrameRows:
        return self.read(self.write(rows, "scratch", 0))

    def hashed(self, texts: Rows, bits: int) -> Rows:
        return texts.select(f"IF(text IS NULL, -1L, {self.text_hash('text', bits)}) AS id", "text")

    def text_hash(self, column: str, bits: int) -> str:
        """SQL for the id that `hashed` gives."""
        return f"(xxhash64({column}) & {(1 << bits) - 1}L)"

    def interruptible(self) -> AbstractContextManager[Callable[[], None]]:
        return interruptible(self.spark)

    def forget(self, deleted: Collection[str], read_next: Collection[str]) -> None:
        super().forget(deleted, read_next)
        for path in deleted:
            self._frames.pop((path, 0), None)
            self._plain.pop((path, 0), None)
        self._partitioned.end_level([(path, 0) for path in deleted], read_next)

    def release(self) -> None:
        self._partitioned.release()
