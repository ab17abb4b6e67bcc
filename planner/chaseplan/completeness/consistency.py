"""What is proven once a stratum has run: that its EGDs and constraints hold, and what may be negated next."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from chaseplan.analysis.dependencies import negated_in
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.name_watch import NameWatch
from chaseplan.completeness.negation import Verdict, Watch, read_of, with_withdrawn
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import atomic_query, violation_query
from chaseplan.model.rules import EGD, Constraint
from chaseplan.plan.run_plan import RunPlan, Stratum

Check = TypeVar("Check", EGD, Constraint)


class Conclusion(NamedTuple):
    """`known` holds once these rewritten EGDs and constraints have found nothing in the stored facts."""

    known: Guarantees
    egds: list[EGD]
    constraints: list[Constraint]


def conclude(prover: Prover, plan: RunPlan, stratum: Stratum, known: Guarantees) -> Conclusion:
    egds = _violation_proofs(prover, plan, stratum.egds, known)
    constraints = _violation_proofs(prover, plan, [rule for rule in stratum.constraints if not rule.refusal], known)
    known = replace(
        known,
        merges_open=_why_not_separable(prover, stratum, egds, known) or _unproven(egds),
        constraints_open=known.constraints_open or _unproven(constraints),
        only_choices_open=_only_choices_are_open(prover, stratum, egds, constraints, known),
    )
    if stratum.number == plan.last_merging:
        known = _confirm(prover, plan, known)
    return Conclusion(_settle(prover, plan, stratum, known), _rewritten_egds(egds), _rewritten_constraints(constraints))


def rewriting_serves(prover: Prover, plan: RunPlan, stratum: Stratum, known: Guarantees) -> bool:
    """Whether the chase may stop here, with every goal still proven."""
    if not all(prover.prove_under_tgds(goal, known).complete for goal in stratum.goals):
        return False
    concluded = conclude(prover, plan, stratum, known).known
    return not (concluded.merges_open or concluded.constraints_open)


def watch_of(prover: Prover, plan: RunPlan, stratum: Stratum, known: Guarantees) -> Watch | None:
    """The watch over the negations that were read although a merge could change them, if there are any."""
    if not known.provisional and not known.withdrawn:
        return None
    watched = prover.settling.watched(plan.early_readers, known)
    egds = prover.settling.egds_reaching(watched, known)
    separable = not prover.merges.all_matter(egds, prover.program.egds)
    if not prover.program.merges_names:
        return Watch(frozenset(watched), tuple(egds), separable)
    readers = prover.settling.readable(stratum.readers, known)
    on_names = NameWatch(readers, prover.with_choices, known.provisional.intersection(negated_in(readers)))
    return Watch(frozenset(watched), tuple(egds), separable, on_names)


def _violation_proofs(prover: Prover, plan: RunPlan, rules: Sequence[Check], known: Guarantees) -> dict[Check, Proof]:
    """What depends on a choice is decided with the choices, where they can be grounded."""
    proofs = {}
    for rule in rules:
        if plan.choices and plan.choices.decides(rule.body):
            continue
        proofs[rule] = prover.prove_over_settled(violation_query(rule), known)
    return proofs


def _why_not_separable(prover: Prover, stratum: Stratum, proofs: Mapping[EGD, Proof], known: Guarantees) -> str:
    unfinished = [egd for egd, proof in proofs.items() if not proof.fixpoint]
    why = prover.merges.why_not_separable(unfinished, stratum.egds)
    if not why:
        return ""
    limits_may_help = known.stopped_short or known.unplanned
    advice = f"; {known.advice}" if limits_may_help else "; only its end is a proof, unless you drop the EGD"
    return f"the chase has not ended, and its EGDs may add answers or fail later: {why}{advice}"


def _only_choices_are_open(
    prover: Prover,
    stratum: Stratum,
    egds: Mapping[EGD, Proof],
    constraints: Mapping[Constraint, Proof],
    known: Guarantees,
) -> bool:
    if not prover.program.has_unions or (known.constraints_open and not known.only_choices_open):
        return False
    if not all(proof.complete or proof.needs_choices for proof in (*egds.values(), *constraints.values())):
        return False
    without_choices = {egd: proof for egd, proof in egds.items() if not proof.needs_choices}
    return not _why_not_separable(prover, stratum, without_choices, known)


def _unproven(proofs: Mapping[Check, Proof]) -> str:
    for rule, proof in proofs.items():
        if not proof.complete:
            return f"consistency with {rule.label} is not proven: {proof.reason}"
    return ""


def _rewritten_egds(proofs: Mapping[EGD, Proof]) -> list[EGD]:
    rewritten = []
    for egd, proof in proofs.items():
        if not proof.plain:
            equating = [cq for cq in proof.union if cq.answer[0] != cq.answer[1]]
            rewritten += [
                replace(egd, body=cq.body, left=cq.answer[0], right=cq.answer[1], written="") for cq in equating
            ]
    return rewritten


def _rewritten_constraints(proofs: Mapping[Constraint, Proof]) -> list[Constraint]:
    rewritten = []
    for constraint, proof in proofs.items():
        if not proof.plain:
            rewritten += [replace(constraint, body=cq.body) for cq in proof.union]
    return rewritten


def _confirm(prover: Prover, plan: RunPlan, known: Guarantees) -> Guarantees:
    """Once the last EGD has run, each provisional read is either final or withdrawn."""
    settling = prover.settling
    withdrawn = settling.not_final(known.provisional, plan.early_readers, known, settling.egds_under_choices)
    if prover.program.merges_names:
        # Merged names are new data, so what was proven before them counts only if it is proven again.
        withdrawn |= {name for name in known.provisional if not _is_all_stored(prover, name, known)}
    return with_withdrawn(replace(known, provisional=frozenset()), withdrawn)


def _is_all_stored(prover: Prover, predicate: str, known: Guarantees) -> bool:
    proof = prover.prove_over_settled(atomic_query(predicate, prover.program.arities[predicate]), known)
    return proof.fixpoint if predicate in known.settled_on_nulls else proof.complete and proof.plain


def _settle(prover: Prover, plan: RunPlan, stratum: Stratum, known: Guarantees) -> Guarantees:
    """Decide which of the stratum's predicates the next strata may negate, on terms of the input and on nulls."""
    settled = set(known.settled).difference(stratum.negated)
    settled_on_nulls = set(known.settled_on_nulls).difference(stratum.negated)
    provisional = set(known.provisional)
    for predicate in stratum.negated:
        if predicate in known.withdrawn:
            continue
        on_terms, on_nulls = _verdicts(prover, plan, stratum, known, predicate)
        if on_terms is not Verdict.OPEN:
            settled.add(predicate)
        if on_nulls is not Verdict.OPEN:
            settled_on_nulls.add(predicate)
        if Verdict.PROVISIONAL in (on_terms, on_nulls):
            provisional.add(predicate)
    return replace(
        known,
        settled=frozenset(settled),
        settled_on_nulls=frozenset(settled_on_nulls),
        provisional=frozenset(provisional),
    )


def _verdicts(
    prover: Prover, plan: RunPlan, stratum: Stratum, known: Guarantees, predicate: str
) -> tuple[Verdict, Verdict]:
    """For the rules that negate the predicate on terms of the input, and for those that negate it on nulls."""
    program = prover.program
    waiting = [egd for egd in program.egds if egd not in stratum.egds]
    proof = prover.prove_over_settled(atomic_query(predicate, program.arities[predicate]), known)
    judge = partial(
        prover.settling.judge,
        known=known,
        # What was judged in an earlier stratum has not changed since, or the run would have been refused.
        complete=(proof.complete and proof.plain) or predicate in known.settled,
        fixpoint=proof.fixpoint or predicate in known.settled_on_nulls,
        undecided=prover.settling.egds_under_choices,
        waiting=waiting,
    )
    readers = plan.early_readers if waiting else program.rules
    of_nulls = [reader for reader in readers if predicate in prover.settling.negated_on_nulls(reader)]
    on_terms = judge(read_of(predicate, (reader for reader in readers if reader not in of_nulls)))
    on_nulls = judge(read_of(predicate, of_nulls)) if of_nulls else Verdict.OPEN
    return on_terms, on_nulls
