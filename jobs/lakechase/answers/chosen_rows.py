"""The answers that need a choice between disjuncts: from the whole ground program, or from a bounded search."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from chaseplan.analysis.dependencies import joined_in
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import UCQ
from chaseplan.syntax.dlgp_printer import show
from lakechase.disjunction.bounded_search import BoundedSearch
from lakechase.disjunction.clingo_solver import Solver
from lakechase.disjunction.ground_program import Row, Undecided
from lakechase.execution.executor import Executor
from lakechase.store.level_set import LevelSet

_ENDLESS = 'the chase with | read as "and" is not proven to end, or did not'


class ChosenRows:
    def __init__(self, executor: Executor, facts: LevelSet, prover: Prover, known: Guarantees) -> None:
        self._executor = executor
        self._facts = facts
        self._prover = prover
        self._known = known
        self._search: BoundedSearch | None = None
        self._found: dict[tuple[UCQ, UCQ], tuple[list[Row], Proof]] = {}

    def of(self, union: UCQ, proof: Proof) -> tuple[list[Row], Proof]:
        """The rows to add to those of the proof, and the proof that they then have."""
        if (union, proof.union) not in self._found:
            self._found[union, proof.union] = self._find(union, proof)
        return self._found[union, proof.union]

    def _find(self, union: UCQ, proof: Proof) -> tuple[list[Row], Proof]:
        # The solver reads no views, and a negation may need one.
        members = tuple(cq for cq in union if not cq.body.awaited) if proof.views else proof.union
        is_covered = self._prover.choices_cover(union, self._known)
        try:
            if isinstance(self._solver, Undecided):
                raise self._solver
            rows = self._solver.answers(members)
        except Undecided as reason:
            rows, why = [], str(reason)
        else:
            if is_covered:
                return rows, proof if proof.views else self._prover.after_choices(union, proof, self._known)
            why = _ENDLESS
        if is_covered:
            return rows, replace(proof, reason=f"{proof.reason}: {why}")
        try:
            rows += self._search_for(union).answers(union)
        except Undecided as reason:
            return rows, replace(proof, reason=f"{proof.reason}: {'; '.join(dict.fromkeys([why, str(reason)]))}")
        return rows, replace(proof, reason=f"{proof.reason} or that a bounded search found: {why}")

    @cached_property
    def _solver(self) -> Solver | Undecided:
        """A failure is kept too, so that the next query does not wait for it again."""
        choices = self._prover.grounded(self._known)
        if choices is None:
            if merged := self._known.merged_constants:
                return Undecided(f"~ has merged {' and '.join(map(show, merged))}, which the rules name")
            return Undecided(_ENDLESS)
        try:
            return Solver(self._executor, self._facts, self._prover, choices, self._known)
        except Undecided as reason:
            return reason

    def _search_for(self, union: UCQ) -> BoundedSearch:
        """One search serves all the program's queries. For any other, it is widened to all that can be chosen."""
        asked = joined_in(union)
        if self._search is None or not self._search.predicates.issuperset(asked):
            uncertain = self._prover.uncertain
            goals = [joined_in(query.union) for query in self._prover.program.queries]
            wanted = asked.union(*(goal for goal in goals if not goal.isdisjoint(uncertain)))
            if asked not in goals:
                wanted |= uncertain
            self._search = BoundedSearch(self._executor, self._facts, self._prover, self._known, wanted)
        return self._search
