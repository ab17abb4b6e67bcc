"""Cutting a body whose invented values lie in several bags into parts, each of which one bag can match and pass on.

The cut follows the body's shape, and not the order in which its atoms were written.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress

from chaseplan.analysis.classes.wards import holders_of
from chaseplan.model.body import Body
from chaseplan.model.flat import flat_atoms, is_stored
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Atoms, Term, Variable, linked, variables
from chaseplan.procedures.clouds.helpers import OutOfReach, helper_atom, helper_rule

# The parts of a body with cycles can be exponentially many in the variables that can hold invented values.
_MOST_RULES = 300


def cut(body: Body, harmful: set[Variable], wanted: Collection[Term]) -> tuple[Body, list[TGD]]:
    """A body in which one atom holds all `harmful` variables, and the rules of its parts. It keeps those `wanted`."""
    if _is_guarded(body.positive, harmful):
        return body, []
    kept = {*wanted, *variables(atom for atom in flat_atoms(body) if not is_stored(atom))}
    atoms = tuple(dict.fromkeys(body.positive))
    rules: list[TGD] = []
    # Going on past the first guard leaves fewer atoms beside it, whose constants would tell clouds apart.
    while len(harmful.intersection(variables(atoms))) > 1:
        atoms, of_ears = _without_ears(atoms, kept)
        if not of_ears:
            break
        rules += of_ears
    if not _is_guarded(atoms, harmful):
        atoms, of_parts = _around_the_best_root(_by_shape(atoms, kept), harmful, kept)
        rules += of_parts
    return Body([*atoms, *(each for each in body.literals if not isinstance(each, Atom))]), rules


def _is_guarded(atoms: Atoms, harmful: set[Variable]) -> bool:
    held = harmful.intersection(variables(atoms))
    return not held or bool(holders_of(held, atoms))


def _by_shape(atoms: Iterable[Atom], marked: Collection[Term]) -> Atoms:
    """Widest first, in an order that neither the written one nor the variables' names decide, but for ties."""
    listed = list(atoms)
    uses = Counter(term for atom in listed for term in set(atom.terms))

    def shape(atom: Atom) -> tuple[object, ...]:
        terms = [(t if isinstance(t, str) else "", t in marked, uses[t], atom.terms.index(t)) for t in atom.terms]
        return -len(variables([atom])), atom.predicate, terms

    return tuple(sorted(listed, key=shape))


def _without_ears(atoms: Atoms, kept: set[Term]) -> tuple[Atoms, list[TGD]]:
    """An ear is an atom with variables that only the atoms within it need. Its part has no more facts than it."""
    rest = atoms
    rules = []
    for spanned in dict.fromkeys(frozenset(variables([atom])) for atom in atoms):
        within = [atom for atom in atoms if spanned.issuperset(variables([atom]))]
        private = spanned.difference(kept, variables(atom for atom in atoms if atom not in within))
        own = _by_shape((atom for atom in within if not private.isdisjoint(atom.terms)), private)
        if own:
            part = helper_atom("part", [variable for variable in variables(own) if variable not in private], own)
            rules.append(helper_rule(part, Body(own)))
            rest = tuple(dict.fromkeys([*(atom for atom in rest if atom not in own), part]))
    return rest, rules


def _around_the_best_root(atoms: Atoms, harmful: set[Variable], kept: set[Term]) -> tuple[Atoms, list[TGD]]:
    """Any atom with the dangerous variables will do. The best leaves the parts least to pair up."""
    cuts = []
    for root in holders_of(harmful.intersection(kept), atoms):
        hidden = harmful.intersection(variables(atoms)).difference(root.terms)
        parts = _Parts(atoms, harmful, kept)
        with suppress(OutOfReach):
            near = [atom for atom in atoms if hidden.isdisjoint(atom.terms)]
            cuts.append(((*near, *parts.atoms_for(hidden)), parts))
    if not cuts:
        raise OutOfReach
    rooted, parts = min(cuts, key=lambda each: each[1].cost)
    return rooted, parts.rules


class _Parts:
    def __init__(self, atoms: Atoms, harmful: set[Variable], wanted: set[Term]) -> None:
        self._atoms = atoms
        self._harmful = harmful
        self._wanted = wanted
        self._made: dict[frozenset[Variable], Atom] = {}
        self.rules: list[TGD] = []

    @property
    def cost(self) -> tuple[int, int, int]:
        """A rim that no atom holds can be a product of tables, above all where it carries constants along."""
        rims = [variables([part]) for part in self._made.values()]
        loose = [rim for rim in rims if not holders_of(rim, self._atoms)]
        return sum(variable not in self._harmful for rim in loose for variable in rim), len(loose), len(self.rules)

    def atoms_for(self, hidden: set[Variable]) -> list[Atom]:
        """One for each group of the hidden variables that atoms connect."""
        groups = linked(self._holding(hidden), hidden)
        return [self._part(frozenset(hidden.intersection(variables(group)))) for group in groups]

    def _holding(self, held: Iterable[Variable]) -> list[Atom]:
        return [atom for atom in self._atoms if not set(held).isdisjoint(atom.terms)]

    def _part(self, inner: frozenset[Variable]) -> Atom:
        if inner in self._made:
            return self._made[inner]
        own = self._holding(inner)
        others = [atom for atom in self._atoms if atom not in own]
        outside = {*self._harmful, *self._wanted, *variables(others)}
        rim = [variable for variable in variables(own) if variable not in inner and variable in outside]
        # They change no match of the body, and keep the part small.
        tests = [atom for atom in others if variables([atom]) and set(variables([atom])).issubset(rim)]
        part = self._made[inner] = helper_atom("part", rim, (*own, *tests))
        guards = holders_of(self._harmful.intersection(rim), tuple(own))
        if guards:
            # The rule matches in the bag of this atom, so one is enough.
            guard = max(guards, key=lambda atom: (len(set(rim).intersection(atom.terms)), len(inner & set(atom.terms))))
            choices = [inner.difference(guard.terms)]
        else:
            # Any of the inner variables may be the one that lies nearest to the rim.
            choices = [inner - {nearest} for nearest in variables(own) if nearest in inner]
        for farther in choices:
            near = [atom for atom in own if farther.isdisjoint(atom.terms)]
            self.rules.append(helper_rule(part, Body([*near, *tests, *self.atoms_for(set(farther))])))
            if len(self.rules) > _MOST_RULES:
                raise OutOfReach
        return part
