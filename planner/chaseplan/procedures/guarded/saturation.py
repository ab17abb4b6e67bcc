"""Compiling all that flows up from invented nulls into Datalog rules."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heappop, heappush

from chaseplan.budget import Exhausted, Meter
from chaseplan.model.flat import body_of, flat_atoms, flat_query, is_stored, query_of
from chaseplan.model.queries import CQ
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Atoms, Term, substitute, variables
from chaseplan.normalize.head_pieces import pieces
from chaseplan.procedures.guarded.datalog import Clause, Datalog
from chaseplan.procedures.guarded.elimination import Elimination
from chaseplan.procedures.guarded.inventing_rules import Claim, InventingRule
from chaseplan.stopwatch import doing, heed_deadline

DEFAULT = 4_000_000


@dataclass(frozen=True)
class Saturation:
    """Datalog rules that follow from the TGDs. When complete, they derive every fact over the stored terms."""

    datalog: tuple[TGD, ...]
    complete: bool
    _clauses: Datalog = field(repr=False, compare=False)
    _claiming: Mapping[str, Sequence[InventingRule]] = field(repr=False, compare=False)

    @doing("rewriting a query under the guarded rules")
    def rewrite(self, union: Sequence[CQ], steps: int = DEFAULT) -> tuple[tuple[CQ, ...], bool]:
        """A union to evaluate over the fixpoint of `datalog`, and whether it is proven to give every answer."""
        if all(set(cq.body.variables) <= set(cq.answer) for cq in union):
            return tuple(union), self.complete
        elimination = Elimination(self._clauses.afresh(), self._claiming, Meter(steps))
        rewritten, finished = elimination.run([flat_query(cq) for cq in union])
        return tuple(map(query_of, rewritten)), finished and self.complete


@doing("compiling the guarded rules into Datalog")
def saturate(tgds: Iterable[TGD], steps: int = DEFAULT) -> Saturation:
    """The rules must be guarded.

    >>> from chaseplan.syntax.loader import parse_dlgp
    >>> from chaseplan.syntax.dlgp_printer import show
    >>> rules = parse_dlgp("[a] has(X,Y), cat(Y) :- lady(X).  [b] owner(X) :- has(X,Y), cat(Y), adult(X).").tgds
    >>> show(saturate(rules).datalog[-1])
    '[a+b] owner(X0) :- lady(X0), adult(X0).'
    """
    return _Saturator(pieces(tgds), Meter(steps)).run()


class _Saturator:
    """Resolves every clause with every claim. The simplest conclusion is taken up first, and may spare the others."""

    def __init__(self, tgds: Sequence[TGD], meter: Meter) -> None:
        self.tgds = tgds
        self.meter = meter
        self.datalog = Datalog()
        self.given: dict[Clause, TGD] = {}
        self.claiming: dict[str, list[InventingRule]] = {}
        self.agenda: list[tuple[int, int, InventingRule, Claim]] = []
        self.seen: set[tuple[InventingRule, Atom, tuple[Term, ...], frozenset[Atom]]] = set()
        for number, tgd in enumerate(tgds):
            heed_deadline()
            if tgd.body.variables and _guard(tgd.body.positive) is None:
                raise ValueError(f"the rule {tgd.label} is not guarded")
            if tgd.existentials:
                rule = InventingRule(tgd, number)
                for claim in rule.head:
                    self._propose(rule, claim)
            elif tgd.head and tgd.head[0] not in tgd.body.positive:
                clause = Clause(tgd.head[0], flat_atoms(tgd.body), frozenset([number]))
                self.given[clause] = tgd
                self.datalog.add(clause)

    def run(self) -> Saturation:
        budget = self.meter.left
        complete = False
        with suppress(Exhausted):
            while self.agenda:
                *_, rule, claim = heappop(self.agenda)
                body = substitute(rule.body, rule.form(claim))
                self.meter.spend(8 + 2 * len(body))
                if rule.nulls.isdisjoint(claim.atom.terms):
                    self._add_clause(claim, body)
                else:
                    self._add_claim(rule, claim, body)
            complete = True
        order = list(self.datalog.clauses)
        # Tidying has a budget of its own: a rule too many does no harm.
        with suppress(Exhausted):
            self._tidy(Meter(budget // 4))
        rules = tuple(self._rule(clause) for clause in order if clause in self.datalog.clauses)
        return Saturation(rules, complete, self.datalog, self.claiming)

    def _propose(self, rule: InventingRule, claim: Claim) -> None:
        key = (rule, claim.atom, claim.frontier, frozenset(claim.conditions))
        if key not in self.seen:
            self.seen.add(key)
            merged = sum(term != variable for term, variable in zip(claim.frontier, rule.frontier, strict=True))
            heappush(self.agenda, (len(claim.conditions) + merged, len(self.seen), rule, claim))

    def _add_claim(self, rule: InventingRule, claim: Claim, body: Atoms) -> None:
        """Keep a claim about a null unless a known one implies it, and combine it with the clauses."""
        predicate = claim.atom.predicate
        if predicate not in rule.claims:
            self.claiming.setdefault(predicate, []).append(rule)
        known = rule.claims.setdefault(predicate, [])
        self.meter.spend(2 * len(known))
        if any(rule.covers(other, claim, claim.conditions) for other in known):
            return
        if claim.conditions or any(other.conditions for other in known):
            holding = self.datalog.closure(body + claim.conditions, self.meter)
            self.meter.spend(4 * len(known))
            if any(rule.covers(other, claim, holding) for other in known):
                return
            claim = claim._replace(conditions=self.datalog.essential(claim.conditions, self.meter, body))
        known[:] = [*(other for other in known if not rule.covers(claim, other, other.conditions)), claim]
        for clause in self.datalog.reading(predicate):
            for at, atom in enumerate(clause.body):
                if atom.predicate == predicate:
                    self._infer(rule, claim, clause, at)

    def _add_clause(self, claim: Claim, body: Atoms) -> None:
        """Keep a claim without nulls as a clause unless it follows already, and combine it with the claims."""
        body = substitute(body + claim.conditions, {})
        if claim.atom in self.datalog.closure(body, self.meter):
            return
        clause = Clause(claim.atom, self.datalog.essential(body, self.meter), claim.origin)
        rivals = self.datalog.deriving(claim.atom.predicate)
        self.datalog.add(clause)
        self.meter.spend(len(rivals) // 4)
        for other in rivals:
            if clause.subsumes(other, self.meter):
                self.datalog.remove(other)
        at = _guard(clause.body)
        if at is not None:
            predicate = clause.body[at].predicate
            for rule in self.claiming.get(predicate, ()):
                for other_claim in rule.claims[predicate]:
                    self._infer(rule, other_claim, clause, at)

    def _infer(self, rule: InventingRule, claim: Claim, clause: Clause, at: int) -> None:
        """Propose what the clause derives when its atom number `at` is the one that is claimed."""
        for unifier, conditions, rest, origin in rule.resolve(clause.body, at, claim, self.meter):
            # The guard lies on a null, so the other atoms hold only terms of the frontier.
            frontier = tuple(unifier.get(term, term) for term in rule.frontier)
            conditions = tuple(dict.fromkeys(conditions + rest))
            self._propose(rule, Claim(clause.head.under(unifier), frontier, conditions, origin | clause.origin))

    def _tidy(self, meter: Meter) -> None:
        """Drop a derived rule that follows from the others, and a user's rule that one other subsumes."""
        for clause in reversed(list(self.datalog.clauses)):
            if clause in self.given:
                rivals = self.datalog.deriving(clause.head.predicate)
                meter.spend(len(rivals) // 4)
                needless = any(other is not clause and other.subsumes(clause, meter) for other in rivals)
            else:
                needless = self.datalog.follows_from_others(clause, meter)
            if needless:
                self.datalog.remove(clause)

    def _rule(self, clause: Clause) -> TGD:
        if clause in self.given:
            return self.given[clause]
        labels = dict.fromkeys(self.tgds[number].label for number in sorted(clause.origin))
        return TGD("+".join(labels), body_of(clause.body), (clause.head,))


def _guard(body: Atoms) -> int | None:
    """The index of a positive atom that holds every variable of the body, if there is one."""
    held = set(variables(body))
    return next((at for at, atom in enumerate(body) if is_stored(atom) and held.issubset(atom.terms)), None)
