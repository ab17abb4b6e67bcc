"""A recursive sum over data without a cycle, added up once for each group. docs/internals/joins.md has the argument."""

from collections.abc import Iterable, Iterator, Sequence

from chaseplan.model.body import Body, Negation
from chaseplan.model.rules import TGD
from chaseplan.model.terms import ANY, Atom, Term, Variable, variables
from chaseplan.plan.active_rules import ActiveRule
from chaseplan.plan.join_order import order_all
from chaseplan.plan.statistics import Age, Statistics, is_large


def is_total(rule: TGD) -> bool:
    """Whether it adds up shares that may improve."""
    running = rule.body.running
    return running is not None and running.function == "#sum" and not running.is_steady


class PostponedSums:
    """Lets a group wait for the groups that it is computed from. Otherwise each tier improves all those above it."""

    def __init__(self, rules: Iterable[TGD]) -> None:
        listed = list(rules)
        # For each total, bodies that give the groups which must wait.
        self._waiting = {total: list(_waiting_groups(total, listed)) for total in listed if is_total(total)}

    def postponed(self, active: Sequence[ActiveRule], statistics: Statistics) -> list[ActiveRule] | None:
        """The rules, with each total only for groups that have none yet and need not wait. None if none would wait."""
        totals = [entry for entry in active if self._is_worth_a_wait(entry.rule, statistics)]
        if not totals:
            return None
        others = [entry for entry in active if entry not in totals]
        # A total of the last level has yet to give its shares.
        ready = [entry for entry in totals if not statistics.rows(entry.rule.head[0].predicate, Age.NEW)]
        return [*others, *(self._for_ready_groups(entry, statistics) for entry in ready)]

    def give_up(self, active: Sequence[ActiveRule]) -> None:
        """No more groups become ready: all are done, or the data has a cycle, or some wait for one that has no sum."""
        for rule, _ in active:
            self._waiting.pop(rule, None)

    def _is_worth_a_wait(self, rule: TGD, statistics: Statistics) -> bool:
        read = (atom.predicate for body in self._waiting.get(rule, ()) for atom in body.positive)
        return any(is_large(statistics.rows(predicate)) for predicate in read)

    def _for_ready_groups(self, entry: ActiveRule, statistics: Statistics) -> ActiveRule:
        rule = entry.rule
        bodies = [Body([_with_any_value(rule, rule.head[0])]), *self._waiting[rule]]
        left_out = [order._replace(body=body) for body in bodies for order in order_all(body, statistics, _group(rule))]
        return ActiveRule(rule, [order._replace(inner=tuple(left_out)) for order in entry.orders])


def _group(total: TGD) -> tuple[Variable, ...]:
    return variables([_with_any_value(total, total.head[0])])


def _with_any_value(total: TGD, atom: Atom) -> Atom:
    assert total.body.running is not None
    column = total.body.running.column
    return atom._replace(terms=(*atom.terms[:column], ANY, *atom.terms[column + 1 :]))


def _waiting_groups(total: TGD, rules: Sequence[TGD]) -> Iterator[Body]:
    """For each rule that reads the sum to give a share: its other atoms, where the group that it reads has no sum."""
    group = _group(total)
    shares = total.body.positive[0].predicate
    summed = total.head[0].predicate
    for rule in (rule for rule in rules if rule.head[0].predicate == shares):
        others = [atom for atom in rule.body.positive if atom.predicate != summed]
        own_group = rule.head[0].terms[: len(group)]
        bound = variables(others)
        if not group or len(set(own_group)) < len(group) or not set(own_group) <= set(bound):
            continue
        names: dict[Term, Term] = {variable: Variable(f"Other {n}") for n, variable in enumerate(bound)}
        names |= dict(zip(own_group, group, strict=True))
        for read in (_with_any_value(total, atom) for atom in rule.body.positive if atom.predicate == summed):
            if set(variables([read])) <= set(bound):
                yield Body([*others, Negation(read)]).under(names)
