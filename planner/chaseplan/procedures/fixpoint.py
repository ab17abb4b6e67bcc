"""Rules whose chase is proven to end run until nothing is new."""

from __future__ import annotations

from chaseplan.analysis.termination import finite_part, terminates
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.model.program import Program
from chaseplan.procedures.procedure import Outlook, Procedure, Stage, StageEnd, Task, with_closed_rules


class Fixpoint(Procedure):
    name = "fixpoint"
    seeks_fixpoint = True

    def promise(self, outlook: Outlook) -> str | None:
        if not outlook.ends:
            return None
        return f"The chase ends on any data ({outlook.ends}), so every query gets complete answers."

    def plan_alone(self, task: Task) -> Stage | None:
        reason = terminates(task.rules, variant=task.prover.variant, egds=task.egds)
        if not reason:
            return None
        return Stage(self, task.rules, task.rules, f"to the fixpoint, which is proven to come: {reason}")

    def plan_finite_part(self, task: Task) -> Stage:
        """The stage for the rules that end, among others that may not. It may have no rules."""
        finite = finite_part(task.rules, variant=task.prover.variant, egds=task.egds)
        return Stage(self, finite, finite, "to the fixpoint of the rules that are proven to end")

    def may_yield_to_rewriting(self, program: Program) -> bool:
        # Without queries, the stored facts are what the user wants.
        return bool(program.queries)

    def record(self, prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
        return with_closed_rules(prover, end, known)
