"""Stratified negation: the order in which rules may run."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from chaseplan.dependence import derived_by, negated_in, upstream
from chaseplan.errors import InputError
from chaseplan.positions import affected
from chaseplan.rules import CQ, TGD, Rule
from chaseplan.terms import NOT, Position, positions, variables


class Strata:
    """Raises InputError if a predicate depends on its own negation."""

    def __init__(self, tgds: Sequence[TGD]) -> None:
        self._of_predicate = _stratify(tgds) if negated_in(tgds) else {}

    def of_predicate(self, predicate: str) -> int:
        return self._of_predicate.get(predicate, 0)

    def of(self, rule: Rule | CQ) -> int:
        """The first stratum in which the body may be read."""
        return max((self.of_predicate(atom.positive.predicate) + atom.negated for atom in rule.body), default=0)


def negates_nulls(things: Iterable[Rule | CQ], tgds: Sequence[TGD]) -> list[str]:
    """The predicates that are negated on a variable which can hold an invented null."""
    negating = [thing for thing in things if negated_in([thing])]
    reached = affected(tgds) if negating else frozenset()
    return list(dict.fromkeys(predicate for thing in negating for predicate in _on_nulls(thing, reached)))


def _on_nulls(thing: Rule | CQ, reached: Collection[Position]) -> Iterable[str]:
    positive = [atom for atom in thing.body if not atom.negated]
    # An answer variable holds a constant in every match that counts.
    answer = thing.answer if isinstance(thing, CQ) else ()
    for atom in thing.body:
        held = [v for v in variables([atom]) if v not in answer] if atom.negated else []
        if any(all(position in reached for position in positions(v, positive)) for v in held):
            yield atom.positive.predicate


def relied_on(rules: Iterable[Rule], tgds: Sequence[TGD], settled: Collection[str]) -> set[str]:
    """The predicates in which a merge could make a negation false after it was read."""
    below = upstream(tgds, settled)
    relied = {*settled, *derived_by(below), *(atom.positive.predicate for tgd in below for atom in tgd.body)}
    for rule in rules:
        tested = set(variables(atom for atom in rule.body if atom.negated and atom.positive.predicate in settled))
        relied.update(atom.predicate for atom in rule.body if not tested.isdisjoint(atom.terms))
    return relied


def _stratify(tgds: Sequence[TGD]) -> dict[str, int]:
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph()
    for tgd in tgds:
        for head in tgd.head:
            for atom in tgd.body:
                edge = (atom.positive.predicate, head.predicate)
                if atom.negated or edge not in graph.edges:
                    graph.add_edge(*edge, rule=tgd, negated=atom.negated)
    groups, strata = nx.condensation(graph), dict[str, int]()
    for group in nx.topological_sort(groups):
        members, stratum = groups.nodes[group]["members"], 0
        for source, target, edge_data in graph.in_edges(sorted(members), data=True):
            if source not in members:
                stratum = max(stratum, strata[source] + edge_data["negated"])
            elif edge_data["negated"]:
                cycle = [source, *nx.shortest_path(graph, target, source)]
                steps = [
                    f"{NOT * graph.edges[e]['negated']}{e[0]} -> {e[1]} [{graph.edges[e]['rule'].label}]"
                    for e in pairwise(cycle)
                ]
                message = f"negation is not stratified: {source} depends on its own negation: {', '.join(steps)}"
                raise InputError(
                    message, edge_data["rule"].place, "a negated predicate must be complete before it is read"
                )
        strata.update(dict.fromkeys(members, stratum))
    return strata
