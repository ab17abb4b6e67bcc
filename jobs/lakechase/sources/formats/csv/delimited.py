"""CSV and TSV. The strict reader here defines a file's rows; faster readers get only files on which they agree."""

from __future__ import annotations

import csv
import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place, describe
from chaseplan.syntax.column_layout import folded
from lakechase.engines.capabilities import strict_reader
from lakechase.filesystem.data_files import DataFile
from lakechase.sources.formats import text_lines
from lakechase.sources.formats.csv import arrow_reader, dialect, fast_path_check, headers
from lakechase.sources.formats.csv.fast_path_check import Finding
from lakechase.sources.part import Chunk, FilePart, RuleExpectations, Warn, counted, in_chunks, numbered
from lakechase.sources.source import Source

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# Below this size, Python's reader is done before Arrow's has started.
_ARROW_BYTES = 1 << 14
_EXCEL_DELIMITER = re.compile(r'sep=([^"\r\n])\r?\n')


class Delimited(FilePart):
    """One CSV or TSV file. Its separator, header and width are found from its first lines."""

    def __init__(self, file: DataFile, source: Source, default: str, expected: RuleExpectations, warn: Warn) -> None:
        super().__init__(file)
        csv.field_size_limit(max(csv.field_size_limit(), dialect.MAX_CELL_CHARACTERS))
        self._warn = warn
        self.decimal_comma = source.decimal_comma
        self.encoding = text_lines.encoding_of(file, source.encoding, warn)
        self.named = expected.header if source.header is None else source.header
        self._header_rows = 1 if self.named else 0
        self.skipped = source.skip_rows or 0
        lines, whole = dialect.sample(islice(text_lines.lines(file, self.encoding), self.skipped, None))
        stated = source.delimiter
        declared = _EXCEL_DELIMITER.fullmatch(lines[0]) if lines else None
        if declared:
            stated = stated or declared[1]
            lines = lines[1:]
            self.skipped = self.skipped + 1
        self.delimiter = stated or dialect.find_delimiter(lines, whole, default, expected.arity, self.origin, warn)
        rows = dialect.records(lines, whole, self.delimiter, self.skipped)
        # Whether the data starts at the top, as the faster readers assume.
        self._from_top = len(rows) > self._header_rows and rows[0].line == 1
        if rows:
            self._check_start(rows, source, expected)
        self.names = self._column_names(rows)
        self._spare = dialect.spare_cells(rows, self.named, expected.arity)
        self.names = self.names[: len(self.names) - self._spare]
        self.types = ("string",) * len(self.names)
        self.rows_hint = len(rows) if whole else _estimated_rows(file, lines)

    def _column_names(self, rows: list[dialect.Record]) -> tuple[str, ...]:
        """The header's cells, or made-up names. If the sample holds no row, the file itself is read."""
        if rows:
            return tuple(rows[0].cells) if self.named else numbered(len(rows[0].cells))
        _, _, first = next(self._records(), (0, 0, []))
        if first and not self.named:
            return numbered(len(first))
        return next((tuple(cells) for _, _, cells in self._records() if any(cells)), ())

    def _check_start(self, rows: list[dialect.Record], source: Source, expected: RuleExpectations) -> None:
        place = Place(self.origin, rows[0].line, 1, self.delimiter.join(rows[0].cells))
        if source.skip_rows is None and len(rows) > 1:
            dialect.refuse_title(rows, self.origin, self.delimiter, padded=self.named)
        if source.header is None and not self.named:
            headers.check_no_header(rows, expected, place)
        elif source.header is None and not _names_a_column(rows[0].cells, source, expected):
            headers.check_header(rows, expected, place, self._warn)
        if source.header is None and self.named and rows[0].cells not in (row.cells for row in rows[1:2]):
            headers.check_second_row(rows, source.nulls or (), self.origin, self._warn)
        self._warn_of_repeated_header(rows)
        self._warn_of_white_space(rows, source)

    def _warn_of_repeated_header(self, rows: list[dialect.Record]) -> None:
        repeats = [row.line for row in rows[1:] if row.cells == rows[0].cells]
        if self.named and repeats:
            self._warn(describe("this row repeats the header, and is read as data", Place(self.origin, repeats[0])))

    def _warn_of_white_space(self, rows: list[dialect.Record], source: Source) -> None:
        """A cell loses it if its column is declared as anything but text."""
        typed = {folded(column) for column, kind in (source.types or {}).items() if kind != "string"}
        names = rows[0].cells if self.named else source.columns or ()
        trimmed = {str(number) for number, name in enumerate(names, 1) if folded(name) in typed} | typed
        for row in rows[self._header_rows :]:
            for number, cell in enumerate(row.cells, 1):
                if cell != cell.strip() and str(number) not in trimmed:
                    message = f"{cell[:40]!r} starts or ends with white space, which is kept as part of the value"
                    self._warn(describe(message, Place(self.origin, row.line)))
                    return

    def stamp(self) -> str:
        # A stated decimal point changes no row, but it ends a warning that the version keeps.
        point = " point" if self.decimal_comma is False else ""
        return f"{super().stamp()} {self.encoding} {self.delimiter!r} {self.named} {self.skipped}{point}"

    def last_rows(self) -> tuple[list[list[str]], bool]:
        """The rows of data in the file's last bytes, and whether they are all. It reads little of a large file."""
        lines, whole = text_lines.last_lines(self.file, self.encoding)
        records = dialect.records(lines[self.skipped if whole else 0 :], True, self.delimiter, 0)
        data = records[self._header_rows if whole else 0 :]
        return [row.cells[: self.own] for row in data if len(row.cells) == self.own + self._spare], whole

    def _records(self) -> Iterator[tuple[int, int, list[str]]]:
        """The first line, last line and cells of each row that is not a blank line."""
        lines = islice(text_lines.lines(self.file, self.encoding), self.skipped, None)
        reader = csv.reader(lines, delimiter=self.delimiter, strict=True)
        last = self.skipped
        try:
            for cells in reader:
                first = last + 1
                last = self.skipped + reader.line_num
                if cells:
                    yield first, last, cells
        except csv.Error as error:
            raise dialect.explained(error, self._place(last + 1)) from None

    def line_of(self, column: int, text: str) -> int | None:
        rows = islice(self._records(), self._header_rows, None)
        return next((first for first, _, cells in rows if cells[column : column + 1] == [text]), None)

    def _place(self, line: int) -> Place:
        text = next(islice(text_lines.lines(self.file, self.encoding), line - 1, None), "")
        return Place(self.origin, line, 1, text.rstrip("\r\n"))

    def _rows(self) -> Iterator[list[str | None]]:
        width = self.own + self._spare
        header_due = self.named
        saw_values = False
        empty_rows = 0
        warned_of_quote = False
        for first, last, cells in self._records():
            if not any(cells) or (width > 1 and len(cells) == 1 and cells[0].isspace()):
                if not header_due and len(cells) == width:
                    empty_rows += 1
            elif len(cells) != width:
                message = f"this row has {counted(len(cells), 'cell')}, but the first has {width}"
                hint = f"give every row {width}, and put quotes around a cell that holds {self.delimiter!r}"
                raise InputError(message, self._place(first), hint)
            elif self._spare and any(cells[self.own :]):
                message = "this row has a value in the last column, which the first rows leave empty"
                raise InputError(message, self._place(first), "choose the columns to read with `columns`")
            elif header_due:
                header_due = False
            else:
                if last > first and not warned_of_quote and self._swallows_rows(cells, last - first):
                    warned_of_quote = True
                    message = f"lines {first} to {last} are one row, with a quoted line break, but look like several"
                    self._warn(describe(message, Place(self.origin, first), "look for a stray quote"))
                saw_values = True
                yield [cell or None for cell in cells]
        # A row of unknown values says only that there is a row, and any other row says so too.
        if empty_rows and not saw_values:
            empty_rows -= 1
            yield [None] * width
        self.skips.empty_rows |= empty_rows > 0

    def _swallows_rows(self, cells: list[str], breaks: int) -> bool:
        return len(cells) > 1 and "".join(cells).count(self.delimiter) == breaks * (len(cells) - 1)

    @property
    def _ordinary(self) -> bool:
        """Whether the file needs nothing that only the strict reader can do."""
        separator = self.delimiter.isascii() and self.delimiter not in "\\\x1a"
        return self._from_top and self.encoding == "utf-8" and separator and not self._spare

    @property
    def is_quick_on_driver(self) -> bool:
        # If it proves irregular, the strict reader gets it, as it would beside an engine.
        return self._ordinary and not self.file.zipped

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        file = self.file
        size = file.size if file.content is None else len(file.content)
        is_at_hand = file.content is not None or not file.remote
        done = 0
        if size > _ARROW_BYTES and is_at_hand and self.is_quick_on_driver:
            for block in arrow_reader.blocks(file, self.delimiter, self.own, self._header_rows):
                if block is None:
                    break
                self.skips.empty_rows |= block.has_empty_rows
                yield [block.rows.column(i) for i in wanted]
                done += len(block.rows)
            else:
                return
        # Both readers give the same rows for the lines before the first irregular one.
        yield from in_chunks(islice(self._rows(), done, None), wanted)

    def layout(self, spark: SparkSession) -> Hashable | None:
        # The engines go by the file's name to unzip it.
        zipped = self.file.zipped
        if self._ordinary and zipped == self.file.name.endswith(".gz"):
            return self.delimiter, self.named, self.own, zipped
        return None

    def trusted(self, spark: SparkSession, files: Sequence[DataFile]) -> set[str]:
        found = fast_path_check.check_files(spark, files, self.delimiter, self.own)
        self.skips.empty_rows |= Finding.HAS_EMPTY_ROWS in found.values()
        return {location for location, finding in found.items() if finding is not Finding.IRREGULAR}

    def scan(self, spark: SparkSession, paths: list[str], partition: Sequence[str]) -> DataFrame:
        names = [f"_lakechase{i}" for i in range(self.own)]
        schema = ", ".join(f"`{name}` string" for name in (*names, *partition))
        reader = (
            strict_reader(spark)
            .schema(schema)
            .options(sep=self.delimiter, header=self.named, escape='"', mode="FAILFAST")
        )
        # Naming every column also keeps Apache Spark from parsing only some, and so from missing a ragged row.
        return reader.csv(paths).where(f"coalesce({', '.join(names)}, NULL) IS NOT NULL")


def _names_a_column(cells: list[str], source: Source, expected: RuleExpectations) -> bool:
    by_name = set(map(folded, expected.by_name or ()))
    return not set(source.columns or ()).isdisjoint(cells) or not by_name.isdisjoint(map(folded, cells))


def _estimated_rows(file: DataFile, sample: list[str]) -> int:
    text_size = file.size * 5 if file.zipped else file.size
    return text_size * len(sample) // max(1, sum(map(len, sample)))
