"""The plan of the step by which a chase by clouds goes on, once no rule fires."""

from typing import NamedTuple

from chaseplan.model.body import Body, Negation
from chaseplan.model.helper_names import cloud_name
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Variable
from chaseplan.plan.batching import Wanted, union_of
from chaseplan.plan.join_order import order_all
from chaseplan.plan.operators import Bags
from chaseplan.plan.statistics import Statistics

# The numbers that make the fingerprint of a cloud.
FINGERPRINT = 4


class HeldBack(NamedTuple):
    """An inventing head, by the predicates of the frontiers that need it, that have it, and for which it may fire."""

    needs: str
    has: str
    opened: str
    width: int


class Clouds(NamedTuple):
    held_back: tuple[HeldBack, ...]
    # The predicates whose facts make up a cloud, with their arities.
    shared: tuple[tuple[str, int], ...]
    # Groups of rules for when no other rule fires and no bag is missing. The first that gives a new fact fires.
    when_quiet: tuple[tuple[TGD, ...], ...] = ()
    # Those of the shared predicates that a narrow cloud leaves out. Bags still pass their facts back.
    optional: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return max((head.width for head in self.held_back), default=1)

    @property
    def links(self) -> str:
        """Its facts are a trigger's frontier, and then that of its bag."""
        return cloud_name("links", self.width)

    @property
    def bags(self) -> str:
        """Its facts are a cloud's fingerprint, and then the frontier of its bag."""
        return cloud_name("bags", self.width)

    @property
    def arities(self) -> dict[str, int]:
        """Of the predicates that no rule of the stage derives."""
        marked = {atom.predicate: len(atom.terms) for rules in self.when_quiet for rule in rules for atom in rule.head}
        opened = {head.opened: head.width for head in self.held_back}
        return {**marked, **opened, self.links: 2 * self.width, self.bags: FINGERPRINT + self.width}


def plan_bags(clouds: Clouds, statistics: Statistics, fixed_base: int, *, narrow: bool = False) -> Bags:
    ids = statistics.ids
    wanted = []
    for head in clouds.held_back:
        frontier = tuple(Variable(f"F{i}") for i in range(head.width))
        body = Body([Atom(head.needs, frontier), Negation(Atom(head.has, frontier))])
        wanted += [Wanted(order, ids[head.opened], frontier) for order in order_all(body, statistics, frontier)]
    return Bags(
        waiting=union_of(wanted, clouds.width) if wanted else None,
        width=clouds.width,
        shared={ids[name]: arity for name, arity in clouds.shared},
        opened=tuple(ids[head.opened] for head in clouds.held_back),
        links=ids[clouds.links],
        bags=ids[clouds.bags],
        fixed_base=fixed_base,
        left_out=frozenset(ids[name] for name in clouds.optional if narrow),
    )
