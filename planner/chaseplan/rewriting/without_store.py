"""Rewritings for use without a store, where no run checks the data or applies the EGDs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from chaseplan.analysis.computed_values import computing_in_a_cycle
from chaseplan.analysis.dependencies import derived_by, joined_in, negated_in, read_by, upstream
from chaseplan.analysis.positions import affected
from chaseplan.analysis.separability import why_egds_matter
from chaseplan.budget import Budget
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.negation import Read, Verdict
from chaseplan.errors import InputError
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, UCQ, Query
from chaseplan.model.rules import EGD, TGD
from chaseplan.model.terms import places
from chaseplan.procedures import prover_for
from chaseplan.rewriting.cache import NORMAL, RewritingCache, Rules
from chaseplan.rewriting.factoring import factored
from chaseplan.rewriting.joined import JoinedUnions, atoms_in
from chaseplan.rewriting.rewriter import Rewriter, RewrittenUnion
from chaseplan.syntax.owl.vocabulary import SAME_AS

# A join of unions with a greater product gets only a short try at being multiplied out.
_LARGE_PRODUCT = 5_000
_SHORT_TRY = NORMAL / 3
_HOPELESS_TRY = 0.001
# A plain union of up to so many queries stays as it is in SQL, if it has dropped some of the product.
_SMALL_UNION = 100


class StandaloneRewriting(NamedTuple):
    """A union over the input tables, and why it gives all of a query's answers or may not."""

    union: UCQ
    depth: int
    complete: bool
    reason: str
    # The same query as a join of unions, where that is the better one to evaluate.
    joined: JoinedUnions | None = None
    # If not, the plain union is too large, and `union` is only some of it.
    multiplied_out: bool = True


class Standalone:
    """Rewrites the queries of one program. `effort` multiplies the budget."""

    def __init__(self, program: Program, effort: float) -> None:
        _refuse_names(program)
        self._program = program
        self._effort = effort
        self._prover = prover_for(program, "restricted")
        # Apart from the prover's, so that a part which fails takes nothing from the budget of a whole query.
        self._parts = RewritingCache()
        self._known = Guarantees(unknown=tuple(map(tuple, places(program.facts).values())))
        self._not_separable: dict[tuple[EGD, ...], str | None] = {}

    def rewrite(self, query: Query) -> StandaloneRewriting:
        prover = self._prover
        rules = upstream(prover.tgds, joined_in(query.union))
        _refuse_aggregates(query, rules)
        effort = self._effort * prover.rewritings.effort(rules)
        if computing_in_a_cycle(rules):
            # It cannot saturate, and each step makes a longer chain of assignments.
            effort *= _HOPELESS_TRY
        joined, depth = self._by_parts(rules, query.union, effort)
        if joined and joined.product > _LARGE_PRODUCT:
            # The budgets of the cache shrink with each failure, and this one is expected.
            found = Rewriter(rules).rewrite(query.union, Budget().scaled(self._effort * _SHORT_TRY))
        else:
            found = prover.rewritings.whole(rules, query.union, effort)
        if found.complete or not joined:
            depth = found.depth
        if joined and _is_better_plain(found, joined):
            joined = None
        multiplied_out = found.complete or not joined
        union = tuple(cq for cq in found.union if self._may_be_read(cq))
        if not found.complete and not joined:
            doubt = "the rewriting did not saturate within its budget; raise --effort, or use `lakechase run`"
            if computing_in_a_cycle(rules):
                doubt = "a computed value can feed its own rule, which only `lakechase run` can follow to its end"
        elif len(union) < len(found.union) or prover.negates_nulls([*rules, *query.union]):
            doubt = "it negates something that a rule or a merge can change, which only `lakechase run` can decide"
        elif read_by(query.union) & prover.uncertain:
            doubt = "it depends on a choice between disjuncts, which only `lakechase run` can decide"
        else:
            doubt = self._doubt(query)
        if doubt:
            return StandaloneRewriting(union, depth, False, doubt, joined, multiplied_out)
        reason = "the rewriting saturated, so it is complete on any data"
        if self._prover.omissions.effect(self._known).binding:
            reason += " that is consistent with the whole ontology"
        elif self._program.egds or self._program.constraints:
            reason += " that satisfies the constraints and EGDs"
        return StandaloneRewriting(union, depth, True, reason, joined, multiplied_out)

    def _by_parts(self, rules: Rules, union: UCQ, effort: float) -> tuple[JoinedUnions | None, int]:
        """The join of the rewritings of the query's parts, if it has parts and they all saturate; and its depth."""
        if all(len(cq.body.positive) < 2 for cq in union) or not self._negates_only_tables([*rules, *union]):
            return None, 0
        joined, parts = factored(union, affected(rules))
        if len(parts) <= len(union):
            return None, 0
        found = self._parts.by_parts(rules, joined, parts, effort)
        if found is None:
            return None, 0
        return JoinedUnions(found.union, found.views), found.depth

    def _negates_only_tables(self, readers: Sequence[TGD | CQ]) -> bool:
        """Whether every query of the rewriting may be read, so that none has to be judged by itself."""
        negated = negated_in(readers)
        if not negated:
            return True
        if self._program.egds or self._program.omitted or self._prover.negates_nulls(readers):
            return False
        return self._not_in_tables.isdisjoint(negated)

    def _may_be_read(self, cq: CQ) -> bool:
        """Whether the input alone decides the query's negations. No EGD is applied to the stated unknown values."""
        if self._program.merges_names and cq.body.awaited:
            return False
        for predicate in negated_in([cq]):
            verdict = self._prover.settling.judge(
                Read(predicate, (cq,)),
                self._known,
                complete=predicate not in self._not_in_tables,
                fixpoint=True,
                undecided=self._program.egds if self._known.unknown else (),
            )
            if verdict is not Verdict.FINAL:
                return False
        return True

    @cached_property
    def _not_in_tables(self) -> set[str]:
        return derived_by(self._prover.with_choices) | {fact.predicate for fact in self._program.facts}

    def _doubt(self, query: Query) -> str:
        left_out = self._prover.omissions.effect(self._known)
        if left_out.may_change(read_by(query.union)):
            return f"{len(self._program.omitted)} axiom(s) of the ontology have no translation, and may add answers"
        if self._program.merges_names:
            return "owl:sameAs merges names, which only `lakechase run` does"
        if self._program.has_unions and left_out.choices_may_change(read_by(query.union)):
            return "an EGD depends on a choice between disjuncts, which only `lakechase run` can decide"
        if not self._program.egds:
            return ""
        settling = self._prover.settling
        egds = tuple(settling.egds_reaching(read_by(query.union), self._known))
        reach = settling.reach(self._known)
        stated = reach.pools_at(position for group in self._known.unknown or () for position in group)
        if not stated.isdisjoint(reach.merged_by(egds)):
            return "an EGD may resolve an unknown value of the stated facts, which only `lakechase run` does"
        if egds and egds not in self._not_separable:
            self._not_separable[egds] = why_egds_matter(replace(self._program, egds=egds))
        why = self._not_separable.get(egds)
        return f"the EGDs may add answers: {why}" if why else ""


def _refuse_names(program: Program) -> None:
    """An ontology with owl:sameAs still gets its rewritings, without the claim that they are complete."""
    for egd in program.egds:
        if egd.merges_names and read_by([egd]) != {SAME_AS}:
            message = f"the rule {egd.label} merges names with ~, which a rewriting cannot hold"
            raise InputError(message, egd.place, "use `lakechase run`")


def _refuse_aggregates(query: Query, rules: Rules) -> None:
    hint = "use `lakechase run`, or rewrite its body as a query of its own and group that in your SQL"
    if any(cq.body.aggregation for cq in query.union):
        raise InputError(f"the query {query.name} has an aggregate, which a rewriting cannot hold", query.place, hint)
    for rule in rules:
        if rule.body.aggregation or rule.body.running:
            predicate = users_name(rule.head[0].predicate)
            message = f"the query {query.name} reads {predicate}, an aggregate, which a rewriting cannot hold"
            raise InputError(message, query.place, hint)


def _is_better_plain(plain: RewrittenUnion, joined: JoinedUnions) -> bool:
    if not plain.complete:
        return False
    if len(plain.union) < joined.product and len(plain.union) <= _SMALL_UNION:
        return True
    return atoms_in(plain.union) <= atoms_in(joined.members)
