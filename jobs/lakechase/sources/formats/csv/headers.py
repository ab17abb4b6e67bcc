"""Whether a first row is a header. A header that is really data would be lost, so doubt is always voiced."""

import re
from collections.abc import Collection, Iterable

from chaseplan.errors import InputError, Place, describe
from chaseplan.syntax.column_layout import folded
from lakechase.sources.formats.csv.dialect import Record
from lakechase.sources.part import RuleExpectations, Warn

# Numbers, dates, times, mail addresses and URLs.
_VALUE = re.compile(r"[-+]?[.,]?\d[\d.,:/ TZ+-]*([eE][-+]?\d+)?|[^@\s]+@[^@\s]+\.\w+|\w+://\S+")
_PLACEHOLDER = re.compile(r"_?(c|col|column|arg|field|f|x|v|var|attr|a|t)[ _]?\d+", re.IGNORECASE)
_COLUMN_WORDS = (
    "id key name label title code type kind class value from to src dst source target subject predicate object "
    "left right first second start end parent child node head tail date time year number count amount price "
    "status description text note city country address email user item person x y z"
)
_MISSING = ("", "-", "?", "na", "n/a", "nan", "none", "null", "\\n", "unknown")
_COMMON = frozenset(_COLUMN_WORDS.split())


def words(names: Iterable[str]) -> frozenset[str]:
    """
    >>> sorted(words(["worksFor", "dept_ID2"]))
    ['dept', 'for', 'id', 'works']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(names))
    return frozenset(re.findall(r"[^\W\d_]+", spaced.casefold()))


def _shape(cell: str) -> str:
    letters = re.sub(r"[^\W\d_]+", lambda word: "A" if word[0][0].isupper() else "a", cell)
    return re.sub(r"\d+", "9", letters)


def check_header(rows: list[Record], expected: RuleExpectations, place: Place, warn: Warn) -> None:
    """The first row is about to be taken as the header, by default."""
    header = rows[0].cells
    if expected.columns and sorted(map(folded, header)) == sorted(map(folded, expected.columns)):
        return
    body = [row.cells for row in rows[1:] if len(row.cells) == len(header)]
    columns = [[cells[i] for cells in body if cells[i]] for i in range(len(header))]
    hint = "give --no-header if it is data, or --header if it names the columns"
    for name, values in zip(header, columns, strict=True):
        if _VALUE.fullmatch(name) and all(_VALUE.fullmatch(value) for value in values):
            raise InputError(f"the first row should be a header, but {name!r} looks like data", place, hint)
    doubt = _doubt(header, columns, expected)
    if doubt:
        warn(describe(f"the first row is taken as the header, but {doubt}", place, hint))
    elif len(header) == 1 and len(rows) > 1 and _above_header(rows, expected):
        hint = f"give --skip-rows {rows[1].line - 1} if it is a title, or --header if it names the column"
        warn(describe("the first row is taken as the header, but may be a title", place, hint))


def check_second_row(rows: list[Record], nulls: Collection[str], origin: str, warn: Warn) -> None:
    """A second line of the header, or a row of units, has no number or date where all later rows have one."""
    body = [row for row in rows[1:] if len(row.cells) == len(rows[0].cells)]
    if len(body) < 3:
        return
    second = body[0]
    columns = zip(*(row.cells for row in body[1:]), strict=True)
    above_values = [
        cell for cell, column in zip(second.cells, columns, strict=True) if all(map(_VALUE.fullmatch, column))
    ]
    labels = [cell for cell in above_values if cell.strip().lower() not in _MISSING and cell not in nulls]
    # One odd cell is more often a slip in the data.
    if len(above_values) > 1 and labels and not any(map(str.isdigit, "".join(above_values))):
        message = (
            f"this row is read as data, but {labels[0][:40]!r} above numbers or dates looks like part of the header"
        )
        hint = f"give --skip-rows {second.line - 1} if it names the columns, --header if it is data, or remove it"
        warn(describe(message, Place(origin, second.line), hint))


def _is_name(cell: str, expected: RuleExpectations) -> bool:
    found = words([cell])
    return bool(_PLACEHOLDER.fullmatch(cell) or found & _COMMON or found & expected.words())


def _above_header(rows: list[Record], expected: RuleExpectations) -> bool:
    title = rows[0].cells[0]
    below = rows[1].cells[0]
    return " " in title.strip() and (rows[1].line > rows[0].line + 1 or _is_name(below, expected))


def _doubt(header: list[str], columns: list[list[str]], expected: RuleExpectations) -> str:
    """Why the header may be data, or an empty text if nothing suggests so."""
    values = {value for column in columns for value in column}
    for name in header:
        if name in values:
            return f"{name!r} is also a value below it"
        if name in expected.constants():
            return f"{name!r} is a constant in the rules"
    for name, column in zip(header, columns, strict=True):
        if any(map(str.isdigit, name)) and re.sub(r"\d+", "9", name) in {re.sub(r"\d+", "9", v) for v in column}:
            return f"{name!r} looks like the values below it"
    if sum(_is_name(name, expected) for name in header) * 2 >= len(header):
        return ""
    if not values:
        return "no row follows it"
    alike = (not column or _shape(name) in map(_shape, column) for name, column in zip(header, columns, strict=True))
    return "it looks like the rows below it" if all(alike) else ""


def check_no_header(rows: list[Record], expected: RuleExpectations, place: Place) -> None:
    """The first row is about to be taken as data, by default."""
    cells = rows[0].cells
    if expected.columns and len(rows) > 1 and list(map(folded, cells)) == list(map(folded, expected.columns)):
        below = {cell for row in rows[1:] for cell in row.cells}
        # Data may well be a,b under columns a and b; a header stands out from the rows below it.
        if below.isdisjoint(cells) and any(len(cell) > 1 for cell in cells):
            hint = "give --header if it names the columns, or --no-header if it is data"
            raise InputError("the first row repeats the schema's column names, but no header is expected", place, hint)
