"""Weakly sticky and shy rules: fire one trigger of each pattern, freeze the nulls, and resume.

docs/theory/weakly-sticky.md has the argument.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from chaseplan.analysis import classes
from chaseplan.analysis.positions import infinite_rank
from chaseplan.completeness.guarantees import Finished
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.body import Body
from chaseplan.model.queries import UCQ
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Position, Variable, positions
from chaseplan.procedures.procedure import Procedure, Stage, Task


class BlockedChase(Procedure):
    name = "blocked"
    classes = (classes.WEAKLY_STICKY, classes.WEAKLY_STICKY_JOIN, classes.SHY)
    how = "from a blocked chase"

    def serves(self, task: Task, goal: UCQ) -> bool:
        return task.prover.remembered(_class_of, task.rules_for([goal])) is not None

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        return [
            Stage(
                self,
                rules,
                rules,
                f"with blocking, since the rules are {task.prover.remembered(_class_of, rules)}",
                variant="semi-oblivious",
                rigid=_rigid(rules),
                resumptions=max(_resumptions(goal, rules) for goal in group),
            )
            for rules, group in task.grouped(goals).items()
        ]

    def prove(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        if _resumptions(union, finished.rules) > finished.depth:
            return None
        rounds = finished.depth + 1
        kind = prover.remembered(_class_of, finished.rules)
        return Proof(union, True, f"the rules are {kind}, and the blocked chase ended {rounds} time(s)")


def _class_of(rules: tuple[TGD, ...]) -> str | None:
    if not classes.why_not_weakly_sticky_join(rules):
        return "weakly sticky or weakly sticky-join"
    return None if classes.why_not_shy(rules) else "shy"


def _resumptions(union: UCQ, rules: Sequence[TGD]) -> int:
    """How often the chase must resume: once for each variable that can hold a null of infinite rank."""
    unbounded = infinite_rank(rules)
    needed = 0
    for cq in union:
        hidden = [variable for variable in cq.body.variables if variable not in cq.answer]
        needed = max(needed, sum(_stands_only_at(unbounded, variable, cq.body) for variable in hidden))
    return needed


def _rigid(rules: Sequence[TGD]) -> frozenset[TGD]:
    """The rules that invent finitely many nulls, since every frontier variable stands at a position of finite rank."""
    unbounded = infinite_rank(rules)
    return frozenset(tgd for tgd in rules if not any(_stands_only_at(unbounded, v, tgd.body) for v in tgd.frontier))


def _stands_only_at(held: Collection[Position], variable: Variable, body: Body) -> bool:
    """A computed variable stands nowhere, and is a constant."""
    own = positions(variable, body.positive)
    return bool(own) and all(position in held for position in own)
