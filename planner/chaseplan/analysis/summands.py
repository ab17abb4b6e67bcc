"""Which columns the numbers come from that a sum or a mean adds up."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from chaseplan.model.body import Body
from chaseplan.model.expressions import COUNTS, Call, Expression
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Position, Term, Variable, positions

# Their results do not grow with the number that their argument spells.
_NOT_OF_THE_NUMBER = (*COUNTS, "length", "year", "month", "days_between")


class Summand(NamedTuple):
    """The variable of the body holds unchanged values of the `origin`, and they or their results are added up."""

    body: Body
    variable: Variable
    origin: Position


def summands(bodies: Iterable[Body], tgds: Sequence[TGD]) -> list[Summand]:
    """For the sums and means of these bodies, followed back through the rules that copy or compute their values."""
    writers: dict[Position, list[tuple[Body, Term]]] = {}
    for tgd in tgds:
        for atom in tgd.head:
            for column, term in enumerate(atom.terms):
                writers.setdefault((atom.predicate, column), []).append((tgd.body, term))
    read = [each for body in bodies for each in _read_by_sums(body)]
    found: dict[Summand, None] = {}
    for body, variable in read:
        origins = positions(variable, body.positive)
        for origin in origins:
            found[Summand(body, variable, origin)] = None
            for writer, term in writers.get(origin, ()):
                copied = positions(term, writer.positive) if isinstance(term, Variable) else []
                origins += [position for position in copied if position not in origins]
                if not copied:
                    read += [each for each in _stored_operands(writer, term) if each not in read]
    return list(found)


def _read_by_sums(body: Body) -> Iterator[tuple[Body, Variable]]:
    if body.aggregation:
        for call in body.aggregation.aggregates:
            if call.function in ("#sum", "#avg"):
                yield from _stored_operands(body.aggregation.body, call)
    elif body.running and body.running.function == "#sum":
        yield from _stored_operands(body, body.positive[0].terms[-1])


def _stored_operands(body: Body, expression: Expression) -> Iterator[tuple[Body, Variable]]:
    """The variables of atoms that the expression is computed from, each with the body that matches them."""
    if isinstance(expression, Call):
        for argument in () if expression.function in _NOT_OF_THE_NUMBER else expression.arguments:
            yield from _stored_operands(body, argument)
    elif isinstance(expression, Variable):
        aggregation = body.aggregation
        if positions(expression, body.positive):
            yield Body(literal for literal in body.literals if literal is not body.running), expression
        elif aggregation and expression in aggregation.terms:
            meanings: list[Expression] = [*aggregation.group, *aggregation.aggregates]
            yield from _stored_operands(aggregation.body, meanings[aggregation.terms.index(expression)])
        elif assignment := next((each for each in body.builtins if each.target == expression), None):
            yield from _stored_operands(body, assignment.call.arguments[1])
