"""A source's date format and decimal comma, as SQL that rewrites its cells to the standard formats.

Each rewriting gives NULL for a cell that contradicts the format, and leaves any other cell as it is.
"""

import re
from typing import NamedTuple

from chaseplan.errors import InputError
from chaseplan.values import times
from chaseplan.values.columns import Columns

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
# Each directive's part of the date, and its pattern.
_DIRECTIVES = {
    "%d": ("day", "[0-9]{1,2}"),
    "%m": ("month", "[0-9]{1,2}"),
    "%b": ("month", "[A-Za-z]{3}"),
    "%B": ("month", "[A-Za-z]{3,9}"),
    "%Y": ("year", "[0-9]{4}"),
    "%y": ("year", "[0-9]{2}"),
}
_TIME_OF_DAY = "[T ][0-9]{1,2}:[^\n]*"
# As in POSIX, a year of two digits is one of 1969 to 2068.
_FIRST_SHORT_YEAR = "69"
# The space is last.
THOUSANDS_SEPARATORS = ".'\u2019\u00a0\u202f "


class DateFormat(NamedTuple):
    """The directives and the single characters of a format such as %d.%m.%Y."""

    tokens: tuple[str, ...]

    @staticmethod
    def parse(text: str) -> "DateFormat":
        # A time of day may follow any date, so naming it changes nothing.
        tokens = re.findall("%?.", re.sub(r"[T ]%H:%M(:%S)?\Z", "", text), re.DOTALL)
        parts = [_DIRECTIVES.get(token, (token,))[0] for token in tokens if token.startswith("%")]
        if sorted(parts) != ["day", "month", "year"]:
            hint = "write the day as %d, the month as %m, %b or %B, and the year as %Y or %y, such as %d/%m/%Y"
            raise InputError(f"{text!r} is no date format", hint=hint)
        return DateFormat(tuple(tokens))

    @property
    def is_only_digits(self) -> bool:
        """Then its dates cannot be told from numbers."""
        return set(self.tokens) <= {"%d", "%m", "%Y", "%y"}

    def rewritten(self, columns: Columns, cell: str) -> str:
        dialect = columns.dialect
        text = columns.named(f"trim(BOTH ' ' FROM {cell})")
        parts = {
            _DIRECTIVES[token][0]: _in_digits(token, columns.named(dialect.extract(text, self._pattern(token))))
            for token in self.tokens
            if token in _DIRECTIVES
        }
        time = columns.named(dialect.extract(text, self._pattern(_TIME_OF_DAY)))
        padded = f"CASE WHEN substr({time}, 3, 1) = ':' THEN ' 0' || substr({time}, 2) ELSE {time} END"
        iso = columns.named(f"{parts['year']} || '-' || {parts['month']} || '-' || {parts['day']} || {padded}")
        valid = f"CASE WHEN {dialect.matches(iso, times.SPELLING)} THEN {iso} END"
        return columns.named(f"CASE WHEN {dialect.matches(text, self._pattern(''))} THEN {valid} ELSE {cell} END")

    def _pattern(self, captured: str) -> str:
        """For a whole cell, with a group around one directive or the time of day."""
        pieces = []
        for at, token in enumerate(self.tokens):
            piece = _DIRECTIVES[token][1] if token in _DIRECTIVES else _escaped(token)
            if any(each in ("%d", "%m", "%Y", "%y") for each in self.tokens[max(at - 1, 0) : at + 2] if each != token):
                # With no separator, only the width says where it ends.
                piece = piece.replace("{1,2}", "{2}")
            pieces.append(f"({piece})" if token == captured else piece)
        time = f"((?:{_TIME_OF_DAY})?)" if captured == _TIME_OF_DAY else f"(?:{_TIME_OF_DAY})?"
        return rf"\A{''.join(pieces)}{time}\z"


def _escaped(character: str) -> str:
    return f"\\{character}" if character in "\\.+*?()|[]{}^$" else character


def _in_digits(directive: str, written: str) -> str:
    if directive in ("%b", "%B"):
        names = [name[:3] if directive == "%b" else name for name in _MONTHS]
        numbers = " ".join(f"WHEN '{name}' THEN '{number:02}'" for number, name in enumerate(names, 1))
        return f"CASE lower({written}) {numbers} END"
    if directive == "%y":
        return f"CASE WHEN {written} < '{_FIRST_SHORT_YEAR}' THEN '20' ELSE '19' END || {written}"
    return written if directive == "%Y" else f"lpad({written}, 2, '0')"


def with_decimal_point(columns: Columns, cell: str, *, is_number: bool) -> str:
    """`is_number` says that the column is declared as numeric. In any other, 176 123 456 may be a phone number."""
    dialect = columns.dialect
    text = columns.named(f"trim(BOTH ' ' FROM {cell})")
    grouped = [f"[1-9][0-9]{{0,2}}(?:{_escaped(separator)}[0-9]{{3}})+" for separator in THOUSANDS_SEPARATORS]
    with_fraction = f"(?:[0-9]*|{'|'.join(grouped)}),[0-9]+(?:[eE][+-]?[0-9]+)?"
    fits = dialect.matches(text, rf"\A[+-]?(?:{'|'.join([with_fraction, *grouped[: None if is_number else -1]])})\z")
    has_point = dialect.matches(text, r"\A[+-]?(?:[0-9]+[.][0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]+)?\z")
    # A character of the first list that has no partner in the second is removed.
    rewritten = f"translate({text}, {dialect.literal(',' + THOUSANDS_SEPARATORS)}, '.')"
    return columns.named(f"CASE WHEN {fits} THEN {rewritten} WHEN {has_point} THEN NULL ELSE {cell} END")
