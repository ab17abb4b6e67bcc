"""Whether a body's built-ins are sure to have results, given how large the numbers are that they read."""

import re
from collections.abc import Mapping

from chaseplan.model.body import Body
from chaseplan.model.expressions import ASSIGN, NUMBER, ORDERS, Call, Expression, can_fail, replaced, variables_in
from chaseplan.model.terms import Term, Variable
from chaseplan.values import numbers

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


def operands_of(calls: list[Call]) -> list[Variable]:
    return list({variable: None for call in calls for variable in variables_in(call)})


def is_safe(calls: list[Call], largest: Mapping[Variable, float], matches: int) -> bool:
    """`largest` bounds the size of each variable whose values are all numbers. There are at most so many `matches`."""
    return all(_bound(call, largest, matches) < _SAFE for call in calls)


def _bound(expression: Expression, largest: Mapping[Variable, float], matches: int) -> float:
    """On the size of the expression and of all its parts. It is infinite where there may be no result."""
    if isinstance(expression, str):
        return abs(float(expression)) if numbers.is_exact(expression) else float("inf")
    if isinstance(expression, Variable):
        return largest.get(expression, float("inf"))
    # No part counts as less than 1, so a product bounds its factors.
    bounds = [max(1.0, _bound(argument, largest, matches)) for argument in expression.arguments]
    if expression.function == "*":
        return bounds[0] * bounds[1]
    if expression.function in ("#sum", "#avg", "#count", "#count_distinct"):
        return max(bounds, default=1) * min(matches, _SAFE)
    if expression.function in ("+", "-", "abs", "floor", "ceil", "#min", "#max", "=", "!=", NUMBER, *ORDERS):
        return sum(bounds) + 1
    return float("inf")
