"""Whether an engine's CSV reader can be trusted with a file.

Both engines replace bad bytes without a word, differ on stray quotes, and cut a file into tasks at any line break.
Apache Spark also drops lines of white space. A *regular* file has none of these: it is UTF-8, and each line is
empty or one whole row.
"""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, BinaryIO

from lakechase.engines.capabilities import strict_reader
from lakechase.engines.urls import pattern
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.data_files import DataFile
from lakechase.relations.arrow_arrays import one_text
from lakechase.sources.value_text_sql import literal

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# The driver looks through a local file of up to this size; the engine checks larger ones, and those on S3.
MAX_DRIVER_BYTES = 8 << 30
# It fits the processor's cache.
_BLOCK = 1 << 19
_MAX_LINE = 1 << 24


class Finding(IntEnum):
    """That of several files is the greatest of theirs."""

    REGULAR = 0
    # Regular too. Every reader skips such rows.
    HAS_EMPTY_ROWS = 1
    IRREGULAR = 2


def row_pattern(delimiter: str, width: int) -> str:
    """One row, in the syntax that RE2, Rust and Java share."""
    odd = r'"\x00-\x08\x0A-\x1F\x{FEFF}\x{FFFD}'
    separator = rf"\x{ord(delimiter):02X}"
    bare = f"[^{odd}{separator}]*"
    if width == 1 or delimiter <= " ":
        blank = "".join(rf"\x{ord(c):02X}" for c in " \t" if c != delimiter)
        bare = rf"(?:[{blank}]*[^{odd}{separator}\x20\x09]{bare})?"
    cell = f'(?:(?:"[^{odd}]*")+|{bare})'
    return cell + f"{separator}{cell}" * (width - 1)


def _empty_row_pattern(delimiter: str, width: int) -> str:
    """A row whose cells are all empty. A blank line is no row."""
    return '""' if width == 1 else '(?:"")?' + rf'\x{ord(delimiter):02X}(?:"")?' * (width - 1)


def check_files(spark: SparkSession, files: Sequence[DataFile], delimiter: str, width: int) -> dict[str, Finding]:
    """For a table's files, by location. The engine checks all of its share in one job, and gives them one finding."""
    found = {}
    for_engine = []
    for file in files:
        if file.remote or file.size > MAX_DRIVER_BYTES:
            for_engine.append(file)
        else:
            found[file.location] = check_on_driver(file, delimiter, width)
    if not for_engine:
        return found
    findings = [_check_by_engine(spark, for_engine, delimiter, width)] * len(for_engine)
    if findings[0] is Finding.IRREGULAR and len(for_engine) > 1:
        # Only now is it worth a job for each file, to find those at fault.
        findings = for_each(
            lambda file: _check_by_engine(spark, [file], delimiter, width), for_engine, for_engine[0].location
        )
    return found | {file.location: finding for file, finding in zip(for_engine, findings, strict=True)}


def _check_by_engine(spark: SparkSession, files: Sequence[DataFile], delimiter: str, width: int) -> Finding:
    lines = strict_reader(spark).text([pattern(spark, file.location) for file in files])
    whole = literal(rf"\A(?:{row_pattern(delimiter, width)})?\z")
    empty = literal(rf"\A{_empty_row_pattern(delimiter, width)}\z")
    of_line = (
        f"CASE WHEN NOT (value RLIKE {whole}) THEN {Finding.IRREGULAR}"
        f" WHEN value RLIKE {empty} THEN {Finding.HAS_EMPTY_ROWS} ELSE {Finding.REGULAR} END"
    )
    try:
        # Asked for just the first such line, Apache Spark would run job after job over ever more files.
        return Finding(lines.selectExpr(f"max({of_line})").collect()[0][0] or Finding.REGULAR)
    except Exception:
        # The embedded engine fails on a bad byte here. The strict reader names the cause, whatever it is.
        return Finding.IRREGULAR


def check_on_driver(file: DataFile, delimiter: str, width: int) -> Finding:
    shares = min(8, os.cpu_count() or 1, file.size >> 23)
    if shares < 2 or file.zipped:
        return _check_share(file, 0, None, delimiter, width)
    from concurrent.futures import ThreadPoolExecutor

    cuts = [0]
    with file.open() as stream:
        for i in range(1, shares):
            offset = stream.seek(file.size * i // shares)
            rest_of_line = stream.readline(_MAX_LINE)
            cuts.append(offset + len(rest_of_line))
    with ThreadPoolExecutor(shares) as pool:
        spans = zip(cuts, [*cuts[1:], None], strict=True)
        return max(pool.map(lambda span: _check_share(file, span[0], span[1], delimiter, width), spans))


def _check_share(file: DataFile, start: int, end: int | None, delimiter: str, width: int) -> Finding:
    empty_row = rf"(?m)^{_empty_row_pattern(delimiter, width)}\r?$"
    finding = Finding.REGULAR
    with file.open() as stream:
        if start:
            stream.seek(start)
        else:
            skip_bom(stream)
        for block in blocks_of_lines(stream, end, _BLOCK):
            if not is_regular(block, delimiter, width):
                return Finding.IRREGULAR
            if finding is Finding.REGULAR and _may_hold_empty_row(block, delimiter) and _matches(block, empty_row):
                finding = Finding.HAS_EMPTY_ROWS
    return finding


def is_regular(block: bytes, delimiter: str, width: int) -> bool:
    """For whole lines."""
    rows = rf"\A(?:(?:{row_pattern(delimiter, width)})?\r?\n)*\z"
    return len(block) < _MAX_LINE and (_plain(block, delimiter, width) or _matches(block, rows))


def skip_bom(stream: BinaryIO) -> None:
    """For a stream that is at its start."""
    if stream.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
        stream.seek(0)


def blocks_of_lines(stream: BinaryIO, end: int | None, about: int) -> Iterator[bytes]:
    """Whole lines up to the offset `end`, in blocks of about so many bytes."""
    while True:
        size = about if end is None else max(0, min(about, end - stream.tell()))
        block = stream.read(size)
        if not block:
            return
        if not block.endswith(b"\n"):
            block += stream.readline(_MAX_LINE)
        yield block if block.endswith(b"\n") else block + b"\n"


def _plain(block: bytes, delimiter: str, width: int) -> bool:
    """At memory speed: ASCII with no quote or white space. Ragged rows that even out make either engine fail."""
    import numpy as np

    # As signed bytes, all that is not ASCII lies below the quote too.
    codes = np.frombuffer(block, np.int8)
    breaks = np.count_nonzero(codes == 10)
    separators = np.count_nonzero(codes == ord(delimiter))
    allowed = breaks + (separators if delimiter <= '"' else 0)
    return bool(separators == breaks * (width - 1) and np.count_nonzero(codes <= ord('"')) == allowed)


def _may_hold_empty_row(block: bytes, delimiter: str) -> bool:
    """At memory speed: whether a line starts with the delimiter or a quote."""
    import numpy as np

    codes = np.frombuffer(block, np.uint8)
    opens_empty = (codes == ord(delimiter)) | (codes == ord('"'))
    return bool(opens_empty[0] or np.any((codes[:-1] == 10) & opens_empty[1:]))


def _matches(block: bytes, rows: str) -> bool:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        return bool(pc.match_substring_regex(one_text(block), rows)[0].as_py())
    except pa.ArrowInvalid:
        return False
