"""Expressions and conditions as SQL. A condition is NULL where it meets a word for a number, or has no result."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from chaseplan.errors import InputError
from chaseplan.model.expressions import (
    ASSIGN,
    BY_VALUE,
    DIFFERENT,
    EQUAL,
    NOT,
    NUMBER,
    ORDERS,
    OTHER_TEXT,
    SAME_TEXT,
    TEXT_FUNCTIONS,
    UNEQUAL,
    WITH_TAG_OF,
    WITHOUT_TAG,
    Call,
    Expression,
)
from chaseplan.model.terms import Term
from chaseplan.values import inline, inline_numbers, inline_times, letter_case, numbers, scaled, times
from chaseplan.values.columns import Columns
from chaseplan.values.patterns import BadPattern, portable
from chaseplan.values.profile import Profile
from chaseplan.values.scaled import Scale, Scaled


class Value(NamedTuple):
    """A column of texts, of numbers, or of inline dates and timestamps. For a constant, `sql` is its literal."""

    sql: str
    is_number: bool = False
    constant: str | None = None
    # Whether each text that spells a number is known to be one that a cast reads exactly, which takes far less SQL.
    casts_exactly: bool = False
    # For numbers that are held as BIGINT counts of units, and not as decimals.
    scale: Scale | None = None
    # Whether the column holds the ids of dates and timestamps.
    is_time: bool = False
    # Whether no text starts as a number or a date does.
    is_word: bool = False

    @property
    def scaled(self) -> Scaled | None:
        if self.constant is not None:
            return scaled.of_constant(self.constant)
        return Scaled(self.sql, self.scale) if self.scale else None

    @property
    def moment(self) -> str | None:
        """SQL that sorts by time, if the value is sure to be a date or a timestamp."""
        if self.is_time:
            return inline_times.moment_of_id(self.sql)
        instant = times.instant_of_constant(self.constant or "")
        term = inline_times.id_of(f"{instant}Z") if instant else None
        return None if term is None else str(term)


Scope = Mapping[Term, Value]
# A longer result overflows. A rule that doubles a text would otherwise use up the memory before any limit.
MAX_TEXT = 1_000_000
_SAME_OR_OTHER = {ASSIGN: "=", SAME_TEXT: "=", DIFFERENT: "<>", OTHER_TEXT: "<>"}
# No text is longer, and no two days of the years 1 to 9999 are further apart.
_MOST_LETTERS = 1 << 31
_MOST_DAYS = 4_000_000
# As in BCP 47, a language has two or three letters, so the end of ada@localhost is no tag.
_LANGUAGE_TAG = r"(@(?:[A-Za-z]{2,3}|[xXiI]-[A-Za-z0-9]+)(?:-[A-Za-z0-9]+)*)\z"


class Formulas:
    """Adds to the `columns` what an expression needs. The scope gives the value of each of its variables."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._dialect = columns.dialect

    def constant(self, text: str) -> Value:
        return Value(self._dialect.literal(text), constant=text, is_word=not "+" <= text < ":")

    def of_inline(self, term: str, profile: Profile) -> Value:
        """The value of a column of ids whose constants are all numbers, or all times. It is NULL for a null."""
        if profile.is_times:
            return Value(self._columns.named(f"CASE WHEN {inline.holds_value(term)} THEN {term} END"), is_time=True)
        number = inline_numbers.scaled_of_id(self._dialect, term, *profile.number_ids, profile.places)
        if number is None:
            return Value(self._columns.named(inline_numbers.decimal_of_id(term)), is_number=True)
        return self.of_scaled(number)

    def of_scaled(self, number: Scaled) -> Value:
        return Value(self._columns.named(number.sql), is_number=True, scale=number.scale)

    def of_integer(self, sql: str, most: int) -> Value:
        return self.of_scaled(Scaled(f"CAST({sql} AS BIGINT)", Scale(0, most)))

    def value(self, expression: Expression, scope: Scope) -> Value:
        if isinstance(expression, Call):
            return self._result(expression.function, [self.value(each, scope) for each in expression.arguments])
        return self.constant(expression) if isinstance(expression, str) else scope[expression]

    def condition(self, call: Call, scope: Scope) -> str:
        if call.function == NOT:
            (test,) = call.arguments
            assert isinstance(test, Call)
            return f"(NOT {self.condition(test, scope)})"
        return self._columns.named(self._test(call.function, [self.value(each, scope) for each in call.arguments]))

    # The forms of one value.

    def text(self, value: Value) -> str:
        return self._columns.named(self.text_sql(value)) if value.is_number or value.is_time else value.sql

    def text_sql(self, value: Value) -> str:
        """As `text`, but not yet a column."""
        if value.is_time:
            return inline_times.text_of_id(self._dialect, value.sql)
        if value.scale:
            return scaled.text_of(self._dialect, value.sql, value.scale.places)
        return numbers.text_of(self._dialect, value.sql) if value.is_number else value.sql

    def inline_id(self, value: Value) -> str:
        """NULL for a value that needs the dictionary."""
        if value.is_time:
            return value.sql
        if value.scale:
            return self._columns.named(inline_numbers.id_of_scaled(self._dialect, Scaled(value.sql, value.scale)))
        of_value = inline_numbers.id_of_decimal if value.is_number else inline.id_of_text
        return self._columns.named(of_value(self._dialect, value.sql))

    def as_number(self, value: Value) -> Value:
        """In the form that is cheapest to compute with."""
        return value if value.is_number else Value(self._columns.named(self.number(value)), is_number=True)

    def join_key(self, value: Value, other: Value, *, by_value: bool) -> str:
        """A column that equals the other's key where the two have the same value, or else the same text."""
        if value.scale and other.scale and (pair := _aligned(value, other)):
            return self._columns.named(pair[0])
        if value.is_number and other.is_number:
            return self.number(value)
        if value.is_time and other.is_time:
            return self._columns.named(inline_times.moment_of_id(value.sql) if by_value else value.sql)
        return self.key(value) if by_value else self.text(value)

    def number(self, value: Value) -> str:
        """As a decimal."""
        if value.scale:
            return self._columns.named(f"CAST({scaled.as_decimal(value.sql, value.scale.places)} AS {numbers.TYPE})")
        if value.is_number:
            return value.sql
        if value.is_time or value.is_word:
            return numbers.NO_NUMBER
        if value.constant is not None:
            return numbers.of_constant(value.constant)
        if value.casts_exactly:
            return numbers.cast_if_exact(self._columns, value.sql)
        return numbers.parsed(self._columns, value.sql)

    def key(self, value: Value) -> str:
        """A text that sorts as the value does, with numbers first. Equal values have equal keys."""
        columns = self._columns
        if value.constant is not None:
            return self._dialect.literal(_key_of_constant(value.constant))
        if value.is_time or value.is_word:
            sorted_by = self._instant(value).text if value.is_time else value.sql
            return columns.named(f"'{numbers.ABOVE_KEYS}' || {sorted_by}")
        text = self.text(value)
        of_number = numbers.key(columns, text)
        if value.is_number:
            return columns.named(of_number)
        of_word = f"'{numbers.ABOVE_KEYS}' || coalesce({times.instant(columns, text).text}, {text})"
        return columns.named(f"coalesce({of_number}, {of_word})")

    def precedes(self, left: Value, right: Value) -> str:
        """The order of `#min`: by value, with numbers before words, and then by code point."""
        # Only a constant can spell an equal number in another way.
        if left.scale and right.scale and (pair := _aligned(left, right)):
            return self._columns.named(" < ".join(pair))
        if left.is_time and right.is_time:
            return self._columns.named(f"{left.sql} < {right.sql}")
        by_text = self._in_order("<", self.text(left), self.text(right))
        sign = self._sign(left, right)
        return self._columns.named(f"CASE WHEN {sign} = 0 THEN {by_text} ELSE {sign} < 0 END")

    # Tests.

    def _test(self, function: str, values: list[Value]) -> str:
        if function in (*ORDERS, EQUAL, UNEQUAL):
            return self._comparison(function, *values)
        if function == NUMBER:
            return f"CASE WHEN {self.number(values[0])} IS NOT NULL THEN true END"
        if function == "#known":
            return f"CASE WHEN {values[0].sql} IS NOT NULL THEN true END"
        if function in _SAME_OR_OTHER and all(value.constant is None for value in values):
            keys = [self.join_key(one, other, by_value=False) for one, other in (values, values[::-1])]
            return f" {_SAME_OR_OTHER[function]} ".join(keys)
        text, other = map(self.text, values)
        if function in _SAME_OR_OTHER:
            return f"{text} {_SAME_OR_OTHER[function]} {other}"
        if function == "#matches":
            assert values[1].constant is not None
            return self._dialect.matches(text, _pattern(values[1].constant))
        tests = {
            "#contains": f"(position({other} IN {text}) > 0 OR {other} = substr({text}, 1, 0))",
            "#starts_with": f"substr({text}, 1, length({other})) = {other}",
        }
        return tests[function]

    def _comparison(self, operator: str, left: Value, right: Value) -> str:
        written = "<>" if operator == UNEQUAL else operator
        if pair := _aligned(left, right) or _moments(left, right):
            return f" {written} ".join(pair)
        if left.is_word and right.is_word:
            return self._in_order(written, left.sql, right.sql)
        sign = self._sign(left, right)
        holds = f"{sign} {written} 0"
        return f"CASE WHEN abs({sign}) < 2 THEN {holds} END" if operator in ORDERS else holds

    def _sign(self, left: Value, right: Value) -> str:
        """-1, 0 or 1 as the left value is less, equal or greater. -2 for a number before a word, and 2 the reverse."""
        if _is_exact_number(left):
            return self._columns.named(self._sign_of_number(left, right))
        if _is_exact_number(right):
            return self._columns.named(f"-({self._sign_of_number(right, left)})")
        first = self.key(left)
        second = self.key(right)
        is_number = [self._in_order("<", key, f"'{numbers.ABOVE_KEYS}'") for key in (first, second)]
        size = f"CASE WHEN ({is_number[0]}) = ({is_number[1]}) THEN 1 ELSE 2 END"
        return self._columns.named(f"{self._sign_of_texts(first, second)} * {size}")

    def _sign_of_number(self, left: Value, right: Value) -> str:
        if _is_exact_number(right):
            return _sign_of(self.number(left), self.number(right))
        compared = numbers.compared_if_exact if right.casts_exactly else numbers.compared
        return compared(self._columns, self.number(left), self._columns.named(self.text(right)))

    def _sign_of_texts(self, left: str, right: str) -> str:
        return _sign_of(self._dialect.by_code_point(left), right)

    def _in_order(self, operator: str, left: str, right: str) -> str:
        return f"{self._dialect.by_code_point(left)} {operator} {right}"

    # Functions.

    def _result(self, function: str, values: list[Value]) -> Value:
        if function == BY_VALUE:
            return Value(self._columns.named(self.text(values[0])))
        if function in TEXT_FUNCTIONS:
            is_word = function == "concat" and values[0].is_word and bool(values[0].constant)
            return Value(self._columns.named(self._text_function(function, values)), is_word=is_word)
        if function == "length":
            return self.of_integer(f"length({self.text(values[0])})", _MOST_LETTERS)
        if function in ("year", "month", "days_between"):
            return self.of_integer(self._time_function(function, values), _MOST_DAYS)
        return self.arithmetic(function, values)

    def arithmetic(self, function: str, values: list[Value]) -> Value:
        if number := self._in_integers(function, values):
            return self.of_scaled(number)
        return Value(self._in_decimals(function, [self.number(value) for value in values]), is_number=True)

    def _in_integers(self, function: str, values: list[Value]) -> Scaled | None:
        operands = [number for value in values if (number := value.scaled)]
        if len(operands) < len(values):
            return None
        places = values[-1].constant
        if function == "round" and len(values) > 1 and places is not None and places.isdecimal():
            return scaled.rounded(self._dialect, operands[0], int(places))
        return scaled.result(self._dialect, function, operands)

    def _in_decimals(self, function: str, operands: list[str]) -> str:
        columns = self._columns
        if function in ("+", "-"):
            return numbers.in_range(columns, f" {function} ".join(operands))
        if function == "abs":
            return columns.named(f"abs({operands[0]})")
        if function == "round":
            places = numbers.as_integer(columns, operands[1]) if len(operands) > 1 else "0"
            return numbers.rounded(columns, operands[0], places)
        if function == "floor":
            return numbers.floor(columns, operands[0])
        if function == "ceil":
            return numbers.ceiling(columns, operands[0])
        of_two = {"*": numbers.product, "/": numbers.quotient, "mod": numbers.remainder}
        return of_two[function](columns, *operands)

    def _text_function(self, function: str, values: list[Value]) -> str:
        text = self.text(values[0])
        if function == "substring":
            bounds = [self._as_integer(value) for value in values[1:]]
            valid = " AND ".join(f"{bound} >= {least}" for bound, least in zip(bounds, (1, 0), strict=False))
            return f"CASE WHEN {valid} THEN substr({text}, {', '.join(bounds)}) END"
        others = [self.text(value) for value in values[1:]]
        if function == "concat":
            joined = self._columns.named(" || ".join([text, *others]))
            return f"CASE WHEN length({joined}) <= {MAX_TEXT} THEN {joined} END"
        if function == "replace":
            return _replacement(text, *others)
        if function == WITHOUT_TAG:
            return f"substr({text}, 1, length({text}) - length({self._tag(text)}))"
        if function == WITH_TAG_OF:
            tags = [self._tag(other) for other in others]
            shared = " AND ".join(f"lower({tag}) = lower({tags[0]})" for tag in tags)
            return f"{text} || CASE WHEN {shared} THEN {tags[0]} WHEN NOT ({shared}) THEN '' END"
        if function == "trim":
            return f"trim(BOTH ' ' FROM {text})"
        return (letter_case.lower if function == "lower" else letter_case.upper)(self._columns, text)

    def _as_integer(self, value: Value) -> str:
        if value.constant is not None and re.fullmatch("[0-9]{1,9}", value.constant):
            return str(int(value.constant))
        return numbers.as_integer(self._columns, self.number(value))

    def _instant(self, value: Value) -> times.Instant:
        if value.is_time:
            return inline_times.instant_of_id(self._dialect, value.sql)
        if value.moment is not None:
            return inline_times.instant_of_id(self._dialect, value.moment)
        return times.instant(self._columns, self._columns.named(self.text(value)))

    def _tag(self, text: str) -> str:
        return self._columns.named(self._dialect.extract(text, _LANGUAGE_TAG))

    def _time_function(self, function: str, values: list[Value]) -> str:
        instants = [self._instant(value) for value in values]
        if function == "days_between":
            return f"{instants[1].day} - {instants[0].day}"
        place = "1, 4" if function == "year" else "6, 2"
        return self._dialect.cast(f"substr({self._dialect.day_text(instants[0].day)}, {place})", "INT")


def _replacement(text: str, old: str, new: str) -> str:
    kept = f"length(replace({text}, {old}, ''))"
    size = f"{kept} + CAST(length({text}) - {kept} AS BIGINT) * length({new}) / greatest(length({old}), 1)"
    return (
        f"CASE WHEN {old} = '' AND {new} IS NOT NULL THEN {text}"
        f" WHEN {size} <= {MAX_TEXT} THEN replace({text}, {old}, {new}) END"
    )


def _aligned(left: Value, right: Value) -> tuple[str, str] | None:
    """Two numbers as counts of the same unit, if both are known to fit."""
    first, second = left.scaled, right.scaled
    pair = scaled.aligned(first, second) if first and second else None
    return pair and (pair[0].sql, pair[1].sql)


def _moments(left: Value, right: Value) -> tuple[str, str] | None:
    first, second = left.moment, right.moment
    return (first, second) if first and second else None


def _is_exact_number(value: Value) -> bool:
    return value.is_number or (value.constant is not None and numbers.is_exact(value.constant))


def _sign_of(left: str, right: str) -> str:
    return f"CASE WHEN {left} < {right} THEN -1 WHEN {left} = {right} THEN 0 WHEN {left} > {right} THEN 1 END"


def _key_of_constant(text: str) -> str:
    if numbers.is_spelt_as_number(text):
        return numbers.key_of_constant(text)
    return numbers.ABOVE_KEYS + (times.instant_of_constant(text) or text)


def _pattern(text: str) -> str:
    """The parser has checked the written one, but `~` can put any text in its place."""
    try:
        return portable(text)
    except BadPattern as error:
        message = f"~ has put {text[:60]!r} in the place of a pattern, and it cannot be one: {error}"
        raise InputError(message, hint="put the pattern in ( ), so that it is no longer a name of the data") from None
