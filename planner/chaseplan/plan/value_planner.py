"""The plan of a body that reads values. Its atoms are joined on ids as ever; then each value is looked up once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from chaseplan.model.body import Aggregation, Body, Builtin, Running
from chaseplan.model.expressions import EQUATIONS, variables_in
from chaseplan.model.terms import Atom, Variable, variables
from chaseplan.plan.chains import Chain
from chaseplan.plan.join_order import JoinOrder
from chaseplan.plan.joining import joined_chains
from chaseplan.plan.operators import (
    Evaluate,
    Exclude,
    Found,
    Group,
    Improve,
    OneRow,
    Output,
    Pair,
    PairKey,
    Scan,
    Total,
    Valued,
)

# A scan is taken to lose most of its rows in a join with one that is this many times smaller.
_SELECTIVE = 20
# But one of so many rows may well hold all of its keys, and then the matches are too many for a hash table.
_MANY_KEYS = 50_000
# Each new value of a running extreme gives several candidates, and each of those meets several earlier values.
_FEW_IMPROVED = 500


@dataclass(frozen=True)
class _Part:
    """Some of a body's atoms, and the variables that have values after them."""

    source: Valued
    bound: frozenset[Variable]
    size: float


def plan_values(order: JoinOrder, outputs: Collection[Output]) -> Valued:
    """The order's `body` reads values. If the outputs are all its variables, each match comes exactly once."""
    body = order.body
    assert body is not None
    if body.running and body.running.function == "#sum":
        return _total(order, body.running)
    needed = {*outputs, *(term for builtin in body.builtins for term in builtin.terms), *variables(body.negative)}
    if body.aggregation:
        parts = [_grouped(order, body.aggregation)]
    else:
        parts = [_found(chain, needed) for chain in order.chains] or [_Part(Found(OneRow(), (), {}), frozenset(), 1)]
    waiting = _Waiting(body, order.absent)
    parts = [waiting.applied_to(part) for part in parts]
    whole = parts.pop(0)
    while parts:
        # One that an equation ties to the rows so far, before any product.
        other = next((part for part in parts if waiting.keys(whole, part)), parts[0])
        parts.remove(other)
        whole = waiting.applied_to(waiting.paired(whole, other))
    source = waiting.applied_to(whole, is_whole=True).source
    if body.running is None:
        return source
    fewest = min((scan.rows for chain in order.chains for scan in chain.scans), default=1)
    is_selective = order.earlier is None or fewest * _FEW_IMPROVED < order.earlier.rows
    return Improve(source, body.running, order.earlier, is_selective)


class _Waiting:
    """The built-ins and negations that have not been applied. Each is, as soon as its variables have values."""

    def __init__(self, body: Body, absent: Sequence[Scan]) -> None:
        self._builtins = list(body.builtins)
        self._absent = list(absent)
        # The variables that an atom or an earlier assignment gives their values.
        self._taken = set(variables(body.positive))

    def applied_to(self, part: _Part, *, is_whole: bool = False) -> _Part:
        bound = set(part.bound)
        applied = []
        while ready := [builtin for builtin in self._builtins if self._is_ready(builtin, bound)]:
            # One at a time, since it may bind the target of the next.
            builtin = ready[0]
            self._builtins.remove(builtin)
            applied.append(builtin)
            bound.update(term for term in builtin.terms if isinstance(term, Variable))
        self._taken |= bound
        source = Evaluate(part.source, tuple(applied)) if applied else part.source
        for scan in [scan for scan in self._absent if bound.issuperset(variables([scan.atom]))]:
            self._absent.remove(scan)
            source = Exclude(source, scan)
        assert not is_whole or not (self._builtins or self._absent), "a variable of the body is unbound"
        return replace(part, source=source, bound=frozenset(bound))

    def keys(self, left: _Part, right: _Part) -> list[PairKey]:
        """The equations that have one side over each part."""
        found = []
        for builtin in self._builtins:
            if builtin.template.function in EQUATIONS:
                sides = [set(variables_in(side)) for side in builtin.call.arguments]
                ways = [at for at in (0, 1) if sides[at] <= left.bound and sides[1 - at] <= right.bound]
                found += [PairKey(builtin, at) for at in ways[:1]]
        return found

    def paired(self, left: _Part, right: _Part) -> _Part:
        keys = self.keys(left, right)
        for key in keys:
            self._builtins.remove(key.equation)
        size = max(left.size, right.size) if keys else left.size * right.size
        source = Pair(left.source, right.source, tuple(keys), hash_right=left.size > right.size)
        return _Part(source, left.bound | right.bound, size)

    def _is_ready(self, builtin: Builtin, bound: set[Variable]) -> bool:
        # An assignment to a variable of another part waits for that part, and then compares.
        waits_for_target = builtin.target in self._taken and builtin.target not in bound
        return bound.issuperset(builtin.operands) and not waits_for_target


def _found(chain: Chain, needed: Collection[Output]) -> _Part:
    (partial,) = joined_chains([chain], [set(needed)], [])
    held = tuple(variable for variable in partial.held if variable in needed)
    smallest = min(scan.rows for scan in chain.scans)
    columns = {}
    selective = []
    for variable in held:
        scan = min((scan for scan in chain.scans if variable in scan.atom.terms), key=lambda scan: scan.rows)
        columns[variable] = scan
        if scan.rows > _SELECTIVE * smallest and smallest < _MANY_KEYS:
            selective.append(variable)
    found = Found(partial.source, held, columns, tuple(selective))
    return _Part(found, frozenset(held), max(scan.rows for scan in chain.scans))


def _grouped(order: JoinOrder, aggregation: Aggregation) -> _Part:
    sources = tuple(plan_values(inner, (inner.body or aggregation.body).variables) for inner in order.inner)
    group = Group(sources, aggregation)
    return _Part(group, frozenset(variables([Atom("", aggregation.terms)])), 1)


def _total(order: JoinOrder, running: Running) -> Total:
    """The order finds the shares that are new, `earlier` reads them all, and the inner orders find groups that wait."""
    assert order.earlier is not None
    (chain,) = order.chains
    changed = None if chain.scans[0].rows == order.earlier.rows else chain.scans[0]
    left_out = tuple(plan_values(inner, running.atom.terms) for inner in order.inner)
    return Total(order.earlier, changed, running, left_out)
