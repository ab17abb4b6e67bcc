"""Planning a run: the strata, and for each goal the first procedure that serves it."""

from dataclasses import replace

from chaseplan.analysis.dependencies import negated_in
from chaseplan.analysis.stratification import Strata, negates_nulls
from chaseplan.completeness.prover import Prover
from chaseplan.model.program import Program
from chaseplan.model.queries import UCQ, atomic_query, violation_query
from chaseplan.model.rule_set import RuleSet
from chaseplan.model.rules import EGD, TGD, Constraint
from chaseplan.normalize.head_pieces import as_conjunctions, pieces
from chaseplan.plan.run_plan import RunPlan, Stratum
from chaseplan.procedures import PROCEDURES
from chaseplan.procedures.bounded_depth import BoundedDepth
from chaseplan.procedures.fixpoint import Fixpoint
from chaseplan.procedures.limited_chase import LimitedChase
from chaseplan.procedures.procedure import Procedure, Stage, Task
from chaseplan.stopwatch import DeadlinePassed, doing, dropped_at_the_deadline, heed_deadline


def chase_variant(program: Program, asked: str) -> str:
    """The variant that was asked for, unless negation on invented values or disjunction needs the semi-oblivious."""
    if program.disjunctions and asked == "oblivious":
        return "semi-oblivious"
    if not negated_in(program.bodies):
        return asked
    tgds = pieces(program.tgds) + as_conjunctions(program.disjunctions)
    return "semi-oblivious" if negates_nulls(program.bodies, tgds) else asked


@doing("choosing how to chase the rules")
def plan_run(prover: Prover, depth: int | None = None) -> RunPlan:
    """The plan for the prover's program. With a `depth`, the rules simply run for that many levels in each stratum."""
    program = prover.program
    order = Strata(prover.with_choices, program.egds)
    last = max(map(order.of, program.bodies), default=0)
    first_strata = [(tgd, order.of(tgd)) for tgd in prover.tgds]
    negated = negated_in(program.bodies)
    awaiting = [(rule, order.of(rule)) for rule in (*prover.with_choices, *program.egds) if rule.body.awaited]
    early = [(rule, first) for rule, first in awaiting if first <= order.last_merging]
    strata: list[Stratum] = []
    done: set[TGD] = set()
    for number in range(last + 1):
        stratum = _without_stages(prover, order, number, negated, is_last=number == last)
        rules = RuleSet(tgd for tgd, first in first_strata if first <= number and tgd not in done)
        stored = () if number == last else tuple(_all_facts_of(predicate, program) for predicate in stratum.negated)
        stages = _stages(Task(prover, rules, stratum.egds, stratum.goals, number == last, stored), depth)
        readers = tuple(rule for rule, first in early if first <= number)
        strata.append(replace(stratum, stages=tuple(stages), readers=readers))
        # A merge can wake the rules of any stratum, so they all stay in play until the last EGD has run.
        if number >= order.last_merging:
            done.update(tgd for stage in stages if stage.reaches_fixpoint for tgd in stage.rules)
    fired = [rule for stratum in strata for stage in stratum.stages for rule in stage.fired]
    return RunPlan(
        strata=tuple(strata),
        numbered_rules=tuple(dict.fromkeys([*prover.tgds, *fired])),
        last_merging=order.last_merging,
        early_readers=tuple(rule for rule, _ in early),
        choices=prover.choices if depth is None else None,
        depth_was_given=depth is not None,
    )


def _without_stages(prover: Prover, order: Strata, number: int, all_negated: list[str], *, is_last: bool) -> Stratum:
    program = prover.program
    egds = tuple(egd for egd in program.egds if order.of(egd) <= number)
    # A merge can break a constraint of an earlier stratum.
    first = 0 if egds else number
    constraints = tuple(rule for rule in program.constraints if first <= order.of(rule) <= number)
    negated = tuple(predicate for predicate in all_negated if number in order.settling(predicate))
    checks: list[EGD | Constraint] = [*egds, *(rule for rule in constraints if not rule.refusal)]
    goals: list[UCQ] = [(violation_query(rule),) for rule in checks]
    goals += [_all_facts_of(predicate, program) for predicate in negated]
    if is_last:
        goals += final_goals(prover)
    return Stratum(number, (), egds, constraints, negated, tuple(goals))


def final_goals(prover: Prover) -> list[UCQ]:
    """The queries or, if there are none, every derived predicate."""
    program = prover.program
    if program.queries:
        return [query.union for query in program.queries]
    derived = dict.fromkeys(atom.predicate for tgd in prover.with_choices for atom in tgd.head)
    return [_all_facts_of(predicate, program) for predicate in derived]


def _stages(task: Task, depth: int | None) -> list[Stage]:
    if depth is not None:
        return [BoundedDepth().plan_as_asked(task.rules, depth)] if task.rules else []
    stages = _stages_in_time(task) if task.rules else []
    if task.is_last:
        stages += [stage for procedure in PROCEDURES for stage in procedure.plan_closing(task.prover)]
    return stages


def _stages_in_time(task: Task) -> list[Stage]:
    """No level starts after the deadline, so a plan that is found later would be of no use."""
    try:
        with dropped_at_the_deadline():
            return _chase_stages(task)
    except DeadlinePassed:
        return [LimitedChase().plan_without_time(task)]


def _chase_stages(task: Task) -> list[Stage]:
    """One stage for everything if a procedure has one. Else the rules that end run first, and become input."""
    for procedure in PROCEDURES:
        if stage := procedure.plan_alone(task):
            return [stage]
    finite = Fixpoint().plan_finite_part(task)
    ending = set(finite.rules)
    endless = replace(task, rules=RuleSet(tgd for tgd in task.rules if tgd not in ending))
    if task.prover.merges.all_matter(endless.egds_reading_the_rules(), task.egds):
        choices = task.prover.choices
        chosen_from = sorted(choices.reads) if choices else []
        goals = [*task.goals, *(_all_facts_of(predicate, task.prover.program) for predicate in chosen_from)]
        return [LimitedChase().plan_because(task, goals, "the EGDs are not proven separable from the endless rules")]
    stages = _stages_by_goal(endless)
    return [finite, *stages] if finite.rules else stages


def _stages_by_goal(task: Task) -> list[Stage]:
    for_all = next((procedure for procedure in PROCEDURES if procedure.serves_every_goal(task)), None)
    goals: dict[Procedure, list[UCQ]] = {procedure: [] for procedure in PROCEDURES}
    for goal in task.goals:
        needs_a_fixpoint = task.needs_a_fixpoint(goal)
        able = None
        if needs_a_fixpoint or task.negates_the_rules(goal):
            able = next((each for each in PROCEDURES if each.serves_without_a_fixpoint(task, goal)), None)
        if able:
            goals[able].append(goal)
        elif task.has_rules_for(goal):
            goals[PROCEDURES[-1] if needs_a_fixpoint else for_all or _first_that_serves(task, goal)].append(goal)
    chosen = sorted((procedure for procedure in PROCEDURES if goals[procedure]), key=lambda each: each.runs_late)
    return [stage for procedure in chosen for stage in procedure.plan(task, goals[procedure])]


def _first_that_serves(task: Task, goal: UCQ) -> Procedure:
    for procedure in PROCEDURES:
        heed_deadline()
        if procedure.serves(task, goal):
            return procedure
    return next(procedure for procedure in PROCEDURES if procedure.serves_with_patience(task, goal))


def _all_facts_of(predicate: str, program: Program) -> UCQ:
    return (atomic_query(predicate, program.arities[predicate]),)
