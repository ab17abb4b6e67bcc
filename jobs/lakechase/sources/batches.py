"""Tables as batches: small ones through the driver and together, large ones through the engine and alone."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING

from lakechase.engines.frame_compat import from_arrow, union
from lakechase.engines.urls import engine_sees, folder_url, pattern
from lakechase.filesystem.folder import Folder
from lakechase.sources.discover import NULL_PARTITION
from lakechase.sources.formats.engine_tables import EngineTable
from lakechase.sources.formats.ntriples import Triples
from lakechase.sources.input_table import InputTable
from lakechase.sources.part import FilePart, Part, numbered
from lakechase.sources.staging import Batch, RowBuffer, staged, text_forms
from lakechase.sources.value_checks import check_frame, has_dates
from lakechase.sources.value_ids_sql import Form, as_cells, form_of
from lakechase.sources.value_text_sql import as_text, literal

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# Delta tables and DataFrames with fewer rows share a batch, up to this many of them.
_FEW_ROWS = 100_000
_MOST_BRANCHES = 100


class BatchReader:
    """Turns tables and files of triples into batches. Add each, then call `finish`."""

    def __init__(self, spark: SparkSession, ids: Mapping[str, int], scratch: Callable[[], str]) -> None:
        self._spark = spark
        self._ids = ids
        self._scratch = scratch
        self._batches: list[Batch] = []
        self._buffers: dict[tuple[int, bool], RowBuffer] = {}
        self._small: dict[tuple[tuple[Form, ...], bool], list[Batch]] = defaultdict(list)

    def finish(self) -> list[Batch]:
        for (forms, pinned), batches in self._small.items():
            for start in range(0, len(batches), _MOST_BRANCHES):
                some = batches[start : start + _MOST_BRANCHES]
                predicates = tuple(dict.fromkeys(batch.predicates[0] for batch in some))
                frame = union([batch.frame for batch in some])
                self._keep(Batch(frame, forms, predicates, sum(batch.rows_hint for batch in some)), pinned)
        return self._batches + [batch for buffer in self._buffers.values() for batch in buffer.batches(self._spark)]

    def _buffer(self, width: int, labels: bool = False) -> RowBuffer:
        if (width, labels) not in self._buffers:
            self._buffers[width, labels] = RowBuffer(width, self._scratch, labels)
        return self._buffers[width, labels]

    def _batch(self, table: InputTable, part: Part, frames: list[DataFrame]) -> Batch:
        """The frames have all the columns of this part, in their types."""
        if table.declared:
            forms = text_forms(len(part.picks))
            cells = union([as_text(frame, part.picks, part.types) for frame in frames])
        else:
            forms = tuple(form_of(part.types[i]) for i in part.picks)
            cells = union([as_cells(frame, part.picks, part.types) for frame in frames])
        frame = cells.selectExpr(f"CAST({self._ids[table.predicate]} AS INT) AS p", "*")
        is_columnar = part.is_typed and len(frames) == 1 and not table.declared
        return Batch(frame, forms, (table.predicate,), table.rows_hint, is_columnar=is_columnar)

    def _keep(self, batch: Batch, pinned: bool) -> None:
        """Add the batch. Unless a Delta version pins its rows, they are copied first, so that they cannot change."""
        if not pinned:
            folder = Folder(self._scratch())
            batch.frame.write.mode("append").parquet(folder_url(self._spark, folder))
            if not any(name.endswith(".parquet") for name in folder.children()):
                return
            batch = batch._replace(frame=staged(self._spark, folder, batch.forms))
        self._batches.append(batch)

    def add_table(self, table: InputTable) -> None:
        first = table.parts[0]
        if isinstance(first, EngineTable):
            files = first.files_instead(self._spark)
            if files is not None:
                self._add_large(table, list(files))
                return
            batch = self._batch(table, first, [first.values(self._spark)])
            pinned = first.version is not None
            if batch.rows_hint < _FEW_ROWS:
                self._small[batch.forms, pinned].append(batch)
            else:
                self._keep(batch, pinned)
            return
        parts = [part for part in table.parts if isinstance(part, FilePart)]
        if all(part.file.content is not None for part in parts):
            self._stream(table, parts, self._buffer(len(table.names)))
        else:
            self._add_large(table, parts)

    def _stream(self, table: InputTable, parts: list[FilePart], buffer: RowBuffer) -> None:
        for part in parts:
            for chunk in part.picked():
                buffer.add(table.predicate, self._ids[table.predicate], chunk)

    def _add_large(self, table: InputTable, parts: list[FilePart]) -> None:
        """The engine reads the files that it can be trusted with, and the driver reads the others."""
        for_the_driver = []
        groups: dict[Hashable, list[FilePart]] = defaultdict(list)
        layouts = self._engine_layouts(parts)
        for part in parts:
            if part.origin in layouts:
                groups[layouts[part.origin], part.picks, tuple(part.partition)].append(part)
            else:
                for_the_driver.append(part)
        for group in groups.values():
            if has_dates(group[0]):
                paths = [pattern(self._spark, part.origin) for part in group]
                check_frame(group[0].scan(self._spark, paths, []), group[0], table.origin)
        buffer = RowBuffer(len(table.names), self._scratch)
        self._stream(table, for_the_driver, buffer)
        self._batches += buffer.batches(self._spark)
        if len(groups) == 1 and not for_the_driver and self._is_hive(table, parts):
            self._batches.append(self._batch(table, parts[0], [self._whole_folder(table, parts[0])]))
        else:
            self._batches += [self._batch(table, group[0], self._by_partition(group)) for group in groups.values()]

    def _engine_layouts(self, parts: list[FilePart]) -> dict[str, Hashable]:
        """The layout of each file that the engine can be trusted with, by the file's location."""
        alike: dict[Hashable, list[FilePart]] = defaultdict(list)
        for part in parts:
            layout = part.layout(self._spark) if engine_sees(self._spark, part.origin) else None
            if layout:
                alike[layout].append(part)
        layouts: dict[str, Hashable] = {}
        for layout, some in alike.items():
            trusted = some[0].trusted(self._spark, [part.file for part in some])
            layouts |= dict.fromkeys(trusted, layout)
        return layouts

    def _is_hive(self, table: InputTable, parts: list[FilePart]) -> bool:
        """Whether the engine, given the folder, would find just these files and these partition values."""
        own = set(map(str.lower, parts[0].names[: parts[0].own]))
        keys = list(parts[0].partition)
        if not keys or not all(re.fullmatch(r"[A-Za-z]\w*", key, re.ASCII) and key.lower() not in own for key in keys):
            return False
        inside = "".join(rf"/{key}=(?:[\w .-]|%[2-7][0-9A-F])+" for key in keys) + r"/[^/]+\.parquet"
        seen = [file for file in table.found.listing or () if not file.name.startswith(".") and file.name != "_SUCCESS"]
        plain = all(re.fullmatch(inside, file.location[len(table.origin) :], re.ASCII) for file in seen)
        return plain and len(seen) == len(parts) and engine_sees(self._spark, table.origin)

    def _whole_folder(self, table: InputTable, part: FilePart) -> DataFrame:
        frame = part.scan(self._spark, [pattern(self._spark, table.origin)], list(part.partition))
        # The embedded engine leaves Hive's word for NULL as it is.
        return _with_partition(
            frame, part, [f"nullif(c{i}, '{NULL_PARTITION}')" for i in range(part.own, len(part.names))]
        )

    def _by_partition(self, parts: list[FilePart]) -> list[DataFrame]:
        paths: dict[tuple[str | None, ...], list[str]] = defaultdict(list)
        for part in parts:
            paths[tuple(part.partition.values())].append(pattern(self._spark, part.origin))
        return [
            _with_partition(parts[0].scan(self._spark, some, []), parts[0], list(map(literal, values)))
            for values, some in paths.items()
        ]

    def add_triples(self, file: Triples) -> None:
        if file.by_engine(self._spark):
            self._batches += [self._joined(file, arity) for arity in sorted({arity for _, arity in file.predicates})]
            return
        for predicate, chunk in file.chunks():
            self._buffer(len(chunk), True).add(predicate, self._ids[predicate], chunk)

    def _joined(self, file: Triples, arity: int) -> Batch:
        import pyarrow as pa

        names = {iri: predicate for (iri, width), predicate in file.predicates.items() if width == arity}
        numbers = pa.table({"iri": list(names), "p": pa.array([self._ids[p] for p in names.values()], pa.int32())})
        frame = file.frame(self._spark, arity).join(from_arrow(self._spark, numbers).hint("broadcast"), "iri")
        # Parsing costs more than a copy, and every batch is read twice.
        folder = Folder(self._scratch())
        frame.select("p", *numbered(arity)).write.mode("append").parquet(folder_url(self._spark, folder))
        rows = sum(file.counts[iri, arity] for iri in names)
        forms = text_forms(arity)
        return Batch(staged(self._spark, folder, forms), forms, tuple(dict.fromkeys(names.values())), rows, True)


def _with_partition(frame: DataFrame, part: FilePart, partition: list[str]) -> DataFrame:
    if not partition:
        return frame
    added = (f"{value} AS k{i}" for i, value in enumerate(partition))
    return frame.toDF(*numbered(len(frame.columns))).selectExpr(*numbered(part.own), *added)
