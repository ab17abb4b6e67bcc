"""Disjunction: the engine grounds the part that depends on a choice, and clingo finds what holds on every branch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from chaseplan.completeness.choices import Choices, twin_of
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.model.body import Body
from chaseplan.model.queries import UCQ, violation_query
from chaseplan.model.rules import EGD, Constraint
from chaseplan.plan.query_planner import plan_matches
from chaseplan.plan.statistics import Age
from lakechase.disjunction.bounded_search import BoundedSearch, searchable_checks
from lakechase.disjunction.ground_program import GroundProgram, Row, Undecided, Values
from lakechase.execution import violations
from lakechase.execution.executor import Executor
from lakechase.execution.violations import Witness
from lakechase.store.level_set import LevelSet
from lakechase.store.violation import Violation

if TYPE_CHECKING:
    from clingo import Backend


MAX_GROUND = 1_000_000
MAX_SECONDS = 120


def decide_choices(
    executor: Executor, facts: LevelSet, prover: Prover, choices: Choices, known: Guarantees
) -> tuple[Guarantees, Violation | None]:
    """Consistency with the EGDs and constraints that depend on a choice: one branch must satisfy them all."""
    checks = [rule for rule in _all_checks(prover) if choices.decides(rule.body)]
    if not checks:
        return known, None
    try:
        covered = prover.choices_cover(tuple(map(violation_query, checks)), known)
        if not covered or prover.settling.readable(checks, known) != checks:
            raise Undecided("the possible facts are not all known")
        solver = Solver(executor, facts, prover, choices, known)
        broken = solver.conflict()
        if broken:
            return known, violations.of_every_choice(executor, broken)
        if solver.merging:
            raise Undecided(f"{solver.merging} merges an unknown value under a choice")
    except Undecided as reason:
        doubt = f"consistency with {checks[0].label} is not proven: {reason}"
        if any(isinstance(rule, EGD) for rule in checks):
            return replace(known, merges_open=known.merges_open or doubt), None
        return replace(known, constraints_open=known.constraints_open or doubt), None
    return known, None


def search_for_conflict(executor: Executor, facts: LevelSet, prover: Prover, known: Guarantees) -> Violation | None:
    """For the checks whose choices cannot all be listed: a violation, if every branch of a bounded search has one."""
    checks = tuple(map(violation_query, searchable_checks(prover)))
    if not checks or prover.choices_cover(checks, known):
        return None
    with suppress(Undecided):
        if broken := BoundedSearch(executor, facts, prover, known, set()).conflict():
            return violations.of_every_choice(executor, broken)
    return None


def _all_checks(prover: Prover) -> list[EGD | Constraint]:
    return [*prover.program.egds, *prover.program.constraints]


class Solver(GroundProgram):
    """All instances of the rules over the possible facts that the store holds."""

    def __init__(
        self, executor: Executor, facts: LevelSet, prover: Prover, choices: Choices, known: Guarantees
    ) -> None:
        super().__init__(executor, MAX_SECONDS)
        self._facts = facts
        self._choices = choices
        # How many more ground facts and rules may come to the driver.
        self._room = MAX_GROUND
        # The label of an EGD that would merge a null, which the ground program leaves out.
        self.merging = ""
        # The journal's counts may tell that it is too large, before any row is fetched.
        counts = facts.counts[Age.ALL]
        ids = executor.ids
        if sum(counts[ids[twin_of(name)]] - counts[ids[name]] for name in choices.uncertain) > MAX_GROUND:
            raise _too_large()
        # All rows are fetched first, so that little time is lost on a program that turns out too large.
        open_facts = [(atom, self._matches([body])) for atom, body in choices.open_facts()]
        rules = [(grounding, self._matches(grounding.bodies)) for grounding in choices.groundings()]
        readable = prover.settling.readable(_all_checks(prover), known)
        checks = [(rule, self._matches(choices.needing_a_choice(rule.body))) for rule in readable]
        with self._control.backend() as backend:
            for atom, matches in open_facts:
                for values in matches:
                    self._atoms[atom.predicate, self._row(atom.terms, values)] = backend.add_atom()
            for (_, conditions, branches), matches in rules:
                for values in matches:
                    heads = [self._open(branch, values) for branch in branches]
                    self._add_rule(backend, self._open(conditions, values), heads)
            for rule, matches in checks:
                self._add_checks(backend, rule, matches)

    def answers(self, union: UCQ) -> list[Row]:
        """The answers that hold on every branch, though no match of stored facts gives them."""
        if any(not set(cq.answer).isdisjoint(cq.body.computed) for cq in union):
            raise Undecided("the query computes a value from what depends on a choice")
        return self._certain(
            (self._row(cq.answer, values), self._open(self._choices.conditions(cq.body), values))
            for cq in union
            for values in self._matches(self._choices.needing_a_choice(cq.body))
        )

    def _add_checks(self, backend: Backend, rule: EGD | Constraint, matches: Iterator[Values]) -> None:
        conditions = self._choices.conditions(rule.body)
        for values in matches:
            pair = self._row((rule.left, rule.right), values) if isinstance(rule, EGD) else (0, 1)
            if pair[0] != pair[1] and isinstance(rule, EGD) and rule.merges_names:
                raise Undecided(f"{rule.label} merges names under a choice")
            if pair[0] != pair[1] and min(pair) < 0:
                self.merging = rule.label
            elif pair[0] != pair[1]:
                stored = {v: value for v, value in values.items() if v not in rule.body.computed}
                self._add_check(backend, self._open(conditions, values), Witness(rule, stored))

    def _matches(self, bodies: Sequence[Body]) -> Iterator[Values]:
        held = bodies[0].variables if bodies else ()
        plan = plan_matches(bodies, held, self._executor.statistics(self._facts))
        rows = self._executor.distinct_rows(plan, self._facts, self._room + 1) if plan else []
        self._room -= len(rows)
        if self._room < 0:
            raise _too_large()
        return (dict(zip(held, row[1:], strict=True)) for row in rows)


def _too_large() -> Undecided:
    return Undecided(f"more than {MAX_GROUND:,} ground facts and rules depend on a choice")
