"""The ways to complete answers, one module each. `analyze` and `run` both choose from `PROCEDURES`."""

from chaseplan.completeness.prover import Prover
from chaseplan.model.program import Program
from chaseplan.procedures.blocked_chase import BlockedChase
from chaseplan.procedures.bounded_depth import BoundedDepth
from chaseplan.procedures.clouds import CloudChase
from chaseplan.procedures.disjunction import CaseAnalysis
from chaseplan.procedures.fixpoint import Fixpoint
from chaseplan.procedures.guarded import GuardedSaturation
from chaseplan.procedures.layers import Layers
from chaseplan.procedures.limited_chase import LimitedChase
from chaseplan.procedures.negating_clouds import NegatingCloudChase
from chaseplan.procedures.procedure import Procedure

# In order of preference. The last takes whatever the others cannot prove.
_FOR_ENDLESS_RULES: list[Procedure] = [
    BoundedDepth(),
    GuardedSaturation(),
    BlockedChase(),
    CloudChase(),
]
PROCEDURES: list[Procedure] = [
    CaseAnalysis(),
    Fixpoint(),
    *_FOR_ENDLESS_RULES,
    Layers(_FOR_ENDLESS_RULES),
    NegatingCloudChase(),
    LimitedChase(),
]


def prover_for(program: Program, variant: str) -> Prover:
    return Prover(program, variant, {procedure.name: procedure for procedure in PROCEDURES})
