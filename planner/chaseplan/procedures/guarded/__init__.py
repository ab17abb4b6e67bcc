"""Guarded rules: run a Datalog program in their place, then evaluate a union of queries that needs no null.

docs/theory/guarded.md has the argument.
"""

from __future__ import annotations

from collections.abc import Sequence

from chaseplan.analysis import classes
from chaseplan.analysis.computed_values import needing_a_fixpoint
from chaseplan.completeness.guarantees import Finished
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import UCQ
from chaseplan.model.rules import TGD
from chaseplan.procedures.guarded.saturation import saturate
from chaseplan.procedures.procedure import Procedure, Stage, Task


class GuardedSaturation(Procedure):
    name = "guarded"
    classes = (classes.GUARDED,)
    how = "through the rules' Datalog saturation"

    def serves_every_goal(self, task: Task) -> bool:
        # Under linear rules, a depth is sure to be found and is cheaper.
        return bool(classes.why_not_linear(task.rules)) and _saturates(task.prover, task.rules)

    def serves(self, task: Task, goal: UCQ) -> bool:
        return _saturates(task.prover, task.rules_for([goal]))

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        groups = [task.rules] if self.serves_every_goal(task) else list(task.grouped(goals))
        stages = []
        for rules in groups:
            datalog = task.prover.remembered(saturate, rules).datalog
            reason = f"the {len(datalog)} Datalog rules that saturate the guarded rules"
            stages.append(Stage(self, rules, datalog, reason))
        return stages

    def prove(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        reason = "the rules are guarded, and their Datalog saturation reached a fixpoint"
        if all(set(cq.body.variables) <= set(cq.answer) for cq in union):
            return Proof(union, True, reason)
        saturation = prover.remembered(saturate, finished.rules)
        if not saturation.complete:
            return None
        rewritten, complete = saturation.rewrite(union)
        return Proof(rewritten, True, reason, plain=False) if complete else None


def _saturates(prover: Prover, rules: tuple[TGD, ...]) -> bool:
    if needing_a_fixpoint(rules):
        return False
    return not classes.why_not_guarded(rules) and prover.remembered(saturate, rules).complete
