"""Weakly guarded and warded rules: chase what grows under an invented value once for each set of facts about it.

docs/theory/clouds.md has the argument.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from chaseplan.analysis import classes
from chaseplan.analysis.dependencies import derived_by
from chaseplan.completeness.guarantees import Finished
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.helper_names import cloud_kind
from chaseplan.model.queries import UCQ
from chaseplan.model.rules import TGD
from chaseplan.procedures.clouds.compiled import compiled
from chaseplan.procedures.clouds.helpers import OutOfReach
from chaseplan.procedures.clouds.short_chase import ShortChase
from chaseplan.procedures.procedure import Outlook, Procedure, Stage, Task


class CloudChase(Procedure):
    name = "clouds"
    classes = (classes.WEAKLY_GUARDED, classes.WARDED, classes.WEAKLY_FRONTIER_GUARDED)
    how = "from a chase by clouds"

    def promise(self, outlook: Outlook) -> str | None:
        promise = super().promise(outlook)
        if promise or outlook.obstacle or compiled(outlook.rules) is None:
            return promise
        return (
            "The chase may not end, but apart from transitivity the rules are weakly frontier-guarded, so a query gets "
            f"complete answers {self.how}, unless a transitive atom closes a cycle of invented values in it."
        )

    def serves(self, task: Task, goal: UCQ) -> bool:
        rules = task.rules_for([goal])
        if not derived_by(rules).isdisjoint(task.prover.settling.behind_reads_of_nulls):
            # Such a negation needs a fixpoint with no stand-ins.
            return False
        asked = _asked(task.prover, rules, goal)
        if asked is None:
            return False
        # A constant that only a query names must stay unknown to the store, since the top predicate lacks it.
        return not (task.prover.program.top and any(helper.body.constants for helper in asked[1]))

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        stages = []
        for rules, group in task.grouped(goals).items():
            # Under the rules of a larger group, more of a query's variables may hold invented values.
            fitting = [goal for goal in group if _asked(task.prover, rules, goal)]
            stages += [
                ShortChase().plan_for(rules),
                replace(self._stage(task.prover, rules, fitting), follows_a_try=True),
            ]
            stages += [
                self._stage(task.prover, task.rules_for([goal]), [goal]) for goal in group if goal not in fitting
            ]
        return stages

    def prove(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        asked = _asked(prover, finished.rules, union)
        if asked is None:
            return None
        members, helpers = asked
        # Only the note tells which parts have run, since another release may have cut the rules otherwise.
        if not set(finished.rules).issuperset(helpers):
            return None
        if finished.left_out:
            program = prover.remembered(compiled, finished.rules)
            if program is None or not program.read_beside_a_guard(helpers, members).isdisjoint(finished.left_out):
                return None
        return Proof(
            members, True, "the chase by clouds has met every cloud of invented values", plain=members == union
        )

    def _stage(self, prover: Prover, rules: tuple[TGD, ...], goals: Sequence[UCQ]) -> Stage:
        program = prover.remembered(compiled, rules)
        assert program is not None
        asked = [program.asked(goal) for goal in goals]
        fired = tuple(dict.fromkeys([*program.rules, *(rule for _, parts in asked for rule in parts)]))
        helpers = [rule for rule in fired if cloud_kind(rule.head[0].predicate)]
        inherited = program.read_beside_a_guard(helpers, (cq for members, _ in asked for cq in members))
        clouds = program.clouds(fired)
        reason = "by clouds, since each rule takes its invented values from one atom, or is transitive"
        # The helpers are noted with the rules, so that a later query can tell whether it has its own.
        return Stage(
            self,
            (*rules, *helpers),
            fired,
            reason,
            variant="restricted",
            rigid=frozenset(),
            clouds=clouds._replace(optional=tuple(name for name, _ in clouds.shared if name not in inherited)),
        )


def _asked(prover: Prover, rules: tuple[TGD, ...], union: UCQ) -> tuple[UCQ, list[TGD]] | None:
    program = prover.remembered(compiled, rules)
    try:
        return program.asked(union) if program else None
    except OutOfReach:
        return None
