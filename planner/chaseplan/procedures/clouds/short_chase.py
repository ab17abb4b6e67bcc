"""A plain chase that runs for a short while before one by clouds. Where the data ends it, it is far cheaper."""

from __future__ import annotations

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.model.rules import TGD
from chaseplan.procedures.procedure import Procedure, Stage, StageEnd, with_closed_rules

LEVELS = 40


class ShortChase(Procedure):
    name = "short"

    def plan_for(self, rules: tuple[TGD, ...]) -> Stage:
        return Stage(self, rules, rules, "for a short while, in case this data ends the chase", LEVELS, is_a_try=True)

    def record(self, prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
        return with_closed_rules(prover, end, known)
