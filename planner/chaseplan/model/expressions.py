"""Expressions, and the functions and tests that they may use."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from chaseplan.model.terms import Term, Variable


@dataclass(frozen=True, slots=True)
class Call:
    """An operator, a function or a test, with its arguments."""

    function: str
    arguments: tuple["Expression", ...]


Expression: TypeAlias = Call | Term


class Fixed(str):
    """A constant that the planner puts into an expression, as the 0 of -X. Unlike a written one, it is no name.

    So it does not equal the written one either. It becomes a plain text when the program has been read.
    """

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((Fixed, str(self)))


ZERO = Fixed("0")


class Signature(NamedTuple):
    fewest: int
    most: int
    # Whether the result is a number, and whether some constants give no result at all.
    gives_number: bool
    can_fail: bool


_ARITHMETIC = Signature(2, 2, gives_number=True, can_fail=True)
_OF_ONE_VALUE = Signature(1, 1, gives_number=True, can_fail=True)
_OF_ONE_TEXT = Signature(1, 1, gives_number=False, can_fail=False)
# It gives its argument, and makes `=` and `!=` compare values.
BY_VALUE = "by_value"
# A language tag is stored as the end of its literal's text, as in chat@fr.
WITHOUT_TAG = "without_tag"
WITH_TAG_OF = "with_tag_of"
FUNCTIONS = {
    "+": _ARITHMETIC,
    "-": _ARITHMETIC,
    "*": _ARITHMETIC,
    "/": _ARITHMETIC,
    "abs": _OF_ONE_VALUE,
    "round": Signature(1, 2, gives_number=True, can_fail=True),
    "floor": _OF_ONE_VALUE,
    "ceil": _OF_ONE_VALUE,
    "mod": _ARITHMETIC,
    "lower": _OF_ONE_TEXT,
    "upper": _OF_ONE_TEXT,
    "trim": _OF_ONE_TEXT,
    "length": Signature(1, 1, gives_number=True, can_fail=False),
    "concat": Signature(1, 100, gives_number=False, can_fail=True),
    "substring": Signature(2, 3, gives_number=False, can_fail=True),
    "replace": Signature(3, 3, gives_number=False, can_fail=True),
    "year": _OF_ONE_VALUE,
    "month": _OF_ONE_VALUE,
    "days_between": _ARITHMETIC,
    BY_VALUE: _OF_ONE_TEXT,
    WITHOUT_TAG: _OF_ONE_TEXT,
    WITH_TAG_OF: Signature(2, 101, gives_number=False, can_fail=False),
}
TEXT_FUNCTIONS = frozenset(name for name, signature in FUNCTIONS.items() if not signature.gives_number) - {BY_VALUE}
# These read their arguments as numbers.
ARITHMETIC = ("+", "-", "*", "/", "abs", "round", "floor", "ceil", "mod")
# With the number of their arguments.
TESTS = {"#known": 1, "#contains": 2, "#starts_with": 2, "#matches": 2}
COUNTS = ("#count", "#count_distinct")
AGGREGATES = (*COUNTS, "#sum", "#avg", "#min", "#max")

# The most operations in one expression.
MAX_CALLS = 100

# These compare values, so that 007 equals 7.
ORDERS = ("<", "<=", ">", ">=")
EQUAL = "="
UNEQUAL = "!="
# These compare texts. `!=` between plain terms is the first, and the second gives its left side a value.
DIFFERENT = "is not"
ASSIGN = ":="
# `=` and `!=` beside a text function. Unlike the last two, they compare their sides as computed, not as names.
SAME_TEXT = "same text"
OTHER_TEXT = "other text"
# The tests on which two sets of rows can be joined.
EQUATIONS = (EQUAL, SAME_TEXT, ASSIGN)
NOT = "not"
# Tests that only the planner writes: for a number, and for values of the input, known or not. The last always holds,
# and marks the variables whose values improve in the cycle of an aggregate.
NUMBER = "#number"
NOT_INVENTED = "#not_invented"
IMPROVING = "#improving"


def compares_texts(sides: Sequence[Expression]) -> bool:
    """Whether a written `=` or `!=` with an expression on one side compares texts, and not values.

    >>> [compares_texts([Call("trim", (Variable("X"),)), other]) for other in (Variable("Y"), "007", "7")]
    [True, True, False]
    """
    others = [side for side in sides if not (isinstance(side, Call) and side.function in TEXT_FUNCTIONS)]
    return len(others) < len(sides) and all(
        re.match("0[0-9]", side) if isinstance(side, str) else isinstance(side, Variable) for side in others
    )


def calls_in(expression: Expression) -> Iterator[Call]:
    """The outermost first."""
    if isinstance(expression, Call):
        yield expression
        for argument in expression.arguments:
            yield from calls_in(argument)


def variables_in(expression: Expression) -> tuple[Variable, ...]:
    """In order of first occurrence."""
    if isinstance(expression, Call):
        return tuple({variable: None for argument in expression.arguments for variable in variables_in(argument)})
    return (expression,) if isinstance(expression, Variable) else ()


def replaced(expression: Expression, values: Mapping[Term, Expression]) -> Expression:
    """The expression with these in place of its variables."""
    if isinstance(expression, Call):
        return with_replaced(expression, values)
    return values.get(expression, expression) if isinstance(expression, Variable) else expression


def with_replaced(call: Call, values: Mapping[Term, Expression]) -> Call:
    return Call(call.function, tuple(replaced(argument, values) for argument in call.arguments))


def can_fail(expression: Expression) -> bool:
    """Whether some constants give it no value, as a word does where a number belongs."""
    for call in calls_in(expression):
        if call.function in (*ORDERS, NUMBER, "#sum", "#avg"):
            return True
        if call.function in FUNCTIONS and FUNCTIONS[call.function].can_fail:
            return True
    return False
