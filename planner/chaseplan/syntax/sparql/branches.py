"""A pattern as a list of branches. Each is one conjunction, and knows which variables it binds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from chaseplan.errors import InputError, Place
from chaseplan.model.expressions import SAME_TEXT, ZERO, Call
from chaseplan.syntax.sparql.terms import Kind, Value
from chaseplan.syntax.sparql.tree import unsupported
from chaseplan.syntax.written import Condition, Equality, StatementPart, equates_constants

MAX_BRANCHES = 1024
# False even where ~ replaces the number.
_FALSE = Call("<", (ZERO, ZERO))


class Construct(NamedTuple):
    name: str
    place: Place


@dataclass(frozen=True)
class Branch:
    parts: tuple[StatementPart, ...] = ()
    # Only atoms bind variables of the rule language. What BIND computes is written out wherever it is read.
    # A variable that is in scope, but unbound, has None.
    values: Mapping[str, Value | None] = field(default_factory=dict)
    # What made this one of several branches.
    split: Construct | None = None
    # What gives it more matches than SPARQL has solutions.
    repeats: Construct | None = None

    @property
    def is_possible(self) -> bool:
        is_false = any(isinstance(part, Condition) and part.call == _FALSE for part in self.parts)
        return not is_false and not self.equates_constants

    @property
    def equates_constants(self) -> bool:
        return equates_constants(self.parts)

    def impossible(self, place: Place) -> "Branch":
        """With no match. It keeps its variables, since a count of it still has a row."""
        parts = [part for part in self.parts if not isinstance(part, Equality)]
        return replace(self, parts=(*parts, Condition(_FALSE, place)))


def either(branches: Sequence[Branch], by: Construct) -> list[Branch]:
    """Their union, in which the variables of each are in scope for all."""
    _check_count(len(branches), by.place)
    unbound = dict.fromkeys(name for branch in branches for name in branch.values)
    split = by if len(branches) > 1 else None
    return [replace(each, values={**unbound, **each.values}, split=each.split or split) for each in branches]


def joined(left: Sequence[Branch], right: Sequence[Branch], place: Place) -> list[Branch]:
    _check_count(len(left) * len(right), place)
    return [_join(one, other, place) for one in left for other in right]


def possible(branches: Sequence[Branch], place: Place) -> list[Branch]:
    """Those that may have a match, or else one that has none."""
    _check_count(len(branches), place)
    return [branch for branch in branches if branch.is_possible] or [branches[0].impossible(place)]


def _join(left: Branch, right: Branch, place: Place) -> Branch:
    parts = [*left.parts, *right.parts]
    values = dict(left.values)
    for name, value in right.values.items():
        known = values.get(name)
        if known is None or value is None:
            values[name] = known or value
            continue
        if known.is_computed or value.is_computed:
            # Where the expression fails, SPARQL leaves the variable unbound, and so joins it with everything.
            hint = "give it another name, and compare the two in a FILTER"
            raise unsupported(f"a join on the computed variable ?{name}", place, hint)
        if isinstance(known.expression, Call) or isinstance(value.expression, Call):
            parts.append(Condition(Call(SAME_TEXT, (known.expression, value.expression)), place))
        elif known.expression != value.expression:
            parts.append(Equality(known.expression, value.expression))
        values[name] = Value(known.expression, value.kind if known.kind is Kind.STORED else known.kind)
    return Branch(tuple(dict.fromkeys(parts)), values, left.split or right.split, left.repeats or right.repeats)


def _check_count(count: int, place: Place) -> None:
    if count > MAX_BRANCHES:
        message = f"the alternatives of this query multiply out to more than {MAX_BRANCHES:,}"
        raise InputError(message, place, "give long lists of values as a table, or move a union into rules")
