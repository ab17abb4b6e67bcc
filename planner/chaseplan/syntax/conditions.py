"""From written conditions to built-ins: which `=` gives a variable its value, and which compares."""

from collections.abc import Collection, Sequence

from chaseplan.errors import InputError, Place, did_you_mean
from chaseplan.model.body import Builtin
from chaseplan.model.expressions import (
    ASSIGN,
    DIFFERENT,
    EQUAL,
    MAX_CALLS,
    SAME_TEXT,
    Call,
    Expression,
    calls_in,
    variables_in,
    with_replaced,
)
from chaseplan.model.terms import Term, Variable, is_anonymous
from chaseplan.syntax.written import Condition, Equality


def builtins_of(
    conditions: Sequence[Condition],
    equalities: Sequence[Equality],
    stored: Collection[Variable],
    wanted: Collection[Variable],
) -> list[Builtin]:
    """Atoms bind the `stored` variables, and the rest of the statement reads the `wanted` ones.

    Any other variable only names a step of a condition. It gives way to its expression, so that what only tests
    constants computes nothing. The `equalities` of plain terms come last, so they stay tests of identity.
    """
    bound = list(stored)
    waiting = list(conditions)
    assignments: list[Call] = []
    while True:
        ready = [(found, each) for each in waiting if (found := _as_assignment(each.call, bound))]
        passed_on = [term for equality in equalities for term in _newly_bound(equality, bound)]
        if ready:
            # The least, so that the order of the body does not decide which of two equations binds.
            assignment, condition = min(ready, key=lambda pair: repr(pair[0]))
            waiting.remove(condition)
            assignments.append(assignment)
            bound += variables_in(assignment.arguments[0])
        elif passed_on:
            bound += passed_on
        else:
            break
    for condition in waiting:
        _check_bound(condition, bound)
    wanted = {*wanted, *stored, *(term for equality in equalities for term in equality if isinstance(term, Variable))}
    calls = [*assignments, *(condition.call for condition in waiting)]
    for number in range(len(assignments)):
        calls = _without_step(calls, number, wanted)
    return [Builtin.of(call) for call in calls if call.arguments]


def unbound(variable: Variable, bound: Collection[Variable], place: Place) -> InputError:
    if is_anonymous(variable):
        return InputError("_ is unbound here: it stands for any value, and only in an atom", place, "name a variable")
    close = did_you_mean(variable.name, [other.name for other in bound if not is_anonymous(other)])
    hint = close or f"use it in a positive atom of the body, or give it a value: {variable.name} = ..."
    return InputError(f"the variable {variable.name} is unbound: nothing gives it a value", place, hint)


def _as_assignment(call: Call, bound: Collection[Variable]) -> Call | None:
    if call.function == ASSIGN and set(variables_in(call.arguments[1])).issubset(bound):
        return call
    if call.function in (EQUAL, SAME_TEXT):
        for target, value in (call.arguments, reversed(call.arguments)):
            if isinstance(target, Variable) and target not in bound and set(variables_in(value)).issubset(bound):
                return Call(ASSIGN, (target, value))
    return None


def _newly_bound(equality: Equality, bound: Collection[Variable]) -> list[Variable]:
    free = [term for term in equality if isinstance(term, Variable) and term not in bound]
    return free if len(free) == 1 else []


def _check_bound(condition: Condition, bound: Collection[Variable]) -> None:
    missing = [variable for variable in variables_in(condition.call) if variable not in bound]
    # In `Z = X + Typo`, it is not Z that is to blame.
    inside = [variable for variable in missing if variable not in condition.call.arguments]
    if missing:
        raise unbound((inside or missing)[0], bound, condition.place)


def _without_step(calls: list[Call], number: int, wanted: Collection[Variable]) -> list[Call]:
    """The calls with that assignment's expression in place of its variable, where that changes no meaning."""
    target, value = calls[number].arguments
    readers = [call for call in calls[number + 1 :] if target in variables_in(call)]
    if not isinstance(target, Variable) or target in wanted or any(call.function == DIFFERENT for call in readers):
        return calls
    step: dict[Term, Expression] = {target: value}
    later = [with_replaced(call, step) for call in calls[number + 1 :]]
    if any(len(list(calls_in(call))) > MAX_CALLS for call in later):
        return calls
    # With no reader, the expression must still have a value. An empty call keeps the numbering.
    return [*calls[:number], Call("#known", () if readers else (value,)), *later]
