"""Whether a cycle through aggregates only ever gains as their values improve. docs/theory/builtins.md says why."""

from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from chaseplan.model.body import Body
from chaseplan.model.expressions import ASSIGN, ZERO, Call, Expression, replaced
from chaseplan.model.terms import Position, Term, Variable, variables
from chaseplan.syntax.dlgp_printer import show, show_expression
from chaseplan.values.numbers import is_spelt_as_number

# Which way a value moves as the chase goes on.
RISING = 1
FALLING = -1
STEADY = 0
Directions = Mapping[Position, int]


class NotImproving(Exception):
    """Its text says which use of a value a better value could undo."""


class Movement(NamedTuple):
    """How the values of one body move."""

    # Each variable that an improving column binds, and each that is computed, with its direction.
    of: dict[Variable, int]
    # Expressions that must not be negative, or a direction would turn round.
    factors: list[Expression]
    # The same for written numbers, or their opposites. Only `~` can make one of these negative.
    constant_factors: list[Expression]


def movement_in(body: Body, directions: Directions) -> Movement:
    """Raises NotImproving unless every match stays a match when its improving values get better."""
    found = Movement({}, [], [])
    uses = Counter(term for atom in body.positive for term in atom.terms)
    for atom in body.positive:
        for i, term in enumerate(atom.terms):
            if (atom.predicate, i) not in directions:
                continue
            if not isinstance(term, Variable) or uses[term] > 1:
                raise NotImproving(f"it asks {atom.predicate} for the exact value {show(term)}")
            found.of[term] = directions[atom.predicate, i]
    definitions: dict[Term, Expression] = {}
    for builtin in body.builtins:
        call = builtin.call
        if isinstance(builtin.target, Variable) and builtin.target not in uses and builtin.target not in definitions:
            definitions[builtin.target] = replaced(call.arguments[1], definitions)
            found.of[builtin.target] = direction_of(definitions[builtin.target], found)
        else:
            _check_condition(call, [direction_of(replaced(each, definitions), found) for each in call.arguments])
    for variable in variables(body.negative):
        if found.of.get(variable):
            value = show_expression(definitions.get(variable, variable))
            raise NotImproving(f"it negates something of the value {value}")
    return found


def direction_of(expression: Expression, movement: Movement) -> int:
    """Raises NotImproving if it can move both ways."""
    if not isinstance(expression, Call):
        return movement.of.get(expression, STEADY) if isinstance(expression, Variable) else STEADY
    function = expression.function
    operands = expression.arguments
    directions = [direction_of(operand, movement) for operand in operands]
    if not any(directions):
        return STEADY
    if function == "-":
        directions[1] = -directions[1]
    elif function == "days_between":
        directions[0] = -directions[0]
    elif function == "*" or (function == "/" and not directions[1]):
        directions = [_scaled(directions[i], operands[1 - i], movement) for i in (0, 1)]
    elif function != "+" and (function not in ("round", "floor", "ceil", "year") or any(directions[1:])):
        directions = [RISING, FALLING]
    if RISING in directions and FALLING in directions:
        raise NotImproving(f"{show_expression(expression)} does not steadily follow the value")
    return next(filter(None, directions))


def _scaled(direction: int, factor: Expression, movement: Movement) -> int:
    if not direction:
        return STEADY
    if isinstance(factor, str):
        is_negative = is_spelt_as_number(factor) and Decimal(factor) < 0
        movement.constant_factors.append(Call("-", (ZERO, factor)) if is_negative else factor)
        return -direction if is_negative else direction
    movement.factors.append(factor)
    return direction


def _check_condition(call: Call, directions: Sequence[int]) -> None:
    if not any(directions) or call.function == "#known":
        return
    if call.function == ASSIGN:
        raise NotImproving(f"it asks for the exact value {show_expression(call.arguments[1])}")
    wanted = {">": RISING, ">=": RISING, "<": FALLING, "<=": FALLING}.get(call.function)
    if wanted is None or directions[0] == -wanted or directions[1] == wanted:
        raise NotImproving(f"{show_expression(call)} can stop being true")


def steady_variables(body: Body, movement: Movement) -> list[Variable]:
    """Those that tell one match from another, whatever values have improved."""
    return [variable for variable in variables(body.positive) if not movement.of.get(variable)]
