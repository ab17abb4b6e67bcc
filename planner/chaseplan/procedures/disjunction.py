"""Rules with `|`: derive every possible fact, so that a solver can find what holds on every branch.

docs/theory/disjunction.md has the argument.
"""

from __future__ import annotations

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.procedures.procedure import Outlook, Procedure, Stage, StageEnd


class CaseAnalysis(Procedure):
    name = "choices"

    def promise(self, outlook: Outlook) -> str | None:
        if not outlook.program.disjunctions:
            return None
        if outlook.ends:
            outcome = f"ends ({outlook.ends}), so answers are exact up to a size limit"
        else:
            outcome = "may not end, so what depends on an endless part gets only the answers of a bounded search"
        return f'With | read as "and" the chase {outcome}. Stickiness decides nothing under disjunction.'

    def plan_closing(self, prover: Prover) -> list[Stage]:
        if prover.choices is None:
            return []
        rules = prover.choices.rules
        return [Stage(self, rules, rules, "every choice between disjuncts", variant="restricted")]

    def record(self, prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
        # A rule that could not fire leaves possible facts out.
        if len(prover.settling.readable(end.stage.rules, known)) < len(end.stage.rules):
            return known
        return super().record(prover, end, known)
