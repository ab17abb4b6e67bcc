"""Containment of queries under rules: chase the body of one, and look for the other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from math import inf
from typing import Literal, NamedTuple

from chaseplan.analysis.classes import why_not_guarded
from chaseplan.analysis.separability import why_not_separable
from chaseplan.budget import Budget, Exhausted, Meter
from chaseplan.model.flat import flat_atoms
from chaseplan.model.homomorphism import homomorphisms, index, match
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query, violation_query
from chaseplan.model.rules import TGD, Rule
from chaseplan.model.terms import Atom, Atoms, Substitution, Term, Variable, substitute, unify
from chaseplan.normalize.head_pieces import pieces
from chaseplan.procedures.guarded.saturation import saturate
from chaseplan.rewriting import Rewriter
from chaseplan.stopwatch import doing
from chaseplan.syntax.dlgp_printer import show, show_atoms

_FEW_LEVELS = 3


class ContainmentOutcome(NamedTuple):
    """Whether one query is contained in another, and why, in words for the user."""

    outcome: Literal["yes", "no", "unproven"]
    reason: str


class _Theory(NamedTuple):
    """The rules to chase with, and what to look for: the outer query, broken constraints, and equated pairs."""

    tgds: Sequence[TGD]
    outer: Sequence[CQ]
    forbidden: Sequence[CQ]
    equated: Sequence[CQ]
    # Whether finding nothing at the fixpoint proves that nothing follows.
    exact: bool


@doing("deciding containment")
def contains(program: Program, inner: Query, outer: Query, budget: Budget) -> ContainmentOutcome:
    """Whether every answer of `inner` is an answer of `outer`, on any data, under the program's rules."""
    refutable = is_refutable(program, inner, outer)
    if program.merges_names:
        # Two constants may be one thing, so no equality fails. What the other rules prove still holds.
        program = replace(program, egds=())
    waiting = list(inner.union)
    for theory in _theories(program, outer, budget):
        for cq in list(waiting):
            try:
                contained = _BodyAsData(cq, program.facts, theory, budget.meter()).chase()
            except Exhausted:
                continue
            if contained:
                waiting.remove(cq)
            elif theory.exact and refutable:
                return refuted(cq, inner, outer)
        if not waiting:
            return proven(inner, outer)
    if not refutable:
        obstacles = "negation, conditions, aggregates, |, ~ or omitted axioms"
        return ContainmentOutcome("unproven", f"no proof was found, and none can be refuted under {obstacles}")
    return ContainmentOutcome("unproven", "neither the chase nor the rewriting ended within the budget; raise --effort")


def follows_soon(inner: CQ, outer: CQ, tgds: Sequence[TGD], meter: Meter) -> bool:
    """Whether a few levels of the rules turn the body of `inner` into a match of `outer` with the same answer."""
    return _BodyAsData(inner, (), _Theory(tgds, [outer], (), (), exact=False), meter).chase(_FEW_LEVELS)


def is_refutable(program: Program, inner: Query, outer: Query) -> bool:
    """A negation or a built-in is matched as a fact of its own, which can prove a containment but not refute one."""
    bodies: list[Rule | CQ] = [*program.rules, *inner.union, *outer.union]
    beyond_atoms = not all(each.body.is_plain for each in bodies)
    return not (program.disjunctions or program.omitted or program.merges_names or beyond_atoms)


def proven(inner: Query, outer: Query) -> ContainmentOutcome:
    return ContainmentOutcome("yes", f"wherever the body of {inner.name} holds, the rules give {outer.name}")


def refuted(cq: CQ, inner: Query, outer: Query) -> ContainmentOutcome:
    row = ", ".join(map(show, cq.answer))
    found = f"({row}) answers {inner.name}" if cq.answer else f"{inner.name} holds"
    return ContainmentOutcome("no", f"on the data {show_atoms(cq.body.literals)}, {found} but not {outer.name}")


def _theories(program: Program, outer: Query, budget: Budget) -> Iterator[_Theory]:
    """The ways to decide, cheapest first: a short rewriting, a saturation, the chase itself, and a long rewriting."""
    tgds = pieces(program.tgds)
    forbidden = tuple(violation_query(rule) for rule in program.constraints if not rule.refusal)
    equated = tuple(map(violation_query, program.egds))
    goals = [outer.union, forbidden, equated]
    rewriter = Rewriter(tgds)
    separable = not why_not_separable(tgds, program.egds, budget)

    def by_rewriting(share: float) -> _Theory:
        found = [rewriter.rewrite(goal, budget.scaled(share)) for goal in goals]
        exact = separable and all(rewriting.complete for rewriting in found)
        return _Theory((), found[0].union, found[1].union, found[2].union, exact)

    yield by_rewriting(0.05)
    if not why_not_guarded(tgds):
        saturation = saturate(tgds)
        if saturation.complete:
            unions, proven = zip(*map(saturation.rewrite, goals), strict=True)
            yield _Theory(saturation.datalog, unions[0], unions[1], unions[2], separable and all(proven))
    yield _Theory(tgds, outer.union, forbidden, equated, exact=True)
    yield by_rewriting(1.0)


class _BodyAsData:
    """The body of a query as data. Its variables are values that may still turn out to be equal."""

    def __init__(self, cq: CQ, facts: Atoms, theory: _Theory, meter: Meter) -> None:
        self._theory = theory
        self._meter = meter
        self._nulls = (Variable(f"{number} ") for number in count())
        frozen: dict[Term, Term] = {v: next(self._nulls) for v in cq.body.variables}
        self._answer = Atom("", cq.answer).under(frozen)
        self._facts = (*flat_atoms(cq.body.under(frozen)), *facts)
        self._index = index(())

    def chase(self, levels: float = inf) -> bool:
        """Apply the rules, and say whether the outer query follows or the body can never hold."""
        theory = self._theory
        while True:
            self._meter.spend(5 * len(self._facts))
            self._index = index(self._facts)
            pairs = [
                Atom("", cq.answer).under(found).terms
                for cq in theory.equated
                for found in self._matches(flat_atoms(cq.body))
            ]
            same = unify((left, right) for left, right in pairs)
            if same is None or any(self._has(flat_atoms(cq.body)) for cq in theory.forbidden):
                return True
            if same:
                self._answer = self._answer.under(same)
                self._facts = substitute(self._facts, same)
                continue
            for cq in theory.outer:
                known = match(cq.answer, self._answer.terms, {})
                if known is not None and self._has(flat_atoms(cq.body), known):
                    return True
            new = [atom for tgd in theory.tgds for atom in self._fire(tgd)] if levels else []
            if not new:
                return False
            levels -= 1
            self._facts = tuple(dict.fromkeys([*self._facts, *new]))

    def _fire(self, tgd: TGD) -> Iterator[Atom]:
        """The new atoms of each match of the rule whose head does not hold yet."""
        matches = self._matches(flat_atoms(tgd.body))
        for values in dict.fromkeys(tuple(found[v] for v in tgd.frontier) for found in matches):
            known: dict[Term, Term] = dict(zip(tgd.frontier, values, strict=True))
            if not self._has(tgd.head, known):
                yield from substitute(tgd.head, known | {v: next(self._nulls) for v in tgd.existentials})

    def _matches(self, atoms: Atoms, known: Substitution | None = None) -> Iterator[dict[Term, Term]]:
        return homomorphisms(atoms, self._index, known or {}, self._meter.spend)

    def _has(self, atoms: Atoms, known: Substitution | None = None) -> bool:
        return next(self._matches(atoms, known), None) is not None
