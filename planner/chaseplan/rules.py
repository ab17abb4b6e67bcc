"""Rules, queries and the program that holds them.

Bodies hold no equalities: the parsers substitute those away. They may be empty, and may hold negated atoms,
whose variables all stand in a positive atom too.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from chaseplan.errors import Place
from chaseplan.terms import Atom, Atoms, Term, Variable, linked, substitute, variables


@dataclass(frozen=True)
class Rule:
    """What all rules have. Unlabelled rules are labelled r1, r2, ... when read. Labels need not be unique."""

    label: str
    body: Atoms
    place: Place | None = field(default=None, compare=False, kw_only=True)

    @cached_property
    def negates(self) -> tuple[str, ...]:
        return tuple(atom.positive.predicate for atom in self.body if atom.negated)


@dataclass(frozen=True)
class TGD(Rule):
    head: Atoms

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.label, self.body, self.head))

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset(atom.predicate for atom in self.body)

    @cached_property
    def frontier(self) -> tuple[Variable, ...]:
        in_body = set(variables(self.body))
        return tuple(v for v in variables(self.head) if v in in_body)

    @cached_property
    def existentials(self) -> tuple[Variable, ...]:
        return tuple(v for v in variables(self.head) if v not in self.frontier)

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
        return [TGD(self.label, self.body, branch, place=self.place) for branch in self.branches]


@dataclass(frozen=True)
class EGD(Rule):
    """One equality. A head with several gives several EGDs under one label."""

    left: Term
    right: Term


@dataclass(frozen=True)
class Constraint(Rule):
    """A negative constraint: its body must have no match."""


class CQ(NamedTuple):
    """A conjunctive query. The answer may repeat a variable or hold a constant."""

    answer: tuple[Term, ...]
    body: Atoms


@dataclass(frozen=True)
class Query:
    """A named union of conjunctive queries. It is Boolean when it has no columns, and false when the union is empty."""

    name: str
    columns: tuple[str, ...]
    union: tuple[CQ, ...]
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Program:
    tgds: tuple[TGD, ...] = ()
    egds: tuple[EGD, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    disjunctions: tuple[Disjunction, ...] = ()
    # A variable in a fact is an unknown value. Statements share none.
    facts: Atoms = ()
    queries: tuple[Query, ...] = ()
    # Every predicate that is used or declared.
    arities: Mapping[str, int] = field(default_factory=dict)
    # Column names, where a schema gives them.
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    prefixes: Mapping[str, str] = field(default_factory=dict)
    # The predicate that is true of everything.
    top: str | None = None
    # CSV beside ChaseBench rules has no header row.
    chasebench: bool = False
    # Axioms of an ontology that no rule expresses. While there are any, no answer is complete.
    omitted: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def rules(self) -> tuple[Rule, ...]:
        return (*self.tgds, *self.egds, *self.constraints, *self.disjunctions)

    def with_rules(self, rules: Sequence[Rule]) -> "Program":
        """The program with these rules in place of its own."""
        return replace(
            self,
            tgds=tuple(rule for rule in rules if isinstance(rule, TGD)),
            egds=tuple(rule for rule in rules if isinstance(rule, EGD)),
            constraints=tuple(rule for rule in rules if isinstance(rule, Constraint)),
            disjunctions=tuple(rule for rule in rules if isinstance(rule, Disjunction)),
        )

    def atoms(self) -> Iterator[Atom]:
        """The atoms of all rules and facts, without those of the queries."""
        yield from self.facts
        for rule in self.rules:
            yield from rule.body
            yield from head_atoms(rule)


def head_atoms(rule: Rule) -> Atoms:
    if isinstance(rule, Disjunction):
        return tuple(atom for branch in rule.branches for atom in branch)
    return rule.head if isinstance(rule, TGD) else ()


def pieces(tgds: Iterable[TGD]) -> tuple[TGD, ...]:
    """Equivalent rules whose heads are single pieces: one atom, or atoms linked by existential variables."""
    split: dict[TGD, None] = {}
    for tgd in tgds:
        heads = linked(tgd.head, tgd.existentials) if len(tgd.head) > 1 else [tgd.head]
        split.update(dict.fromkeys([tgd] if len(heads) == 1 else [replace(tgd, head=head) for head in heads]))
    return tuple(split)


def as_conjunctions(disjunctions: Iterable[Disjunction]) -> tuple[TGD, ...]:
    return tuple(tgd for rule in disjunctions for tgd in rule.as_tgds())


def violation_query(rule: EGD | Constraint) -> CQ:
    """A constraint is broken when this holds, and an EGD when two different constants answer it."""
    return CQ((rule.left, rule.right) if isinstance(rule, EGD) else (), rule.body)


def atomic_query(predicate: str, arity: int) -> CQ:
    terms = tuple(Variable(f"X{i + 1}") for i in range(arity))
    return CQ(terms, (Atom(predicate, terms),))
