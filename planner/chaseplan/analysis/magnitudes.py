"""Whether a body's built-ins are sure to have results, given the profiles of the columns that they read."""

import re
from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

from chaseplan.model.body import Body
from chaseplan.model.expressions import (
    ASSIGN,
    BY_VALUE,
    COUNTS,
    NUMBER,
    ORDERS,
    TEXT_FUNCTIONS,
    Call,
    Expression,
    can_fail,
    replaced,
)
from chaseplan.model.terms import Term, Variable
from chaseplan.values import inline_numbers, numbers, times
from chaseplan.values.formulas import MAX_TEXT
from chaseplan.values.profile import Profile

# No number that is computed, and no inline value, has a longer text.
_LONGEST_INLINE = 40
# Well below an overflow, whatever floating point does to the bounds.
_SAFE = 10.0 ** (numbers.WHOLE_DIGITS - 1)


def fallible_parts(body: Body) -> list[Call]:
    """The conditions, expressions and aggregates that can fail, over the variables that atoms bind."""
    inner = body.aggregation.body if body.aggregation else body
    definitions: dict[Term, Expression] = {}
    calls: list[Expression] = []
    for builtin in inner.builtins:
        call = builtin.call
        calls.append(replaced(call.arguments[1] if call.function == ASSIGN else call, definitions))
        if builtin.target is not None and builtin.target in inner.computed:
            definitions.setdefault(builtin.target, calls[-1])
    if body.aggregation:
        meanings: list[Expression] = [*body.aggregation.group, *body.aggregation.aggregates]
        results = [replaced(each, definitions) for each in meanings]
        calls += results
        definitions = dict(zip(body.aggregation.terms, results, strict=True))
        calls += [replaced(builtin.call.arguments[1], definitions) for builtin in body.builtins]
    if body.running and body.running.function == "#sum":
        calls.append(Call("#sum", body.positive[0].terms[-1:]))
    return [part for call in calls for part in _outermost_fallible(call)]


def reads_computed_value(body: Body) -> bool:
    """Whether an aggregate, or a built-in that can fail, reads a variable that an assignment gives its value."""
    inner = body.aggregation.body if body.aggregation else body
    read = {operand for builtin in inner.builtins if can_fail(builtin.template) for operand in builtin.operands}
    read.update(body.aggregation.valued if body.aggregation else ())
    return not read.isdisjoint(inner.computed)


def _outermost_fallible(expression: Expression) -> list[Call]:
    if not isinstance(expression, Call):
        return []
    if can_fail(Call(expression.function, ())) and not _has_fitting_bounds(expression):
        return [expression]
    return [part for argument in expression.arguments for part in _outermost_fallible(argument)]


def _has_fitting_bounds(call: Call) -> bool:
    """Whether it is a substring whose bounds are constants that fit any text."""
    are_fitting = (isinstance(each, str) and re.fullmatch("[1-9][0-9]{0,8}", each) for each in call.arguments[1:])
    return call.function == "substring" and all(are_fitting)


class _Result(NamedTuple):
    """What is known of all the values of an expression that cannot fail."""

    # A bound on their size, which is infinite unless all are numbers; and one on the length of their texts.
    size: float = inf
    length: float = _LONGEST_INLINE
    are_times: bool = False
    # Whether none of them is a number.
    are_no_numbers: bool = False


def is_safe(calls: Sequence[Call], profile_of: Callable[[Variable], Profile], matches: int) -> bool:
    """Whether none of the calls can fail in any of at most so many `matches`."""
    return all(_result(call, profile_of, matches) is not None for call in calls)


def _result(expression: Expression, profile_of: Callable[[Variable], Profile], matches: int) -> _Result | None:
    """None if the expression may fail."""
    if isinstance(expression, str):
        size = abs(float(expression)) if numbers.is_exact(expression) else inf
        is_time = times.instant_of_constant(expression) is not None
        return _Result(size, len(expression), is_time, not numbers.is_spelt_as_number(expression))
    if isinstance(expression, Variable):
        return _of_column(profile_of(expression))
    operands = []
    for argument in expression.arguments:
        operand = _result(argument, profile_of, matches)
        if operand is None:
            return None
        operands.append(operand)
    if expression.function in TEXT_FUNCTIONS:
        return _of_texts(expression, operands)
    if expression.function in ("#min", "#max", BY_VALUE):
        return operands[0]
    if expression.function in ORDERS:
        have_an_order = all(each.size < inf for each in operands) or all(each.are_no_numbers for each in operands)
        return _Result() if have_an_order else None
    size = _size(expression, operands, matches)
    return _Result(size) if size < _SAFE else None


def _of_column(profile: Profile) -> _Result:
    inline_size = max(abs(float(inline_numbers.value_of(end))) for end in profile.number_ids)
    size = inf if profile.has_times else max(inline_size, profile.largest_text)
    length = max(_LONGEST_INLINE, profile.longest_text or 0)
    return _Result(size, length, profile.is_times, profile.numbers is None and not profile.has_digit_texts)


def _of_texts(call: Call, operands: Sequence[_Result]) -> _Result | None:
    if call.function == "substring" and not _has_fitting_bounds(call):
        return None
    if call.function == "replace":
        length = operands[0].length * max(1, operands[2].length)
    else:
        # A change of case can turn one letter into three.
        length = sum(each.length for each in operands) * (3 if call.function in ("lower", "upper") else 1)
    return _Result(length=length) if length <= MAX_TEXT else None


def _size(call: Call, operands: Sequence[_Result], matches: int) -> float:
    """A bound on a result that is a number, and on its parts. It is infinite where there may be no result."""
    function = call.function
    # No part counts as less than 1, so a product bounds its factors.
    sizes = [max(1.0, each.size) for each in operands]
    last = call.arguments[-1] if call.arguments else None
    if function in COUNTS:
        return min(matches, _SAFE / 10)
    if function in ("#sum", "#avg"):
        return sizes[0] * min(matches, _SAFE)
    if function == "*":
        return sizes[0] * sizes[1]
    if function in ("/", "mod") and isinstance(last, str) and 0 < operands[1].size < inf:
        return sizes[0] / min(1.0, operands[1].size)
    if function == "round" and (len(operands) == 1 or (isinstance(last, str) and re.fullmatch("[0-9]", last))):
        return sizes[0] + 1
    if function in ("+", "-", "abs", "floor", "ceil", NUMBER):
        return sum(sizes) + 1
    if function in ("year", "month", "days_between") and all(each.are_times for each in operands):
        return 1e7
    return operands[0].length if function == "length" else inf
