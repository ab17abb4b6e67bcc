"""Sticky and weakly sticky rules, by the marking of Calì, Gottlob and Pieris (AAAI 2011)."""

from collections import deque
from collections.abc import Sequence

from chaseplan.analysis.positions import infinite_rank
from chaseplan.model.rule_set import RuleSet, once_per_rule_set
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Position, Variable, places
from chaseplan.syntax.dlgp_printer import cite, show_part

# Why a variable is marked: the head atom that lacks it, or the rule and variable from which the mark came.
_Cause = Atom | tuple[int, Variable]


@once_per_rule_set
def why_not_sticky(tgds: RuleSet) -> str | None:
    """Rules are sticky if no variable that repeats in a body is marked."""
    return _why_not(tgds, None)


@once_per_rule_set
def why_not_weakly_sticky(tgds: RuleSet) -> str | None:
    """As sticky, but a marked variable may repeat if it also stands where only finitely many values can."""
    if not why_not_sticky(tgds):
        return None
    unbounded = infinite_rank(tgds)
    return _why_not(tgds, unbounded) if unbounded else None


def _why_not(tgds: Sequence[TGD], unbounded: frozenset[Position] | None) -> str | None:
    repeated = [
        (number, variable)
        for number, tgd in enumerate(tgds)
        for variable, held in places(tgd.body.positive).items()
        if len(held) > 1 and (unbounded is None or unbounded.issuperset(held))
    ]
    marks = _marking(tgds) if repeated else {}
    for number, variable in repeated:
        cause = marks.get((number, variable))
        if cause:
            why = _why_marked(cause, number, marks, tgds)
            rank = "" if unbounded is None else ", at infinite rank only,"
            rule = tgds[number]
            return f"{show_part(variable, rule)} is marked ({why}) and repeats{rank} in the body of {cite(rule)}"
    return None


def _why_marked(cause: _Cause, number: int, marks: dict[tuple[int, Variable], _Cause], tgds: Sequence[TGD]) -> str:
    """The way from a marked variable to the head atom that drops its value, in words."""
    steps = []
    while not isinstance(cause, Atom):
        number, variable = cause
        steps.append(f"it goes on as {show_part(variable, tgds[number])} in {tgds[number].label}")
        cause = marks[cause]
    lack = f"the head atom {show_part(cause, tgds[number])} lacks it"
    return f"{', '.join(steps)}, where {lack}" if steps else lack


@once_per_rule_set
def _marking(tgds: RuleSet) -> dict[tuple[int, Variable], _Cause]:
    """Marks each body variable whose value a head atom drops, at once or in a later rule."""
    marks: dict[tuple[int, Variable], _Cause] = {}
    deriving: dict[str, list[tuple[int, Atom]]] = {}
    for number, tgd in enumerate(tgds):
        for head in tgd.head:
            deriving.setdefault(head.predicate, []).append((number, head))
            marks |= {(number, v): head for v in tgd.body.variables if v not in head.terms}
    waiting = deque(marks)
    done: set[tuple[str, frozenset[int]]] = set()
    while waiting:
        number, variable = waiting.popleft()
        for atom in (atom for atom in tgds[number].body.positive if variable in atom.terms):
            marked = {i: t for i, t in enumerate(atom.terms) if isinstance(t, Variable) and (number, t) in marks}
            if (atom.predicate, frozenset(marked)) in done:
                continue
            done.add((atom.predicate, frozenset(marked)))
            for source, head in deriving.get(atom.predicate, ()):
                for passed, held in places([head]).items():
                    fresh = passed in tgds[source].frontier and (source, passed) not in marks
                    if fresh and all(i in marked for _, i in held):
                        marks[source, passed] = (number, marked[held[0][1]])
                        waiting.append((source, passed))
    return marks
