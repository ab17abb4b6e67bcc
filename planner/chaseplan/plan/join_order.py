"""The order in which a body's atoms are joined: from the stored counts, and from samples where it could explode."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from math import prod
from typing import NamedTuple

from chaseplan.model.body import KNOWN, Body
from chaseplan.model.expressions import COUNTS, EQUATIONS
from chaseplan.model.terms import Variable, linked, variables
from chaseplan.normalize.source_rows import by_rows
from chaseplan.plan.chains import Chain, by_counts, by_estimates
from chaseplan.plan.estimates import Estimator, pattern_of
from chaseplan.plan.operators import Scan
from chaseplan.plan.statistics import Age, Statistics

# A body is sampled if a bad order could give more intermediate rows than this.
RISKY_ROWS = 20_000_000
EARLIER_VALUE = Variable("Earlier value")


class JoinOrder(NamedTuple):
    """The product of chains of connected joins, less the matches of the negated atoms."""

    chains: tuple[Chain, ...]
    absent: tuple[Scan, ...] = ()
    # Whether the chains' sizes are estimates, and not upper bounds.
    sampled: bool = False
    # The body, if it reads values. Then there may be orders for what it aggregates, and the facts that it improves on.
    body: Body | None = None
    inner: tuple[JoinOrder, ...] = ()
    earlier: Scan | None = None

    @property
    def scans(self) -> list[Scan]:
        return [scan for chain in self.chains for scan in chain.scans]

    @property
    def all_scans(self) -> list[Scan]:
        """Of positive atoms and all others."""
        inner = [scan for order in self.inner for scan in order.all_scans]
        return [*self.scans, *self.absent, *inner, *([self.earlier] if self.earlier else [])]

    @property
    def rows_read(self) -> int:
        return sum(scan.rows for scan in self.all_scans)

    @property
    def most_rows(self) -> int:
        return prod(scan.rows for scan in self.scans) + sum(order.most_rows for order in self.inner)

    def likely_rows(self, keep: Collection[Variable]) -> int:
        """As many rows as the largest table of each chain, which is right for joins along keys."""
        if self.body is not None:
            return self._likely_with_values(self.body)
        kept = [chain for chain in self.chains if _gives(chain, keep)]
        return prod(max(scan.rows for scan in chain.scans) for chain in kept)

    def likely_matches(self, keep: Collection[Variable]) -> float:
        if self.body is not None and (len(self.chains) != 1 or not self.sampled):
            return float(self._likely_with_values(self.body))
        kept = [chain for chain in self.chains if _gives(chain, keep)]
        if self.sampled:
            return prod(chain.sizes[-1] for chain in kept)
        return prod(float(max(scan.rows for scan in chain.scans)) for chain in kept)

    def _likely_with_values(self, body: Body) -> int:
        largest = [max(scan.rows for scan in chain.scans) for chain in self.chains]
        has_equation = any(builtin.template.function in EQUATIONS for builtin in body.builtins)
        own = max(largest, default=1) if has_equation else prod(largest)
        return own + sum(order.likely_rows(()) for order in self.inner)


def sample_ahead(bodies: Iterable[Body], statistics: Statistics) -> None:
    """Ask at once for the samples that ordering these bodies will need."""
    if statistics.sample:
        risky = [body for body in bodies if _is_risky(body, statistics)]
        statistics.sample({pattern_of(atom) for body in risky for atom in body.positive})


def order_all(
    body: Body, statistics: Statistics, keep: Collection[Variable], known: Collection[Variable] = ()
) -> list[JoinOrder]:
    """Orders that together find each match once. There are none if a predicate is empty, and mostly just one.

    `keep` are the variables that are wanted of a match, and `known` those that have values before the first atom.
    """
    return _order(body, [Age.ALL] * len(body.positive), statistics, keep, known)


def order_new(body: Body, statistics: Statistics, keep: Collection[Variable]) -> list[JoinOrder]:
    """Orders that together find each match with a fact of the last level, once. They may find older matches too."""
    passes = []
    for at, atom in enumerate(body.positive):
        if statistics.rows(atom.predicate, Age.NEW):
            ages = [Age.OLD] * at + [Age.NEW] + [Age.ALL] * (len(body.positive) - at - 1)
            passes.append(_order(body, ages, statistics, keep, ()))
    passes = [orders for orders in passes if orders]
    counts = [(statistics.rows(atom.predicate, Age.NEW), statistics.rows(atom.predicate)) for atom in body.positive]
    if len(passes) > 1 and any(2 * new >= rows for new, rows in counts):
        # When much is new, one pass over everything reads less than a pass for each atom.
        whole = order_all(body, statistics, keep)
        if whole[0].rows_read <= sum(orders[0].rows_read for orders in passes):
            return whole
    return [order for orders in passes for order in orders]


def _order(
    body: Body, ages: Sequence[Age], statistics: Statistics, keep: Collection[Variable], known: Collection[Variable]
) -> list[JoinOrder]:
    orders = _order_atoms(body, ages, statistics, keep, known)
    if not body.reads_values:
        return orders
    inner: list[JoinOrder] = []
    if body.aggregation:
        aggregation = by_rows(body.aggregation, statistics.rows)
        found = order_all(aggregation.body, statistics, aggregation.body.variables)
        inner = [order._replace(body=aggregation.body) for order in found]
        # Only a count of everything has a row for no matches.
        if not inner and (aggregation.group or any(each.function not in COUNTS for each in aggregation.aggregates)):
            return []
    return [order._replace(body=body, inner=tuple(inner), earlier=_earlier(body, statistics)) for order in orders]


def _earlier(body: Body, statistics: Statistics) -> Scan | None:
    """All the shares of a running sum, or the values that a minimum or maximum has had."""
    if body.running is None:
        return None
    head = body.running.atom
    column = body.running.column
    if body.running.function == "#sum":
        atom = body.positive[0]
    else:
        atom = head._replace(terms=(*head.terms[:column], EARLIER_VALUE, *head.terms[column + 1 :]))
    rows = statistics.rows(atom.predicate)
    return Scan(atom, Age.ALL, rows) if rows else None


def _order_atoms(
    body: Body, ages: Sequence[Age], statistics: Statistics, keep: Collection[Variable], known: Collection[Variable]
) -> list[JoinOrder]:
    scans = {}
    for atom, age in zip(body.positive, ages, strict=True):
        scans[atom] = Scan(atom, age, statistics.rows(atom.predicate, age))
    if not all(scan.rows for scan in scans.values()):
        return []
    negated = (Scan(atom, Age.ALL, statistics.rows(atom.predicate)) for atom in body.negative)
    absent = tuple(scan for scan in negated if scan.rows or scan.atom.predicate == KNOWN)
    if len(scans) == 1:
        (scan,) = scans.values()
        return [JoinOrder((Chain((scan,), (float(scan.rows),)),), absent)]
    groups = [[scans[atom] for atom in group] for group in linked(scans, variables(scans))]
    estimator = None if known else _estimator(body, statistics)
    products: list[list[Chain]] = [[]]
    for group in groups:
        branches = by_estimates(group, estimator) if estimator else [by_counts(group, known)]
        products = [[*chains, branch] for chains in products for branch in branches]
    # A chain that gives no variable shrinks to one row, so it goes before any real product.
    wanted = {*keep, *variables(body.negative)}
    for chains in products:
        chains.sort(key=lambda chain: (_gives(chain, wanted), chain.scans[0].rows))
    return [JoinOrder(tuple(chains), absent, estimator is not None) for chains in products]


def _gives(chain: Chain, keep: Collection[Variable]) -> bool:
    return any(term in keep for scan in chain.scans for term in scan.atom.terms)


def _estimator(body: Body, statistics: Statistics) -> Estimator | None:
    if not statistics.sample or not _is_risky(body, statistics):
        return None
    return Estimator(body.positive, statistics.sample({pattern_of(atom) for atom in body.positive}))


def _is_risky(body: Body, statistics: Statistics) -> bool:
    """Two atoms have no intermediate result, and a view has no stored facts to sample."""
    if len(body.positive) < 3 or any(atom.predicate in statistics.views for atom in body.positive):
        return False
    smallest, *others = sorted(statistics.rows(atom.predicate) for atom in body.positive)
    return smallest > 0 and prod(others) > RISKY_ROWS
