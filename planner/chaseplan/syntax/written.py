"""Statements as they are written, before columns have their places and expressions their variables."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from chaseplan.errors import Place
from chaseplan.model.body import Negation
from chaseplan.model.expressions import Call, Expression, variables_in
from chaseplan.model.terms import Atom, Term, Variable, is_anonymous, unify


class Equality(NamedTuple):
    """Two terms with `=` between them, in a body or a head."""

    left: Term
    right: Term


class SameThing(Equality):
    """Two terms with `~` between them, in a head."""

    __slots__ = ()


class ColumnName(NamedTuple):
    name: str
    place: Place


@dataclass(frozen=True)
class WrittenAtom:
    """An atom that names its columns, or holds an expression."""

    predicate: str
    arguments: tuple[Expression, ...]
    # One for each argument, or none.
    columns: tuple[ColumnName, ...]
    place: Place
    negated: bool = False


@dataclass(frozen=True)
class Condition:
    """A comparison or a test. With `=`, it may give a variable its value."""

    call: Call
    place: Place


PlainPart: TypeAlias = Atom | Negation | Equality
StatementPart: TypeAlias = PlainPart | WrittenAtom | Condition


def equates_constants(parts: Iterable[StatementPart]) -> bool:
    """Such a body holds only where `~` has merged the two."""
    return unify(part for part in parts if isinstance(part, Equality)) is None


def named_variables(parts: Iterable[StatementPart]) -> tuple[Variable, ...]:
    """All but `_`, in the order in which they are written."""
    written: list[Expression] = []
    for part in parts:
        match part:
            case Atom():
                written += part.terms
            case Negation():
                written += part.atom.terms
            case Equality():
                written += part
            case WrittenAtom():
                written += part.arguments
            case Condition():
                written.append(part.call)
    return tuple(variable for variable in variables_in(Call("", tuple(written))) if not is_anonymous(variable))


@dataclass(frozen=True)
class WrittenRule:
    """A constraint has no head, and a disjunction several. A fact has no label."""

    label: str
    body: tuple[StatementPart, ...]
    heads: tuple[tuple[StatementPart, ...], ...]
    place: Place


@dataclass(frozen=True)
class WrittenQuery:
    name: str
    answer: tuple[Expression, ...]
    # The names that the answer gives its columns, if it does.
    columns: tuple[str, ...]
    body: tuple[StatementPart, ...]
    place: Place


@dataclass(frozen=True)
class WrittenKey:
    label: str
    predicate: str
    columns: tuple[ColumnName, ...]
    place: Place
    # "key", which merges, or "unique", which only checks.
    directive: str = "key"


WrittenStatement: TypeAlias = WrittenRule | WrittenQuery | WrittenKey
