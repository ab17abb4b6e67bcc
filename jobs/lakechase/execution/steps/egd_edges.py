"""`Equate`: EGDs as edges between the terms that they make equal."""

from __future__ import annotations

from chaseplan.plan.operators import Equate, SharedKey, Union
from chaseplan.plan.statistics import Age
from lakechase.execution.steps.joins import Matcher
from lakechase.execution.steps.repeated_keys import Key, RepeatedKeys
from lakechase.execution.steps.rule_table import Case, spread
from lakechase.relations.frequent_keys import FrequentKeys, frequent_keys, joined_evenly
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns


def find_edges(matcher: Matcher, plan: Equate, repeats: RepeatedKeys, *, show_conflicts: bool = False) -> Rows | None:
    """Distinct rows (a, b, egd) that connect all the terms which the EGDs equate. None if there can be none.

    With `show_conflicts`, a null whose key has several constants gets edges to two of them.
    """
    parts = []
    for shared in plan.keys:
        atom = shared.facts.atom
        key_of = Key(matcher.ids[atom.predicate], len(atom.terms), shared.key)
        repeated = repeats.find(matcher.store, matcher.facts, key_of)
        facts = repeated.rows(matcher.store, [key_of.predicate], key_of.arity)
        if facts is not None:
            parts.append(_of_shared_key(facts, repeated.counts[Age.ALL].total(), shared, show_conflicts))
    if plan.by_key:
        # An edge from each term to the greatest of its key says as much as one for every pair.
        rows, key, frequent = _keyed(matcher, plan.by_key)
        greatest = rows.aggregate(key, "max(t0) AS b", "min(t0) AS lowest").where("lowest < b")
        parts.append(_stars(rows, greatest, key, frequent))
        if show_conflicts:
            least = rows.where("t0 >= 0").aggregate(key, "min(t0) AS b")
            parts.append(_stars(rows.where("t0 < 0"), least, key, frequent))
    if plan.between:
        first, key, in_first = _keyed(matcher, plan.between[0])
        second, _, in_second = _keyed(matcher, plan.between[1])
        parts.append(_stars(first, second.aggregate(key, "max(t0) AS b"), key, in_first))
        parts.append(_stars(second, first.aggregate(key, "max(t0) AS b"), key, in_second))
    if plan.pairs:
        parts.append(matcher.rows(plan.pairs).select("t0 AS a", "t1 AS b", "p AS egd"))
    if not parts:
        return None
    # Sail mixes up its columns if it may move this filter into a union of constants.
    differ = f"a <> b OR NOT ({matcher.store.dialect.opaque_true})"
    return union(parts).where(differ).varying(["a", "b", "egd"], "a").distinct()


def _of_shared_key(facts: Rows, count: int, plan: SharedKey, show_conflicts: bool) -> Rows:
    """The same stars as for single FDs, from one group-by."""
    key = [f"t{i}" for i in plan.key]
    columns = sorted(set(plan.values.values()))
    centres = [f"max(t{i}) AS greatest{i}" for i in columns]
    cases = [Case(0, (), (f"t{i}", f"greatest{i}", egd)) for egd, i in plan.values.items()]
    others = []
    if show_conflicts:
        centres += [f"min(IF(t{i} >= 0, t{i}, NULL)) AS least{i}" for i in columns]
        others = [f"IF(t{i} < 0, coalesce(least{i}, t{i}), t{i}) AS other{i}" for i in columns]
        cases += [Case(0, (), (f"t{i}", f"other{i}", egd)) for egd, i in plan.values.items()]
    rows = joined_evenly(facts, facts.aggregate(key, *centres), key, count).select("*", *others, "t0 - t0 AS whole")
    return spread(rows, "whole", cases, ["a", "b", "egd"], exact=True)


def _keyed(matcher: Matcher, plan: Union) -> tuple[Rows, list[str], FrequentKeys]:
    """Rows with the equated term in t0, the columns that hold the EGD and its key, and the frequent keys."""
    columns = term_columns(plan.width)
    rows = matcher.rows(plan).varying(["p", *columns], "t0")
    key = ["p", *columns[1:]]
    return rows, key, frequent_keys(rows, key, max(plan.rows_read, plan.matches))


def _stars(rows: Rows, centres: Rows, key: list[str], frequent: FrequentKeys) -> Rows:
    # Facts that differ only in other columns give the same row.
    return frequent.join(frequent.thinned(rows, key), centres, key).select("t0 AS a", "b", "p AS egd")
