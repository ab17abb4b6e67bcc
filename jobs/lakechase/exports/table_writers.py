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
from lakechase.exports.column_names import SPECIAL, chosen_names, renamings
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
    folder = destination.folder
    with destination.claimed(keeps_history=format == "delta"), _text_table(rows, len(columns)) as table:
        if format == "csv":
            warnings = _write_csv(table, destination, names, escape_formulas)
        else:
            earlier = type_changes.delta_types(folder) if format == "delta" else type_changes.parquet_types(folder)
            is_plain = format != "delta" or not any(map(SPECIAL.search, names))
            chosen = chosen_names(names, earlier, takes_special=is_plain or table.takes_special_names(folder))
            typed = _typed(table, chosen, [kind for _, kind in columns])
            warnings = renamings(folder, names, chosen, earlier) + type_changes.changes(folder, earlier, typed)
            if format == "delta":
                table.overwrite_delta(typed, destination)
            else:
                files = destination.files()
                table.add_parquet(typed, destination)
                destination.remove(files)
    WarningLog().warn_of_all(warnings)
    return str(destination)


def _text_table(rows: Rows, width: int) -> AbstractContextManager[TextTable]:
    if isinstance(rows, SqlRows):
        return local_table.computed(rows)
    return nullcontext(FrameTable(frame_of(rows), width))


def _typed(table: TextTable, names: Sequence[str], kinds: Sequence[str]) -> list[Column]:
    """Each column keeps its type unless that would change a value."""
    wanted = {i: kind for i, kind in enumerate(kinds) if _TYPE.fullmatch(kind)}
    kept = table.unchanged_by(wanted) if wanted else {}
    return [Column(name, kept.get(i, "string")) for i, name in enumerate(names)]


def _write_csv(table: TextTable, destination: Destination, names: list[str], escape_formulas: bool) -> list[str]:
    """Returns the warnings."""
    if escape_formulas:
        names = [f"'{name}" if name.startswith(tuple("=+-@\t\r\n")) else name for name in names]
        table = table.without_formulas()
    if table.count() <= MAX_ONE_FILE_ROWS:
        with table.batches(destination) as batches:
            destination.replace_file(_csv_blocks(batches, names))
        return []
    earlier = destination.files()
    chosen = chosen_names(names)
    table.add_csv_parts(chosen, destination)
    destination.remove(earlier)
    return renamings(destination.folder, names, chosen)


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
