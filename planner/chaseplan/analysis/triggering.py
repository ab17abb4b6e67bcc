"""The cycles of the rule-dependency graph, in which a rule leads to each rule that it can trigger.

If n rules write a predicate and n read it, that graph can have n * n edges. So rules are not joined directly, but
through *hubs*: one for each head, one for each form of a head atom, and one for each predicate.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

from chaseplan.analysis.components import components
from chaseplan.budget import Budget, Exhausted, Meter
from chaseplan.model.flat import FlatQuery
from chaseplan.model.rule_set import RuleSet, once_per_rule_set
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Atoms, Term, Variable, unify
from chaseplan.rewriting.unifiers import RuleCopies, single_pieces
from chaseplan.stopwatch import heed_deadline

Terms = tuple[Term, ...]

# What each rule adds to the budget, so that size alone never uses it up.
_STEPS_PER_RULE = 20


@dataclass(eq=False)
class _Form:
    """A head atom up to the names of its variables, and the heads that have it, by each predicate that they hold."""

    terms: Terms
    nulls: Terms
    heads: dict[str, list[RuleCopies]] = field(default_factory=dict)


@once_per_rule_set
def dependency_cycles(tgds: RuleSet) -> list[RuleSet]:
    """The groups of rules that can trigger each other: a head has a piece-unifier with the next body."""
    # Rules in different groups of the predicate graph share no cycle, which spares most of the unifying.
    coarse: dict[Hashable, list[Hashable]] = {}
    for number, tgd in enumerate(tgds):
        coarse[number] = [atom.predicate for atom in tgd.head]
        for atom in tgd.body.positive:
            coarse.setdefault(atom.predicate, []).append(number)
    meter = Meter(Budget().steps + _STEPS_PER_RULE * len(tgds), timed=False)
    cycles = []
    for group in _cyclic_groups(coarse):
        graph = _Graph(meter)
        for number in group:
            heed_deadline()
            graph.add_head(number, tgds[number])
        for number in group:
            graph.add_body(number, tgds[number].body.positive)
        cycles += _cyclic_groups(graph.following)
    return [RuleSet(tgds[number] for number in cycle) for cycle in sorted(cycles)]


def _cyclic_groups(following: dict[Hashable, list[Hashable]]) -> list[list[int]]:
    """The rules, which are the nodes that are numbers, of each component with a cycle. No node leads to itself."""
    members: dict[int, list[Hashable]] = {}
    for node, component in components(following).items():
        members.setdefault(component, []).append(node)
    return [sorted(node for node in group if isinstance(node, int)) for group in members.values() if len(group) > 1]


class _Graph:
    """Edges lead from a rule to its head, on to that head's forms and their predicates, and from any hub to a rule."""

    def __init__(self, meter: Meter) -> None:
        self.following: dict[Hashable, list[Hashable]] = {}
        self._meter = meter
        self._heads: dict[tuple[Atoms, Terms], RuleCopies] = {}
        self._forms: dict[str, dict[tuple[Terms, Terms], _Form]] = {}
        # By predicate, column and the constant in it. None stands for any variable.
        self._forms_with: dict[tuple[str, int, str | None], list[_Form]] = {}

    def add_head(self, number: int, tgd: TGD) -> None:
        key = (tgd.head, tgd.existentials)
        if key not in self._heads:
            head = RuleCopies(tgd)
            self._heads[key] = head
            for form in dict.fromkeys(self._form_of(atom, tgd.existentials) for atom in tgd.head):
                self._link(head, form)
                for predicate in {atom.predicate for atom in tgd.head}:
                    form.heads.setdefault(predicate, []).append(head)
        self._link(number, self._heads[key])

    def add_body(self, number: int, body: Atoms) -> None:
        """Once all heads are added."""
        try:
            hubs = list(self._hubs_that_trigger(body))
        except Exhausted:
            # An edge too many can only cost a proof of termination.
            hubs = [atom.predicate for atom in body]
        for hub in hubs:
            self._link(hub, number)

    def _hubs_that_trigger(self, body: Atoms) -> Iterator[Hashable]:
        for atom in body:
            for form in self._forms_that_may_fit(atom):
                self._meter.spend(4)
                on_nulls = _put_on_nulls(atom.terms, form.terms, form.nulls)
                if on_nulls is None:
                    continue
                sharing = [other for other in body if other != atom and not on_nulls.isdisjoint(other.terms)]
                if not sharing:
                    # The atom is a piece by itself, whatever else the head holds.
                    yield form
                    continue
                # The same head must give all atoms that share a null, so the rarest of them narrows the search.
                for head in min((form.heads.get(other.predicate, []) for other in sharing), key=len):
                    if single_pieces(FlatQuery((), body), head, self._meter):
                        yield head

    def _forms_that_may_fit(self, atom: Atom) -> Iterable[_Form]:
        every = self._forms.get(atom.predicate, {})
        fewest: list[Collection[_Form]] = [every.values()]
        for column, term in enumerate(atom.terms):
            if isinstance(term, str):
                fitting = [self._forms_with.get((atom.predicate, column, held), []) for held in (term, None)]
                if sum(map(len, fitting)) < sum(map(len, fewest)):
                    fewest = [*fitting]
        return chain.from_iterable(fewest)

    def _form_of(self, atom: Atom, existentials: Terms) -> _Form:
        key = _renamed(atom.terms, existentials)
        forms = self._forms.setdefault(atom.predicate, {})
        if key not in forms:
            form = _Form(*key)
            forms[key] = form
            self._link(form, atom.predicate)
            for column, term in enumerate(atom.terms):
                held = term if isinstance(term, str) else None
                self._forms_with.setdefault((atom.predicate, column, held), []).append(form)
        return forms[key]

    def _link(self, source: Hashable, target: Hashable) -> None:
        self.following.setdefault(source, []).append(target)


@lru_cache(maxsize=1024)
def _renamed(terms: Terms, existentials: Terms) -> tuple[Terms, Terms]:
    """The terms of a head atom and the nulls among them, with names that no body has."""
    names = {term: Variable(f"{terms.index(term)} ") for term in terms if isinstance(term, Variable)}
    renamed = tuple(term if isinstance(term, str) else names[term] for term in terms)
    return renamed, tuple(name for variable, name in names.items() if variable in existentials)


@lru_cache(maxsize=1024)
def _put_on_nulls(read: Terms, written: Terms, nulls: Terms) -> frozenset[Term] | None:
    """The variables of a body atom that meet a null of a head atom, or None if the head atom cannot give it."""
    same = unify(zip(read, written, strict=True))
    if same is None:
        return None
    invented = {same.get(null, null) for null in nulls}
    known = {same.get(term, term) for term in written if term not in nulls}
    if len(invented) < len(nulls) or any(isinstance(term, str) or term in known for term in invented):
        return None
    return frozenset(term for term in read if same.get(term, term) in invented)
