"""The types, formats and NULL markers that a source declares. Its cells then get the texts of a typed table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from chaseplan.errors import InputError, Place
from chaseplan.values import numbers, times
from chaseplan.values.columns import Columns
from chaseplan.values.dialects import SPARK, Dialect
from lakechase.relations.rows import Rows
from lakechase.sources.cell_formats import DateFormat, with_decimal_point
from lakechase.sources.value_text_sql import WHOLE_LIMIT, base_type, text_of

TIME_TYPES = ("date", "timestamp")
_WHOLE = ("tinyint", "smallint", "int", "bigint")
_BOOLEANS = {"true": ("true", "t", "yes", "y", "1"), "false": ("false", "f", "no", "n", "0")}
_SPECIAL_FLOATS = {"NaN": ("nan",), "Infinity": ("inf", "+inf", "infinity"), "-Infinity": ("-inf", "-infinity")}


class Declared(NamedTuple):
    names: tuple[str, ...]
    # For each column, or None where none is declared.
    types: tuple[str | None, ...]
    nulls: tuple[str, ...]
    # Finds where a column has a text.
    place_of: Callable[[int, str], Place]
    date_format: str | None = None
    decimal_comma: bool = False

    @property
    def stamp(self) -> tuple[object, ...]:
        """For the fingerprint. The formats count only where they are used, so that older stores stay up to date."""
        formats = (self.date_format, self.decimal_comma)
        return (self.types, self.nulls, *(formats if any(formats) else ()))


def as_declared(rows: Rows, declared: Declared, dialect: Dialect) -> Rows:
    """The rows (p, c0, ...) with canonical texts. Raises InputError for a cell that is not of its column's type."""
    columns = Columns(dialect, count())
    markers = ", ".join(map(dialect.literal, declared.nulls))
    written = [f"c{i}" for i in range(len(declared.names))]
    if markers:
        written = [f"CASE WHEN {cell} IN ({markers}) THEN NULL ELSE {cell} END" for cell in written]
    cells = [columns.new_name() for _ in written]
    rows = rows.select("p", *(f"{sql} AS {name}" for sql, name in zip(written, cells, strict=True)))
    read = [_read(columns, cell, kind, declared) for cell, kind in zip(cells, declared.types, strict=True)]
    typed = {i: text for i, text in enumerate(read) if text != cells[i]}
    for stage in columns.take():
        rows = rows.select("*", *stage)
    if typed:
        misfits = (f"min(CASE WHEN {text} IS NULL THEN {cells[i]} END) AS m{i}" for i, text in typed.items())
        for i, text in zip(typed, rows.aggregate([], *misfits).collect()[0], strict=True):
            if text is not None:
                raise _misfit(declared, i, text)
    return rows.select("p", *(f"{text} AS c{i}" for i, text in enumerate(read)))


def _read(columns: Columns, cell: str, kind: str | None, declared: Declared) -> str:
    """The formats apply to the columns of their types, and to those with no type."""
    date_format = _date_format(declared, kind)
    if date_format:
        cell = date_format.rewritten(columns, cell)
    if _has_decimal_comma(declared, kind):
        cell = with_decimal_point(columns, cell, is_number=kind is not None)
    return canonical(columns, cell, kind) if kind and kind != "string" else cell


def _date_format(declared: Declared, kind: str | None) -> DateFormat | None:
    if declared.date_format is None:
        return None
    date_format = DateFormat.parse(declared.date_format)
    return date_format if kind in TIME_TYPES or (kind is None and not date_format.is_only_digits) else None


def _has_decimal_comma(declared: Declared, kind: str | None) -> bool:
    return declared.decimal_comma and kind not in ("string", "boolean", *TIME_TYPES)


def _misfit(declared: Declared, column: int, text: str) -> InputError:
    kind = declared.types[column]
    formats = [f"the date format {declared.date_format}"] if _date_format(declared, kind) else []
    if _has_decimal_comma(declared, kind) and (kind or numbers.is_spelt_as_number(text.strip(" "))):
        formats = ["a decimal comma"]
    if kind:
        problem = " with ".join([f"is no {kind}", *formats])
        hint = "mend it, or list it among the source's `nulls`"
    else:
        problem = f"does not fit {formats[0]}"
        hint = "mend it, or keep the column as it is written by giving it the type string in the source's `types`"
    message = f"{text[:60]!r} in the column {declared.names[column]!r} {problem}"
    return InputError(message, declared.place_of(column, text), hint)


def canonical(columns: Columns, written: str, kind: str) -> str:
    """A column with the one text of the value of this type that is written there, or NULL if it is none."""
    text = columns.named(f"trim(BOTH ' ' FROM {written})")
    kind = base_type(kind)
    if kind == "boolean":
        return columns.named(f"CASE {_spelt(text, _BOOLEANS)} END")
    if kind == "date":
        instant = times.instant(columns, text).text
        return columns.named(f"CASE WHEN substr({instant}, 11) = 'T00:00:00' THEN substr({instant}, 1, 10) END")
    if kind.startswith("timestamp"):
        return columns.named(f"{times.instant(columns, text).text} || 'Z'")
    if kind in ("float", "double"):
        return columns.named(f"CASE {_spelt(text, _SPECIAL_FLOATS)} ELSE {_floating(columns, text, kind)} END")
    number = numbers.respelt(columns, text)
    return columns.named(f"CASE WHEN position('.' IN {number}) = 0 THEN {number} END") if kind in _WHOLE else number


def _spelt(text: str, spellings: Mapping[str, Sequence[str]]) -> str:
    quoted = {value: ", ".join(f"'{each}'" for each in own) for value, own in spellings.items()}
    return " ".join(f"WHEN lower({text}) IN ({own}) THEN '{value}'" for value, own in quoted.items())


def _floating(columns: Columns, text: str, kind: str) -> str:
    dialect = columns.dialect
    value = columns.named(dialect.cast(numbers.only_numbers(columns, text), kind))
    is_finite = f"abs({value}) < CAST('Infinity' AS {kind})"
    if dialect is SPARK:
        return columns.named(f"CASE WHEN {is_finite} THEN {text_of(value, kind)} END")
    shortest = numbers.respelt(columns, columns.named(dialect.as_text(value)))
    whole = dialect.as_text(dialect.cast(value, "BIGINT"))
    return columns.named(f"CASE WHEN abs({value}) < {WHOLE_LIMIT} AND {value} % 1 = 0 THEN {whole} ELSE {shortest} END")
