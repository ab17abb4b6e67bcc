"""The plan of one level: which rules rename, which insert facts, and which invent values."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType

from chaseplan.model.rules import TGD
from chaseplan.plan.active_rules import ActiveRule
from chaseplan.plan.batching import Wanted, union_of
from chaseplan.plan.closures import plan_rims
from chaseplan.plan.invention_planner import Firing, plan_invention
from chaseplan.plan.operators import Insert, LevelPlan, Project, Rename
from chaseplan.plan.sole_writers import cannot_derive_again
from chaseplan.plan.statistics import Age, Statistics, is_large, large_predicates


def plan_level(
    active: Sequence[ActiveRule],
    statistics: Statistics,
    numbers: Mapping[TGD, int],
    firing: Firing,
    *,
    input_has_nulls: bool,
    closures: Mapping[TGD, int] = MappingProxyType({}),
    sole_writers: Collection[TGD] = (),
) -> LevelPlan:
    """`numbers` are those by which the store refers to the rules, and `closures` come from `Closures.at`."""
    renames: list[Rename] = []
    # A merge rewrites the tables that hold a null, so those cannot be shared.
    if statistics.level == 0 and not input_has_nulls:
        renames, active = _split_renaming_rules(active, statistics)
    plain = [entry for entry in active if not entry.rule.existentials]
    inserts = _plan_inserts(plain, statistics, renames, plan_rims(plain, statistics, closures), sole_writers)
    inventing = [entry for entry in active if entry.rule.existentials]
    invent = plan_invention(inventing, statistics, numbers, firing) if inventing else None
    return LevelPlan(statistics.level + 1, tuple(renames), inserts, invent)


def plan_alone(active: Sequence[ActiveRule], statistics: Statistics) -> LevelPlan:
    """What just these rules would add. They must invent nothing."""
    return LevelPlan(statistics.level + 1, (), _plan_inserts(active, statistics, (), {}, ()), None)


def _split_renaming_rules(
    active: Sequence[ActiveRule], statistics: Statistics
) -> tuple[list[Rename], list[ActiveRule]]:
    """Separate the rules that only rename a large input from those that must be evaluated.

    For `student(X) :- src_student(X).`, level 1 points at the rows of `src_student` and copies none.
    """
    renames: list[Rename] = []
    rest: list[ActiveRule] = []
    for entry in active:
        rule = entry.rule
        if _only_renames(rule) and not statistics.rows(rule.head[0].predicate):
            source = rule.body.positive[0].predicate
            ids = statistics.ids
            rename = Rename(ids[rule.head[0].predicate], ids[source], statistics.rows(source), rule.label)
            taken = any(other.predicate == rename.predicate or other.source == rename.source for other in renames)
            if is_large(rename.rows) and not taken:
                renames.append(rename)
                continue
        rest.append(entry)
    return renames, rest


def _only_renames(rule: TGD) -> bool:
    if len(rule.head) != 1 or len(rule.body.positive) != 1 or not rule.body.is_plain:
        return False
    return rule.head[0].terms == rule.body.positive[0].terms == rule.body.variables


def _plan_inserts(
    active: Sequence[ActiveRule],
    statistics: Statistics,
    renames: Sequence[Rename],
    rims: Mapping[TGD, Project],
    sole_writers: Collection[TGD],
) -> tuple[Insert, ...]:
    """Each large predicate drops its repeats on its own. All small ones share one insert."""
    by_head: dict[int, list[ActiveRule]] = {}
    for entry in active:
        by_head.setdefault(statistics.ids[entry.rule.head[0].predicate], []).append(entry)
    sizes = Counter({head: sum(entry.likely_rows for entry in entries) for head, entries in by_head.items()})
    renamed = {rename.predicate: rename.rows for rename in renames}
    stored = {head: statistics.counts[Age.ALL].get(head, 0) + renamed.get(head, 0) for head in by_head}
    large = large_predicates(Counter({head: max(sizes[head], stored[head]) for head in by_head}))
    groups = [[head] for head in large]
    if small := [head for head in by_head if head not in large]:
        groups.append(small)
    return tuple(
        _insert({head: by_head[head] for head in group}, sizes, stored, rims, sole_writers) for group in groups
    )


def _insert(
    by_head: Mapping[int, Sequence[ActiveRule]],
    sizes: Counter[int],
    stored: Mapping[int, int],
    rims: Mapping[TGD, Project],
    sole_writers: Collection[TGD],
) -> Insert:
    rules = [(head, entry) for head, entries in by_head.items() for entry in entries]
    wanted = [
        Wanted(order, head, rule.head[0].terms, rule.label)
        for head, (rule, orders) in rules
        if rule not in rims
        for order in orders
    ]
    source = union_of(wanted, max(len(entry.rule.head[0].terms) for _, entry in rules))
    from_rims = [(rims[entry.rule],) for _, entry in rules if entry.rule in rims]
    source = source._replace(batches=(*source.batches, *from_rims))
    distinct = any(len(entries) > 1 or _can_repeat(entries[0]) for entries in by_head.values())
    own_sizes = Counter({head: sizes[head] for head in by_head})
    is_new = all(cannot_derive_again(entry, sole_writers) for _, entry in rules)
    return Insert(source, distinct, own_sizes, sum(stored[head] for head in by_head), is_new)


def _can_repeat(entry: ActiveRule) -> bool:
    rule = entry.rule
    if rule.body.running:
        # Each order gives one row for each group.
        return len(entry.orders) > 1
    return len(rule.frontier) < len(rule.body.variables)
