"""Writing level 0 in a session.

Wide rows seldom repeat, and are dear to shuffle. So they are written as they come, and only a hash of each is shuffled
to look for repeats. If some must go, the level is written again.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from chaseplan.plan.statistics import large_predicates
from lakechase.execution import term_ids
from lakechase.execution.steps.fact_rows import new_rows
from lakechase.loading.loaded_input import Level, Repeats, overlapping
from lakechase.relations.frame_rows import frame_of, of_source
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


def write_level(store: FrameTables, sources: Sequence[SourceRows], base: int, *, counts_repeats: bool) -> Level:
    width = max((source.width for source in sources), default=0)
    sizes: Counter[int] = Counter()
    for source in sources:
        sizes.update(dict.fromkeys(source.predicates, source.rows_hint // len(source.predicates)))
    large = large_predicates(sizes)
    parts = []
    unchecked: list[SourceRows] = []
    for group in overlapping((source, source.predicates) for source in sources):
        own_width = group[0].width
        if counts_repeats or own_width > _NARROW or any(source.may_have_unknown for source in group):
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
    table = store.write_facts(parts, "level", range(1), large=large, nulls=nulls)
    least = min((min(lowest) for lowest, _ in table.ranges.values()), default=0)
    repeats = Repeats({}, {})
    if suspects := {p for source in unchecked for p in source.predicates if table.counts.get(p, 0) > 1}:
        table, repeats = _without_repeats(store, table, suspects, base)
    is_counted = len(unchecked) == len(sources)
    return Level(table, term_ids.base_after(least, 0) if least <= -base else base, repeats if is_counted else None)


def _with_nulls(rows: Rows, width: int, base: int) -> Rows:
    """With a fresh null for each unknown cell. The rows must go straight to their table."""
    rows = rows.numbered("serial").select("*", f"{term_ids.first_null('serial', base, width)} AS minted")
    terms = (f"coalesce({t}, {term_ids.later_null('minted', i)}) AS {t}" for i, t in enumerate(term_columns(width)))
    return rows.select("p", *terms)


def _without_repeats(store: FrameTables, table: Table, suspects: Collection[int], base: int) -> tuple[Table, Repeats]:
    """The nulls from `base` on stand for NULLs, which count as equal here."""
    columns = term_columns(table.width)
    cells = ["p", *(f"greatest({column}, -{base}L)" if table.ranges else column for column in columns)]

    def hashed(rows: Rows) -> Rows:
        return of_source(frame_of(rows)).select("p", *columns, f"{rows.hash_of(*cells)} AS row_hash")

    hashes = hashed(store.read_facts(table, suspects, table.width)).aggregate(["row_hash"], "count(*) AS n")
    hashes = hashes.where("n > 1").select("row_hash")
    if not hashes.limit(1).collect():
        return table, Repeats({}, {})
    hashes = store.materialise(hashes)
    stored = hashed(store.read(table.path))
    has_null = " OR ".join(f"{column} <= -{base}L" for column in columns) or "false"
    copy = f"row_number() OVER (PARTITION BY row_hash, {', '.join(cells)} ORDER BY row_hash) AS copy"
    alike = stored.join(hashes, ["row_hash"], "semi", hash_other=True)
    alike = store.materialise(alike.select("p", *columns, f"{has_null} AS has_null", copy))
    counts = alike.where("copy > 1").aggregate(["p", "has_null"], "count(*)").collect()
    repeats = Repeats(*({p: count for p, own, count in counts if own == wanted} for wanted in (False, True)))
    if not repeats.without_nulls:
        return table, repeats
    kept = [stored.join(hashes, ["row_hash"], "anti", hash_other=True), alike.where("copy = 1 OR has_null")]
    parts = [FactRows(rows, table.width) for rows in kept]
    return store.write_facts(parts, "level", range(1), large=table.parts, nulls=bool(table.ranges)), repeats
