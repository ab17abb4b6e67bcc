"""From a statement with named columns and expressions to plain atoms and literals."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

from chaseplan.errors import InputError, Place
from chaseplan.model.body import KNOWN, Aggregation, Body, Builtin, Literal, Negation, slot
from chaseplan.model.expressions import (
    AGGREGATES,
    ASSIGN,
    COUNTS,
    NOT,
    Call,
    Expression,
    calls_in,
    variables_in,
    with_replaced,
)
from chaseplan.model.terms import ANY, Atom, Term, Variable, is_anonymous, unify, variables
from chaseplan.syntax.column_layout import ColumnLayout, listed
from chaseplan.syntax.conditions import builtins_of, unbound
from chaseplan.syntax.written import Condition, Equality, PlainPart, StatementPart, WrittenAtom


class Lowered(NamedTuple):
    """A body, and heads over its variables. `same` gives the terms that the body's equalities put for others."""

    body: Body
    heads: list[list[PlainPart]]
    same: dict[Term, Term]
    never_holds: bool = False


class Lowering:
    """Lowers one statement. Each expression outside a condition gets a variable that stands for its value."""

    def __init__(self, layout: ColumnLayout, place: Place, written: str, *, merges_names: bool) -> None:
        self._merges_names = merges_names
        self._layout = layout
        self._place = place
        self._left_out = (Variable(f"_ {number}") for number in count(1))
        self._fresh = (Variable(f"Value{number}") for number in count(1) if f"Value{number}" not in written)
        self._conditions: list[Condition] = []
        # What the heads compute: the aggregates, and the expressions over them.
        self._aggregates: dict[Call, Variable] = {}
        self._over_aggregates: list[Condition] = []

    def lower(self, body: Sequence[StatementPart], heads: Sequence[Sequence[StatementPart]]) -> Lowered | None:
        """None if the statement can give nothing, since its body equates two constants that no `~` can merge."""
        parts = [found for part in body for found in self._of_body(part)]
        plain_heads = [[self._of_head(part) for part in head] for head in heads]
        equalities = [part for part in parts if isinstance(part, Equality)]
        same, of_constants = _unified(equalities)
        in_heads = _variables_among(term for head in plain_heads for part in head for term in _terms_of(part))
        never_holds = bool(of_constants) and not self._merges_names
        # Counts have a row for no matches, so the body is kept, with the test that it fails.
        if never_holds and not (self._aggregates and all(call.function in COUNTS for call in self._aggregates)):
            return None
        atoms = Body(part for part in parts if not isinstance(part, Equality)).extended(of_constants)
        aggregated = variables_in(Call("", tuple(self._aggregates)))
        stored = variables(atoms.positive)
        wanted = {*variables(atoms.negative), *in_heads, *aggregated}
        lowered = atoms.extended(builtins_of(self._conditions, equalities, stored, wanted)).under(same)
        bound = [*variables(lowered.positive), *(builtin.target for builtin in lowered.builtins)]
        needed = [*variables(atoms.negative), *aggregated, *(term for equality in equalities for term in equality)]
        self._require_bound([same.get(term, term) for term in needed], bound)
        if not self._aggregates:
            return Lowered(lowered, plain_heads, same)
        # A group that an equality fixes is still a group, which has no row unless it has a match.
        fixed = [variable for variable in in_heads if isinstance(same.get(variable), str)]
        lowered = lowered.extended(Builtin.of(Call(ASSIGN, (variable, same[variable]))) for variable in fixed)
        aggregates = [with_replaced(call, same) for call in self._aggregates]
        same = {term: other for term, other in same.items() if term not in fixed}
        heads_terms = [same.get(variable, variable) for variable in in_heads]
        grouped = self._aggregated(lowered, aggregates, heads_terms, same)
        assert grouped.aggregation is not None
        return None if never_holds and grouped.aggregation.group else Lowered(grouped, plain_heads, same, never_holds)

    def _of_body(self, part: StatementPart) -> list[PlainPart]:
        if isinstance(part, Condition):
            test = part.call.arguments[0]
            if part.call.function == NOT and isinstance(test, Call) and test.function == "#known":
                return [Negation(Atom(KNOWN, (_plain_term(test.arguments[0], part.place),)))]
            self._conditions.append(part)
            return []
        if not isinstance(part, WrittenAtom):
            return [part]
        terms = [self._term_for(argument, part.place) for argument in part.arguments]
        if part.columns:
            placed = dict(zip(self._layout.places(part.predicate, part.columns), terms, strict=True))
            width = len(self._layout.of[part.predicate].names)
            terms = [placed.get(i, ANY if part.negated else next(self._left_out)) for i in range(width)]
        atom = Atom(part.predicate, tuple(terms))
        return [Negation(atom) if part.negated else atom]

    def _of_head(self, part: StatementPart) -> PlainPart:
        if isinstance(part, Condition):
            left, right = (self._term_for(side, part.place) for side in part.call.arguments)
            return Equality(left, right)
        if not isinstance(part, WrittenAtom):
            return part
        terms = [self._head_term(argument, part.place) for argument in part.arguments]
        if part.columns:
            placed = dict(zip(self._layout.places(part.predicate, part.columns), terms, strict=True))
            names = self._layout.of[part.predicate].names
            missing = [name for i, name in enumerate(names) if i not in placed]
            if missing:
                hint = "a head names all its columns; give one the value _ to have it invented"
                raise InputError(f"this head of {part.predicate} lacks {listed(missing)}", part.place, hint)
            terms = [placed[i] for i in range(len(names))]
        atom = Atom(part.predicate, tuple(terms))
        return Negation(atom) if part.negated else atom

    def _term_for(self, expression: Expression, place: Place) -> Term:
        if not isinstance(expression, Call):
            return expression
        variable = next(self._fresh)
        self._conditions.append(Condition(Call(ASSIGN, (variable, expression)), place))
        return variable

    def _head_term(self, expression: Expression, place: Place) -> Term:
        if not any(call.function in AGGREGATES for call in calls_in(expression)):
            return self._term_for(expression, place)
        over_results = self._with_results(expression)
        if not isinstance(over_results, Call):
            return over_results
        variable = next(self._fresh)
        self._over_aggregates.append(Condition(Call(ASSIGN, (variable, over_results)), place))
        return variable

    def _with_results(self, expression: Expression) -> Expression:
        """The expression with a variable for each aggregate."""
        if not isinstance(expression, Call):
            return expression
        if expression.function not in AGGREGATES:
            return Call(expression.function, tuple(map(self._with_results, expression.arguments)))
        if expression not in self._aggregates:
            self._aggregates[expression] = next(self._fresh)
        return self._aggregates[expression]

    def _aggregated(
        self, inner: Body, aggregates: Sequence[Call], in_heads: Sequence[Term], same: dict[Term, Term]
    ) -> Body:
        group = tuple(variable for variable in _variables_among(in_heads) if variable in inner.variables)
        results = tuple(self._aggregates.values())
        literals: list[Literal] = [Aggregation(inner, group, tuple(aggregates), group + results)]
        for each in self._over_aggregates:
            assignment = Builtin.of(with_replaced(each.call, same))
            for variable in assignment.operands:
                if variable not in group + results:
                    message = f"the variable {variable.name} is unbound beside an aggregate, as it is not in the group"
                    raise InputError(message, each.place, "give it a column of its own, or put it inside the aggregate")
            literals.append(assignment)
        return Body(literals)

    def _require_bound(self, terms: Iterable[Term], bound: Sequence[Term | None]) -> None:
        for variable in _variables_among(terms):
            if variable not in bound:
                written = [other for other in _variables_among(bound) if not is_anonymous(other)]
                raise unbound(variable, written, self._place)


def _unified(equalities: Sequence[Equality]) -> tuple[dict[Term, Term], list[Builtin]]:
    """The unifier of as many as have one, and for each other the test that its two constants are one thing."""
    same: dict[Term, Term] = {}
    solvable: list[Equality] = []
    tests = []
    for equality in equalities:
        wider = unify([*solvable, equality])
        if wider is None:
            constants = tuple(same.get(term, term) for term in equality)
            tests.append(Builtin(Call(ASSIGN, (slot(0), slot(1))), constants))
        else:
            same = wider
            solvable.append(equality)
    return same, tests


def _plain_term(expression: Expression, place: Place) -> Term:
    if isinstance(expression, Call):
        raise InputError("a computed value is always known", place, "ask `not #known` of the variable itself")
    return expression


def _terms_of(part: PlainPart) -> tuple[Term, ...]:
    if isinstance(part, Equality):
        return tuple(part)
    return part.atom.terms if isinstance(part, Negation) else part.terms


def _variables_among(terms: Iterable[Term | None]) -> list[Variable]:
    return list({term: None for term in terms if isinstance(term, Variable)})
