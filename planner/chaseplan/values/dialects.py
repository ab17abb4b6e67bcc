"""The few things that the SQL of DuckDB, Spark and PostgreSQL spell differently.

Patterns keep to what RE2, Rust, Java and PostgreSQL share. In them, \\A and \\z are the start and the end of the text.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar


class Dialect(ABC):
    text_type: ClassVar[str]
    double_type: ClassVar[str] = "DOUBLE"
    # A type for whole numbers of up to 34 digits.
    wide_type: ClassVar[str] = "DECIMAL(34,0)"
    # Always true, but no optimiser knows that, so it leaves a filter where it is written.
    opaque_true: ClassVar[str] = "random() >= 0"
    # Keeps a subquery from being merged into the query around it, which would copy a column's SQL for each use.
    subquery_end: ClassVar[str] = ""
    # Whether `upper` can turn one letter into several.
    expands_letters: ClassVar[bool] = False
    # Whether a decimal's text always has a digit before the point, every place after it, and no exponent.
    writes_all_places: ClassVar[bool] = False
    _integer_division: ClassVar[str] = "/"
    # What may not stand between quotes, under some setting of the parser.
    _misread: ClassVar[str] = r"['\\$]"

    def literal(self, text: str) -> str:
        if re.search(self._misread, text) or not text.isprintable():
            return self._from_hex(text.encode().hex())
        return f"'{text}'"

    def cast(self, sql: str, kind: str) -> str:
        """The caller makes sure that it succeeds, though a constant may meet it in a branch that is never taken."""
        return f"try_cast({sql} AS {kind})"

    def as_text(self, sql: str) -> str:
        return f"CAST({sql} AS {self.text_type})"

    def divide(self, dividend: str, divisor: str) -> str:
        """The whole part, for BIGINTs."""
        return f"({dividend} {self._integer_division} {divisor})"

    def by_code_point(self, text: str) -> str:
        return text

    def by_unicode(self, function: Callable[[str], str], text: str) -> str:
        """The function of the text, where it needs to know which letters there are."""
        return function(text)

    def extract(self, text: str, pattern: str) -> str:
        """The first group of the first match, or the empty text."""
        return f"regexp_extract({text}, {self.literal(pattern)}, 1)"

    def replace_between(self, text: str, pattern: str, new: str) -> str:
        """In each match, the new letter takes the place of what lies between the two groups."""
        replacement = self.literal(f"\\1{new}\\2")
        return f"regexp_replace({text}, {self._pattern(pattern)}, {replacement}, 'g')"

    def day_number(self, day: str) -> str:
        """The days since 1970 of a valid date, given as text."""
        return f"({self.cast(day, 'DATE')} - DATE '1970-01-01')"

    def day_text(self, number: str) -> str:
        return self.as_text(f"DATE '1970-01-01' + CAST({number} AS INT)")

    def struct(self, columns: Sequence[str]) -> str:
        return f"struct({', '.join(columns)})"

    def _pattern(self, pattern: str) -> str:
        return self.literal(pattern)

    @abstractmethod
    def matches(self, text: str, pattern: str) -> str: ...

    @abstractmethod
    def quotient(self, dividend: str, divisor: str) -> str:
        """The whole part, for numbers of the `wide_type`."""

    @abstractmethod
    def _from_hex(self, digits: str) -> str: ...


class _DuckDb(Dialect):
    text_type = "VARCHAR"
    wide_type = "HUGEINT"
    writes_all_places = True
    _integer_division = "//"
    # The local executor takes a digit before L for Spark's way to write a long number.
    _misread = "'|[0-9]L"

    def matches(self, text: str, pattern: str) -> str:
        return f"regexp_matches({text}, {self.literal(pattern)})"

    def quotient(self, dividend: str, divisor: str) -> str:
        return f"({dividend} // {divisor})"

    def struct(self, columns: Sequence[str]) -> str:
        return f"struct_pack({', '.join(columns)})"

    def _from_hex(self, digits: str) -> str:
        return f"decode(unhex('{digits}'))"


class _Spark(Dialect):
    text_type = "STRING"
    opaque_true = "rand(1) >= 0"
    expands_letters = True
    _integer_division = "div"

    def matches(self, text: str, pattern: str) -> str:
        return f"({text} RLIKE {self.literal(pattern)})"

    def replace_between(self, text: str, pattern: str, new: str) -> str:
        return f"regexp_replace({text}, {self.literal(pattern)}, {self.literal(f'$1{new}$2')})"

    def day_number(self, day: str) -> str:
        return f"datediff({self.cast(day, 'DATE')}, DATE '1970-01-01')"

    def day_text(self, number: str) -> str:
        return self.as_text(f"date_add(DATE '1970-01-01', CAST({number} AS INT))")

    def quotient(self, dividend: str, divisor: str) -> str:
        return f"CAST(({dividend} - {dividend} % {divisor}) / {divisor} AS {self.wide_type})"

    def _from_hex(self, digits: str) -> str:
        return f"CAST(X'{digits}' AS STRING)"


class _Postgres(Dialect):
    text_type = "TEXT"
    double_type = "DOUBLE PRECISION"
    subquery_end = " OFFSET 0"

    def cast(self, sql: str, kind: str) -> str:
        return f"CAST({sql} AS {kind})"

    def by_code_point(self, text: str) -> str:
        return f'({text} COLLATE "C")'

    def by_unicode(self, function: Callable[[str], str], text: str) -> str:
        # Otherwise the database's locale decides, and may know only ASCII.
        in_unicode = f'({text} COLLATE "und-x-icu")'
        return f'({function(in_unicode)} COLLATE "default")'

    def matches(self, text: str, pattern: str) -> str:
        return f"({text} ~ {self._pattern(pattern)})"

    def extract(self, text: str, pattern: str) -> str:
        return f"coalesce(substring({text} FROM {self._pattern(pattern)}), substr({text}, 1, 0))"

    def day_text(self, number: str) -> str:
        return f"to_char(DATE '1970-01-01' + CAST({number} AS INT), 'YYYY-MM-DD')"

    def quotient(self, dividend: str, divisor: str) -> str:
        return f"div({dividend}, {divisor})"

    def _pattern(self, pattern: str) -> str:
        spelt = {"\\z": "\\Z", "\\p{L}": "[[:alpha:]]", "\\P{L}": "[^[:alpha:]]"}
        return self.literal(re.sub(r"\\[pP]\{L\}|\\.", lambda found: spelt.get(found[0], found[0]), pattern))

    def _from_hex(self, digits: str) -> str:
        return f"convert_from(decode('{digits}', 'hex'), 'UTF8')"


DUCKDB: Dialect = _DuckDb()
SPARK: Dialect = _Spark()
DIALECTS = {"duckdb": DUCKDB, "spark": SPARK, "postgres": _Postgres()}
