"""Whether a stage must stop before its next level: at a limit, or because rewritings can give the rest."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from chaseplan.plan.active_rules import ActiveRule, likely_facts, most_matches, plan_frontiers
from chaseplan.plan.statistics import Age
from chaseplan.procedures.procedure import Stage
from chaseplan.stopwatch import seconds_left
from lakechase.chase import limits
from lakechase.chase.limits import Limits
from lakechase.execution.executor import Executor
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.level_set import LevelSet

# Most matches of a join give a known fact, so this many matches are allowed for each fact that there is room for.
_MATCHES_PER_FACT = 10


class Outgrown(Exception):
    """A level has more facts than the limit leaves room for. What it wrote is named by no journal entry."""


class Deadline(NamedTuple):
    seconds_left: float
    reason: str


class _Resumption(NamedTuple):
    """When a blocked chase first resumed, or one by clouds opened its first bag, and how many facts it had."""

    time: float
    facts: int


class StopRules:
    def __init__(self, given: Limits, executor: Executor, checkpoint: Checkpoint) -> None:
        self._given = given
        self._executor = executor
        self._checkpoint = checkpoint
        self._run_started = time.monotonic()
        self._stage_started = self._run_started
        self._resumption: _Resumption | None = None

    def start_stage(self) -> None:
        self._stage_started = time.monotonic()
        self._resumption = None

    def deadline(self, stage: Stage, facts: LevelSet) -> Deadline | None:
        """The limit on time that holds for the next level, if one does."""
        if self._given.seconds is not None:
            own = _deadline(self._run_started, self._given.seconds, f"{self._given.seconds:g} seconds")
            # The clock of planning started earlier, so it also counts the time before the first level.
            by_planning = seconds_left()
            return own if by_planning is None else own._replace(seconds_left=min(own.seconds_left, by_planning))
        if not stage.procedure.always_ends and not self._has_grace(stage):
            most = limits.unproven_seconds(self._checkpoint.input_facts)
            return _deadline(self._stage_started, most, f"{most:.0f} seconds")
        resumption = self._first_resumption(facts) if stage.clouds and self._given.levels is None else None
        if resumption is None or self._checkpoint.position.inventing < limits.CLOUD_LEVELS:
            return None
        most = limits.cloud_seconds(resumption.facts)
        return _deadline(resumption.time, most, f"{most:.0f} seconds, after {limits.CLOUD_LEVELS} levels that invent")

    def limit_reached(self, stage: Stage, facts: LevelSet, active: Sequence[ActiveRule]) -> str | None:
        """Which limit the next level would pass, in words."""
        if reason := self._too_many_levels(facts, unproven=not stage.procedure.always_ends):
            return reason
        deadline = self.deadline(stage, facts)
        if deadline and not deadline.seconds_left:
            return deadline.reason
        most = self._most_facts(stage, facts)
        if most is None and stage.rigid is not None:
            # Before a blocked chase first resumes, its finite part has no limit.
            most = limits.blocked_facts(_size(facts))
            active = [entry for entry in active if entry.rule.existentials and entry.rule not in stage.rigid]
        if most is not None and active and self._outgrows(facts, active, most, count_matches=True):
            return _could_pass(most)
        return None

    def limit_passed(self, stage: Stage, facts: LevelSet, with_next_level: LevelSet) -> str | None:
        """Which limit a level passes that is built, but not committed."""
        most = self._most_facts(stage, facts)
        return _could_pass(most) if most is not None and _size(with_next_level) > max(most, _size(facts)) else None

    def has_tried_enough(self, facts: LevelSet, active: Sequence[ActiveRule]) -> bool:
        return self._outgrows(facts, active, limits.tried_facts(self._checkpoint.input_facts), count_matches=False)

    def too_costly(self, stage: Stage, facts: LevelSet, active: Sequence[ActiveRule]) -> str | None:
        """Why rewritings should take over before the next level, if they can."""
        to_a_depth = stage.levels is not None
        if to_a_depth and self._given.levels is None and self._checkpoint.position.inventing >= limits.DEEP_LEVELS:
            return f"{limits.DEEP_LEVELS} levels have invented values"
        most = self._most_before_rewriting(stage)
        if _size(facts) > most:
            return f"earlier stages have stored over {most:,} facts"
        outgrows = self._outgrows(facts, active, most, count_matches=to_a_depth)
        return f"the next level could pass {most:,} facts" if outgrows else None

    def too_large(self, stage: Stage, with_next_level: LevelSet) -> str | None:
        """The same, once that level is built."""
        most = self._most_before_rewriting(stage)
        return f"the next level could pass {most:,} facts" if _size(with_next_level) > most else None

    def _most_before_rewriting(self, stage: Stage) -> int:
        return (limits.finite_facts if stage.levels is None else limits.endless_facts)(self._checkpoint.input_facts)

    def _most_facts(self, stage: Stage, facts: LevelSet) -> int | None:
        if self._given.facts is not None:
            return self._given.facts
        if not stage.procedure.always_ends:
            return limits.endless_facts(self._checkpoint.input_facts)
        # A blocked chase is sure to end, but each resumption can square its size.
        resumption = self._first_resumption(facts)
        return limits.blocked_facts(resumption.facts) if resumption else None

    def _first_resumption(self, facts: LevelSet) -> _Resumption | None:
        if not self._checkpoint.position.resumed:
            return None
        self._resumption = self._resumption or _Resumption(time.monotonic(), _size(facts))
        return self._resumption

    def _too_many_levels(self, facts: LevelSet, *, unproven: bool) -> str | None:
        if self._given.levels is not None:
            if facts.level >= self._given.levels:
                return f"reached the limit of {self._given.levels} levels"
        elif unproven and self._checkpoint.position.inventing >= limits.UNPROVEN_LEVELS:
            return f"reached the limit of {limits.UNPROVEN_LEVELS} levels that invent values"
        return None

    def _has_grace(self, stage: Stage) -> bool:
        position = self._checkpoint.position
        is_early = position.levels < limits.COMPUTING_LEVELS and not position.inventing
        return is_early and any(rule.computes for rule in stage.fired)

    def _outgrows(self, facts: LevelSet, active: Sequence[ActiveRule], most: int, *, count_matches: bool) -> bool:
        """Whether the next level could take the store past `most` facts. Counting the matches may run a query."""
        room = most - _size(facts)
        if room <= 0 or not count_matches:
            return likely_facts(active) > room
        allowed = _MATCHES_PER_FACT * room
        if most_matches(active) <= allowed:
            return False
        return self._executor.has_more_rows(plan_frontiers(active), facts, allowed)


def _size(facts: LevelSet) -> int:
    return facts.counts[Age.ALL].total()


def _could_pass(most: int) -> str:
    return f"the next level could pass the limit of {most:,} facts"


def _deadline(started: float, seconds: float, limit: str) -> Deadline:
    return Deadline(max(0.0, started + seconds - time.monotonic()), f"reached the limit of {limit}")
