"""Stratified negation on invented values: a chase by clouds on copies of the predicates, which marks what is final.

docs/theory/negating-invented-values.md has the argument.
"""

from __future__ import annotations

from collections.abc import Sequence

from chaseplan.analysis.dependencies import derived_by, joined_in, negated_in
from chaseplan.completeness.guarantees import Finished, Guarantees
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.helper_names import is_of_clouds
from chaseplan.model.queries import CQ, UCQ
from chaseplan.model.rules import TGD
from chaseplan.procedures.clouds.helpers import OutOfReach
from chaseplan.procedures.clouds.short_chase import ShortChase
from chaseplan.procedures.negating_clouds.marked_rules import MarkedRules, marked
from chaseplan.procedures.procedure import Outlook, Procedure, Stage, Task


class NegatingCloudChase(Procedure):
    name = "negating clouds"
    runs_late = True

    def promise(self, outlook: Outlook) -> str | None:
        program = outlook.program
        if not outlook.negates_nulls or program.egds or program.disjunctions or marked(outlook.rules) is None:
            return None
        return (
            "The chase may not end, and negation is asked of invented values. But each negation is guarded, so each "
            "query gets complete answers from a chase by clouds, unless its proof outgrows the budget."
        )

    def serves(self, task: Task, goal: UCQ) -> bool:
        """The plain chase by clouds declines the rules behind a negation, since that might yet get its fixpoint."""
        prover = task.prover
        if derived_by(task.rules_for([goal])).isdisjoint(prover.settling.behind_reads_of_nulls):
            return False
        readers = [(CQ((), thing.body),) for thing in prover.program.bodies if prover.negates_nulls([thing])]
        return all(_can_serve(prover, each) for each in (goal, *readers))

    def serves_without_a_fixpoint(self, task: Task, goal: UCQ) -> bool:
        return bool(task.prover.null_reads.negated_behind(goal)) and _can_serve(task.prover, goal)

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        prover = task.prover
        together = prover.null_reads.rules_behind([cq for goal in goals for cq in goal])
        groups: dict[tuple[TGD, ...], list[UCQ]] = {}
        for goal in goals:
            # Under the rules of all goals, more of one's variables may hold invented values.
            rules = together if _helpers(prover, together, goal) is not None else prover.null_reads.rules_behind(goal)
            groups.setdefault(rules, []).append(goal)
        stages = [self._stage(task, rules, group) for rules, group in groups.items()]
        endless = task.rules_for(goals)
        return [ShortChase().plan_for(endless), *stages] if endless else stages

    def can_start(self, prover: Prover, stage: Stage, known: Guarantees) -> bool:
        """All that the copies read of the user's predicates must be final."""
        copied = derived_by(stage.rules)
        joined = {name for name in joined_in(stage.fired) if name not in copied and not is_of_clouds(name)}
        negated = [name for name in negated_in(stage.fired) if not is_of_clouds(name)]
        if known.merges_open or known.provisional or not known.settled.issuperset(negated):
            return False
        return prover.growing(known).isdisjoint(joined)

    def restate(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        ran = set(finished.rules)
        own = set(prover.tgds)
        program = prover.remembered(marked, tuple(rule for rule in finished.rules if rule in own))
        needed = prover.null_reads.rules_behind(union)
        if program is None or not needed or not ran.issuperset(needed) or not program.guards_its_negations(union):
            return None
        reason = "the chase by clouds has met every cloud of invented values, and read each negation once it was final"
        storing = program.storing(union)
        if storing and ran.issuperset(storing):
            return Proof(union, True, reason)
        asked = _asked(program, union)
        if asked and ran.issuperset(asked[1]):
            return Proof(asked[0], True, reason, plain=False)
        members, markers = program.read_directly(union)
        if not ran.issuperset(markers):
            return None
        advice = "run again with this query, so that the chase is planned for it"
        return Proof(members, False, f"the chase by clouds has not derived this query's parts; {advice}", plain=False)

    def _stage(self, task: Task, rules: tuple[TGD, ...], goals: Sequence[UCQ]) -> Stage:
        program = task.prover.remembered(marked, rules)
        assert program is not None
        helpers = [rule for goal in goals for rule in program.asked(goal)[1]]
        helpers += [rule for goal in goals if goal in task.stored_goals for rule in program.storing(goal)]
        fired = tuple(dict.fromkeys([*program.rules, *helpers]))
        # The helpers are noted with the rules, so that a later query can tell whether it has its own.
        return Stage(
            self,
            (*rules, *fired),
            fired,
            "by clouds, reading each negation of an invented value once it is final",
            variant="restricted",
            rigid=frozenset(),
            clouds=program.clouds(fired),
        )


def _can_serve(prover: Prover, goal: UCQ) -> bool:
    reads = prover.null_reads
    if not reads.rules_behind(goal) or reads.may_be_disturbed(goal):
        return False
    helpers = _helpers(prover, reads.rules_behind(goal), goal)
    if helpers is None:
        return False
    # A constant that only a query names must stay unknown to the store, since the top predicate lacks it.
    return not (prover.program.top and any(helper.body.constants for helper in helpers))


def _helpers(prover: Prover, rules: tuple[TGD, ...], goal: UCQ) -> list[TGD] | None:
    """None if the goal is out of reach under these rules."""
    program = prover.remembered(marked, rules)
    asked = _asked(program, goal) if program else None
    return asked[1] if asked else None


def _asked(program: MarkedRules, union: UCQ) -> tuple[UCQ, list[TGD]] | None:
    try:
        return program.asked(union)
    except OutOfReach:
        return None
