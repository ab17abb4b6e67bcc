"""Where invented nulls can stand: affected positions, the dependency graph, and ranks."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from chaseplan.analysis.components import components
from chaseplan.budget import Meter
from chaseplan.model.rule_set import RuleSet, once_per_rule_set
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Position, Variable, places
from chaseplan.stopwatch import heed_deadline


class Arc(NamedTuple):
    """An arc of the dependency graph. A special one ends where the rule invents a value."""

    source: Position
    target: Position
    special: bool
    rule: TGD


class _Move(NamedTuple):
    """A rule copies a value that stands at all the sources to the targets."""

    rule: TGD
    sources: list[Position]
    targets: list[Position]


class Flow:
    """How values move from bodies to heads. With `within`, values are followed through those positions only."""

    def __init__(self, tgds: Iterable[TGD], within: Container[Position] | None = None) -> None:
        moves = []
        for tgd in tgds:
            heed_deadline()
            body = places(tgd.body.positive)
            moves += [_Move(tgd, body[v], targets) for v, targets in places(tgd.head).items() if v in body]
        if within is not None:
            moves = [move for move in moves if all(source in within for source in move.sources)]
        readers = Counter(position for move in moves for position in move.sources)
        # A move is listed under its least read source only, so that a much read position wakes few moves in vain.
        self._moves: dict[Position, list[_Move]] = {}
        for move in moves:
            self._moves.setdefault(min(move.sources, key=readers.__getitem__), []).append(move)

    def follow(self, start: Iterable[Position], meter: Meter | None = None) -> tuple[set[Position], list[TGD]]:
        """The positions that a value which stands only at `start` can reach, and the rules that can carry it."""
        reached = set(start)
        carriers: list[TGD] = []
        waiting = list(reached)
        # Moves that were woken, under a source that they still lack.
        lacking: dict[Position, list[_Move]] = {}
        while waiting:
            position = waiting.pop()
            woken = [*self._moves.get(position, ()), *lacking.pop(position, ())]
            if meter:
                meter.spend(1 + len(woken))
            for move in woken:
                if reached.issuperset(move.sources):
                    carriers.append(move.rule)
                    waiting += [target for target in move.targets if target not in reached]
                    reached.update(move.targets)
                else:
                    missing = next(source for source in move.sources if source not in reached)
                    lacking.setdefault(missing, []).append(move)
        return reached, carriers


def births(tgd: TGD) -> dict[Variable, list[Position]]:
    """Where each existential variable stands."""
    head = places(tgd.head) if tgd.existentials else {}
    return {variable: head[variable] for variable in tgd.existentials}


@once_per_rule_set
def affected(tgds: RuleSet) -> frozenset[Position]:
    """The positions that an invented null can reach."""
    start = [position for tgd in tgds for held in births(tgd).values() for position in held]
    return frozenset(Flow(tgds).follow(start)[0] if start else ())


def arcs(tgds: Iterable[TGD], *, rich: bool = False) -> Iterator[Arc]:
    """With `rich`, special arcs leave every body variable, as the oblivious chase needs."""
    for tgd in tgds:
        heed_deadline()
        head = places(tgd.head)
        invented = [position for variable in tgd.existentials for position in head[variable]]
        for variable, sources in places(tgd.body.positive).items():
            if not rich and variable not in head:
                continue
            for source in sources:
                for target in head.get(variable, ()):
                    yield Arc(source, target, False, tgd)
                for target in invented:
                    yield Arc(source, target, True, tgd)


class DependencyGraph:
    """The arcs between positions, and what their cycles mean for nulls."""

    def __init__(self, graph: Iterable[Arc]) -> None:
        self.arcs = list(graph)
        self._following: dict[Position, list[Position]] = {}
        for arc in self.arcs:
            self._following.setdefault(arc.source, []).append(arc.target)
        group = components(self._following)
        # The special arcs that lie on a cycle.
        self.inventing = [arc for arc in self.arcs if arc.special and group[arc.source] == group[arc.target]]
        inventing_groups = {group[arc.source] for arc in self.inventing}
        # The positions on such cycles, each with the number of its component.
        self.on_inventing_cycles = {at: number for at, number in group.items() if number in inventing_groups}
        self.infinite_rank = frozenset(self._reached_from([arc.target for arc in self.inventing]))

    def shortest_path(self, start: Position, end: Position) -> list[Arc]:
        """There must be one."""
        before = self._reached_from([start])
        steps = []
        while end != start:
            steps.append((before[end], end))
            end = before[end]
        between = {(arc.source, arc.target): arc for arc in self.arcs}
        return [between[step] for step in reversed(steps)]

    def _reached_from(self, start: Sequence[Position]) -> dict[Position, Position]:
        """Breadth first: each position that is reached, with the one before it."""
        before = {position: position for position in start}
        waiting = list(before)
        for source in waiting:
            for target in self._following.get(source, ()):
                if target not in before:
                    before[target] = source
                    waiting.append(target)
        return before


@once_per_rule_set
def dependency_graph(tgds: RuleSet) -> DependencyGraph:
    """Without the rules that no recursion feeds, which add nothing to a cycle or behind one."""
    return DependencyGraph(arcs(_behind_recursion(tgds)))


@once_per_rule_set
def _rich_dependency_graph(tgds: RuleSet) -> DependencyGraph:
    return DependencyGraph(arcs(_behind_recursion(tgds), rich=True))


def infinite_rank(tgds: Sequence[TGD], *, rich: bool = False) -> frozenset[Position]:
    """The positions that lie behind a cycle with a special arc."""
    graph = _rich_dependency_graph(tgds) if rich else dependency_graph(tgds)
    return graph.infinite_rank


def _behind_recursion(tgds: Sequence[TGD]) -> list[TGD]:
    """The rules that are left once those that read only finished predicates are taken away, again and again."""
    writers = Counter(predicate for tgd in tgds for predicate in {atom.predicate for atom in tgd.head})
    readers: dict[str, list[int]] = {}
    waits = []
    for number, tgd in enumerate(tgds):
        awaited = {atom.predicate for atom in tgd.body.positive if atom.predicate in writers}
        waits.append(len(awaited))
        for predicate in awaited:
            readers.setdefault(predicate, []).append(number)
    done = [number for number, count in enumerate(waits) if not count]
    for number in done:
        for predicate in {atom.predicate for atom in tgds[number].head}:
            writers[predicate] -= 1
            if writers[predicate]:
                continue
            for reader in readers.get(predicate, ()):
                waits[reader] -= 1
                if not waits[reader]:
                    done.append(reader)
    return [tgd for tgd, count in zip(tgds, waits, strict=True) if count]


def inventing_cycles(graph: Sequence[Arc]) -> list[Arc]:
    """The arcs that lie on a cycle with a special arc."""
    group = DependencyGraph(graph).on_inventing_cycles
    return [arc for arc in graph if arc.source in group and group[arc.source] == group.get(arc.target)]
