"""The plans that find what the EGDs equate and which constraints are broken."""

from collections.abc import Mapping, Sequence

from chaseplan.analysis.functional_dependencies import FD, as_fd
from chaseplan.model.body import Body, terms_of
from chaseplan.model.queries import atomic_query
from chaseplan.model.rules import EGD, Constraint
from chaseplan.model.terms import Atom, Term, Variable, variables
from chaseplan.plan.batching import Wanted, union_of
from chaseplan.plan.join_order import JoinOrder, order_all, order_new, sample_ahead
from chaseplan.plan.operators import Equate, Scan, SharedKey, Union
from chaseplan.plan.statistics import Age, Statistics, is_large


def plan_egds(egds: Sequence[EGD], statistics: Statistics, *, everything: bool) -> Equate | None:
    """None if no EGD can match a fact of the last level or, with `everything`, any fact."""
    fds = {number: fd for number, egd in enumerate(egds) if (fd := as_fd(egd))}
    sample_ahead((egd.body for number, egd in enumerate(egds) if number not in fds), statistics)
    age = Age.ALL if everything else Age.NEW
    active = {number: fd for number, fd in fds.items() if statistics.rows(fd.predicate, age)}
    keys = _shared_keys(active, statistics)
    shared = {number for key in keys for number in key.values}
    # FDs and halves are grouped by key, which is linear in the rows where a self-join is quadratic.
    by_key = [_values_by_key(fd, statistics, n, egds[n].label) for n, fd in active.items() if n not in shared]
    firsts: list[Wanted] = []
    seconds: list[Wanted] = []
    pairs: list[Wanted] = []
    for number, egd in enumerate(egds):
        equated = [term for term in (egd.left, egd.right) if isinstance(term, Variable)]
        orders = [] if number in fds else _orders(egd.body, statistics, equated, everything)
        if not orders:
            continue
        if both := _halves(egd, statistics, number):
            firsts += both[0]
            seconds += both[1]
        else:
            pairs += [Wanted(order, number, (egd.left, egd.right), egd.label) for order in orders]
    if not (by_key or firsts or pairs or keys):
        return None
    between = (union_of(firsts), union_of(seconds)) if firsts else None
    return Equate(union_of(by_key) if by_key else None, between, union_of(pairs) if pairs else None, keys)


def plan_constraints(constraints: Sequence[Constraint], statistics: Statistics, *, everything: bool) -> Union | None:
    """A row for each violation, whose tag numbers the constraint. None if there can be none."""
    sample_ahead((constraint.body for constraint in constraints), statistics)
    wanted = [
        Wanted(order, number, (), constraint.label)
        for number, constraint in enumerate(constraints)
        for order in _orders(constraint.body, statistics, (), everything)
    ]
    return union_of(wanted) if wanted else None


def _orders(body: Body, statistics: Statistics, keep: Sequence[Variable], everything: bool) -> list[JoinOrder]:
    return order_all(body, statistics, keep) if everything else order_new(body, statistics, keep)


def _shared_keys(fds: Mapping[int, FD], statistics: Statistics) -> tuple[SharedKey, ...]:
    """The keys that are worth a step of their own. All other FDs share one query, however many they are."""
    groups: dict[tuple[str, int, tuple[int, ...]], dict[int, int]] = {}
    for number, fd in fds.items():
        groups.setdefault((fd.predicate, fd.arity, fd.key), {})[number] = fd.value
    keys = []
    for (predicate, arity, key), values in groups.items():
        rows = statistics.rows(predicate)
        if key and len(values) > 1 and is_large(rows * len(values)):
            (atom,) = atomic_query(predicate, arity).body.positive
            keys.append(SharedKey(Scan(atom, Age.ALL, rows), key, values))
    return tuple(keys)


def _values_by_key(fd: FD, statistics: Statistics, number: int, label: str) -> Wanted:
    terms, body = atomic_query(fd.predicate, fd.arity)
    (order,) = order_all(body, statistics, body.variables)
    return Wanted(order, number, (terms[fd.value], *(terms[i] for i in fd.key)), label)


def _halves(egd: EGD, statistics: Statistics, number: int) -> tuple[list[Wanted], list[Wanted]] | None:
    """For a body of two parts that each hold one of the equated terms: each term with the shared variables."""
    is_two_atoms = len(egd.body.positive) == 2 and egd.body.is_plain
    if not (is_two_atoms or egd.merges_names):
        return None
    first = _part_about(egd.left, egd.body)
    second = _part_about(egd.right, egd.body)
    key = [variable for variable in first.variables if variable in second.variables]
    if egd.left in key or egd.right in key or not (first.positive and second.positive):
        return None
    if {*first.literals, *second.literals} != set(egd.body.literals):
        return None

    def half(part: Body, term: Term) -> list[Wanted]:
        return [Wanted(order, number, (term, *key), egd.label) for order in order_all(part, statistics, part.variables)]

    return half(first, egd.left), half(second, egd.right)


def _part_about(term: Term, body: Body) -> Body:
    """The atoms that hold the variable, and all that needs no variable beyond theirs."""
    held = set(variables(atom for atom in body.positive if isinstance(term, Variable) and term in atom.terms))
    return Body(each for each in body.literals if held.issuperset(variables([Atom("", terms_of(each))])))
