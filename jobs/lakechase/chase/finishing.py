"""The last entry of a version's journal: how the run ended, and what holds of its facts."""

from dataclasses import replace

from chaseplan.completeness.prover import Prover
from chaseplan.model.terms import HIDDEN
from chaseplan.plan.run_plan import RunPlan
from chaseplan.plan.statistics import Age
from lakechase.answers.matching import Matching
from lakechase.answers.violation_tables import broken_rules, of_unlisted
from lakechase.chase.cycle_failures import refuse_failures_in_cycles
from lakechase.chase.replaced_results import refuse_replaced_results
from lakechase.diagnostics.checks import AFTER_THE_CHASE, diagnose
from lakechase.diagnostics.evidence import Evidence, rule_readers
from lakechase.disjunction.clingo_solver import decide_choices, search_for_conflict
from lakechase.execution.executor import Executor
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.entries import Finish, Status
from lakechase.store.version import Version
from lakechase.store.violation import BrokenRule


def finish_entry(
    executor: Executor, version: Version, prover: Prover, plan: RunPlan, at: Checkpoint, *, keep_going: bool
) -> Finish:
    refuse_replaced_results(executor, version.facts, prover.program.tgds)
    known = at.known
    violation = at.violation or at.tolerated
    of_choices = None
    if plan.choices and (keep_going or not violation):
        known, of_choices = decide_choices(executor, version.facts, prover, plan.choices, known)
        violation = violation or of_choices
    if prover.uncertain and not plan.depth_was_given and not violation:
        violation = search_for_conflict(executor, version.facts, prover, known)
    counts = version.facts.counts[Age.ALL]
    filled = (name for name, number in version.ids.items() if counts[number])
    known = replace(known, idle_footprints=prover.omissions.idle(filled))
    facts = sum(counts[number] for name, number in version.ids.items() if not name.startswith(HIDDEN))
    if violation and not keep_going:
        return Finish(Status.INCONSISTENT, facts, known, (), violation, at.warnings)
    status = Status.FIXPOINT if known.closed.issuperset(prover.tgds) else Status.BOUNDED
    rules = prover.settling.readable(prover.program.rules, known)
    refuse_failures_in_cycles(executor, version.facts, rules)
    evidence = Evidence(rule_readers(rules), executor, version.facts, prover, known, version.begin, at)
    warnings = (*at.warnings, *diagnose(AFTER_THE_CHASE, evidence))
    broken: tuple[BrokenRule, ...] = ()
    if violation:
        matching = Matching(executor, version.facts, prover, known)
        broken = broken_rules(matching, violation, of_choices)
        warnings += tuple(of_unlisted(matching))
        status = Status.INCONSISTENT
        known = replace(known, constraints_open=f"the data violates {_listed(broken)}", only_choices_open=False)
    return Finish(status, facts, known, tuple(prover.complete_predicates(known)), violation, warnings, broken)


def _listed(broken: tuple[BrokenRule, ...], most: int = 5) -> str:
    more = f" and {len(broken) - most} more" if len(broken) > most else ""
    return ", ".join(rule.name for rule in broken[:most]) + more
