"""What is proven once a stage or a stratum has run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from chaseplan.dependence import derived_by, downstream, read_by
from chaseplan.proofs import Finished, Guarantees, Proof
from chaseplan.rules import EGD, TGD, Constraint, Rule, atomic_query, violation_query
from chaseplan.strategy import Stage, Strategy, Stratum

R = TypeVar("R", bound=Rule)


class Conclusion(NamedTuple):
    """`known` holds once these rewritten EGDs and constraints have found nothing in the stored facts."""

    known: Guarantees
    egds: list[EGD]
    constraints: list[Constraint]


def readable(rules: Sequence[R], known: Guarantees) -> list[R]:
    """The rules whose negated predicates are all proven complete. No other may fire."""
    return [rule for rule in rules if known.settled.issuperset(rule.negates)]


def after_stage(strategy: Strategy, stage: Stage, known: Guarantees, active: Sequence[TGD], levels: int) -> Guarantees:
    """`active` are the rules that may still have triggers; there are none if the stage ran to its end."""
    ran = readable(stage.rules, known)
    if stage.method in ("guarded", "blocked", "choices"):
        if active or (stage.method == "choices" and len(ran) < len(stage.rules)):
            return known
        return replace(known, finished=(*known.finished, Finished(stage.method, stage.rules, stage.depth)))
    idle = known.closed.union(ran).difference(active)
    pending = [tgd for tgd in strategy.tgds if tgd not in idle]
    closed = idle.difference(downstream(strategy.tgds, derived_by(pending))) if pending else idle
    finished = (Finished("depth", stage.rules, levels),) if active and stage.method == "depth" else ()
    return replace(known, closed=closed, finished=known.finished + finished)


def rewriting_serves(strategy: Strategy, stratum: Stratum, known: Guarantees) -> bool:
    """Whether the chase may stop here, with every goal still proven."""
    proofs = (strategy.prover.prove_under_tgds(goal, known) for goal in stratum.goals)
    if not all(proof.complete for proof in proofs):
        return False
    concluded = conclude(strategy, stratum, known).known
    return not (concluded.merges_open or concluded.constraints_open)


def conclude(strategy: Strategy, stratum: Stratum, known: Guarantees) -> Conclusion:
    prover = strategy.prover

    def prove(rule: EGD | Constraint) -> Proof:
        if not readable([rule], known):
            return Proof((), False, "it negates a predicate that is not proven complete")
        proof = prover.prove_under_tgds((violation_query(rule),), known, flat=True)
        # The checks read stored facts only.
        return Proof((), False, "it negates a predicate whose stored facts fall short") if proof.views else proof

    # What depends on a choice is decided with the choices, where they can be grounded.
    egds, constraints = (
        {rule: prove(rule) for rule in rules if not (strategy.choices and strategy.choices.touches(rule.body))}
        for rules in (stratum.egds, stratum.constraints)
    )
    merges_open = _unproven(egds)
    if not all(proof.fixpoint for proof in egds.values()) and (why := strategy.why_not_separable(stratum.egds)):
        more = "; raise --max-levels, --max-facts or --max-seconds, or drop the EGD" if known.stopped else ""
        merges_open = f"the chase has not ended, and its EGDs may add answers or fail later: {why}{more}"
    known = replace(known, merges_open=merges_open, constraints_open=known.constraints_open or _unproven(constraints))
    settled = set(known.settled)
    # Whether an EGD merges under a choice is known only at the end, too late for a negation.
    undecided = not prover.uncertain.isdisjoint(read_by(strategy.program.egds))
    for predicate in () if undecided else stratum.negated:
        proof = prover.prove_under_tgds((atomic_query(predicate, strategy.program.arities[predicate]),), known)
        if proof.plain and prover.settles(proof, known, on_nulls=predicate in strategy.negated_on_nulls):
            settled.add(predicate)
    return Conclusion(
        replace(known, settled=frozenset(settled)),
        [
            EGD(rule.label, cq.body, *cq.answer, place=rule.place)
            for rule, proof in egds.items()
            for cq in (() if proof.plain else proof.union)
            if cq.answer[0] != cq.answer[1]
        ],
        [
            Constraint(rule.label, cq.body, place=rule.place)
            for rule, proof in constraints.items()
            for cq in (() if proof.plain else proof.union)
        ],
    )


def complete_predicates(strategy: Strategy, known: Guarantees) -> list[str]:
    """The predicates whose stored facts over constants are proven to be all that there are."""
    prover, arities = strategy.prover, strategy.program.arities
    if prover.doubt(known) or known.constraints_open:
        return []
    growing = derived_by(tgd for tgd in strategy.tgds if tgd not in known.closed) | prover.uncertain
    return [p for p in arities if p not in growing or prover.holds_all(atomic_query(p, arities[p]), known)]


def _unproven(proofs: dict[EGD | Constraint, Proof]) -> str:
    doubts = (
        f"consistency with {rule.label} is not proven: {p.reason}" for rule, p in proofs.items() if not p.complete
    )
    return next(doubts, "")
