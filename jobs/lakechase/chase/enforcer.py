"""Which EGDs and constraints apply at each point of a run, and what a violation does to it."""

from dataclasses import dataclass, field, replace

from chaseplan.completeness.consistency import watch_of
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.negation import Watch
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import violation_query
from chaseplan.model.rules import are_of_both_kinds
from chaseplan.plan.run_plan import RunPlan, Stratum
from lakechase.chase.level import Checks, Draft, LevelBuilder
from lakechase.execution.steps.merges import OnConstants
from lakechase.store.checkpoint import Checkpoint


@dataclass(frozen=True)
class Enforcer:
    builder: LevelBuilder
    prover: Prover
    plan: RunPlan
    at: Checkpoint
    keep_going: bool = field(kw_only=True)

    def checks(self, stratum: Stratum, *, input_only: bool = False) -> Checks:
        known = self.at.known
        readable = self.prover.settling.readable
        constraints = [
            constraint
            for constraint in readable(stratum.constraints, known)
            if not self.prover.why_withheld(violation_query(constraint), known)
        ]
        watch = watch_of(self.prover, self.plan, stratum, known)
        egds = readable(stratum.egds, known)
        return Checks(egds, constraints, input_only, watch, self.on_constants(watch), self.nulls_wait(stratum))

    def nulls_wait(self, stratum: Stratum) -> bool:
        """Whether `~` leaves nulls alone until the stratum is concluded. Its chase must be sure to end."""
        if not stratum.stages or not are_of_both_kinds(stratum.egds):
            return False
        stages = [stage for each in self.plan.strata[: stratum.number + 1] for stage in each.stages]
        # No level of an unplanned stage runs, so it ends too.
        will_end = all(stage.reaches_fixpoint or stage.is_unplanned for stage in stages)
        return will_end and self.prover.settling.reach(self.at.known).both_kinds_meet(stratum.egds)

    def on_constants(self, watch: Watch | None) -> OnConstants:
        """Two constants may meet only because of a provisional read, and a later `~` may make them one."""
        if watch or not self.constants_are_final(after=self.at.stratum - 1):
            return OnConstants.WAIT
        return OnConstants.FAIL

    def constants_are_final(self, *, after: int) -> bool:
        """Whether two constants that meet count, once that stratum is concluded."""
        known = self.at.known
        if known.provisional or known.withdrawn:
            return False
        return not self.prover.program.merges_names or (after >= self.plan.last_merging and not known.merges_open)

    def with_doubt_of_names(self, known: Guarantees) -> Guarantees:
        """Which names are one may differ from branch to branch."""
        for egd in self.prover.settling.egds_under_choices:
            if egd.merges_names and not known.merges_open:
                return replace(known, merges_open=f"consistency is not proven: {egd.label} merges names under a choice")
        return known

    def enforce_on_derived(self, draft: Draft, checks: Checks) -> None:
        """For a level whose rules have just fired."""
        if checks.watch and checks.watch.on_names and self.builder.executor.dictionary.table.names:
            self.builder.refuse_growth(draft, checks.watch.on_names, self.at.known.settled_on_nulls)
        self.enforce(draft, checks, everything=False)

    def enforce(self, draft: Draft, checks: Checks, *, everything: bool) -> None:
        """A run that keeps going notes its first violation, and counts them all at its end."""
        if self.keep_going and checks.on_constants is OnConstants.WAIT:
            checks = replace(checks, on_constants=OnConstants.SKIP)
        if self.at.tolerated:
            self.builder.check(draft, _tolerant(checks), everything=everything)
            return
        self.builder.check(draft, checks, everything=everything)
        if draft.violation and self.keep_going:
            first = draft.violation
            self.builder.check(draft, _tolerant(checks), everything=everything or draft.changed_rules)
            self.at.tolerated = first


def _tolerant(checks: Checks) -> Checks:
    refusals = [constraint for constraint in checks.constraints if constraint.refusal]
    return replace(checks, constraints=refusals, on_constants=OnConstants.SKIP)
