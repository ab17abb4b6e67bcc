"""Which rules a predicate depends on, and which depend on it.

A negated or aggregated predicate is settled before it is read, so it is input to the rule that reads it. These
functions therefore follow positive atoms only, unless they are asked to go `through_negation`.
"""

from collections.abc import Iterable, Sequence

from chaseplan.model.queries import CQ
from chaseplan.model.rule_set import RuleSet, rule_set
from chaseplan.model.rules import TGD, Rule
from chaseplan.model.terms import Atoms
from chaseplan.stopwatch import heed_deadline


def read_by(things: Iterable[Rule | CQ]) -> set[str]:
    """The predicates of the bodies, negated or not."""
    return {atom.predicate for thing in things for atom in thing.body.atoms}


def joined_in(things: Iterable[Rule | CQ]) -> set[str]:
    """The predicates of the bodies' positive atoms."""
    return {atom.predicate for thing in things for atom in thing.body.positive}


def negated_in(things: Iterable[Rule | CQ]) -> list[str]:
    """The predicates that the bodies negate or aggregate, without repeats. Both reads need them final."""
    return list({atom.predicate: None for thing in things for atom in thing.body.awaited})


def derived_by(tgds: Iterable[TGD]) -> set[str]:
    """The predicates of the heads."""
    return {atom.predicate for tgd in tgds for atom in tgd.head}


def upstream(tgds: Sequence[TGD], predicates: Iterable[str], *, through_negation: bool = False) -> RuleSet:
    """The rules that can add a fact to one of the predicates, at any remove."""
    return _walk_over(tgds, backwards=True, through_negation=through_negation).reach(predicates)


def downstream(tgds: Sequence[TGD], predicates: Iterable[str], *, through_negation: bool = False) -> RuleSet:
    """The rules that a new fact of one of the predicates can affect, at any remove."""
    return _walk_over(tgds, backwards=False, through_negation=through_negation).reach(predicates)


def _walk_over(tgds: Sequence[TGD], *, backwards: bool, through_negation: bool) -> "_Walk":
    """A RuleSet is indexed once, after which a walk costs only as much as it reaches."""
    heed_deadline()
    rules = rule_set(tgds)
    key = (_Walk, backwards, through_negation)
    if key not in rules.results:
        heads = [tgd.head for tgd in rules]
        bodies = [tgd.body.atoms if through_negation else tgd.body.positive for tgd in rules]
        rules.results[key] = _Walk(rules, heads, bodies) if backwards else _Walk(rules, bodies, heads)
    walk: _Walk = rules.results[key]
    return walk


class _Walk:
    """A walk enters a rule by the predicate of one of its `entries`, and leaves it by those of its `exits`."""

    def __init__(self, rules: RuleSet, entries: Sequence[Atoms], exits: Sequence[Atoms]) -> None:
        self._rules = tuple(rules)
        self._exits = exits
        self._entering: dict[str, list[int]] = {}
        for number, atoms in enumerate(entries):
            for atom in atoms:
                self._entering.setdefault(atom.predicate, []).append(number)
        self._by_start: dict[frozenset[str], RuleSet] = {}
        self._by_numbers: dict[tuple[int, ...], RuleSet] = {}

    def reach(self, predicates: Iterable[str]) -> RuleSet:
        """Walks that reach the same rules give the same RuleSet, and so share all that is known of it."""
        start = frozenset(predicate for predicate in predicates if predicate in self._entering)
        if start not in self._by_start:
            numbers = self._numbers_from(start)
            if numbers not in self._by_numbers:
                self._by_numbers[numbers] = RuleSet([self._rules[number] for number in numbers])
            self._by_start[start] = self._by_numbers[numbers]
        return self._by_start[start]

    def _numbers_from(self, start: frozenset[str]) -> tuple[int, ...]:
        reached: set[int] = set()
        seen = set(start)
        waiting = list(start)
        while waiting:
            for number in self._entering.get(waiting.pop(), ()):
                reached.add(number)
                for atom in self._exits[number]:
                    if atom.predicate not in seen:
                        seen.add(atom.predicate)
                        waiting.append(atom.predicate)
        return tuple(sorted(reached))
