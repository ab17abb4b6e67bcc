"""Proofs that EGDs add no answers to consistent data. docs/theory/separability.md has the argument."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from chaseplan.analysis.classes import why_not_linear, why_not_sticky
from chaseplan.analysis.dependencies import read_by, upstream
from chaseplan.analysis.functional_dependencies import FD, as_fd, fd_within
from chaseplan.analysis.positions import Flow, births
from chaseplan.analysis.stratification import negates_nulls
from chaseplan.budget import Budget, Exhausted, Meter
from chaseplan.model.body import Body
from chaseplan.model.flat import flat_query
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ
from chaseplan.model.rule_set import RuleSet, once_per_rule_set, rule_set
from chaseplan.model.rules import EGD, TGD
from chaseplan.model.terms import HIDDEN, Atom, Term, Variable, positions, unify, variables
from chaseplan.normalize.head_pieces import as_conjunctions, pieces
from chaseplan.rewriting import Rewriter
from chaseplan.rewriting.cover import Cover
from chaseplan.stopwatch import doing
from chaseplan.syntax.dlgp_printer import cite, show_atoms, show_part


def why_conflicting(tgds: Sequence[TGD], egds: Sequence[EGD]) -> str | None:
    """Under non-conflicting FDs, the restricted chase of the pieces never breaks an FD that the data meets."""
    if not egds:
        return None
    writing = _writers(tgds)
    for egd in egds:
        fd = as_fd(egd)
        if fd is None:
            return f"it is no FD or key: {cite(egd)}"
        for tgd in writing.get(fd.predicate, ()):
            why = _conflict(tgd, fd)
            if why:
                key = ", ".join(str(i + 1) for i in fd.key) or "none"
                return f"the key {egd.label} (on {fd.predicate}, columns {key}) conflicts, since {why}, in {cite(tgd)}"
    return None


@doing("testing whether the EGDs can add answers")
def why_not_separable(tgds: Sequence[TGD], egds: Sequence[EGD], budget: Budget | None = None) -> str | None:
    """None if, once no EGD equates two terms of the input, the TGDs alone give every answer."""
    if not egds:
        return None
    tgds = rule_set(tgds)
    on_nulls = negates_nulls([*tgds, *egds], tgds)
    if on_nulls:
        return f"not {on_nulls[0]} is asked of invented values, which a merge can change"
    doubtful = [egd for egd in egds if not _is_never_broken(egd, tgds)]
    if not doubtful:
        return None
    rules = upstream(tgds, read_by(doubtful))
    if budget is None:
        # Linear and sticky rules always saturate, so they are worth a longer wait.
        saturates = not why_not_linear(rules) or not why_not_sticky(rules)
        budget = Budget().scaled(5 if saturates else 1)
    test = _MergeTest(tgds, rules, budget.meter())
    for egd in doubtful:
        try:
            why = test.why_one_adds_facts(egd)
            if why:
                return why
        except Exhausted:
            return f"not decided: resolving the body of {egd.label} backwards did not end within its budget"
    return None


def _is_never_broken(egd: EGD, tgds: RuleSet) -> bool:
    """Whether no rule adds a second fact for a key. Any further condition of the EGD then makes no difference."""
    fd = fd_within(egd)
    return fd is not None and not any(_conflict(tgd, fd) for tgd in _writers(tgds).get(fd.predicate, ()))


def why_egds_matter(program: Program) -> str | None:
    """As `why_not_separable`. With disjunction, only the test that holds on each branch alone is used."""
    tgds = pieces(program.tgds + as_conjunctions(program.disjunctions))
    if program.disjunctions:
        conflict = why_conflicting(tgds, program.egds)
        if conflict:
            return conflict
    return why_not_separable(tgds, program.egds)


@once_per_rule_set
def _writers(tgds: RuleSet) -> dict[str, list[TGD]]:
    writing: dict[str, list[TGD]] = {}
    for tgd in tgds:
        for predicate in dict.fromkeys(atom.predicate for atom in tgd.head):
            writing.setdefault(predicate, []).append(tgd)
    return writing


def _conflict(tgd: TGD, fd: FD) -> str | None:
    """Why firing the rule could break the functional dependency, or None if it cannot."""
    atoms = [atom for atom in tgd.head if atom.predicate == fd.predicate]
    for atom in atoms:
        invented = [term for term in atom.terms if term in tgd.existentials]
        if any(atom.terms[i] in invented for i in fd.key):
            continue
        if len(atom.terms) - len(invented) > len(fd.key):
            return f"{show_part(atom, tgd)} sets the key and more columns to known values"
        if len(tgd.head) > 1 or len(set(invented)) < len(invented):
            return f"{show_part(atom, tgd)} sets the key, and a value that it invents stands elsewhere in the head too"
    for first, second in combinations(atoms, 2):
        nulls: dict[Term, Term] = {v: f"\0{v.name}" for v in tgd.existentials}
        keys = ((first.under(nulls).terms[i], second.under(nulls).terms[i]) for i in fd.key)
        if unify(keys) is not None and first.terms[fd.value] != second.terms[fd.value]:
            return f"{show_part(first, tgd)} and {show_part(second, tgd)} can have the same key"
    return None


class _MergeTest:
    """A merge is harmless if the head that invented the younger term already holds with the older one in its place."""

    def __init__(self, tgds: Sequence[TGD], feeding: Sequence[TGD], meter: Meter) -> None:
        self._meter = meter
        self._forward = Rewriter(tgds)
        flow = Flow(feeding)
        # A birth atom tells which trigger invented a null. No data holds one.
        self._births = {
            tgd: Atom(f"{HIDDEN}born {number}", (*tgd.frontier, *tgd.existentials))
            for number, tgd in enumerate(feeding)
            if tgd.existentials
        }
        self._backward = Rewriter(
            [replace(t, head=(*t.head, self._births[t])) if t.existentials else t for t in feeding]
        )
        self._reach = {(tgd, v): flow.follow(held)[0] for tgd in self._births for v, held in births(tgd).items()}

    def why_one_adds_facts(self, egd: EGD) -> str | None:
        for tgd, merged, wanted in self._obligations(egd):
            resolved = self._backward.rewrite([merged], self._meter)
            if not resolved.complete:
                raise Exhausted
            birth = self._births[tgd].predicate
            cases = [cq for cq in resolved.union if all(atom.predicate != birth for atom in cq.body.positive)]
            if not cases:
                continue
            entailing = self._forward.rewrite([wanted], Budget(self._meter.left / 2))
            cover = Cover(self._meter, map(flat_query, entailing.union))
            for case in cases:
                if not cover.covers(flat_query(case)):
                    head = show_atoms(wanted.body.literals, dict(zip(wanted.answer, case.answer, strict=True)))
                    follows = "does not follow" if entailing.complete else "is not proven to follow"
                    return (
                        f"given {show_atoms(case.body.literals)}, {egd.label} merges a value that {tgd.label} invents; "
                        f"that yields {head}, which {follows} from the TGDs"
                    )
        return None

    def _obligations(self, egd: EGD) -> Iterator[tuple[TGD, CQ, CQ]]:
        """For each null that the EGD may merge: when it does, and what must then hold."""
        sides = [(egd.left, egd.right)]
        # A functional dependency is symmetric, so one order of its sides covers both.
        if as_fd(egd) is None:
            sides.append((egd.right, egd.left))
        for (tgd, null), reached in self._reach.items():
            apart = _renamed_apart(egd, tgd)
            for young, old in sides:
                if not isinstance(young, Variable) or not reached.issuperset(positions(young, egd.body.positive)):
                    continue
                older = apart.get(old, old)
                body = egd.body.under(apart | {young: null}).extended([self._births[tgd]])
                answer = (*tgd.frontier, older)
                yield tgd, CQ(answer, body), CQ(answer, Body(tgd.head).under({null: older}))
                if not isinstance(old, Variable):
                    continue
                for twin in tgd.existentials:
                    if twin != null and self._reach[tgd, twin].issuperset(positions(old, egd.body.positive)):
                        head = Body(tgd.head).under({null: twin})
                        yield tgd, CQ(tgd.frontier, body.under({older: twin})), CQ(tgd.frontier, head)


def _renamed_apart(egd: EGD, tgd: TGD) -> dict[Term, Term]:
    """Names for the EGD's variables that the head of the TGD does not use."""
    taken = {v.name for v in variables(tgd.head)}
    names: dict[Term, Term] = {}
    for variable in egd.body.variables:
        name = variable.name
        while name in taken:
            name += "_"
        taken.add(name)
        names[variable] = Variable(name)
    return names
