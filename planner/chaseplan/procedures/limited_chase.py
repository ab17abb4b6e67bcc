"""The last resort: chase until a fixpoint or a limit. Only a fixpoint proves anything."""

from __future__ import annotations

from collections.abc import Sequence

from chaseplan.analysis.classes import why_not_weakly_frontier_guarded
from chaseplan.analysis.computed_values import computing_in_a_cycle
from chaseplan.analysis.dependencies import derived_by
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import UCQ
from chaseplan.procedures.procedure import Outlook, Procedure, Stage, StageEnd, Task, with_closed_rules
from chaseplan.stopwatch import heed_deadline


class LimitedChase(Procedure):
    name = "limited"
    always_ends = False
    seeks_fixpoint = True
    runs_late = True

    def promise(self, outlook: Outlook) -> str:
        obstacle = outlook.obstacle or "no class gives a proof for all queries"
        return (
            f"The chase may not end, and {obstacle}: "
            "every row is right, and a query without a proof is marked so, with exit code 4."
        )

    def serves_with_patience(self, task: Task, goal: UCQ) -> bool:
        return True

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        return [self.plan_because(task, goals, _why_no_proof(task, goals))]

    def plan_because(self, task: Task, goals: Sequence[UCQ], why: str) -> Stage:
        rules = task.rules_for(goals)
        return Stage(self, rules, rules, f"to a fixpoint or a limit, since {why}")

    def plan_without_time(self, task: Task) -> Stage:
        return Stage(self, task.rules, task.rules, "no further, since the time for planning ran out", is_unplanned=True)

    def record(self, prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
        return with_closed_rules(prover, end, known)


def _why_no_proof(task: Task, goals: Sequence[UCQ]) -> str:
    rules = task.rules_for(goals)
    if computing := computing_in_a_cycle(rules):
        return f"a value that {computing[0].label} computes can come back to it"
    if any(map(task.negates_nulls, goals)) or derived_by(rules) & task.prover.settling.behind_reads_of_nulls:
        return "a negation is asked of invented values"
    # A search that the deadline has cut short is no reason to blame the rules.
    heed_deadline()
    if why_not_weakly_frontier_guarded(rules):
        return "the rules are in no class that gives a proof"
    return "the proofs for the rules' class outgrew their budgets"
