"""Writing level 0 in a session.

Wide rows seldom repeat, and are dear to shuffle. So they are written as they come, and only a hash of each is shuffled
to look for repeats. If some must go, the level is written again.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from chaseplan.plan.statistics import large_predicates
from lakechase.engines.capabilities import capabilities_of
from lakechase.execution import term_ids
from lakechase.execution.steps.fact_rows import new_rows
from lakechase.loading.loaded_input import Level, RepeatRules, Repeats, RowHelper, overlapping
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.frame_tables import FrameTables
from lakechase.store.table_io import FactRows, padded_terms

# Rows with up to so many terms cost about as much to shuffle as their hashes do.
_NARROW = 3


class SourceRows(NamedTuple):
    """Rows (p, t0, ...) of one arity. A NULL is an unknown value."""

    rows: Rows
    width: int
    predicates: frozenset[int]
    rows_hint: int
    may_have_unknown: bool


def write_level(store: FrameTables, sources: Sequence[SourceRows], base: int, rules: RepeatRules) -> Level:
    width = max((source.width for source in sources), default=0)
    sizes: Counter[int] = Counter()
    for source in sources:
        sizes.update(dict.fromkeys(source.predicates, source.rows_hint // len(source.predicates)))
    parts = []
    unchecked: list[SourceRows] = []
    for group in overlapping((source, source.predicates) for source in sources):
        own_width = group[0].width
        if rules.are_counted or rules.helpers or own_width > _NARROW or any(own.may_have_unknown for own in group):
            unchecked += group
        else:
            predicates = {predicate for source in group for predicate in source.predicates}
            rows = new_rows(union([source.rows for source in group]), predicates, own_width, None, distinct=True)
            parts.append(FactRows(rows, own_width))
    may_have_unknown = any(source.may_have_unknown for source in unchecked)
    if unchecked:
        rows = union([source.rows.select("p", *padded_terms(source.width, width)) for source in unchecked])
        parts.append(FactRows(_with_nulls(rows, width, base) if may_have_unknown else rows, width))
    nulls = may_have_unknown or base > term_ids.FIRST_NULL_BASE
    table = store.write_facts(parts, "level", range(1), large=large_predicates(sizes), nulls=nulls)
    suspects = {p for source in unchecked for p in source.predicates if table.counts.get(p, 0) > 1}
    facts, repeats = _without_repeats(store, table, suspects, base, rules.dropped)
    base = _base_after(table, base)
    helpers = [helper for helper in rules.filled(repeats) if helper.source in table.counts]
    if facts or helpers:
        table = _written_again(store, table, facts or store.read(table.path), helpers, base, rules.dropped)
    return Level(table, _base_after(table, base), repeats if len(unchecked) == len(sources) else None)


def _base_after(table: Table, base: int) -> int:
    least = min((min(lowest) for lowest, _ in table.ranges.values()), default=0)
    return term_ids.base_after(least, 0) if least <= -base else base


def _with_nulls(rows: Rows, width: int, base: int) -> Rows:
    """With a fresh null for each unknown cell. The rows must go straight to their table."""
    rows = rows.numbered("serial").select("*", f"{term_ids.first_null('serial', base, width)} AS minted")
    terms = (f"coalesce({t}, {term_ids.later_null('minted', i)}) AS {t}" for i, t in enumerate(term_columns(width)))
    return rows.select("p", *terms)


def _without_repeats(
    store: FrameTables, table: Table, suspects: Collection[int], base: int, dropped: Collection[int]
) -> tuple[Rows | None, Repeats]:
    """The table's rows that stay, or None if all do. The nulls from `base` on stand for NULLs, and count as equal."""
    if not suspects:
        return None, Repeats({}, {})
    columns = term_columns(table.width)
    cells = ["p", *(f"greatest({column}, -{base}L)" if table.ranges else column for column in columns)]

    # Sail fails to hash a file whose rows are all alike, unless one argument is sure to stay a column.
    zero = ["CAST(rand(1) * 0 AS BIGINT)"] if capabilities_of(store.spark).folds_constant_columns else []

    def hashed(rows: Rows) -> Rows:
        return rows.select("p", *columns, f"{rows.hash_of(*cells, *zero)} AS row_hash")

    hashes = hashed(store.read_facts(table, suspects, table.width)).aggregate(["row_hash"], "count(*) AS n")
    hashes = hashes.where("n > 1").select("row_hash")
    if not hashes.limit(1).collect():
        return None, Repeats({}, {})
    hashes = store.materialise(hashes)
    stored = hashed(store.read(table.path))
    has_null = " OR ".join(f"{column} <= -{base}L" for column in columns) or "false"
    copy = f"row_number() OVER (PARTITION BY row_hash, {', '.join(cells)} ORDER BY row_hash) AS copy"
    alike = stored.join(hashes, ["row_hash"], "semi", hash_other=True)
    alike = store.materialise(alike.select("p", *columns, f"{has_null} AS has_null", copy))
    counts = alike.where("copy > 1").aggregate(["p", "has_null"], "count(*)").collect()
    whole, with_nulls = ({p: n for p, own, n in counts if own == kind and p not in dropped} for kind in (False, True))
    if len(with_nulls) == len(counts):
        return None, Repeats(whole, with_nulls)
    stay_apart = f"has_null AND p NOT IN ({','.join(map(str, dropped))})" if dropped else "has_null"
    kept = [stored.join(hashes, ["row_hash"], "anti", hash_other=True), alike.where(f"copy = 1 OR ({stay_apart})")]
    return union([rows.select("p", *columns) for rows in kept]), Repeats(whole, with_nulls)


def _written_again(
    store: FrameTables, first: Table, facts: Rows, helpers: Sequence[RowHelper], base: int, dropped: Collection[int]
) -> Table:
    """Level 0 with these facts, and with the helpers' own. The `first` table has every row."""
    parts = [FactRows(facts, first.width)]
    if helpers:
        width = 1 + max(len(helper.columns) for helper in helpers)
        own = []
        for helper in helpers:
            rows = facts if helper.source in dropped else store.read_facts(first, [helper.source], first.width)
            cells = [*(f"t{column}" for column in helper.columns), "CAST(NULL AS BIGINT)", *["0L"] * width]
            terms = (f"{cell} AS {name}" for cell, name in zip(cells, term_columns(width), strict=False))
            own.append(rows.where(f"p = {helper.source}").select(f"{helper.predicate} AS p", *terms))
        parts.append(FactRows(_with_nulls(union(own), width, base), width))
    large = [*first.parts, *(helper.predicate for helper in helpers if helper.source in first.parts)]
    return store.write_facts(parts, "level", range(1), large=large, nulls=bool(first.ranges or helpers))
