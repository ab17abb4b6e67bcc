"""The four kinds of rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from chaseplan.errors import Place
from chaseplan.model.body import Body
from chaseplan.model.terms import Atoms, Term, Variable, substitute, variables


@dataclass(frozen=True)
class Rule:
    """What all rules have. Unlabelled rules are labelled r1, r2, ... when read. Labels need not be unique."""

    label: str
    body: Body
    place: Place | None = field(default=None, compare=False, kw_only=True)
    # The statement that it comes from, if that has named columns or expressions. Messages show this.
    written: str = field(default="", compare=False, kw_only=True)


@dataclass(frozen=True)
class TGD(Rule):
    """A tuple-generating dependency: wherever the body holds, so does the head, perhaps of values that are unknown."""

    head: Atoms

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.label, self.body, self.head))

    @cached_property
    def joins(self) -> frozenset[str]:
        """The predicates of the body's positive atoms."""
        return frozenset(atom.predicate for atom in self.body.positive)

    @cached_property
    def frontier(self) -> tuple[Variable, ...]:
        """The variables that the body passes to the head."""
        return tuple(v for v in variables(self.head) if v in self.body.variables)

    @cached_property
    def existentials(self) -> tuple[Variable, ...]:
        """The variables that only the head has. The chase invents a value for each."""
        known = self.body.variables
        return tuple([v for v in variables(self.head) if v not in known])

    @cached_property
    def computes(self) -> bool:
        """Whether the head can hold a constant that no stored fact has."""
        return any(variable in self.frontier for variable in self.body.computed)

    @cached_property
    def head_shape(self) -> Atoms:
        """The head with its variables numbered, which is equal for heads that differ only in their names."""
        names: dict[Term, Term] = {v: Variable(f"F{i}") for i, v in enumerate(self.frontier)}
        return substitute(self.head, names | {v: Variable(f"E{i}") for i, v in enumerate(self.existentials)})


@dataclass(frozen=True)
class Disjunction(Rule):
    """A rule with two or more alternative heads."""

    branches: tuple[Atoms, ...]

    def as_tgds(self) -> list[TGD]:
        """The rule with `|` read as "and"."""
        return [TGD(self.label, self.body, branch, place=self.place, written=self.written) for branch in self.branches]


@dataclass(frozen=True)
class EGD(Rule):
    """An equality-generating dependency: wherever the body holds, two terms are one thing.

    A head with several equalities gives several EGDs under one label.
    """

    left: Term
    right: Term
    # If set, it is written with `~`, and may also find that two constants are names of one thing.
    merges_names: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Constraint(Rule):
    """A negative constraint: its body must have no match."""

    # If set, the planner made it, and a match is not an inconsistency but this mistake in the input.
    refusal: str = field(default="", kw_only=True)
    # The variables that its author named, in the order written, each with the term that it became.
    named: tuple[tuple[str, Term], ...] | None = field(default=None, compare=False, kw_only=True)


def head_atoms(rule: Rule) -> Atoms:
    if isinstance(rule, Disjunction):
        return tuple(atom for branch in rule.branches for atom in branch)
    return rule.head if isinstance(rule, TGD) else ()


def are_of_both_kinds(egds: Sequence[EGD]) -> bool:
    """Whether some are written with `=` and some with `~`."""
    return any(egd.merges_names for egd in egds) and not all(egd.merges_names for egd in egds)
