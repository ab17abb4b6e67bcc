"""Writing decoded facts as ordinary tables. What is decided here holds for both executors."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from chaseplan.errors import InputError
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.exports import local_table, type_changes
from lakechase.exports.destination import Destination
from lakechase.exports.frame_table import FrameTable
from lakechase.exports.text_table import Column, TextTable
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.safe_names import file_names
from lakechase.relations.frame_rows import frame_of
from lakechase.relations.rows import Rows
from lakechase.relations.sql_rows import SqlRows

# A CSV table of up to this many rows passes through the driver into one file. A larger one is a folder of parts.
MAX_ONE_FILE_ROWS = 20_000_000
_TYPE = re.compile(r"(tiny|small|big)?int|float|double|decimal\(\d+, ?\d+\)|boolean|date|timestamp(_ntz)?")


def write_table(
    rows: Rows,
    name: str,
    out: str,
    *,
    format: Literal["delta", "parquet", "csv"],
    columns: Sequence[tuple[str, str]],
    escape_formulas: bool = False,
) -> str:
    """Write the texts c0, c1, ... under the given column names and types, and return the table's location.

    A column gets its type only if no value changes by it. Only an earlier export is ever replaced.
    Raises `NeedsSession`, with the table untouched, if the rows are the local executor's and it cannot write them.
    """
    if format not in ("delta", "parquet", "csv"):
        raise InputError(f"there is no export format {format!r}", hint="choose delta, parquet or csv")
    if not columns:
        raise InputError(f"{name} has no columns to export", hint="a Boolean query's answer is written by --out")
    stem = file_names([name])[name]
    destination = Destination(Folder(out), stem if format == "delta" else f"{stem}.{format}")
    names = [column for column, _ in columns]
    warnings: list[str] = []
    with destination.claimed(keeps_history=format == "delta"), _text_table(rows, len(columns)) as table:
        if format == "csv":
            _write_csv(table, destination, names, escape_formulas)
        elif format == "delta":
            typed = _typed(table, columns)
            warnings = type_changes.changes(destination.folder, type_changes.delta_types(destination.folder), typed)
            table.overwrite_delta(typed, destination.folder, destination.mark_for_new_table())
        else:
            earlier = destination.files()
            typed = _typed(table, columns)
            warnings = type_changes.changes(destination.folder, type_changes.parquet_types(destination.folder), typed)
            table.add_parquet(typed, destination)
            destination.remove(earlier)
    WarningLog().warn_of_all(warnings)
    return str(destination)


def _text_table(rows: Rows, width: int) -> AbstractContextManager[TextTable]:
    if isinstance(rows, SqlRows):
        return local_table.computed(rows)
    return nullcontext(FrameTable(frame_of(rows), width))


def _typed(table: TextTable, columns: Sequence[tuple[str, str]]) -> list[Column]:
    """Each column keeps its type unless that would change a value."""
    wanted = {i: kind for i, (_, kind) in enumerate(columns) if _TYPE.fullmatch(kind)}
    kept = table.unchanged_by(wanted) if wanted else {}
    names = legal_names([name for name, _ in columns])
    return [Column(name, kept.get(i, "string")) for i, name in enumerate(names)]


def legal_names(names: Sequence[str]) -> list[str]:
    """Names that Delta takes: none of its special characters, and distinct in any case.

    >>> legal_names(["first name", "X", "x", "", "x_2"])
    ['first_name', 'X', 'x_3', 'c3', 'x_2']
    """
    cleaned = [re.sub(r"[\s\x00-\x1f,;{}()=.`]+", "_", name.strip()) or f"c{i}" for i, name in enumerate(names)]
    reserved = {name.casefold() for name in cleaned}
    chosen: dict[str, str] = {}
    for name in cleaned:
        unique = name
        number = 1
        while unique.casefold() in chosen or (number > 1 and unique.casefold() in reserved):
            number += 1
            unique = f"{name}_{number}"
        chosen[unique.casefold()] = unique
    return list(chosen.values())


def _write_csv(table: TextTable, destination: Destination, names: list[str], escape_formulas: bool) -> None:
    if escape_formulas:
        names = [f"'{name}" if name.startswith(tuple("=+-@\t\r\n")) else name for name in names]
        table = table.without_formulas()
    if table.count() > MAX_ONE_FILE_ROWS:
        earlier = destination.files()
        table.add_csv_parts(legal_names(names), destination)
        destination.remove(earlier)
    else:
        with table.batches(destination) as batches:
            destination.replace_file(_csv_blocks(batches, names))


def _csv_blocks(batches: Iterator[pa.RecordBatch], names: list[str]) -> Iterator[bytes]:
    yield _csv_lines([pa.array([name]) for name in names])
    for batch in batches:
        yield _csv_lines(batch.columns)


def _csv_lines(columns: Sequence[pa.Array]) -> bytes:
    """RFC 4180. An unknown value is an empty cell, and an empty text a quoted one."""
    cells = []
    for column in (column.cast(pa.string()) for column in columns):
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
        cell = pc.if_else(pc.match_substring_regex(column, r'[",;|\r\n\t]|^[\s\x{FEFF}]|\s$|^$'), quoted, column)
        # Alone in its row, an empty cell would be a blank line.
        cells.append(cell.fill_null('""' if len(columns) == 1 else ""))
    return "".join(f"{line}\r\n" for line in pc.binary_join_element_wise(*cells, ",").to_pylist()).encode()
