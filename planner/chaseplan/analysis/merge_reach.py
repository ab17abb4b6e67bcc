"""What a merge can change: the positions that hold the nulls which an EGD can equate."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from functools import cached_property

from chaseplan.analysis.computed_values import with_groups_passed_on
from chaseplan.analysis.dependencies import derived_by, downstream, joined_in, upstream
from chaseplan.analysis.positions import Flow, births
from chaseplan.model.body import Body
from chaseplan.model.rules import EGD, TGD
from chaseplan.model.terms import Position, Term, Variable, positions

# A pool goes by the name of one of its positions.
Pool = Position


class MergeReach:
    """Sorts the positions that can hold a null into *pools*. No rule and no merge takes a null out of its pool.

    `unknown` lists where the input holds unknown values, in groups of positions that may share one.

    >>> from chaseplan.syntax.loader import parse_dlgp
    >>> program = parse_dlgp("boss(X,Y) :- emp(X). chief(Y) :- boss(X,Y). car(X,C) :- emp(X). Y = ada :- chief(Y).")
    >>> reach = MergeReach(program.tgds, program.egds)
    >>> sorted(reach.predicates_in(reach.merged_by(program.egds)))
    ['boss', 'chief']
    """

    def __init__(self, tgds: Sequence[TGD], egds: Sequence[EGD], unknown: Iterable[Sequence[Position]] = ()) -> None:
        from networkx.utils import UnionFind

        tgds = with_groups_passed_on(tgds)
        self._tgds = tgds
        self._egds = egds
        origins: list[Sequence[Position]] = [held for tgd in tgds for held in births(tgd).values()]
        origins += unknown
        self._holding, _ = Flow(tgds).follow(position for origin in origins for position in origin)
        self._pools: UnionFind[Position] = UnionFind()
        for origin in origins:
            self._pools.union(*origin)
        for tgd in tgds:
            for variable in tgd.frontier:
                sources = self._null_positions(variable, tgd.body)
                if sources:
                    self._pools.union(*sources, *positions(variable, tgd.head))
        for egd in egds:
            # The null that wins takes the places of the other.
            self._pools.union(*self._null_positions(egd.left, egd.body), *self._null_positions(egd.right, egd.body))

    def pools_at(self, held: Iterable[Position]) -> set[Pool]:
        return {self._pools[position] for position in held if position in self._holding}

    def pools_of(self, term: Term, body: Body) -> set[Pool]:
        """The pools of the nulls that the term can stand for in a match of the body."""
        return self.pools_at(self._null_positions(term, body))

    def pools_in(self, predicates: Collection[str]) -> set[Pool]:
        return self.pools_at(position for position in self._holding if position[0] in predicates)

    def predicates_in(self, pools: Collection[Pool]) -> set[str]:
        return {position[0] for position in self._holding if self._pools[position] in pools}

    def merged_by(self, egds: Iterable[EGD]) -> set[Pool]:
        """The pools in which these EGDs can merge a null, themselves or by waking another EGD."""
        return set().union(*(self._pools_of_group[group] for group in {self._group_of[egd] for egd in egds}))

    def both_kinds_meet(self, egds: Sequence[EGD]) -> bool:
        """Whether one null can be equated both by a `=` and by a `~` among these."""
        by_equality = {pool for egd in egds if not egd.merges_names for pool in self._equated(egd)}
        return any(egd.merges_names and not by_equality.isdisjoint(self._equated(egd)) for egd in egds)

    def linked(self, egds: Iterable[EGD]) -> tuple[EGD, ...]:
        """These EGDs with their groups. Two are in one group if a merge by either can change what the other reads."""
        wanted = {self._group_of[egd] for egd in egds}
        return tuple(egd for egd in self._egds if self._group_of[egd] in wanted)

    @cached_property
    def _group_of(self) -> dict[EGD, Hashable]:
        from networkx.utils import UnionFind

        feeding = upstream(self._tgds, joined_in(self._egds))
        read = joined_in([*self._egds, *feeding])
        merged = {pool for egd in self._egds for pool in self._equated(egd)}
        holding = self.predicates_in(merged) & read
        woken = downstream(feeding, holding)
        changing = holding | derived_by(woken)
        groups: UnionFind[Hashable] = UnionFind()
        for position in self._holding:
            if position[0] in holding and self._pools[position] in merged:
                groups.union(position[0], self._pools[position])
        for tgd in woken:
            groups.union(*(joined_in([tgd]) & changing), *(derived_by([tgd]) & read))
        for egd in self._egds:
            groups.union(egd, *self._equated(egd), *(joined_in([egd]) & changing))
        return {egd: groups[egd] for egd in self._egds}

    @cached_property
    def _pools_of_group(self) -> dict[Hashable, set[Pool]]:
        pools: dict[Hashable, set[Pool]] = {}
        for egd, group in self._group_of.items():
            pools.setdefault(group, set()).update(self._equated(egd))
        return pools

    def _equated(self, egd: EGD) -> set[Pool]:
        return self.pools_of(egd.left, egd.body) | self.pools_of(egd.right, egd.body)

    def _null_positions(self, term: Term, body: Body) -> list[Position]:
        """The term's positions if a null can stand at them all, else none."""
        if not isinstance(term, Variable):
            return []
        held = positions(term, body.positive)
        return held if self._holding.issuperset(held) else []
