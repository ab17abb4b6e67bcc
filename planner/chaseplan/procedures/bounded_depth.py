"""If a query's rewriting saturates, its depth is enough levels on any data. docs/theory/complete.md says why."""

from __future__ import annotations

from collections.abc import Sequence

from chaseplan.analysis import classes
from chaseplan.completeness.guarantees import Finished, Guarantees
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.program import Program
from chaseplan.model.queries import UCQ
from chaseplan.model.rules import TGD
from chaseplan.procedures.procedure import Procedure, Stage, StageEnd, Task, with_closed_rules, with_finished
from chaseplan.rewriting.cache import NORMAL, TRIAL


class BoundedDepth(Procedure):
    name = "depth"
    classes = (classes.LINEAR, classes.STICKY, classes.STICKY_JOIN)
    how = "at its proven depth"
    runs_late = True

    def plan_alone(self, task: Task) -> Stage | None:
        # Rules below a later stratum, a choice or a merge that matters must reach their fixpoint where they can.
        if not task.is_last or task.prover.choices:
            return None
        if task.prover.merges.all_matter(task.egds_reading_the_rules(), task.egds):
            return None
        depths = []
        for goal in task.goals:
            depth = self._depth_under_all_rules(task, goal) if task.has_many_goals else None
            if depth is None:
                depth = self.depth_of(task, goal, patient=False)
            if depth is None:
                return None
            depths.append(depth)
        return self._to_proven_depth(task.rules, depths)

    def serves(self, task: Task, goal: UCQ) -> bool:
        return self.depth_of(task, goal, patient=False) is not None

    def serves_with_patience(self, task: Task, goal: UCQ) -> bool:
        return self.depth_of(task, goal, patient=True) is not None

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        depths = [self.depth_of(task, goal, patient=True) or 0 for goal in goals]
        return [self._to_proven_depth(task.rules_for(goals), depths)]

    def plan_as_asked(self, rules: tuple[TGD, ...], depth: int) -> Stage:
        return Stage(self, rules, rules, f"to depth {depth}, as asked", levels=depth)

    def depth_of(self, task: Task, goal: UCQ, *, patient: bool) -> int | None:
        """The levels that the goal needs, or None if its rewriting does not saturate within the budget."""
        if not task.has_rules_for(goal):
            return 0
        rules = task.prover.rewritings.rules_to_try(task.rules, goal)
        if rules is None or task.needs_a_fixpoint(goal):
            return None
        return self._depth_under(rules, task.prover, goal, patient=patient)

    def _depth_under_all_rules(self, task: Task, goal: UCQ) -> int | None:
        """A rewriting meets only the rules that it needs, so many goals can share one index of all of them."""
        if not task.prover.rewritings.may_have(goal) or task.needs_a_fixpoint(goal):
            return None
        return self._depth_under(task.rules, task.prover, goal, patient=False)

    def _depth_under(self, rules: tuple[TGD, ...], prover: Prover, goal: UCQ, *, patient: bool) -> int | None:
        effort = prover.rewritings.effort(rules)
        # Under rules that need not saturate, a short try comes before the other procedures.
        if effort == NORMAL and not patient:
            effort = TRIAL
        found = prover.rewritings.best(rules, goal, effort)
        return found.depth if found else None

    def may_yield_to_rewriting(self, program: Program) -> bool:
        return True

    def record(self, prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
        known = with_closed_rules(prover, end, known)
        return with_finished(known, end.stage, end.levels) if end.unfinished else known

    def prove(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        found = prover.rewritings.under(finished.rules, union)
        if found is None or found.depth > finished.depth:
            return None
        return Proof(union, True, f"the chase reached its proven depth of {found.depth}")

    def _to_proven_depth(self, rules: tuple[TGD, ...], depths: Sequence[int]) -> Stage:
        depth = max(depths, default=0)
        return Stage(self, rules, rules, f"to depth {depth}, which the rewritings prove to be enough", levels=depth)
