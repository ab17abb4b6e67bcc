"""Rules whose facts need no comparison with the stored ones. docs/internals/joins.md has the argument."""

from collections.abc import Collection, Sequence

from chaseplan.model.rules import TGD
from chaseplan.model.terms import ANY
from chaseplan.plan.active_rules import ActiveRule
from chaseplan.plan.statistics import Age, Statistics


class SoleWriters:
    """The rules that have derived all the facts of their predicates. A resumed run starts with none."""

    def __init__(self) -> None:
        self._by_predicate: dict[str, TGD] = {}

    @property
    def rules(self) -> set[TGD]:
        return set(self._by_predicate.values())

    def advance(self, fired: Sequence[ActiveRule], before: Statistics) -> None:
        written = set()
        for rule, _ in fired:
            for atom in rule.head:
                is_first = atom.predicate not in written and not before.rows(atom.predicate)
                written.add(atom.predicate)
                if is_first and len(rule.head) == 1:
                    self._by_predicate[atom.predicate] = rule
                elif self._by_predicate.get(atom.predicate) != rule:
                    self._by_predicate.pop(atom.predicate, None)

    def forget(self) -> None:
        """Something other than a rule has changed the facts."""
        self._by_predicate = {}


def cannot_derive_again(entry: ActiveRule, sole_writers: Collection[TGD]) -> bool:
    """Whether none of the facts that it gives can be stored. For a sum, all shares must also be positive."""
    rule = entry.rule
    if rule not in sole_writers:
        return False
    if not all(any(scan.age is Age.NEW for scan in order.scans) for order in entry.orders):
        return False
    if rule.body.running:
        return rule.body.running.is_steady
    skips_a_column = any(ANY in atom.terms for atom in rule.body.positive)
    return len(rule.frontier) == len(rule.body.variables) and not skips_a_column
