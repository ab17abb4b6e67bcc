"""What a procedure is: one way to get complete answers, from planning its stages to proving what they found."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from chaseplan.analysis.classes import RuleClass
from chaseplan.analysis.computed_values import needing_a_fixpoint
from chaseplan.analysis.dependencies import derived_by, downstream, joined_in, upstream
from chaseplan.completeness.guarantees import Finished, Guarantees
from chaseplan.completeness.open_rules import OpenRules
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.program import Program
from chaseplan.model.queries import UCQ
from chaseplan.model.rule_set import RuleSet
from chaseplan.model.rules import EGD, TGD
from chaseplan.plan.cloud_planner import Clouds

# Goals times rules. Beyond this, the rules of each goal are found only where that cannot be helped.
_MANY_GOALS = 500_000
_FEW_GOALS = 50


@dataclass(frozen=True)
class Stage:
    """Some rules, fired level after level. Every stage is sound, whatever facts it starts from."""

    procedure: Procedure
    # The program's rules that the stage stands for, and those that it fires in their place.
    rules: tuple[TGD, ...]
    fired: tuple[TGD, ...]
    # Completes the sentence "Chasing ...".
    reason: str
    # It ends after this many levels, even if a rule could still fire.
    levels: int | None = None
    # The variant of the chase, where the run's own will not do.
    variant: str | None = None
    # For a blocked chase: the rules whose nulls count as fixed, and how often it freezes all nulls and goes on.
    rigid: frozenset[TGD] | None = None
    resumptions: int = 0
    # For a chase by clouds: what it does once no rule fires.
    clouds: Clouds | None = None
    # Whether a later stage does its work in any case, so that it ends as soon as it grows large.
    is_a_try: bool = False
    # Whether it goes on from a try of the same rules, whose nulls are then its own.
    follows_a_try: bool = False
    # Whether it stands for a plan that there was no time to make.
    is_unplanned: bool = False

    @property
    def is_blocked(self) -> bool:
        """A blocked chase also merges only terms of the input, since a merge of nulls could undo its patterns."""
        return self.rigid is not None

    @property
    def reaches_fixpoint(self) -> bool:
        """Unless a limit stops it."""
        return self.procedure.seeks_fixpoint and self.procedure.always_ends

    @property
    def depth(self) -> int:
        """How far the stage goes, as the journal records it."""
        return self.resumptions if self.levels is None else self.levels


@dataclass(frozen=True)
class Task:
    """What one stratum asks for: complete answers to some goals under some rules.

    A goal is a query, the body of a constraint or an EGD, or a predicate that a later stratum negates.
    """

    prover: Prover
    rules: RuleSet
    egds: tuple[EGD, ...]
    goals: tuple[UCQ, ...]
    is_last: bool
    # The goals whose facts must be stored, since the rules of a later stratum negate them.
    stored_goals: tuple[UCQ, ...] = ()

    @property
    def has_many_goals(self) -> bool:
        """Whether finding the rules of each goal would be slow. A few goals are never many, whatever the rules."""
        return len(self.goals) > _FEW_GOALS and len(self.goals) * len(self.rules) > _MANY_GOALS

    def has_rules_for(self, goal: UCQ) -> bool:
        return not self._derived.isdisjoint(joined_in(goal))

    def negates_nulls(self, goal: UCQ) -> bool:
        """Whether the goal, or a rule that it depends on, asks a negation of invented values."""
        return bool(self.prover.negates_nulls(goal)) or not self._behind_negated_nulls.isdisjoint(joined_in(goal))

    def negates_the_rules(self, goal: UCQ) -> bool:
        """Whether the goal depends on a negation, asked of invented values, of something that these rules derive."""
        return not self._derived.isdisjoint(self.prover.null_reads.negated_behind(goal))

    def needs_a_fixpoint(self, goal: UCQ) -> bool:
        """Only a fixpoint tells which invented values there are, and which computed ones."""
        return self.negates_nulls(goal) or not self._behind_computing.isdisjoint(joined_in(goal))

    @cached_property
    def _behind_computing(self) -> set[str]:
        first = derived_by(needing_a_fixpoint(self.rules))
        return first | derived_by(downstream(self.rules, first)) if first else set()

    @cached_property
    def _derived(self) -> set[str]:
        return derived_by(self.rules)

    @cached_property
    def _behind_negated_nulls(self) -> set[str]:
        first = derived_by(tgd for tgd in self.rules if tgd.body.negative and self.prover.negates_nulls([tgd]))
        return first | derived_by(downstream(self.rules, first)) if first else set()

    def rules_for(self, goals: Iterable[UCQ]) -> tuple[TGD, ...]:
        """The rules that the goals depend on."""
        return upstream(self.rules, joined_in(cq for goal in goals for cq in goal))

    def grouped(self, goals: Sequence[UCQ]) -> dict[tuple[TGD, ...], list[UCQ]]:
        """The goals by the rules that they need. One that needs only some of another's rules joins it."""
        needs = {goal: self.rules_for([goal]) for goal in goals}
        groups: dict[tuple[TGD, ...], list[UCQ]] = {}
        # For each rule, the groups that have it.
        holders: dict[TGD, list[tuple[TGD, ...]]] = {}
        members: dict[tuple[TGD, ...], set[TGD]] = {}
        for goal in sorted(goals, key=lambda goal: -len(needs[goal])):
            needed = needs[goal]
            candidates = holders.get(needed[0], []) if needed else list(groups)
            larger = next((rules for rules in candidates if members[rules].issuperset(needed)), needed)
            if larger not in groups:
                members[larger] = set(larger)
                for rule in larger:
                    holders.setdefault(rule, []).append(larger)
            groups.setdefault(larger, []).append(goal)
        return groups

    def egds_reading_the_rules(self) -> list[EGD]:
        return [egd for egd in self.egds if not self._derived.isdisjoint(joined_in([egd]))]


class Outlook(NamedTuple):
    """What `analyze` has found out about a program, with `|` read as "and"."""

    program: Program
    rules: RuleSet
    classes: Mapping[str, bool]
    # Why the chase ends, if it is proven to.
    ends: str | None
    # What stands in the way of a proof for an endless chase, whatever the rules' class.
    obstacle: str | None
    negates_nulls: bool = False


class StageEnd(NamedTuple):
    """How a stage ended."""

    stage: Stage
    # The rules that may still have triggers. There are none if it ran until nothing fired.
    unfinished: Sequence[TGD]
    levels: int
    # Whether a chase by clouds went over to narrow clouds.
    narrowed: bool = False


class Procedure:
    """Each method has a default that declines, so a procedure overrides only what it offers."""

    # As the journal records it.
    name: ClassVar[str]
    # The classes of rules under which it serves every query, and the end of the sentence "... gets complete answers".
    classes: ClassVar[tuple[RuleClass, ...]] = ()
    how: ClassVar[str] = ""
    # Whether its stages are sure to end. If not, the default limits stop them.
    always_ends: ClassVar[bool] = True
    # Whether they simply fire until nothing is new, so that they can go on after a merge has changed the input.
    seeks_fixpoint: ClassVar[bool] = False
    # Whether they can grow very large, and so should run after the others.
    runs_late: ClassVar[bool] = False

    def promise(self, outlook: Outlook) -> str | None:
        """What `analyze` says of a program that this procedure is for."""
        for rule_class in self.classes:
            if outlook.classes[rule_class.name] and not outlook.obstacle:
                return (
                    f"The chase may not end, but the rules are {rule_class.label}, so each query gets complete answers "
                    f"{self.how}, unless its proof outgrows the budget."
                )
        return None

    def plan_alone(self, task: Task) -> Stage | None:
        """A stage that does the whole task. If no procedure has one, the rules that end are run first."""
        return None

    def serves_every_goal(self, task: Task) -> bool:
        """Whether it suits all the endless rules so well that no other procedure need be tried."""
        return False

    def serves(self, task: Task, goal: UCQ) -> bool:
        """Whether it gives complete answers to the goal, under the endless rules that the goal depends on."""
        return False

    def serves_without_a_fixpoint(self, task: Task, goal: UCQ) -> bool:
        """The same, for a goal that depends on a negation of invented values, an aggregate or a cycle of values."""
        return False

    def serves_with_patience(self, task: Task, goal: UCQ) -> bool:
        """The same, with an effort that is worth it only once no procedure `serves`."""
        return False

    def plan(self, task: Task, goals: Sequence[UCQ]) -> list[Stage]:
        """The stages for the goals that it was chosen for."""
        return []

    def plan_closing(self, prover: Prover) -> list[Stage]:
        """Stages to run after all others."""
        return []

    def can_start(self, prover: Prover, stage: Stage, known: Guarantees) -> bool:
        """If not, the stage is left out, and proves nothing."""
        return True

    def may_yield_to_rewriting(self, program: Program) -> bool:
        """Whether a stage that grows too large may stop, if rewritings then give every answer."""
        return False

    def record(self, prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
        """What is known after a stage. By default, that the procedure has finished on its rules if no limit cut it."""
        if end.unfinished:
            return known
        left_out = end.stage.clouds.optional if end.stage.clouds and end.narrowed else ()
        return with_finished(known, end.stage, end.stage.depth, left_out)

    def prove(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        """The proof for a query, if what `record` noted gives one. The query depends on no other unfinished rule."""
        return None

    def reduce(self, prover: Prover, union: UCQ, finished: Finished, open_rules: OpenRules) -> UCQ | None:
        """A union that gives the query's answers without the rules of the note, under the other open rules."""
        return None

    def restate(self, prover: Prover, union: UCQ, finished: Finished) -> Proof | None:
        """The query over tables of the procedure's own. Whatever else that reads has yet to be proven."""
        return None


def with_finished(known: Guarantees, stage: Stage, depth: int, left_out: tuple[str, ...] = ()) -> Guarantees:
    return replace(known, finished=(*known.finished, Finished(stage.procedure.name, stage.rules, depth, left_out)))


def with_closed_rules(prover: Prover, end: StageEnd, known: Guarantees) -> Guarantees:
    """After a plain chase: a rule without triggers can never fire again, unless one that may still fire feeds it."""
    idle = known.closed.union(prover.settling.readable(end.stage.rules, known)).difference(end.unfinished)
    pending = [tgd for tgd in prover.tgds if tgd not in idle]
    if pending:
        idle = idle.difference(downstream(prover.tgds, derived_by(pending)))
    return replace(known, closed=idle)
