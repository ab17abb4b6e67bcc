"""An export's rows in a session, whose engine writes them."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from lakechase.answers.arrow_values import DATED_TYPES, DAYS
from lakechase.engines.capabilities import capabilities_of
from lakechase.engines.urls import folder_url
from lakechase.exports import delta_from_parquet, delta_identity, delta_writer
from lakechase.exports.column_names import SPECIAL
from lakechase.exports.destination import Destination
from lakechase.exports.text_table import FORMULA, NEGATIVE, NOT_FINITE, Column, TextTable
from lakechase.filesystem.data_files import files_below
from lakechase.filesystem.folder import Folder
from lakechase.sources.part import numbered
from lakechase.sources.value_text_sql import literal, text_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

log = logging.getLogger("lakechase")


class FrameTable(TextTable):
    def __init__(self, frame: DataFrame, width: int) -> None:
        self._frame = frame
        self._texts = numbered(width)

    def count(self) -> int:
        return self._frame.count()

    def unchanged_by(self, kinds: Mapping[int, str]) -> dict[int, str]:
        wanted = {self._texts[i]: kind for i, kind in kinds.items()}
        casts = (f"{_cast(text, kind)} AS typed_{text}" for text, kind in wanted.items())
        both = self._frame.selectExpr(*wanted, *casts)
        changed = (f"count_if(NOT ({text} <=> ({text_of(f'typed_{text}', kind)})))" for text, kind in wanted.items())
        counts = both.selectExpr(*(f"{count} AS n{i}" for i, count in enumerate(changed))).take(1)[0]
        return {i: kind for (i, kind), count in zip(kinds.items(), counts, strict=True) if not count}

    def without_formulas(self) -> FrameTable:
        escaped = self._frame.selectExpr(*(f"{_without_formula(text)} AS {text}" for text in self._texts))
        return FrameTable(escaped, len(self._texts))

    @contextmanager
    def batches(self, destination: Destination) -> Iterator[Iterator[pa.RecordBatch]]:
        with destination.workspace() as workspace:
            self._frame.select(*self._texts).write.mode("append").parquet(
                folder_url(self._frame.sparkSession, workspace)
            )
            yield _batches_in(workspace)

    def add_csv_parts(self, names: Sequence[str], destination: Destination) -> None:
        options = {"escape": '"', "ignoreLeadingWhiteSpace": "false", "ignoreTrailingWhiteSpace": "false"}
        destination.make_folder()
        named = self._frame.select(*self._texts).toDF(*names)
        named.write.mode("append").options(header="true", **options).csv(
            folder_url(named.sparkSession, destination.folder)
        )

    def add_parquet(self, columns: Sequence[Column], destination: Destination) -> None:
        typed = self._typed(columns)
        earlier = set(destination.files())
        options = delta_from_parquet.NO_BOUNDS if self._would_get_false_bounds(columns) else {}
        typed.write.mode("append").options(**options).parquet(folder_url(typed.sparkSession, destination.folder))
        if not any(file.endswith(".parquet") and file not in earlier for file in destination.files()):
            destination.folder.create(f"part-0-{uuid.uuid4()}.parquet", _empty_parquet(typed))

    def takes_special_names(self, table: Folder) -> bool:
        return self._engine_takes_special_names(table) or delta_from_parquet.can_overwrite(table)

    def overwrite_delta(self, columns: Sequence[Column], destination: Destination) -> None:
        table = destination.folder
        has_false_bounds = self._would_get_false_bounds(columns)
        is_refused = any(SPECIAL.search(name) for name, _ in columns) and not self._engine_takes_special_names(table)
        if (has_false_bounds or is_refused) and delta_from_parquet.can_overwrite(table):
            delta_from_parquet.overwrite(self._typed(columns), destination)
            return
        if has_false_bounds:
            log.warning("%s: its statistics pass over NaN and infinities, so a reader may miss those values", table)
        delta_writer.overwrite(self._typed(columns), table, destination.mark_for_new_table())

    def _engine_takes_special_names(self, table: Folder) -> bool:
        if not capabilities_of(self._frame.sparkSession).delta_refuses_special_names:
            return True
        return "delta.columnMapping.physicalName" in (delta_identity.schema_text(table) or "")

    def _would_get_false_bounds(self, columns: Sequence[Column]) -> bool:
        floats = [text for text, (_, kind) in zip(self._texts, columns, strict=True) if kind in ("float", "double")]
        if not floats or not capabilities_of(self._frame.sparkSession).writes_only_finite_bounds:
            return False
        return self._frame.where(" OR ".join(f"{text} IN {NOT_FINITE}" for text in floats)).count() > 0

    def _typed(self, columns: Sequence[Column]) -> DataFrame:
        pairs = zip(self._texts, columns, strict=True)
        cells = (text if kind == "string" else f"{_cast(text, kind)} AS {text}" for text, (_, kind) in pairs)
        return self._frame.selectExpr(*cells).toDF(*(column.name for column in columns))


def _cast(text: str, kind: str) -> str:
    if kind in DATED_TYPES:
        text = f"IF({text} RLIKE {literal(DAYS)}, {text}, NULL)"
    return f"try_cast(replace({text}, 'Z', '') AS {kind})" if kind == "timestamp_ntz" else f"try_cast({text} AS {kind})"


def _without_formula(column: str) -> str:
    is_formula = f"{column} RLIKE {literal(FORMULA)} AND NOT {column} RLIKE {literal(NEGATIVE)}"
    apostrophe = literal("'")
    return f"IF({is_formula}, concat({apostrophe}, {column}), {column})"


def _batches_in(workspace: Folder) -> Iterator[pa.RecordBatch]:
    for file in files_below(str(workspace)):
        if file.name.endswith(".parquet"):
            with file.raw() as stream:
                yield from pq.ParquetFile(stream).iter_batches()


def _empty_parquet(frame: DataFrame) -> bytes:
    """For no rows, the embedded engine writes no file, and readers would find no schema."""
    content = pa.BufferOutputStream()
    pq.write_table(frame.limit(0).toArrow(), content)
    return bytes(content.getvalue())
