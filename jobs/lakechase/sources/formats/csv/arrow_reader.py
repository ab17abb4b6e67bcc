"""Reading a CSV file with Arrow, a block of lines at a time, for as long as `fast_path_check` finds it regular."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from lakechase.filesystem.data_files import DataFile
from lakechase.sources.formats.csv.fast_path_check import blocks_of_lines, is_regular, skip_bom
from lakechase.sources.part import numbered
from lakechase.sources.read_ahead import in_order

if TYPE_CHECKING:
    import pyarrow as pa

_BLOCK = 4 << 20


class Block(NamedTuple):
    # Without the rows of only empty cells.
    rows: pa.Table
    has_empty_rows: bool


def blocks(file: DataFile, delimiter: str, width: int, header_rows: int) -> Iterator[Block | None]:
    """In the file's order. None stands for a block that only the strict reader can read; no later one counts."""

    def parsed(numbered_block: tuple[int, bytes]) -> Block | None:
        number, lines = numbered_block
        return _parsed(lines, delimiter, width, 0 if number else header_rows)

    with file.open() as stream:
        skip_bom(stream)
        yield from in_order(parsed, enumerate(blocks_of_lines(stream, None, _BLOCK)))


def _parsed(lines: bytes, delimiter: str, width: int, header_rows: int) -> Block | None:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv as arrow

    if not is_regular(lines, delimiter, width):
        return None
    names = numbered(width)
    strings = dict.fromkeys(names, pa.string())
    try:
        table = arrow.read_csv(
            pa.BufferReader(lines),
            arrow.ReadOptions(column_names=names, skip_rows=header_rows, use_threads=False, block_size=len(lines)),
            arrow.ParseOptions(delimiter=delimiter),
            arrow.ConvertOptions(column_types=strings, null_values=[""], strings_can_be_null=True, check_utf8=False),
        )
    except pa.ArrowInvalid:
        # Rows of the wrong width pass the check if they even out.
        return None
    if not all(column.null_count for column in table.columns):
        return Block(table, False)
    rows = table.filter(pc.is_valid(pc.coalesce(*table.columns)))
    return Block(rows, len(rows) < len(table))
