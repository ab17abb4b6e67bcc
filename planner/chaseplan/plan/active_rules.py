"""Which rules may fire in the next level."""

from collections.abc import Sequence
from typing import NamedTuple

from chaseplan.model.rules import TGD
from chaseplan.model.terms import Variable
from chaseplan.plan.batching import Wanted, union_of
from chaseplan.plan.join_order import JoinOrder, order_all, order_new, sample_ahead
from chaseplan.plan.operators import Union
from chaseplan.plan.statistics import Age, Statistics


class ActiveRule(NamedTuple):
    """A rule that may have triggers, with the joins that find them."""

    rule: TGD
    orders: list[JoinOrder]

    @property
    def likely_rows(self) -> int:
        return sum(order.likely_rows(self.rule.frontier) for order in self.orders)


def active_rules(rules: Sequence[TGD], statistics: Statistics, *, everything: bool) -> list[ActiveRule]:
    """The rules that can match a fact of the last level. With `everything`, old facts count as new too."""
    if everything:
        filled = {name for name in (*statistics.ids, *statistics.views) if statistics.rows(name)}
        rules = [rule for rule in rules if filled.issuperset(rule.joins)]
        sample_ahead((rule.body for rule in rules), statistics)
        candidates = [ActiveRule(rule, order_all(rule.body, statistics, rule.frontier)) for rule in rules]
    else:
        new = {name for name, number in statistics.ids.items() if number in statistics.counts[Age.NEW]}
        reading_new = [rule for rule in rules if not new.isdisjoint(rule.joins)]
        sample_ahead((rule.body for rule in reading_new), statistics)
        candidates = [ActiveRule(rule, order_new(rule.body, statistics, rule.frontier)) for rule in reading_new]
    return [candidate for candidate in candidates if candidate.orders]


def likely_facts(active: Sequence[ActiveRule]) -> int:
    return sum(entry.likely_rows * len(entry.rule.head) for entry in active)


def most_matches(active: Sequence[ActiveRule]) -> int:
    """Under a running minimum or maximum, a group counts as one."""
    return sum(min(order.most_rows, _most_groups(entry.rule, order)) for entry in active for order in entry.orders)


def _most_groups(rule: TGD, order: JoinOrder) -> int:
    running = rule.body.running
    if running is None or running.function == "#sum":
        return order.most_rows
    group = {term for i, term in enumerate(running.atom.terms) if i != running.column and isinstance(term, Variable)}
    holding = [scan.rows for chain in order.chains for scan in chain.scans if group.issubset(scan.atom.terms)]
    return min(holding, default=order.most_rows)


def plan_frontiers(active: Sequence[ActiveRule]) -> Union:
    """A row for each match of the bodies, so that they can be counted."""
    wanted = []
    for rule, orders in active:
        for order in orders:
            if order.body is not None and len(order.chains) == 1:
                # The joins alone give at least as many rows, and cost far less.
                joins = JoinOrder(order.chains, sampled=order.sampled)
                stored = tuple(variable for variable in rule.body.variables if variable not in rule.body.computed)
                wanted.append(Wanted(joins, 0, stored, rule.label))
            else:
                wanted.append(Wanted(order, 0, rule.frontier, rule.label))
    return union_of(wanted)
