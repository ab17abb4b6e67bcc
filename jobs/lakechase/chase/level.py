"""Building one level: fire the TGDs, merge until no EGD applies, check the constraints."""

import logging
import time
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from chaseplan.analysis.dependencies import read_by
from chaseplan.completeness.name_watch import NameWatch
from chaseplan.completeness.negation import Watch
from chaseplan.model.rules import EGD, TGD, Constraint
from chaseplan.plan.active_rules import ActiveRule
from chaseplan.plan.check_planner import plan_constraints, plan_egds
from chaseplan.plan.closures import Closures, other_sources
from chaseplan.plan.cloud_planner import Clouds, plan_bags
from chaseplan.plan.invention_planner import Firing
from chaseplan.plan.level_planner import plan_alone, plan_level
from chaseplan.plan.plan_printer import PlanPrinter, indented
from chaseplan.plan.sole_writers import SoleWriters
from chaseplan.plan.statistics import Age, Statistics
from lakechase.execution import term_ids, violations
from lakechase.execution.executor import Executor
from lakechase.execution.steps.merges import OnConstants, Winners
from lakechase.store.entries import Level, MergeRound
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet
from lakechase.store.violation import Violation

log = logging.getLogger("lakechase")


@dataclass
class Draft:
    """A level that is written but not committed."""

    facts: LevelSet
    triggers: LevelSet
    null_base: int
    started: float
    nulls: int = 0
    merges: list[MergeRound] = field(default_factory=list)
    # Whether a merge replaced an unknown value of the input, which changes the database itself.
    changed_input: bool = False
    # Whether a constant of the rules gave way, after which old facts can match them anew.
    changed_rules: bool = False
    violation: Violation | None = None
    # Whether a transitive rule or some groups of a sum sat this level out.
    waited: bool = False
    opened_bags: bool = False

    def summary(self, executor: str) -> Level:
        number = self.facts.level
        rows = sum(table.rows for table in self.facts.of_level(number))
        seconds = round(time.monotonic() - self.started, 3)
        return Level(number, rows, self.nulls, seconds, tuple(self.merges), executor)


@dataclass(frozen=True)
class Checks:
    """What is applied to a level once the TGDs have fired."""

    egds: Sequence[EGD] = ()
    constraints: Sequence[Constraint] = ()
    # Merge only terms of the input. Under separable EGDs the other merges add nothing.
    input_only: bool = False
    # Set while a negation has been read that a merge could change.
    watch: Watch | None = None
    # What `=` does where two constants meet.
    on_constants: OnConstants = OnConstants.FAIL
    # Whether `~` leaves nulls alone for now, since `=` may yet give them a constant.
    nulls_wait: bool = False


@dataclass(frozen=True)
class LevelBuilder:
    """Has each step of a level planned, and hands the plan to the executor."""

    executor: Executor
    rule_numbers: Mapping[TGD, int]
    # Nulls nearer to zero than this came with the input.
    input_base: int
    # Of every predicate that the store numbers.
    arities: Mapping[str, int]
    merges_names: bool
    closures: Closures = field(default_factory=Closures)
    sole_writers: SoleWriters = field(default_factory=SoleWriters)
    # For each constraint, and each search for merges, that found nothing in all the facts: what those facts were.
    _held_of: dict[Hashable, object] = field(default_factory=dict)

    def fire(
        self,
        facts: LevelSet,
        triggers: LevelSet,
        null_base: int,
        active: Sequence[ActiveRule],
        firing: Firing,
        *,
        any_order: bool,
    ) -> Draft | None:
        """The next level, with its tables written. None if the rules give nothing new.

        With `any_order`, nothing rests on the number of levels, so a rule may wait.
        """
        started = time.monotonic()
        statistics = self.executor.statistics(facts)
        can_lose = self.merges_names or self.input_base > term_ids.FIRST_NULL_BASE
        idle, fed_by_others = self._sources_of_closures(active, statistics, facts)
        waiting = self.closures.choose_waiting(fed_by_others) if any_order else []
        if waiting:
            active = [entry for entry in active if entry.rule not in waiting]
        plan = plan_level(
            active,
            statistics,
            self.rule_numbers,
            firing,
            input_has_nulls=can_lose,
            closures=self.closures.at(facts.level),
            # Under `~`, two computed values can be one name.
            sole_writers=() if self.merges_names else self.sole_writers.rules,
        )
        if _is_verbose():
            _show(f"plan of level {plan.level}", self._printer().level(plan))
        derived = self.executor.derive(plan, facts, triggers, null_base)
        if derived.is_empty:
            return None
        self.closures.advance(facts.level, active, idle)
        self.sole_writers.advance(active, statistics)
        if derived.triggers:
            triggers = triggers.with_tables(derived.triggers, plan.level)
        facts = facts.with_tables(derived.facts, plan.level)
        return Draft(facts, triggers, derived.null_base, started, derived.nulls, waited=bool(waiting))

    def step_bags(
        self, facts: LevelSet, triggers: LevelSet, null_base: int, clouds: Clouds, fixed_base: int, *, narrow: bool
    ) -> Draft | None:
        """The next level of a chase by clouds in which no rule fires. None if it has ended."""
        started = time.monotonic()
        plan = plan_bags(clouds, self.executor.statistics(facts), fixed_base, narrow=narrow)
        if _is_verbose():
            _show(f"plan of level {facts.level + 1}", self._printer().bags(plan))
        derived = self.executor.step_bags(plan, facts, null_base)
        if derived.is_empty:
            return None
        self.forget_derivations()
        facts = facts.with_tables(derived.facts, facts.level + 1)
        return Draft(facts, triggers, derived.null_base, started, derived.nulls, opened_bags=bool(derived.nulls))

    def forget_derivations(self) -> None:
        """The facts are no longer just what the levels so far have derived."""
        self.closures.forget()
        self.sole_writers.forget()

    def _sources_of_closures(
        self, active: Sequence[ActiveRule], statistics: Statistics, facts: LevelSet
    ) -> tuple[set[TGD], list[TGD]]:
        """The rules that feed a closure but have nothing to add, and the transitive rules whose other sources have."""
        idle: set[TGD] = set()
        fed_by_others = []
        for rule, sources in other_sources(active, statistics).items():
            if self.executor.would_insert(plan_alone(sources, statistics), facts):
                fed_by_others.append(rule)
            else:
                idle.update(entry.rule for entry in sources)
        return idle, fed_by_others

    def check(self, draft: Draft, checks: Checks, *, everything: bool) -> None:
        """Apply the checks to the draft's new facts or, with `everything`, to all."""
        equalities = [egd for egd in checks.egds if not egd.merges_names]
        of_names = [egd for egd in checks.egds if egd.merges_names]
        # Where both kinds may meet a null, `=` goes first, then `~` between constants, and then `~` with nulls.
        in_turns = bool(equalities) and draft.facts.holds_nulls
        all_names = everything
        all_of_nulls = everything
        all_equalities = everything
        # Rewritten facts are new, so each round finds the merges that the one before made possible.
        while True:
            winners = self._find_merges(draft, checks, equalities, checks.on_constants, everything=all_equalities)
            all_equalities = False
            if winners and winners.greatest_loser >= 0:
                draft.violation = violations.of_egds(self.executor, draft.facts, equalities, winners)
                return
            if winners:
                self._merge(draft, checks, equalities, winners)
                continue
            winners = self._find_merges(
                draft, checks, of_names, OnConstants.MERGE, everything=all_names, only_constants=in_turns
            )
            all_names = False
            if not winners and in_turns and not checks.nulls_wait:
                winners = self._find_merges(draft, checks, of_names, OnConstants.MERGE, everything=all_of_nulls)
                all_of_nulls = False
            if not winners:
                break
            self._merge(draft, checks, of_names, winners)
            all_names = bool(self.executor.follow_names())
            all_of_nulls = all_of_nulls or all_names
            draft.changed_rules = draft.changed_rules or all_names
            # The nulls that were left between two constants can merge once those are one.
            all_equalities = all_names or checks.on_constants is OnConstants.SKIP
        everything = everything or draft.changed_rules
        draft.violation = self._broken_constraint(draft.facts, checks.constraints, everything=everything)

    def _find_merges(
        self,
        draft: Draft,
        checks: Checks,
        egds: Sequence[EGD],
        on: OnConstants,
        *,
        everything: bool,
        only_constants: bool = False,
    ) -> Winners | None:
        older_than = self.input_base if checks.input_only else None
        if only_constants:
            older_than = term_ids.FIRST_NULL_BASE
        plan = plan_egds(egds, self.executor.statistics(draft.facts), everything=everything) if egds else None
        if plan is None:
            return None
        search = (tuple(egds), on, older_than)
        source = self._source_of(egds, draft.facts)
        if self._held_of.get(search) == source:
            return None
        if _is_verbose():
            _show(f"merges of level {draft.facts.level}", self._printer().equate(plan))
        winners = self.executor.find_merges(plan, draft.facts, older_than=older_than, on=on)
        if not winners and everything:
            self._held_of[search] = source
        return winners

    def _merge(self, draft: Draft, checks: Checks, egds: Sequence[EGD], winners: Winners) -> None:
        on_names = checks.watch.on_names if checks.watch else None
        if on_names and winners.greatest_loser >= 0:
            arities = {name: self.arities[name] for name in on_names.predicates}
            losing, merging = self.executor.holders(winners, draft.facts, arities)
            on_names.check_merge(losing, merging)
            searched = {
                self.executor.ids[name]: tuple(i for i in range(arity) if (name, i) in losing.positions)
                for name, arity in arities.items()
            }
            winners = winners._replace(searched=searched)
        rewritten = self.executor.apply_merges(winners, draft.facts, self.arities)
        self.forget_derivations()
        of_input = winners.greatest_loser > -self.input_base
        if checks.watch:
            changed = [name for name, number in self.executor.ids.items() if number in rewritten.predicates]
            checks.watch.check_merge(changed, of_input=of_input)
        before = tuple(table for table in draft.facts.of_level(draft.facts.level) if table.counts)
        merge = MergeRound(winners.edges, winners.path, rewritten.retired, winners.losers, tuple(egds), before)
        draft.merges.append(merge)
        draft.facts = rewritten.facts
        draft.changed_input = draft.changed_input or of_input

    def refuse_growth(self, draft: Draft, watch: NameWatch, on_nulls: Collection[str]) -> None:
        """Raises InputError if merged names have woken a rule that adds to what was read. No merge may have run yet."""
        level = LevelSet(draft.facts.of_level(draft.facts.level))
        for predicate in sorted(watch.read):
            number = self.executor.ids[predicate]
            columns = term_columns(self.arities[predicate])
            store = self.executor.tables.for_work(level.counts[Age.ALL][number])
            rows = level.rows(store, [number], len(columns))
            if rows is None:
                continue
            of_input = [] if predicate in on_nulls else [term_ids.is_older_than(t, self.input_base) for t in columns]
            if rows.where(" AND ".join([f"p = {number}", *of_input])).limit(1).collect():
                raise watch.refusal_of_growth(predicate)

    def _broken_constraint(
        self, facts: LevelSet, constraints: Sequence[Constraint], *, everything: bool
    ) -> Violation | None:
        if not constraints:
            return None
        sources = {constraint: self._source_of([constraint], facts) for constraint in constraints if everything}
        constraints = [each for each in constraints if not everything or self._held_of.get(each) != sources[each]]
        plan = plan_constraints(constraints, self.executor.statistics(facts), everything=everything)
        if plan is None:
            return None
        if _is_verbose():
            _show(f"constraints of level {facts.level}", self._printer().forbid(plan))
        row = self.executor.first_row(plan, facts)
        if row is not None:
            return violations.of_constraint(self.executor, facts, constraints[row[0]])
        self._held_of.update(sources.items())
        return None

    def _source_of(self, rules: Sequence[Constraint | EGD], facts: LevelSet) -> object:
        """All that their matches depend on. A merge of names can change their constants and computed values."""
        ids = self.executor.ids
        read = [ids[name] for name in read_by(rules) if name in ids]
        return facts.source_of(read), self.executor.dictionary.table.names

    def _printer(self) -> PlanPrinter:
        return PlanPrinter(self.executor.ids)


def _is_verbose() -> bool:
    return log.isEnabledFor(logging.DEBUG)


def _show(title: str, lines: Iterable[str]) -> None:
    log.debug("%s", "\n".join([f"{title}:", *indented(lines)]))
