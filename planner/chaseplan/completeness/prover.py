"""When a query's answers over a store are complete, and why. Only this module proves them so."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from chaseplan.analysis.dependencies import derived_by, downstream, joined_in, read_by, upstream
from chaseplan.completeness.choices import Choices
from chaseplan.completeness.guarantees import Finished, Guarantees
from chaseplan.completeness.merge_proofs import MergeProofs
from chaseplan.completeness.negation import Read, Settling, Verdict
from chaseplan.completeness.null_reads import NullReads
from chaseplan.completeness.omissions import Omissions
from chaseplan.completeness.open_rules import OpenRules
from chaseplan.completeness.proof import Proof
from chaseplan.model.body import NAMES
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, UCQ, atomic_query
from chaseplan.model.rule_set import RuleSet
from chaseplan.model.rules import TGD, Rule, head_atoms
from chaseplan.normalize.head_pieces import as_conjunctions, pieces
from chaseplan.normalize.keyed_heads import derived_by_split_heads
from chaseplan.rewriting.cache import RewritingCache
from chaseplan.stopwatch import doing, out_of_time
from chaseplan.syntax.dlgp_printer import show

T = TypeVar("T")


class ProofSource(Protocol):
    """What the prover asks of a procedure that has finished. `Procedure` says what each method gives."""

    def prove(self, prover: "Prover", union: UCQ, finished: Finished) -> Proof | None: ...

    def reduce(self, prover: "Prover", union: UCQ, finished: Finished, open_rules: OpenRules) -> UCQ | None: ...

    def restate(self, prover: "Prover", union: UCQ, finished: Finished) -> Proof | None: ...


class Prover:
    """The proofs for one program. What it works out is kept, since planning asks for much of it first."""

    def __init__(self, program: Program, variant: str, procedures: Mapping[str, ProofSource]) -> None:
        # By name. A store may also name one that only a later release has.
        self._procedures = procedures
        self.program = program
        self.variant = variant
        # The TGDs as they fire, one piece of a head at a time.
        self.tgds = pieces(program.tgds)
        self.rewritings = RewritingCache()
        self._last_open: OpenRules | None = None
        self._remembered: dict[Hashable, Any] = {}

    @cached_property
    def uncertain(self) -> set[str]:
        """The predicates whose facts can depend on a choice between disjuncts."""
        chosen = {atom.predicate for rule in self.program.disjunctions for atom in head_atoms(rule)}
        if not chosen:
            return set()
        return chosen | derived_by(downstream(self.tgds, chosen, through_negation=True))

    @cached_property
    def choices(self) -> Choices | None:
        """How to ground the disjunctions whose chase is proven to end, if there are any."""
        if not self.program.disjunctions:
            return None
        choices = Choices(self.program, self.tgds, self.uncertain)
        return choices if choices.disjunctions else None

    @cached_property
    def settling(self) -> Settling:
        return Settling(self.program, self.tgds, self.with_choices, self.uncertain)

    @cached_property
    def null_reads(self) -> NullReads:
        return NullReads(self.program, self.tgds, self.settling, self.uncertain)

    @property
    def omissions(self) -> Omissions:
        return self.settling.omissions

    @cached_property
    def merges(self) -> MergeProofs:
        return MergeProofs(self.program, self.tgds, self.settling)

    @cached_property
    def with_choices(self) -> tuple[TGD, ...]:
        """The rules, with `|` read as "and"."""
        if not self.program.disjunctions:
            return self.tgds
        return RuleSet(self.tgds + as_conjunctions(self.program.disjunctions))

    def remembered(self, work: Callable[[tuple[TGD, ...]], T], rules: tuple[TGD, ...]) -> T:
        """What the function gives for these rules, worked out once."""
        if (work, rules) not in self._remembered:
            self._remembered[work, rules] = work(rules)
        result: T = self._remembered[work, rules]
        return result

    def negates_nulls(self, things: Iterable[Rule | CQ]) -> list[str]:
        """The predicates that these bodies negate on a variable which can hold an invented value."""
        negating = [thing for thing in things if thing.body.negative]
        return [predicate for thing in negating for predicate in self.settling.negated_on_nulls(thing)]

    def prove(self, union: UCQ, known: Guarantees) -> Proof:
        """The proof for a query, given all that is known about the store."""
        proof = self.prove_under_tgds(union, known)
        return self._judged(proof, read_by(union), known) if proof.complete else proof

    def after_choices(self, union: UCQ, proof: Proof, known: Guarantees) -> Proof:
        """The proof once the answers that hold on every branch of the finished chase are added."""
        if proof.union != union or not self.choices_cover(union, known):
            return proof
        decided = replace(proof, complete=True, reason="every choice between disjuncts was decided")
        return self._judged(decided, read_by(union), known)

    def _judged(self, proof: Proof, predicates: set[str], known: Guarantees) -> Proof:
        """A proof under the TGDs, once the checks and the axioms that were left out are taken into account."""
        if objection := self._objection(predicates, known):
            return replace(proof, complete=False, reason=objection)
        if self.doubt(known):
            return replace(proof, reason=f"{proof.reason}; this holds if the data is consistent, which is not proven")
        return proof

    def _objection(self, predicates: set[str], known: Guarantees) -> str:
        """Why no query over these predicates is complete, whatever the TGDs give."""
        left_out = self.omissions.effect(known)
        if left_out.may_change(predicates):
            return self._no_translation("may add answers")
        doubt = known.merges_open or known.constraints_open
        # An ontology's union that cannot be decided costs no more than it would if it were left out.
        if doubt and self.program.has_unions and known.only_choices_open and not known.withdrawn:
            return doubt if left_out.choices_may_change(predicates) else ""
        return doubt

    def _no_translation(self, effect: str) -> str:
        omitted = f"{len(self.program.omitted)} axiom(s) of the ontology have no translation"
        return f"{omitted}, and {effect}; `lakechase analyze` lists them"

    def grounded(self, known: Guarantees) -> Choices | None:
        """The program's choices, if the store holds all their possible facts."""
        choices = self.choices
        if choices is None or known.withdrawn or known.merged_constants:
            return None
        if not any(set(done.rules) == set(choices.rules) for done in known.finished):
            return None
        if not known.closed.issuperset([*choices.dependent_tgds, *upstream(self.tgds, choices.reads)]):
            return None
        if any(self.settling.unsettled_in(rule, known) for rule in choices.disjunctions):
            return None
        return choices if self.settling.nulls_are_final(choices.reads, known) else None

    def choices_cover(self, union: UCQ, known: Guarantees) -> bool:
        """Whether the stored and the possible facts hold every match of the union, on any branch."""
        choices = self.grounded(known)
        joined = joined_in(union)
        if choices is None or not joined.isdisjoint(choices.out_of_reach):
            return False
        return known.closed.issuperset(upstream(self.tgds, joined)) and self.settling.nulls_are_final(joined, known)

    @doing("listing the predicates that are complete")
    def complete_predicates(self, known: Guarantees) -> list[str]:
        """The predicates whose stored facts over constants are all that there are, by what is already worked out.

        It starts no search, and follows rules back only from predicates that were rewritten before.
        """
        if self._objection(set(), known):
            return []
        growing = self.growing(known) | self.uncertain
        thrifty = copy(self)
        thrifty.rewritings = self.rewritings.already_computed()
        complete = []
        for predicate in self.program.predicates:
            if self._objection({predicate}, known):
                continue
            if predicate in growing:
                proof = thrifty.prove((atomic_query(predicate, self.program.arities[predicate]),), known)
                if not (proof.complete and proof.plain):
                    continue
            complete.append(predicate)
        return complete

    def doubt(self, known: Guarantees) -> str:
        """Why the data may be inconsistent, or have more facts than the TGDs give."""
        doubt = known.merges_open or known.constraints_open
        if not doubt and self.omissions.effect(known).binding:
            return self._no_translation("may make the data inconsistent")
        return doubt

    @doing("proving that answers are complete")
    def prove_under_tgds(self, union: UCQ, known: Guarantees) -> Proof:
        """As `prove`, taking for granted that the data is consistent and that no merge is missing."""
        proof = self._over_the_users_tables(union, known)
        return proof if proof.complete else self._restated(union, known) or proof

    def _over_the_users_tables(self, union: UCQ, known: Guarantees) -> Proof:
        kept = []
        refusals = []
        negated: dict[str, UCQ] = {}
        for cq in union:
            refusal, views = self._read_negations(cq, known)
            refusal = self.why_withheld(cq, known) or refusal
            if refusal:
                refusals.append(refusal)
            else:
                kept.append(cq)
                negated |= views
        # The solver reads no views. But an ontology's rewritings can be too large to do without them.
        with_views = self.program.has_unions or self.uncertain.isdisjoint(read_by(kept))
        proof = self._positive(tuple(kept), known, with_views=with_views)
        if refusals:
            proof = replace(proof, complete=False, plain=False, reason=refusals[0])
        return replace(proof, views=proof.views | negated, plain=proof.plain and not negated)

    def prove_over_settled(self, cq: CQ, known: Guarantees) -> Proof:
        """As `prove_under_tgds`, for what a run itself reads: its negations are settled, and it has no views."""
        if reason := self.why_withheld(cq, known):
            return Proof((), False, reason)
        if self.settling.unsettled_in(CQ((), cq.body), known):
            refusal = Proof((), False, "it negates or aggregates a predicate that is not proven complete")
            restated = self._restated((cq,), known)
            return restated if restated and not restated.views else refusal
        proof = self._positive((cq,), known)
        restated = None if proof.complete else self._restated((cq,), known)
        return restated if restated and not restated.views else proof

    def _restated(self, union: UCQ, known: Guarantees) -> Proof | None:
        """The proof over the tables of a procedure that keeps its own, if one has finished for the union."""
        for finished in reversed(known.finished):
            procedure = self._procedures.get(finished.procedure)
            proof = procedure.restate(self, union, finished) if procedure else None
            if proof is None:
                continue
            if proof.plain:
                return proof
            rest = self._over_the_users_tables(proof.union, known)
            reason = proof.reason if rest.complete else rest.reason
            return Proof(rest.union, proof.complete and rest.complete, reason, plain=False, views=rest.views)
        return None

    def growing(self, known: Guarantees) -> set[str]:
        """The predicates that a rule which may still fire derives."""
        return self._open(known).growing

    def why_withheld(self, cq: CQ, known: Guarantees) -> str:
        """Why the stored facts that match the query may be wrong, if they may."""
        if not known.withdrawn or read_by([cq]).isdisjoint(self._open(known).withheld):
            return ""
        name = users_name(min(known.withdrawn))
        return f"its rows may rest on a negation or an aggregate of {name}, which an unfinished EGD can still change"

    def _read_negations(self, cq: CQ, known: Guarantees) -> tuple[str, dict[str, UCQ]]:
        """Why the query's negations cannot be read, or else the rewritings that stand in for negated predicates."""
        views = {}
        for atom in cq.body.awaited:
            read = Read(atom.predicate, (cq,))
            on_nulls = self.settling.is_on_nulls(read)
            asked = f"not {users_name(atom.predicate)} is asked of invented values"
            if on_nulls and self.variant != "semi-oblivious":
                return f"{asked}; run again with --variant semi-oblivious", {}
            if on_nulls and self._rests_on_a_split_head(read):
                return f"{asked}, and the run split a head that invents them; run again with this query", {}
            whole = (atomic_query(atom.predicate, len(atom.terms)),)
            if atom.predicate in known.settled and not on_nulls:
                proof = Proof(whole, True, "it is settled")
            else:
                proof = self._positive(whole, known)
            if self.settling.judge(read, known, complete=proof.complete, fixpoint=proof.fixpoint) is not Verdict.FINAL:
                return _unsettled(atom.predicate), {}
            if not proof.plain and any(set(each.answer) & set(each.body.computed) for each in proof.union):
                # Values that were never stored have no ids to be read by.
                return _unsettled(atom.predicate), {}
            if not proof.plain:
                views[atom.predicate] = proof.union
        return "", views

    def _rests_on_a_split_head(self, read: Read) -> bool:
        """Split rules give the same certain answers, but may invent fewer values."""
        split = self.remembered(derived_by_split_heads, self.tgds) if self.program.egds else None
        return bool(split and split & self.settling.behind(read))

    def _positive(self, union: UCQ, known: Guarantees, *, with_views: bool = False) -> Proof:
        """The proof for the union's positive atoms. `with_views`, the parts of a query may be rewritten apart."""
        open_rules = self._open(known)
        unsettled = _blamed(joined_in(union), open_rules.behind_unsettled)
        if unsettled:
            stopped = f"; the chase has not ended ({known.stopped})" if known.stopped else ""
            return self._by_layers(open_rules, union) or Proof(union, False, _unsettled(unsettled[0]) + stopped)
        proof = self._under(open_rules, union, with_views)
        if chosen := sorted(read_by(union) & self.uncertain):
            reason = f"{chosen[0]} depends on a choice between disjuncts, so these are the answers that need none"
            return replace(proof, complete=False, fixpoint=False, needs_choices=True, reason=reason)
        return proof

    def _by_layers(self, open_rules: OpenRules, union: UCQ) -> Proof | None:
        """The proof of a union that stands in for this one under some upper rules, with only the others left open."""
        known = open_rules.known
        if known.merged_constants or not read_by(union).isdisjoint(self.uncertain):
            return None
        for finished, _ in open_rules.finished:
            procedure = self._procedures.get(finished.procedure)
            reduced = procedure.reduce(self, union, finished, open_rules) if procedure else None
            if reduced is None:
                continue
            below = self._positive(reduced, replace(known, closed=known.closed.union(finished.rules)))
            if below.complete:
                reason = f"it was rewritten through the upper rules; below them, {below.reason}"
                return Proof(below.union, True, reason, plain=False)
        return None

    def _open(self, known: Guarantees) -> OpenRules:
        if self._last_open is None or self._last_open.known is not known:
            self._last_open = OpenRules(self.tgds, self.settling, known, self.rewritings)
        return self._last_open

    def _under(self, open_rules: OpenRules, union: UCQ, with_views: bool) -> Proof:
        """The proof under the rules that may still fire: from a procedure that has finished, else by rewriting."""
        joined = joined_in(union)
        if joined.isdisjoint(open_rules.growing):
            return Proof(union, True, "the rules that it depends on reached a fixpoint", fixpoint=True)
        if open_rules.known.merged_constants:
            return Proof(union, False, not_told_apart(open_rules.known.merged_constants))
        # Every proof below takes a negated atom to hold of terms of the input only.
        on_nulls = self.negates_nulls(union) or _blamed(joined, open_rules.behind_negated_nulls)
        if on_nulls:
            name = users_name(on_nulls[0])
            return Proof(union, False, f"not {name} is asked of invented values, and the chase has not ended")
        for finished, beyond in open_rules.finished:
            procedure = self._procedures.get(finished.procedure)
            if procedure and joined.isdisjoint(beyond):
                proof = procedure.prove(self, union, finished)
                if proof:
                    return proof
        if proof := self._by_layers(open_rules, union):
            return proof
        found = self.rewritings.under(open_rules.rules, union, with_views=with_views)
        if found is None:
            return Proof(union, False, _not_ended(open_rules.known))
        size = sum(map(len, found.views.values())) or len(found.union)
        reason = f"its full rewriting ({size} queries) was evaluated over the stored tables"
        return Proof(found.union, True, reason, plain=False, views=found.views)


def _blamed(joined: set[str], behind: Mapping[str, str]) -> list[str]:
    """The negated predicates that stand in the way of these."""
    return sorted(behind[predicate] for predicate in joined if predicate in behind)


def _not_ended(known: Guarantees) -> str:
    if out_of_time() and not known.stopped:
        return "the time ran out before a proof was found; raise --max-seconds"
    if known.stopped:
        return f"the chase has not ended ({known.stopped}) and the query's rewriting did not saturate; {known.advice}"
    advice = "run again with this query, so that the chase is planned for it"
    return f"the chase has not ended and the query's rewriting did not saturate; {advice}"


def not_told_apart(merged: Iterable[str]) -> str:
    return f"~ has merged {' and '.join(map(show, merged))}, so only the end of the chase is a proof, and it has none"


def _unsettled(predicate: str) -> str:
    if predicate == NAMES:
        return "~ may still merge a name that a built-in reads, so nothing was derived from that"
    return f"{users_name(predicate)} is negated or aggregated but may still change, so nothing was derived from that"
