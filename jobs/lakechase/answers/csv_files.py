"""Writing each answer as one CSV file."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lakechase.answers.fetched_rows import Fetched
from lakechase.answers.large_answers import answer_batches
from lakechase.answers.results import Answer
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.safe_names import file_names
from lakechase.relations.arrow_arrays import text_array


def write_files(
    answers: Sequence[Answer], fetched: Sequence[Fetched], folder: Path, workspace: Folder | None = None
) -> dict[str, Path]:
    """Write a file for each answer, and give each file's path by its query's name.

    A session first writes a large answer inside `workspace`, which all nodes should see. By default it is `folder`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{stem}.csv" for name, stem in file_names(answer.name for answer in answers).items()}
    for answer, (rows, table) in zip(answers, fetched, strict=True):
        path = paths[answer.name]
        if table is not None:
            _write_file(path, answer, table.to_batches(max_chunksize=250_000), len(table))
            continue
        # A Boolean query has one row, whether or not it holds.
        expected = rows if answer.columns else 1
        with answer_batches(answer, expected, workspace or Folder(folder.absolute())) as batches:
            _write_file(path, answer, batches, expected)
    return paths


def _write_file(path: Path, answer: Answer, batches: Iterable[pa.RecordBatch], expected: int) -> None:
    written = 0
    with _replacing(path) as file:
        csv.writer(file).writerow(answer.columns or ["holds"])
        file.flush()
        for batch in batches:
            if not answer._kept.missing and any(column.null_count for column in batch.columns):
                raise RuntimeError(f"the dictionary lacks a constant of {answer.name}")
            file.buffer.write(_lines(batch))
            written += len(batch)
        if written != expected:
            raise RuntimeError(f"{answer.name} has {expected:,} rows, but {written:,} came from the engine")


def _lines(batch: pa.RecordBatch) -> pa.Buffer:
    """The batch's rows as the bytes of CSV lines. A NULL is an empty cell, and an empty text a quoted one."""

    def text(value: str) -> pa.Scalar:
        return text_array([value]).cast(pa.large_string())[0]

    def quoted(cells: pa.Array) -> pa.Array:
        needs = pc.match_substring_regex(cells, '[",\r\n]|^$')
        if not pc.any(needs).as_py():
            return cells
        inner = pc.replace_substring(cells, '"', '""')
        return pc.if_else(needs, pc.binary_join_element_wise(text('"'), inner, text('"'), text("")), cells)

    # Alone in its row, an empty cell would be a blank line.
    for_null = text('""' if batch.num_columns == 1 else "")
    cells = [pc.coalesce(quoted(column), for_null) if column.null_count else quoted(column) for column in batch.columns]
    rows = pc.binary_join_element_wise(*cells, text(","))
    lines = pc.binary_join_element_wise(rows, text(""), text("\r\n"))
    if len(lines) == 0:
        return pa.py_buffer(b"")
    # Arrow keeps the texts end to end in one buffer, which may be longer than they are.
    _, offsets, characters = lines.buffers()
    return characters[: np.frombuffer(offsets, np.int64)[len(lines)]]


@contextmanager
def _replacing(path: Path) -> Iterator[io.TextIOWrapper]:
    """Readers see the old file or the whole new one, and a link in its place is replaced, not followed."""
    partial = path.with_name(f".{os.urandom(6).hex()}.partial")
    try:
        with partial.open("x", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
