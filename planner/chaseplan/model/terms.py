"""Terms and atoms. A constant is its text, so it is a plain `str`."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

# The names of helper predicates start so. No user's predicate may.
HIDDEN = "~ "
# No user's constant starts so.
RESERVED = "\0"
_HOLDS = "_ holds "
# `_` in a negated atom. It is a constant to every homomorphism.
ANY = f"{RESERVED}any"


class Variable(NamedTuple):
    name: str

    def __str__(self) -> str:
        return self.name


Term: TypeAlias = Variable | str
Substitution: TypeAlias = Mapping[Term, Term]
# A column of a predicate, counted from 0.
Position: TypeAlias = tuple[str, int]


class Atom(NamedTuple):
    predicate: str
    terms: tuple[Term, ...]

    def under(self, substitution: Substitution) -> "Atom":
        return Atom(self.predicate, tuple([substitution.get(term, term) for term in self.terms]))


Atoms: TypeAlias = tuple[Atom, ...]


def variable_for(constant: str) -> Variable:
    """One that only holds the constant, or its winner. It is anonymous, and is shown as that constant."""
    return Variable(_HOLDS + constant)


def constant_in(term: Term | None) -> str | None:
    """The reverse of `variable_for`."""
    return term.name.removeprefix(_HOLDS) if isinstance(term, Variable) and term.name.startswith(_HOLDS) else None


def is_anonymous(variable: Variable) -> bool:
    """Whether it stands for `_`, or for a column that was left out. The parser numbers them."""
    return variable.name.startswith("_ ") or (variable.name[0] == "_" and variable.name[1:].isdigit())


def variables(atoms: Iterable[Atom]) -> tuple[Variable, ...]:
    """The distinct variables, in order of first occurrence."""
    return tuple({term: None for atom in atoms for term in atom.terms if isinstance(term, Variable)})


def constants(atoms: Iterable[Atom]) -> list[str]:
    """The distinct constants, in order of first occurrence."""
    return list({term: None for atom in atoms for term in atom.terms if isinstance(term, str) and term != ANY})


def substitute(atoms: Iterable[Atom], substitution: Substitution) -> Atoms:
    """The atoms under the substitution, without repeats."""
    return tuple({atom.under(substitution): None for atom in atoms})


def positions(term: Term, atoms: Iterable[Atom]) -> list[Position]:
    """Where the term stands."""
    return [(atom.predicate, i) for atom in atoms for i, other in enumerate(atom.terms) if other == term]


def places(atoms: Iterable[Atom]) -> dict[Variable, list[Position]]:
    """Where each variable stands."""
    found: dict[Variable, list[Position]] = {}
    for atom in atoms:
        for i, term in enumerate(atom.terms):
            if isinstance(term, Variable):
                found.setdefault(term, []).append((atom.predicate, i))
    return found


def linked(atoms: Iterable[Atom], through: Iterable[Variable]) -> list[Atoms]:
    """The groups of atoms that the given variables connect, in order of their first atoms.

    >>> x, y = Variable("X"), Variable("Y")
    >>> [len(group) for group in linked([Atom("p", (x, y)), Atom("q", (x,)), Atom("r", (y,))], [y])]
    [2, 1]
    """
    links: set[Term] = set(through)
    groups: list[tuple[set[Term], list[tuple[int, Atom]]]] = []
    for index, atom in enumerate(atoms):
        held = links.intersection(atom.terms)
        members = [(index, atom)]
        apart = []
        for other_held, other_members in groups:
            if held.isdisjoint(other_held):
                apart.append((other_held, other_members))
            else:
                held |= other_held
                members += other_members
        groups = [*apart, (held, members)]
    in_order = sorted(sorted(members) for _, members in groups)
    return [tuple(atom for _, atom in members) for members in in_order]


def unify(pairs: Iterable[tuple[Term, Term]]) -> dict[Term, Term] | None:
    """The most general unifier, or None if two constants meet. Of two variables, the left one stays.

    >>> unify([(Variable("X"), Variable("Y")), (Variable("Y"), "a")])
    {Variable(name='Y'): 'a', Variable(name='X'): 'a'}
    """
    bound: dict[Term, Term] = {}
    for first, second in pairs:
        left = follow(first, bound)
        right = follow(second, bound)
        if left == right:
            continue
        if isinstance(right, Variable):
            bound[right] = left
        elif isinstance(left, Variable):
            bound[left] = right
        else:
            return None
    return {term: follow(term, bound) for term in bound}


def follow(term: Term, bound: Substitution) -> Term:
    """The end of a chain of bindings."""
    while term in bound:
        term = bound[term]
    return term
