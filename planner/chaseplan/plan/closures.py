"""Transitive rules, such as `path(X,Z) :- path(X,Y), path(Y,Z).`, without finding each fact once for every midpoint.

Call the predicate's facts at some level its edges. While only this rule adds to it, each level doubles the length m up
to which paths are known. A pair that is further apart has a shortest path whose first m edges end at a rim: a pair that
is new, and that one more edge takes to an unknown pair. So joining the rim alone gives the very same level.

A rule for symmetry or an inverse would stay one level behind, and so add facts for ever. On the way to a fixpoint the
order of the rules is free, so the transitive rule may wait for them to catch up. From then on they add nothing.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Variable, variables
from chaseplan.plan.active_rules import ActiveRule, active_rules
from chaseplan.plan.operators import Join, JoinKind, JoinSide, Project, Scan
from chaseplan.plan.postponed_sums import is_total
from chaseplan.plan.statistics import Age, Statistics

# A smaller closure is not worth the two further joins, and each that gets them needs a batch of its own.
RIM_ROWS = 5_000
_MOST_RIMS = 8
# After each wait the rule is matched with all facts, so it stops waiting for rules that do not catch up.
MOST_WAITS = 4


class _Transitive(NamedTuple):
    """The body is `first`, from start to middle, and `second`, from middle to end. Other terms are in all atoms."""

    first: Atom
    second: Atom
    start: Variable
    middle: Variable
    end: Variable


class Closures:
    """Since which level each transitive rule has been the only source of its predicate. Forgetting it loses nothing."""

    def __init__(self) -> None:
        self._level = -1
        self._edges_until: dict[TGD, int] = {}
        self._waits: Counter[TGD] = Counter()

    def choose_waiting(self, fed_by_others: Collection[TGD]) -> list[TGD]:
        """Those of the transitive rules that sit out the next level."""
        waiting = [rule for rule in fed_by_others if self._waits[rule] < MOST_WAITS]
        self._waits.update(waiting)
        return waiting

    def at(self, level: int) -> Mapping[TGD, int]:
        """For the step after this level: each rule whose rim suffices, and the last level of its edges."""
        return self._edges_until if level == self._level else {}

    def advance(self, level: int, fired: Sequence[ActiveRule], idle: Collection[TGD] = ()) -> None:
        """These rules have made the step after the level. The `idle` ones among them gave no new fact."""
        before = self.at(level)
        transitive = [entry.rule for entry in fired if _as_transitive(entry.rule)]
        adding = [entry.rule for entry in fired if entry.rule not in idle] if transitive else []
        writers = Counter(atom.predicate for rule in adding for atom in rule.head)
        alone = [rule for rule in transitive if writers[rule.head[0].predicate] == 1]
        self._edges_until = {rule: before.get(rule, level) for rule in alone}
        self._level = level + 1

    def forget(self) -> None:
        """A merge has changed the facts."""
        self._edges_until = {}


def plan_rims(
    active: Sequence[ActiveRule], statistics: Statistics, edges_until: Mapping[TGD, int]
) -> dict[TGD, Project]:
    """For the largest of the closures, rows that include all the rule's new facts."""
    # A stage begins by firing all its rules, also one whose closure has stopped growing and so has no rim.
    growing = [rule for rule, _ in active if rule in edges_until and statistics.rows(rule.head[0].predicate, Age.NEW)]
    largest = _largest(growing, statistics)
    return {rule: _from_the_rim(rule, statistics, edges_until[rule]) for rule in largest}


def after_a_wait(rules: Sequence[TGD], statistics: Statistics) -> list[ActiveRule]:
    """As `active_rules`. A rule that has waited has missed the facts of a level, so those that may wait see all."""
    may_wait = [rule for rule in rules if _as_transitive(rule) or is_total(rule)]
    others = [rule for rule in rules if rule not in may_wait]
    return active_rules(others, statistics, everything=False) + active_rules(may_wait, statistics, everything=True)


def other_sources(active: Sequence[ActiveRule], statistics: Statistics) -> dict[TGD, list[ActiveRule]]:
    """For each large closure that plain rules feed too, those rules. An inverse, for one, often gives nothing new."""
    found = {}
    for rule in _largest([rule for rule, _ in active if _as_transitive(rule)], statistics):
        predicate = rule.head[0].predicate
        writers = [entry for entry in active if any(atom.predicate == predicate for atom in entry.rule.head)]
        others = [entry for entry in writers if entry.rule != rule]
        if others and not any(_is_special(entry.rule) for entry in others):
            found[rule] = others
    return found


def _is_special(rule: TGD) -> bool:
    return bool(rule.existentials or rule.body.reads_values or _as_transitive(rule))


def _largest(transitive: Sequence[TGD], statistics: Statistics) -> list[TGD]:
    sizes = Counter({rule: statistics.rows(rule.head[0].predicate) for rule in transitive})
    return [rule for rule, rows in sizes.most_common(_MOST_RIMS) if rows >= RIM_ROWS]


def _as_transitive(rule: TGD) -> _Transitive | None:
    if len(rule.head) != 1 or len(rule.body.positive) != 2 or not rule.body.is_plain:
        return None
    head = rule.head[0]
    first, second = rule.body.positive
    if not head.predicate == first.predicate == second.predicate:
        return None
    in_first = [i for i, term in enumerate(first.terms) if term != head.terms[i]]
    in_second = [i for i, term in enumerate(second.terms) if term != head.terms[i]]
    if len(in_first) != 1 or len(in_second) != 1 or in_first == in_second:
        return None
    start = head.terms[in_second[0]]
    end = head.terms[in_first[0]]
    middle = first.terms[in_first[0]]
    if not (isinstance(start, Variable) and isinstance(middle, Variable) and isinstance(end, Variable)):
        return None
    each_stands_once = head.terms.count(start) == head.terms.count(end) == 1 and middle not in head.terms
    if not each_stands_once or middle != second.terms[in_second[0]]:
        return None
    return _Transitive(first, second, start, middle, end)


def _from_the_rim(rule: TGD, statistics: Statistics, edges_until: int) -> Project:
    shape = _as_transitive(rule)
    assert shape is not None
    head = rule.head[0]
    context = tuple(variable for variable in variables([head]) if variable not in (shape.start, shape.end))
    rows = statistics.rows(head.predicate)
    new = Scan(shape.first, Age.NEW, statistics.rows(head.predicate, Age.NEW))
    edges = Scan(shape.second, Age.OLD, statistics.rows(head.predicate, Age.OLD), until=edges_until)
    at_the_middle = (shape.middle, *context)
    one_further = Join(
        JoinKind.INNER,
        at_the_middle,
        JoinSide(new, (shape.start,), distinct=False),
        JoinSide(edges, (shape.end,), distinct=False),
        hash_right=True,
    )
    rim = Join(
        JoinKind.ANTI,
        (shape.start, shape.end, *context),
        JoinSide(one_further, (shape.middle,), distinct=False),
        JoinSide(Scan(head, Age.ALL, rows), (), distinct=False),
        hash_right=True,
    )
    beyond = Join(
        JoinKind.INNER,
        at_the_middle,
        JoinSide(rim, (shape.start,), distinct=True),
        JoinSide(Scan(shape.second, Age.ALL, rows), (shape.end,), distinct=False),
    )
    return Project(beyond, statistics.ids[head.predicate], head.terms, rule.label)
