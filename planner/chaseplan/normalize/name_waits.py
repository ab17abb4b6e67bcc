"""A built-in reads a name's text, and `~` can put another name in its place. So it waits, as a negation does."""

from collections.abc import Callable, Collection
from dataclasses import replace

from chaseplan.errors import InputError, Place
from chaseplan.model.body import NAMES, Aggregation, Body, Builtin, Literal, Wait, slot
from chaseplan.model.expressions import ASSIGN, IMPROVING, NOT_INVENTED, Call, Expression, Fixed
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ
from chaseplan.model.rules import Rule
from chaseplan.model.terms import Atom, Term, Variable, variable_for

_WAIT = Wait(Atom(NAMES, ()))


def with_waits_for_names(program: Program, stored: Collection[Rule] = ()) -> Program:
    """The `stored` rules have been through this, and no longer show which of their constants are `Fixed`."""
    changed = _waiting if program.merges_names else _without_marks
    done = set(stored)
    rules = [
        rule if rule.body.is_plain or rule in done else replace(rule, body=changed(rule.body)) for rule in program.rules
    ]
    queries = tuple(
        replace(query, union=tuple(CQ(cq.answer, changed(cq.body)) for cq in query.union)) for query in program.queries
    )
    arities = {**program.arities, NAMES: 0} if program.merges_names else program.arities
    return replace(program, queries=queries, arities=arities).with_rules(rules)


def refuse_beside_merges(program: Program, told_apart: Place | None) -> None:
    """`told_apart` is where a SPARQL query needs two constants to be equal, if it does."""
    if told_apart and program.merges_names:
        message = "this equates two constants, which is not supported where names can merge"
        raise InputError(message, told_apart, "let only one VALUES, BIND or FILTER name the values of a variable")


def reads_names(builtin: Builtin) -> bool:
    """Whether a merge of two constants can undo its result."""
    function = builtin.template.function
    if function == ASSIGN and all(isinstance(side, str) for side in builtin.call.arguments):
        # Two names that are one stay so. If they become one, the rule is matched anew like any that names them.
        return False
    if function == "#known":
        return not isinstance(builtin.template.arguments[0], Variable)
    return function not in (IMPROVING, NOT_INVENTED)


def _waiting(body: Body) -> Body:
    body = _with_names_as_terms(body)
    if body.running or any(map(reads_names, body.builtins)):
        return body.extended([_WAIT])
    return body


def _without_marks(body: Body) -> Body:
    """With no `~`, a `Fixed` constant is like any other."""
    literals: list[Literal] = []
    for literal in body.literals:
        if isinstance(literal, Builtin):
            literals.append(Builtin(_with_names_replaced(literal.template, str), literal.terms))
        elif isinstance(literal, Aggregation):
            aggregates = tuple(_with_names_replaced(call, str) for call in literal.aggregates)
            literals.append(replace(literal, body=_without_marks(literal.body), aggregates=aggregates))
        else:
            literals.append(literal)
    return Body(literals)


def _with_names_as_terms(body: Body) -> Body:
    """A constant in a built-in or an aggregate follows its winner, as one in an atom does."""
    literals = list(body.literals)
    for at, literal in enumerate(literals):
        if isinstance(literal, Builtin):
            literals[at] = _with_slots(literal)
        elif isinstance(literal, Aggregation):
            literals[at] = _with_named_constants(literal)
    return body if body.is_plain else Body(literals)


def _with_slots(builtin: Builtin) -> Builtin:
    terms = list(builtin.terms)

    def next_slot(constant: str) -> Variable:
        terms.append(constant)
        return slot(len(terms) - 1)

    template = _with_names_replaced(builtin.template, next_slot)
    return Builtin(template, tuple(terms))


def _with_named_constants(aggregation: Aggregation) -> Aggregation:
    """Aggregates have no slots, so each of their constants goes to a variable."""
    named: dict[str, Variable] = {}

    def noted(constant: str) -> Variable:
        return named.setdefault(constant, variable_for(constant))

    aggregates = tuple(_with_names_replaced(call, noted) for call in aggregation.aggregates)
    assignments = [Builtin.of(Call(ASSIGN, (variable, constant))) for constant, variable in named.items()]
    body = _with_names_as_terms(aggregation.body.extended(assignments))
    return replace(aggregation, body=body, aggregates=aggregates)


def _with_names_replaced(call: Call, in_place_of: Callable[[str], Term]) -> Call:
    """The `Fixed` constants stay, as plain texts."""
    arguments: list[Expression] = []
    for argument in call.arguments:
        if isinstance(argument, Call):
            arguments.append(_with_names_replaced(argument, in_place_of))
        elif isinstance(argument, Fixed):
            arguments.append(str(argument))
        elif isinstance(argument, str):
            arguments.append(in_place_of(argument))
        else:
            arguments.append(argument)
    return Call(call.function, tuple(arguments))
