"""Rewritings for use without a store, where no run checks the data or applies the EGDs."""

from functools import cached_property
from typing import NamedTuple

from chaseplan.dependence import derived_by, negated_in, read_by, upstream
from chaseplan.proofs import Prover, Union
from chaseplan.rules import Program, Query, pieces
from chaseplan.strata import negates_nulls


class Rewritten(NamedTuple):
    union: Union
    depth: int
    complete: bool
    reason: str


class Standalone:
    def __init__(self, program: Program, effort: float) -> None:
        self._program, self._effort = program, effort
        self._prover = Prover(program, pieces(program.tgds), "restricted")

    def rewrite(self, query: Query) -> Rewritten:
        prover = self._prover
        rules = upstream(prover.tgds, read_by(query.union))
        found = prover.rewritings.whole(rules, query.union, self._effort * prover.rewritings.effort(rules))
        # The input alone does not show that a derived fact is absent.
        unknown = derived_by(prover.with_choices) | {fact.predicate for fact in self._program.facts}
        union = tuple(cq for cq in found.union if unknown.isdisjoint(negated_in([cq])))
        if not found.complete:
            doubt = "the rewriting did not saturate within its budget; raise --effort, or use `lakechase run`"
        elif len(union) < len(found.union) or negates_nulls([*rules, *query.union], prover.with_choices):
            doubt = "it negates a derived predicate or an invented value, which only `lakechase run` can decide"
        elif read_by(query.union) & prover.uncertain:
            doubt = "it depends on a choice between disjuncts, which only `lakechase run` can decide"
        else:
            doubt = self._doubt
        checked = " that satisfies the constraints and EGDs" * bool(self._program.egds or self._program.constraints)
        return Rewritten(
            union, found.depth, not doubt, doubt or f"the rewriting saturated, so it is complete on any data{checked}"
        )

    @cached_property
    def _doubt(self) -> str:
        from chaseplan.separability import why_egds_matter

        if self._program.omitted:
            return f"{len(self._program.omitted)} axiom(s) of the ontology have no translation"
        why = self._program.egds and why_egds_matter(self._program)
        return f"the EGDs may add answers: {why}" if why else ""
