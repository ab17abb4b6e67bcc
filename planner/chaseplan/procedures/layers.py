"""Rules above rules: rewrite a query through the upper ones, and give the result to the procedure of the lower ones.

docs/theory/layers.md has the argument.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from chaseplan.analysis.classes import why_not_sticky_join
from chaseplan.analysis.components import components
from chaseplan.analysis.computed_values import needing_a_fixpoint
from chaseplan.analysis.dependencies import derived_by, joined_in, negated_in, upstream
from chaseplan.analysis.stratification import tested_variables
from chaseplan.completeness.guarantees import Finished
from chaseplan.completeness.open_rules import OpenRules
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import UCQ
from chaseplan.model.rule_set import RuleSet
from chaseplan.model.rules import TGD
from chaseplan.procedures.procedure import Procedure, Stage, Task


class _Split(NamedTuple):
    upper: RuleSet
    # The goal, rewritten through the upper rules, and the procedure that serves it below them, if it needs one.
    reduced: UCQ
    procedure: Procedure | None


class Layers(Procedure):
    name = "layers"

    def __init__(self, below: Sequence[Procedure]) -> None:
        self._below = below

    def serves(self, task: Task, goal: UCQ) -> bool:
        return self._split(task, goal) is not None

    def serves_without_a_fixpoint(self, task: Task, goal: UCQ) -> bool:
        return task.needs_a_fixpoint(goal) and not task.prover.negates_nulls(goal) and self.serves(task, goal)

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        splits = [split for goal in goals if (split := self._split(task, goal))]
        stages = []
        for upper in dict.fromkeys(split.upper for split in splits):
            lower = _without(task, upper)
            for procedure in self._below:
                reduced = [split.reduced for split in splits if split.upper == upper and split.procedure is procedure]
                stages += procedure.plan(replace(lower, goals=tuple(reduced)), reduced) if reduced else []
            stages.append(
                Stage(
                    self, upper, (), f"none of the {len(upper)} upper rules, since queries are rewritten through them"
                )
            )
        return stages

    def reduce(self, prover: Prover, union: UCQ, finished: Finished, open_rules: OpenRules) -> UCQ | None:
        noted = set(finished.rules)
        rules = upstream(open_rules.rules, joined_in(union))
        upper = RuleSet(rule for rule in rules if rule in noted)
        if not upper or not derived_by(upper).isdisjoint(joined_in(rule for rule in rules if rule not in noted)):
            return None
        if not open_rules.known.settled.issuperset(negated_in(upper)) or prover.negates_nulls(union):
            return None
        return _rewritten(prover, upper, union)

    def _split(self, task: Task, goal: UCQ) -> _Split | None:
        # A rule can negate only stored facts, and the upper rules store none.
        if goal in task.stored_goals:
            return None
        for upper in _upper_layers(task.rules_for([goal])):
            reduced = _rewritten(task.prover, upper, goal)
            lower = _without(task, upper)
            if reduced is None or lower.needs_a_fixpoint(reduced):
                continue
            if not lower.has_rules_for(reduced):
                return _Split(upper, reduced, None)
            for procedure in self._below:
                if procedure.serves(lower, reduced):
                    return _Split(upper, reduced, procedure)
        return None


def _without(task: Task, upper: RuleSet) -> Task:
    dropped = set(upper)
    return replace(task, rules=RuleSet(rule for rule in task.rules if rule not in dropped))


def _upper_layers(rules: Sequence[TGD]) -> Iterator[RuleSet]:
    """What lies above the recursions that no rewriting is sure to end on, and then what lies above all recursions."""
    feeds: dict[str | TGD, list[str | TGD]] = {rule: list(derived_by([rule])) for rule in rules}
    for rule in rules:
        for predicate in rule.joins:
            feeds.setdefault(predicate, []).append(rule)
    component = components(feeds)
    cycles: dict[int, list[TGD]] = {}
    for rule in rules:
        if any(component[predicate] == component[rule] for predicate in rule.joins):
            cycles.setdefault(component[rule], []).append(rule)
    hard = [rule for cycle in cycles.values() if why_not_sticky_join(cycle) for rule in cycle]
    recursive = [rule for cycle in cycles.values() for rule in cycle]
    for tops in (hard, recursive) if len(hard) < len(recursive) else (hard,):
        lower = {*tops, *upstream(rules, joined_in(tops))}
        if lower and len(lower) < len(rules):
            yield RuleSet(rule for rule in rules if rule not in lower)


def _rewritten(prover: Prover, upper: RuleSet, union: UCQ) -> UCQ | None:
    if needing_a_fixpoint(upper):
        return None
    negates_nulls = bool(prover.negates_nulls(upper))
    if negates_nulls and any(rule.existentials for rule in upper):
        # A rewriting takes a negation for a table, which knows none of the values that these rules invent.
        return None
    found = prover.rewritings.whole(upper, union, prover.rewritings.effort(upper))
    if not found.complete or prover.negates_nulls(found.union):
        return None
    # No run has judged whether a merge can change what these negations are now asked of.
    is_unjudged = any(tested_variables(cq, predicate) for cq in found.union for predicate in negated_in(upper))
    return None if negates_nulls and prover.program.egds and is_unjudged else found.union
