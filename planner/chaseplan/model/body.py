"""The body of a rule or a query, and the kinds of literal that it is made of."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

from chaseplan.model.expressions import ASSIGN, COUNTS, DIFFERENT, Call, Expression, variables_in, with_replaced
from chaseplan.model.terms import HIDDEN, Atom, Atoms, Substitution, Term, Variable, constant_in, constants, variables

# `not #known(X)` negates this input predicate, which holds of every constant and has no table.
KNOWN = f"{HIDDEN}known"
# A body that reads values waits for this, until no `~` can merge another name. It has no columns and no facts.
NAMES = f"{HIDDEN}names"
# In the cycle of an aggregate, what a match gives its group. Until it is stored, it is a value and no name.
CONTRIBUTION = Variable("New value")


@dataclass(frozen=True, slots=True)
class Negation:
    """Holds where the atom does not. The rest of the body binds its variables. It may hold `ANY`."""

    atom: Atom

    def under(self, substitution: Substitution) -> Negation:
        return Negation(self.atom.under(substitution))


@dataclass(frozen=True, slots=True)
class Builtin:
    """A condition or an assignment. It is like an atom of a fixed, endless table of constants.

    The `template` names that table, and its variables "0", "1", ... stand for the `terms`.

    >>> Builtin.of(Call("<", (Variable("X"), "5"))).under({Variable("X"): "3"}).call
    Call(function='<', arguments=('3', '5'))
    """

    template: Call
    terms: tuple[Term, ...]

    @staticmethod
    def of(call: Call) -> Builtin:
        terms: list[Term] = list(variables_in(call))
        template = with_replaced(call, {term: slot(number) for number, term in enumerate(terms)})
        if call.function == DIFFERENT:
            # A constant that is compared by identity is a term like any in an atom.
            sides: list[Expression] = []
            for side in template.arguments:
                if isinstance(side, str):
                    sides.append(slot(len(terms)))
                    terms.append(side)
                else:
                    sides.append(side)
            template = Call(DIFFERENT, tuple(sides))
        return Builtin(template, tuple(terms))

    @property
    def call(self) -> Call:
        return with_replaced(self.template, {slot(number): term for number, term in enumerate(self.terms)})

    @property
    def target(self) -> Term | None:
        """What an assignment gives a value to. If that has one already, the two texts must be the same."""
        return self.terms[0] if self.template.function == ASSIGN else None

    @property
    def operands(self) -> tuple[Variable, ...]:
        """The variables that must have values first."""
        call = self.call
        return variables_in(call.arguments[1] if call.function == ASSIGN else call)

    def under(self, substitution: Substitution) -> Builtin:
        return Builtin(self.template, _under(self.terms, substitution))


@dataclass(frozen=True, slots=True)
class Aggregation:
    """Holds of each group of matches of an inner body. The `terms` stand for the `group`, then the `aggregates`.

    The inner body's variables are its own, and no substitution reaches them. No atom stands beside an aggregation.
    """

    body: Body
    group: tuple[Variable, ...]
    aggregates: tuple[Call, ...]
    terms: tuple[Term, ...]

    @property
    def valued(self) -> tuple[Variable, ...]:
        """The variables that its sums, means and extremes read. Those have no result where all values are unknown."""
        return variables_in(Call("", tuple(call for call in self.aggregates if call.function not in COUNTS)))

    @property
    def written_body(self) -> Body:
        """The inner body without the assignments that only hand a constant to the aggregates."""
        added = [each for each in self.body.builtins if constant_in(each.target) is not None]
        return Body(literal for literal in self.body.literals if literal not in added)

    def under(self, substitution: Substitution) -> Aggregation:
        return replace(self, terms=_under(self.terms, substitution))


@dataclass(frozen=True, slots=True)
class Running:
    """Marks a rule that improves one `column` of its head, the `atom`, within the cycle of an aggregate.

    Under "#min" and "#max", only a better value than the stored ones is added. Under "#sum", the value is the total of
    the last column of the body's one atom.
    """

    function: str
    atom: Atom
    column: int
    # For a sum: whether each share keeps the value that it first had.
    is_steady: bool = False

    def under(self, substitution: Substitution) -> Running:
        return replace(self, atom=self.atom.under(substitution))


@dataclass(frozen=True, slots=True)
class Wait:
    """Holds once no rule and no merge can change the atom's predicate. The atom's terms are all `ANY`."""

    atom: Atom

    def under(self, substitution: Substitution) -> Wait:
        return self


# One part of a body. A new kind needs `under`, a field of `Body` that lists it, and a flat form.
Literal: TypeAlias = Atom | Negation | Builtin | Aggregation | Running | Wait


class Body:
    """Literals that must all hold. It may be empty, and has no equalities of terms: the parsers substitute those away.

    >>> x = Variable("X")
    >>> body = Body([Negation(Atom("away", (x,))), Atom("staff", (x,))])
    >>> body.positive[0].predicate, body.negative[0].predicate
    ('staff', 'away')
    """

    __slots__ = (
        "_variables", "aggregation", "atoms", "awaited", "builtins", "literals", "negative", "positive", "running",
    )  # fmt: skip

    def __init__(self, literals: Iterable[Literal] = ()) -> None:
        # In the order in which they were written, which is kept for showing them.
        self.literals: tuple[Literal, ...] = tuple(literals)
        self.positive: Atoms = tuple([each for each in self.literals if isinstance(each, Atom)])
        self.negative: Atoms = ()
        self.builtins: tuple[Builtin, ...] = ()
        self.aggregation: Aggregation | None = None
        self.running: Running | None = None
        # The atoms whose predicates must be final before the body is read: negated, aggregated or waited for.
        self.awaited: Atoms = ()
        # Every atom that is read, in whatever way.
        self.atoms: Atoms = self.positive
        self._variables: tuple[Variable, ...] | None = None
        if len(self.positive) < len(self.literals):
            self._sort_literals()

    def _sort_literals(self) -> None:
        self.atoms = ()
        for literal in self.literals:
            awaited: Atoms = ()
            match literal:
                case Atom():
                    self.atoms += (literal,)
                case Negation():
                    self.negative += (literal.atom,)
                    awaited = (literal.atom,)
                case Builtin():
                    self.builtins += (literal,)
                case Aggregation():
                    self.aggregation = literal
                    awaited = literal.body.atoms
                case Running():
                    self.running = literal
                case Wait():
                    awaited = (literal.atom,)
            self.awaited += awaited
            self.atoms += awaited

    @property
    def is_plain(self) -> bool:
        """Whether it has nothing but positive atoms."""
        return len(self.positive) == len(self.literals)

    @property
    def reads_values(self) -> bool:
        """Whether joins of ids cannot decide it."""
        if self.is_plain:
            return False
        tests_known = any(atom.predicate == KNOWN for atom in self.negative)
        return bool(self.builtins or self.aggregation or self.running or tests_known)

    @property
    def variables(self) -> tuple[Variable, ...]:
        """In order of first occurrence."""
        if self._variables is None:
            self._variables = variables(self.positive if self.is_plain else self._outer_terms())
        return self._variables

    @property
    def computed(self) -> tuple[Variable, ...]:
        """The variables that no positive atom binds. An assignment or an aggregate gives them their values."""
        if self.is_plain:
            return ()
        stored = variables(self.positive)
        return tuple(variable for variable in self.variables if variable not in stored)

    @property
    def constants(self) -> list[str]:
        """Those that are compared by identity, and so need an id."""
        inner = self.aggregation.body.constants if self.aggregation else []
        return list(dict.fromkeys([*constants(self._outer_terms()), *inner]))

    def _outer_terms(self) -> list[Atom]:
        return [Atom("", terms_of(literal)) for literal in self.literals]

    def under(self, substitution: Substitution) -> Body:
        """The body under the substitution, without repeats."""
        return Body({literal.under(substitution): None for literal in self.literals})

    def with_atoms(self, change: Callable[[Atom], Atom]) -> Body:
        """The body with each atom changed that it reads."""
        changed: list[Literal] = []
        for literal in self.literals:
            match literal:
                case Atom():
                    changed.append(change(literal))
                case Negation() | Wait():
                    changed.append(type(literal)(change(literal.atom)))
                case Aggregation():
                    changed.append(replace(literal, body=literal.body.with_atoms(change)))
                case _:
                    changed.append(literal)
        return Body(changed)

    def extended(self, more: Iterable[Literal]) -> Body:
        return Body(dict.fromkeys([*self.literals, *more]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Body) and self.literals == other.literals

    def __hash__(self) -> int:
        return hash(self.literals)

    def __repr__(self) -> str:
        return f"Body({list(self.literals)!r})"


def slot(number: int) -> Variable:
    return Variable(str(number))


def terms_of(literal: Literal) -> tuple[Term, ...]:
    return literal.atom.terms if isinstance(literal, Negation | Running | Wait) else literal.terms


def _under(terms: tuple[Term, ...], substitution: Substitution) -> tuple[Term, ...]:
    return tuple([substitution.get(term, term) for term in terms])
