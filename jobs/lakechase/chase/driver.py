"""The driver: strata, then stages, then levels. It commits each level, and records what is proven."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from chaseplan.analysis.dependencies import derived_by
from chaseplan.completeness.consistency import conclude, rewriting_serves, watch_of
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.plan.active_rules import ActiveRule, active_rules
from chaseplan.plan.closures import after_a_wait
from chaseplan.plan.cloud_planner import Clouds
from chaseplan.plan.invention_planner import Firing
from chaseplan.plan.postponed_sums import PostponedSums
from chaseplan.plan.run_plan import RunPlan, Stratum
from chaseplan.plan.statistics import Age
from chaseplan.procedures.procedure import Stage, StageEnd
from chaseplan.stopwatch import working_on
from lakechase.chase.enforcer import Enforcer
from lakechase.chase.finishing import finish_entry
from lakechase.chase.level import Checks, Draft, LevelBuilder
from lakechase.chase.limits import WIDE_BAGS, Limits
from lakechase.chase.stop_rules import Outgrown, StopRules
from lakechase.execution.executor import Executor
from lakechase.execution.steps.merges import OnConstants
from lakechase.execution.time_limit import OutOfTime, cut_off_after
from lakechase.store.checkpoint import Checkpoint, StagePosition
from lakechase.store.fact_table import Table
from lakechase.store.level_set import LevelSet
from lakechase.store.version import Version

log = logging.getLogger("lakechase")


class Driver:
    """Goes on from the checkpoint, which it keeps up to date. Every loop reads its place from there."""

    def __init__(
        self,
        executor: Executor,
        version: Version,
        prover: Prover,
        plan: RunPlan,
        limits: Limits,
        at: Checkpoint,
        *,
        keep_going: bool = False,
    ) -> None:
        self._executor = executor
        self._version = version
        self._prover = prover
        self._plan = plan
        self._limits = limits
        self._at = at
        # The tables that the journal named at the last sweep.
        self._named = version.paths()
        program = prover.program
        arities = {**plan.helper_arities, **program.arities}
        self._builder = LevelBuilder(executor, version.rule_numbers, at.input_base, arities, program.merges_names)
        self._enforcer = Enforcer(self._builder, prover, plan, at, keep_going=keep_going)
        self._sums = PostponedSums(version.rule_numbers)
        self._stop_rules = StopRules(limits, executor, at)
        self._rewriting_failed = False

    def commit_input(self, table: Table, started: float) -> None:
        draft = Draft(LevelSet((table,)), LevelSet(), self._at.null_base, started)
        self._enforcer.enforce(draft, self._enforcer.checks(self._plan.strata[0]), everything=True)
        self._commit(draft)

    # The loops.

    def run(self) -> None:
        with working_on("checking the constraints and EGDs"):
            for stratum in self._plan.strata[self._at.stratum :]:
                if not self._at.violation:
                    self._run_stratum(stratum)
            self._finish()

    def _run_stratum(self, stratum: Stratum) -> None:
        if not self._at.entered:
            self._at.entered = True
            checks = self._enforcer.checks(stratum, input_only=self._may_stay_unmerged(stratum))
            self._enforce_on_stored_facts(stratum, checks)
        # A merge can send the stratum back to its first stage, also while it is being concluded.
        while self._at.stratum == stratum.number and not self._at.violation:
            if self._at.position.stage < len(stratum.stages):
                self._run_stage(stratum, stratum.stages[self._at.position.stage])
            else:
                self._conclude(stratum)

    def _run_stage(self, stratum: Stratum, stage: Stage) -> None:
        """Add levels until the position moves: to the next stage, to this one's next round, or back to the first."""
        position = self._at.position
        if stage.clouds and self._at.known.closed.issuperset(set(stage.rules).intersection(self._prover.tgds)):
            # The short chase before it has ended.
            self._at.position = StagePosition(position.stage + 1)
            return
        if not stage.procedure.can_start(self._prover, stage, self._at.known):
            self._at.position = StagePosition(position.stage + 1)
            return
        if not position.levels and not position.resumed:
            self._start_stage(stage)
        # A level counts up this position. Every move puts a new one in its place.
        while self._at.position is position and not self._at.violation:
            active = self._active_rules(stage)
            if active and self._has_gone_far_enough(stage, active):
                self._end_stage(stage, unfinished=active)
                return
            deadline = self._stop_rules.deadline(stage, self._version.facts)
            try:
                with self._within_the_time(deadline.seconds_left if deadline else None):
                    reason = self._reason_to_stop(stratum, stage, active) if active or stage.clouds else None
                    draft = None if reason else self._next_level(stratum, stage, active)
                    if draft and not draft.violation:
                        self._require_room(stratum, stage, active, draft)
            except (OutOfTime, Outgrown) as stop:
                self._builder.forget_derivations()
                reason = deadline.reason if deadline and isinstance(stop, OutOfTime) else str(stop)
            if reason:
                self._stop_early(stage, active, reason)
                return
            if draft is None:
                self._end_round(stage)
                return
            self._advance_or_restart(stratum, stage, draft)
            self._commit(draft)

    # A stage's steps.

    def _start_stage(self, stage: Stage) -> None:
        log.info("chasing %s", stage.reason)
        self._stop_rules.start_stage()
        if not stage.follows_a_try:
            self._at.position.frozen_base = self._at.null_base

    def _active_rules(self, stage: Stage) -> list[ActiveRule]:
        rules = self._prover.settling.readable(stage.fired, self._at.known)
        # Nothing proves that these end, so each later stratum lists them again.
        rules = [rule for rule in rules if rule.body.is_plain or not (rule.computes and rule in self._at.known.closed)]
        statistics = self._executor.statistics(self._version.facts)
        if self._at.position.waited:
            return after_a_wait(rules, statistics)
        return active_rules(rules, statistics, everything=not self._at.position.levels)

    def _has_gone_far_enough(self, stage: Stage, active: Sequence[ActiveRule]) -> bool:
        if stage.levels is not None and self._at.position.levels >= stage.levels:
            return True
        return stage.is_a_try and self._stop_rules.has_tried_enough(self._version.facts, active)

    def _reason_to_stop(self, stratum: Stratum, stage: Stage, active: Sequence[ActiveRule]) -> str | None:
        facts = self._version.facts
        if reason := self._stop_rules.limit_reached(stage, facts, active):
            return reason
        if not self._may_yield(stratum, stage):
            return None
        return self._yielding(stratum, stage, active, self._stop_rules.too_costly(stage, facts, active))

    def _require_room(self, stratum: Stratum, stage: Stage, active: Sequence[ActiveRule], draft: Draft) -> None:
        """Raises Outgrown. A look ahead only bounds the work of a level, whose size is known once it is built."""
        reason = self._stop_rules.limit_passed(stage, self._version.facts, draft.facts)
        if not reason and self._may_yield(stratum, stage):
            cost = self._stop_rules.too_large(stage, draft.facts)
            if cost and not self._is_last_level(stage, draft):
                reason = self._yielding(stratum, stage, active, cost)
        if reason:
            raise Outgrown(reason)

    def _is_last_level(self, stage: Stage, draft: Draft) -> bool:
        if stage.levels == self._at.position.levels + 1:
            return True
        return not active_rules(stage.fired, self._executor.statistics(draft.facts), everything=False)

    def _may_yield(self, stratum: Stratum, stage: Stage) -> bool:
        if self._limits.facts is not None or self._plan.depth_was_given or self._rewriting_failed:
            return False
        return stratum is self._plan.strata[-1] and stage.procedure.may_yield_to_rewriting(self._prover.program)

    def _yielding(self, stratum: Stratum, stage: Stage, active: Sequence[ActiveRule], cost: str | None) -> str | None:
        """Why to stop, if going on has a cost and rewritings give every answer without it."""
        if cost is None:
            return None
        if rewriting_serves(self._prover, self._plan, stratum, self._known_after(stage, active)):
            return f"{cost}, and the rewritings give the rest"
        self._rewriting_failed = True
        return None

    def _stop_early(self, stage: Stage, active: Sequence[ActiveRule], reason: str) -> None:
        log.info("stopping: %s", reason)
        self._at.known = replace(
            self._at.known, stopped=reason, stopped_short=stage.procedure.always_ends, unplanned=stage.is_unplanned
        )
        # A chase by clouds may be cut off between two levels of its rules.
        self._end_stage(stage, unfinished=active or [ActiveRule(rule, []) for rule in stage.fired])

    @contextmanager
    def _within_the_time(self, seconds: float | None) -> Iterator[None]:
        with (
            working_on(f"level {self._version.facts.level + 1}"),
            self._executor.undone_on_failure(),
            cut_off_after(seconds, self._executor.tables),
        ):
            yield

    def _next_level(self, stratum: Stratum, stage: Stage, active: Sequence[ActiveRule]) -> Draft | None:
        draft = self._fire_with_postponed_sums(stage, active)
        if draft is None and active:
            draft = self._fire(stage, active)
        if draft is None and stage.clouds:
            draft = self._step_clouds(stage, stage.clouds)
        if draft:
            self._enforcer.enforce_on_derived(draft, self._enforcer.checks(stratum, input_only=stage.is_blocked))
        return draft

    def _fire_with_postponed_sums(self, stage: Stage, active: Sequence[ActiveRule]) -> Draft | None:
        """None if no sum may wait, or if nothing follows while it does. Only a level with no wait can end a stage."""
        if stage.levels is not None or self._limits.levels is not None:
            return None
        postponed = self._sums.postponed(active, self._executor.statistics(self._version.facts))
        if postponed is None:
            return None
        draft = self._fire(stage, postponed) if postponed else None
        if draft is None:
            self._sums.give_up(active)
            return None
        draft.waited = True
        return draft

    def _step_clouds(self, stage: Stage, clouds: Clouds) -> Draft | None:
        facts = self._version.facts
        at = self._at
        step = partial(
            self._builder.step_bags, facts, self._version.triggers, at.null_base, clouds, at.position.frozen_base
        )
        draft = step(narrow=at.position.narrowed)
        bags = draft.facts.counts[Age.ALL][self._executor.ids[clouds.bags]] if draft else 0
        if bags > WIDE_BAGS and clouds.optional and not at.position.narrowed:
            log.info("the clouds are many, so they now keep only what the rules and queries need")
            at.position.narrowed = True
            draft = step(narrow=True)
        for rules in clouds.when_quiet:
            if draft is None:
                draft = self._fire(stage, active_rules(rules, self._executor.statistics(facts), everything=True))
        return draft

    def _fire(self, stage: Stage, active: Sequence[ActiveRule]) -> Draft | None:
        firing = Firing(stage.variant or self._prover.variant, stage.rigid, self._at.position.frozen_base)
        any_order = stage.reaches_fixpoint and self._limits.levels is None
        version = self._version
        return self._builder.fire(
            version.facts, version.triggers, self._at.null_base, active, firing, any_order=any_order
        )

    def _advance_or_restart(self, stratum: Stratum, stage: Stage, draft: Draft) -> None:
        """Count the level. Forget the proofs that its merges made untrue, and go back to stage one if need be."""
        position = self._at.position
        position.levels += 1
        position.waited = draft.waited
        if draft.opened_bags:
            # From here on, the default limit of a resumed chase holds.
            position.resumed = 1
            self._at.known = replace(self._at.known, stand_ins=self._at.known.stand_ins | derived_by(stage.fired))
        if draft.nulls:
            position.inventing += 1
        position.quiet = 0 if draft.merges else position.quiet + 1
        settling = self._prover.settling
        if draft.changed_input:
            self._forget_proofs()
            # A first stage that seeks a fixpoint picks up the rewritten facts like any other new ones.
            picks_up = not position.stage and (stage.procedure.seeks_fixpoint or self._plan.depth_was_given)
            if draft.changed_rules or not picks_up:
                self._at.position = StagePosition()
        elif draft.merges and (self._at.known.closed or self._at.known.finished):
            # A merge of invented values may wake rules that earlier stages were done with.
            unfinished = [egd for egd in settling.unfinished_egds(self._at.known) if egd in stratum.egds]
            if self._prover.merges.all_matter(unfinished, stratum.egds):
                self._forget_proofs()
            else:
                self._at.known = settling.with_lazy_merges(self._at.known)
        if stage.is_blocked:
            self._at.known = settling.with_lazy_merges(self._at.known)

    def _end_round(self, stage: Stage) -> None:
        """No rule fires. A blocked chase may freeze its nulls and go on; any other stage has ended."""
        position = self._at.position
        if position.resumed < stage.resumptions:
            self._at.position = StagePosition(position.stage, position.resumed + 1, frozen_base=self._at.null_base)
        else:
            self._end_stage(stage, unfinished=[])

    def _end_stage(self, stage: Stage, unfinished: Sequence[ActiveRule]) -> None:
        self._at.known = self._known_after(stage, unfinished)
        position = self._at.position
        self._at.position = StagePosition(position.stage + 1, frozen_base=position.frozen_base)

    def _known_after(self, stage: Stage, unfinished: Sequence[ActiveRule]) -> Guarantees:
        # A planned depth comes with separable EGDs. Under any others, only levels after the last merge count.
        levels = self._at.position.quiet if self._plan.depth_was_given else self._at.position.levels
        end = StageEnd(stage, [entry.rule for entry in unfinished], levels, self._at.position.narrowed)
        return stage.procedure.record(self._prover, end, self._at.known)

    # A stratum's steps.

    def _may_stay_unmerged(self, stratum: Stratum) -> bool:
        """Whether the nulls that a blocked chase left apart may stay so. Merging them would cost all earlier proofs."""
        lazy = [self._prover.program.egds[number] for number in sorted(self._at.known.lazy_egds)]
        if not lazy or not stratum.number or stratum.egds != self._plan.strata[stratum.number - 1].egds:
            return False
        return not self._prover.merges.all_matter(lazy, stratum.egds)

    def _conclude(self, stratum: Stratum) -> None:
        """Decide the EGDs and constraints, and what may be negated next. Moves on, unless they merge or fail."""
        conclusion = conclude(self._prover, self._plan, stratum, self._at.known)
        watch = watch_of(self._prover, self._plan, stratum, self._at.known)
        on_constants = self._enforcer.on_constants(watch)
        rewritten = Checks(conclusion.egds, conclusion.constraints, True, watch, on_constants)
        found_something = self._enforce_on_stored_facts(stratum, rewritten) or self._merge_waiting_nulls(stratum)
        if found_something:
            return
        self._at.known = self._enforcer.with_doubt_of_names(conclusion.known)
        if on_constants is OnConstants.WAIT and self._enforcer.constants_are_final(after=stratum.number):
            egds = [*self._enforcer.checks(stratum).egds, *conclusion.egds]
            found_something = self._enforce_on_stored_facts(stratum, Checks(egds, input_only=True))
            if found_something:
                return
        self._at.stratum += 1
        self._at.position = StagePosition()
        self._at.entered = False
        if self._at.stratum <= self._plan.last_merging:
            self._forget_proofs()

    def _merge_waiting_nulls(self, stratum: Stratum) -> bool:
        """As `_enforce_on_stored_facts`. Every `=` has had its turn, also those that only a rewriting finds."""
        checks = self._enforcer.checks(stratum)
        if not checks.nulls_wait or not self._version.facts.holds_nulls:
            return False
        return self._enforce_on_stored_facts(stratum, replace(checks, nulls_wait=False))

    def _enforce_on_stored_facts(self, stratum: Stratum, checks: Checks) -> bool:
        """Apply the checks to all facts. True if they fail or merge; a merge commits a level and starts over."""
        facts = self._version.facts.with_empty_level()
        draft = Draft(facts, self._version.triggers, self._at.null_base, time.monotonic())
        self._enforcer.enforce(draft, checks, everything=True)
        if draft.merges:
            self._forget_proofs()
            if not draft.violation:
                self._enforcer.enforce(draft, self._enforcer.checks(stratum), everything=draft.changed_rules)
            if draft.changed_rules or not self._plan.depth_was_given:
                self._at.position = StagePosition()
            self._commit(draft)
        self._at.violation = draft.violation
        return bool(draft.merges or draft.violation)

    def _forget_proofs(self) -> None:
        """A merge has changed the facts, or may yet, so what was proven about their chase no longer holds."""
        self._at.known = replace(self._at.known, closed=frozenset(), finished=())

    # The journal.

    def _commit(self, draft: Draft) -> None:
        tables = self._executor.tables
        executor = "frames" if "frames" in tables.chosen else "local"
        facts = tables.with_fallback(lambda: draft.facts.compacted(tables))
        triggers = tables.with_fallback(lambda: draft.triggers.compacted(tables))
        level = draft.summary(executor)
        self._at.null_base = draft.null_base
        self._at.violation = draft.violation
        if draft.changed_rules:
            merged = self._executor.two_of_one_thing(self._prover.program.reasoned_constants())
            self._at.known = replace(self._at.known, merged_constants=merged)
        dictionary = self._executor.dictionary.table
        is_new = not level.number or dictionary != self._version.dictionary
        self._version.commit_level(level, facts, triggers, self._at, dictionary if is_new else None)
        self._sweep()
        counts = f"{level.facts:,} new facts, {level.nulls:,} nulls, {level.merged:,} merges"
        log.info("level %d: %s, %.1f s (%s)", level.number, counts, level.seconds, level.executor)

    def _sweep(self) -> None:
        version = self._version
        read_next = {table.path for table in (*version.facts.reading, *version.triggers.reading)}
        named = version.paths() | self._executor.repeated_keys.keep_for(version.facts)
        self._executor.tables.sweep(named, self._named - named, read_next)
        self._named = named

    def _finish(self) -> None:
        keep_going = self._enforcer.keep_going
        version = self._version
        entry = partial(
            finish_entry, self._executor, version, self._prover, self._plan, self._at, keep_going=keep_going
        )
        version.commit(self._executor.tables.with_fallback(entry))
        self._sweep()
        version.delete_unnamed()
