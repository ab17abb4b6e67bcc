"""The rows of an answer that is too large to hold, a batch at a time.

The local executor streams them. In a session, the engine's tasks write them side by side, as Parquet files in a scratch
folder. If the engine and the driver turn out not to share that folder, the rows are streamed through the session
instead, which is much slower.
"""

from __future__ import annotations

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pyarrow as pa

from chaseplan.errors import LakechaseError
from lakechase.answers.results import Answer
from lakechase.engines.capabilities import strict_reader
from lakechase.engines.urls import folder_url, pattern
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.data_files import DataFile, files_below
from lakechase.filesystem.folder import Folder
from lakechase.relations.sql_rows import SqlRows
from lakechase.sources.part import CHUNK_ROWS, in_lists, numbered

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger("lakechase")


@contextmanager
def answer_batches(answer: Answer, rows: int, workspace: Folder) -> Iterator[Iterator[pa.RecordBatch]]:
    """The answer's rows as text. `rows` is their number, and shows whether all of the engine's files arrived."""
    schema = pa.schema([(name, pa.large_string()) for name in numbered(len(answer.columns) or 1)])
    if isinstance(answer._evaluated.rows, SqlRows):
        texts = answer._evaluator.decoded(answer._evaluated, len(answer.columns))
        assert isinstance(texts, SqlRows)
        yield (batch.cast(schema) for batch in texts.batches())
    else:
        with _from_session(answer.frame, schema, rows, workspace) as batches:
            yield batches


@contextmanager
def _from_session(
    frame: DataFrame, schema: pa.Schema, rows: int, workspace: Folder
) -> Iterator[Iterator[pa.RecordBatch]]:
    names = schema.names
    texts = frame.toDF(*names).selectExpr(*(f"CAST({name} AS STRING) AS {name}" for name in names))
    scratch = workspace / f".lakechase-{os.urandom(6).hex()}"
    try:
        files = _written_by_engine(texts, rows, scratch)
        if files is None:
            log.warning(
                "the engine could not write a large answer in %s, so it is streamed, which is slow\n"
                "  hint: set LAKECHASE_WORKSPACE to a folder that all nodes can write",
                workspace,
            )
            yield _streamed(texts, schema)
        else:
            yield _read(files, schema)
    finally:
        _remove(scratch)


def _written_by_engine(texts: DataFrame, rows: int, scratch: Folder) -> list[DataFile] | None:
    """None unless the driver finds every row in the files."""
    spark = texts.sparkSession
    folder = scratch / "rows"
    try:
        _check_shared(spark, scratch)
        texts.write.mode("append").parquet(folder_url(spark, folder))
        # Files in folders below belong to tasks that never committed.
        files = [file for file in files_below(str(folder)) if file.location == f"{folder}/{file.name}"]
        files = [file for file in files if file.name.endswith(".parquet")]
        counts = for_each(_row_count, files, str(folder))
    except Exception:
        # A failure that has nothing to do with the folder comes again while streaming, and is reported then.
        return None
    return files if sum(counts) == rows else None


def _check_shared(spark: SparkSession, scratch: Folder) -> None:
    """Fail unless the engine reads a file of the driver's. Otherwise its tasks would leave files on their own disks."""
    import pyarrow.parquet as pq

    content = pa.BufferOutputStream()
    pq.write_table(pa.table({"seen": [True]}), content)
    scratch.create("probe.parquet", content.getvalue().to_pybytes())
    probe = pattern(spark, f"{scratch}/probe.parquet")
    if not strict_reader(spark).schema("seen boolean").parquet(probe).collect():
        raise LakechaseError(f"the engine does not see {scratch}")


def _row_count(file: DataFile) -> int:
    import pyarrow.parquet as pq

    with file.raw() as stream:
        return int(pq.read_metadata(stream).num_rows)


def _read(files: list[DataFile], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    import pyarrow.parquet as pq

    for file in files:
        with file.raw() as stream:
            for batch in pq.ParquetFile(stream).iter_batches(CHUNK_ROWS, use_threads=False):
                yield batch.cast(schema)


def _streamed(texts: DataFrame, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    for rows in in_lists(texts.toLocalIterator()):
        yield pa.record_batch(list(zip(*rows, strict=True)), schema=schema)


def _remove(scratch: Folder) -> None:
    if scratch.bucket is None:
        shutil.rmtree(scratch.path, ignore_errors=True)
        return
    try:
        scratch.delete([file.name for file in scratch.files()])
    except LakechaseError as error:
        log.warning("a scratch folder may be left behind: %s", error)
