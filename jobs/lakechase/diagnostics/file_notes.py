"""What a sum must know of the CSV files, noted while they are at hand, so that a later query can warn too."""

import re
from collections.abc import Iterator, Sequence
from math import fsum, isclose

from chaseplan.model.program import Program
from chaseplan.values import numbers
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.sources import Inputs
from lakechase.sources.cell_formats import THOUSANDS_SEPARATORS
from lakechase.sources.formats.csv.delimited import Delimited
from lakechase.sources.input_table import InputTable
from lakechase.store.checkpoint import ColumnNote, NoteKind

# A number with one thousands point. With two, it is no number, and the match fails with a warning of its own.
THOUSANDS_POINT = "[+-]?[1-9][0-9]{0,2}[.][0-9]{3}"
# How far a total may be from a sum of doubles, as a share of it.
TOLERANCE = 1e-11
_MOST_FILES = 100
_TOTAL_WORDS = re.compile(
    r"\W*(?:grand )?(?:total[set]?|totaal|sum|summ[ae]|suma|somme|gesamt\w*|insgesamt|all|overall)\b",
    re.IGNORECASE,
)
_TO_DECIMAL_POINT = str.maketrans(",", ".", THOUSANDS_SEPARATORS)


def note_files(inputs: Inputs, program: Program) -> tuple[ColumnNote, ...]:
    notes: list[ColumnNote] = []
    for table in inputs.tables:
        predicate = program.stored_as(table.predicate)
        files = [part for part in table.parts if isinstance(part, Delimited)]
        ends = for_each(Delimited.last_rows, files[:_MOST_FILES], table.origin)
        looked_at = list(zip(files, ends, strict=False))
        notes += _semicolon_notes(predicate, table, files, [(file, rows) for file, (rows, _) in looked_at])
        for file, (rows, whole) in looked_at:
            kind = NoteKind.TOTAL if whole else NoteKind.PERHAPS_TOTAL
            for column, total in _totals(file, rows, whole):
                notes.append(ColumnNote(kind, predicate, column, table.names[column], file.origin, total))
    return tuple(notes)


def _semicolon_notes(
    predicate: str, table: InputTable, files: Sequence[Delimited], ends: Sequence[tuple[Delimited, list[list[str]]]]
) -> Iterator[ColumnNote]:
    suspect = next(filter(_may_have_thousands_points, files), None)
    if suspect is None:
        return
    for column, (name, kind) in enumerate(zip(table.names, table.types, strict=True)):
        if kind == "string":
            origin = suspect.origin if len(files) == 1 else table.origin
            yield ColumnNote(NoteKind.SEMICOLONS, predicate, column, name, origin)
            continue
        # A declared type stores 15.000 as 15, so only the file shows it.
        for file, rows in ends:
            at = file.picks[column]
            cells = [row[at].strip() for row in rows if at < file.own and _may_have_thousands_points(file)]
            if example := next((cell for cell in cells if re.fullmatch(THOUSANDS_POINT, cell)), None):
                yield ColumnNote(NoteKind.SEMICOLONS, predicate, column, name, file.origin, example)
                break


def _may_have_thousands_points(file: Delimited) -> bool:
    return file.delimiter == ";" and file.decimal_comma is None


def _totals(file: Delimited, rows: list[list[str]], whole: bool) -> Iterator[tuple[int, str]]:
    """The predicate's columns in which the last row is a total, or may be one if the rows are not the `whole` file."""
    if len(rows) < 3:
        return
    *others, last = rows
    odd = {at for at, cell in enumerate(last) if _stands_out(cell, [row[at] for row in others])}
    for column, at in enumerate(file.picks):
        total = _number(file, last[at]) if at < file.own and odd - {at} else None
        if total is None:
            continue
        summands = [float(text) for row in others if (text := _number(file, row[at])) and float(text)]
        if whole:
            fits = len(summands) > 1 and isclose(fsum(summands), float(total), rel_tol=TOLERANCE)
        else:
            # Where the last rows have only positive numbers, a total is at least their sum.
            fits = min(summands, default=0) < 0 or float(total) >= fsum(summands) * (1 - TOLERANCE)
        if fits:
            yield column, total


def _stands_out(cell: str, column: Sequence[str]) -> bool:
    """Whether the cell is empty in a column that has values, or is of a kind that no cell above it is."""
    kind = _kind(cell)
    if kind == "empty":
        return any(map(str.strip, column))
    return all(_kind(other) != kind for other in column)


def _kind(cell: str) -> str:
    if not cell.strip():
        return "empty"
    if _TOTAL_WORDS.match(cell):
        return "total"
    if any(map(str.isdigit, cell)):
        return "digits"
    return "word" if any(map(str.isalpha, cell)) else "signs"


def _number(file: Delimited, cell: str) -> str | None:
    """With a decimal point, if it is a number that a sum can hold."""
    text = cell.translate(_TO_DECIMAL_POINT) if file.decimal_comma else cell.strip()
    return text if numbers.is_spelt_as_number(text) and abs(float(text)) < 10**numbers.WHOLE_DIGITS else None
