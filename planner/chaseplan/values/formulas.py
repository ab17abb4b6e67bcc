"""Expressions and conditions as SQL. A condition is NULL where it meets a word for a number, or has no result."""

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
from chaseplan.values import letter_case, numbers, times
from chaseplan.values.columns import Columns
from chaseplan.values.patterns import BadPattern, portable


class Value(NamedTuple):
    """A column of texts, or of numbers that arithmetic gave. For a constant, `sql` is its literal."""

    sql: str
    is_number: bool = False
    constant: str | None = None
    # Whether each text that spells a number is known to be one that a cast reads exactly, which takes far less SQL.
    casts_exactly: bool = False


Scope = Mapping[Term, Value]
# A longer result overflows. A rule that doubles a text would otherwise use up the memory before any limit.
MAX_TEXT = 1_000_000
# As in BCP 47, a language has two or three letters, so the end of ada@localhost is no tag.
_LANGUAGE_TAG = r"(@(?:[A-Za-z]{2,3}|[xXiI]-[A-Za-z0-9]+)(?:-[A-Za-z0-9]+)*)\z"


class Formulas:
    """Adds to the `columns` what an expression needs. The scope gives the value of each of its variables."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._dialect = columns.dialect

    def constant(self, text: str) -> Value:
        return Value(self._dialect.literal(text), constant=text)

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
        return self._columns.named(numbers.text_of(self._dialect, value.sql)) if value.is_number else value.sql

    def number(self, value: Value) -> str:
        if value.is_number:
            return value.sql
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
        text = self.text(value)
        of_number = numbers.key(columns, text)
        if value.is_number:
            return columns.named(of_number)
        of_word = f"'{numbers.ABOVE_KEYS}' || coalesce({times.instant(columns, text).text}, {text})"
        return columns.named(f"coalesce({of_number}, {of_word})")

    def precedes(self, left: Value, right: Value) -> str:
        """The order of `#min`: by value, with numbers before words, and then by code point."""
        texts = [numbers.text_of(self._dialect, each.sql) if each.is_number else each.sql for each in (left, right)]
        by_text = self._in_order("<", *texts)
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
        text, other = map(self.text, values)
        if function == "#matches":
            assert values[1].constant is not None
            return self._dialect.matches(text, _pattern(values[1].constant))
        tests = {
            ASSIGN: f"{text} = {other}",
            SAME_TEXT: f"{text} = {other}",
            DIFFERENT: f"{text} <> {other}",
            OTHER_TEXT: f"{text} <> {other}",
            "#contains": f"(position({other} IN {text}) > 0 OR {other} = substr({text}, 1, 0))",
            "#starts_with": f"substr({text}, 1, length({other})) = {other}",
        }
        return tests[function]

    def _comparison(self, operator: str, left: Value, right: Value) -> str:
        sign = self._sign(left, right)
        holds = f"{sign} {'<>' if operator == UNEQUAL else operator} 0"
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
        return compared(self._columns, self.number(left), self._columns.named(right.sql))

    def _sign_of_texts(self, left: str, right: str) -> str:
        return _sign_of(self._dialect.by_code_point(left), right)

    def _in_order(self, operator: str, left: str, right: str) -> str:
        return f"{self._dialect.by_code_point(left)} {operator} {right}"

    # Functions.

    def _result(self, function: str, values: list[Value]) -> Value:
        if function == BY_VALUE:
            return Value(self._columns.named(self.text(values[0])))
        if function in TEXT_FUNCTIONS:
            return Value(self._columns.named(self._text_function(function, values)))
        if function == "length":
            return Value(numbers.of_integer(self._columns, f"length({self.text(values[0])})"), is_number=True)
        if function in ("year", "month", "days_between"):
            return Value(numbers.of_integer(self._columns, self._time_function(function, values)), is_number=True)
        return Value(self._arithmetic(function, [self.number(value) for value in values]), is_number=True)

    def _arithmetic(self, function: str, operands: list[str]) -> str:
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
            bounds = [numbers.as_integer(self._columns, self.number(value)) for value in values[1:]]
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

    def _tag(self, text: str) -> str:
        return self._columns.named(self._dialect.extract(text, _LANGUAGE_TAG))

    def _time_function(self, function: str, values: list[Value]) -> str:
        instants = [times.instant(self._columns, self._columns.named(self.text(value))) for value in values]
        if function == "days_between":
            return f"{instants[1].day} - {instants[0].day}"
        place = "1, 4" if function == "year" else "6, 2"
        return self._dialect.cast(f"substr({instants[0].text}, {place})", "INT")


def _replacement(text: str, old: str, new: str) -> str:
    kept = f"length(replace({text}, {old}, ''))"
    size = f"{kept} + CAST(length({text}) - {kept} AS BIGINT) * length({new}) / greatest(length({old}), 1)"
    return (
        f"CASE WHEN {old} = '' AND {new} IS NOT NULL THEN {text}"
        f" WHEN {size} <= {MAX_TEXT} THEN replace({text}, {old}, {new}) END"
    )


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
