"""Finding the facts that hold a loser of a round of merges, and what they become."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TypeAlias

from chaseplan.plan.statistics import Age, is_large
from lakechase.execution import term_ids
from lakechase.execution.steps.merges import Winners
from lakechase.relations.frequent_keys import FrequentKeys, frequent_keys
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet, is_exact, select
from lakechase.store.table_io import TableIO

_LOW_BITS = (1 << 40) - 1
# Up to so many losers (16 MB) are sent to every task, so that no facts are shuffled.
BROADCAST_LOSERS = 1_000_000

# For a table's place in `LevelSet.reading` and one of its predicates: the columns that may hold a loser.
_Suspects: TypeAlias = dict[tuple[int, int], tuple[int, ...]]


def write_retired(store: TableIO, facts: LevelSet, found: Winners, arities: Mapping[int, int]) -> tuple[str, int]:
    """The table of the facts (level, p, t0, ...) that hold a loser, with what they become (u0, ...); and its width."""
    suspects = _in_range(facts, found) if found.greatest_loser < 0 else _probed(store, facts, found, arities)
    if not suspects:
        # Only rules name the losers.
        nothing = store.numbers(0).select("CAST(id AS INT) AS level", "CAST(id AS INT) AS p", "id AS t0", "id AS u0")
        return store.write(nothing, "retired", facts.level), 1
    # Large predicates share their joins only with those that have the same suspect columns. All small ones share.
    groups: dict[tuple[int, ...], _Suspects] = {}
    for (place, p), columns in suspects.items():
        groups.setdefault(columns if is_large(facts.reading[place].counts[p]) else (), {})[place, p] = columns
    width = max(arities.get(p, facts.reading[place].width) for place, p in suspects)
    parts = [_retired(store, facts, found, group, width) for group in groups.values()]
    return store.write(union(parts), "retired", facts.level), width


def _in_range(facts: LevelSet, found: Winners) -> _Suspects:
    """Where only nulls lose, the journal's ranges rule columns out."""
    suspects = {}
    for place, table in enumerate(facts.reading):
        for p, ends in table.ranges.items():
            ranges = enumerate(zip(*ends, strict=True))
            columns = tuple(i for i, (low, high) in ranges if low <= found.greatest_loser and high >= found.least_loser)
            if columns:
                suspects[place, p] = columns
    return suspects


def _probed(store: TableIO, facts: LevelSet, found: Winners, arities: Mapping[int, int]) -> _Suspects:
    """Any column can hold a constant. Those of large predicates are first probed one by one, which moves no rows."""
    suspects: _Suspects = {}
    cells = []
    for place, table in enumerate(facts.reading):
        for p, count in table.counts.items():
            columns = tuple(range(arities[p]))
            if found.least_loser >= 0 and p in found.searched:
                columns = found.searched[p]
            elif is_large(count):
                rows = select(store, table, [p], arities[p])
                cells += [rows.select(f"{place} AS n", "p", f"{i} AS i", f"t{i} AS loser") for i in columns]
                continue
            if columns:
                suspects[place, p] = columns
    if cells:
        # This spares the probe, and often the read, of a column of numbers or dates when only texts lose.
        possible = union(cells).where(f"loser BETWEEN {found.least_loser}L AND {found.greatest_loser}L")
        possible = _frequent(facts, found, possible, "loser").thinned(possible, ["loser"])
        held = _pairs(store, found).select("loser").join(possible, ["loser"])
        for place, p, i in sorted(held.varying(["n", "p", "i"], "loser").distinct().collect()):
            suspects[place, p] = (*suspects.get((place, p), ()), i)
    return suspects


def _retired(store: TableIO, facts: LevelSet, found: Winners, suspects: _Suspects, width: int) -> Rows:
    tables: dict[int, list[int]] = {}
    holders: dict[int, set[int]] = {}
    for (place, p), columns in suspects.items():
        tables.setdefault(place, []).append(p)
        for i in columns:
            holders.setdefault(i, set()).add(p)
    rows = union([_exactly(store, facts, place, predicates, width) for place, predicates in tables.items()])
    # Any other term, such as the padding, is joined by a key that no term has. In a shuffle, that key must spread the
    # rows over all tasks. It is no hash, since Sail fails to hash columns that are constant throughout a file.
    spread = " - ".join(f"({column} & {_LOW_BITS}L)" for column in term_columns(width))
    scattered = f"{term_ids.BELOW_ALL_NULLS}L - {spread}" if found.losers > BROADCAST_LOSERS else "NULL"
    can_lose = {i: f"t{i} < 0" if found.greatest_loser < 0 else _is_among(holders[i]) for i in sorted(holders)}
    rows = rows.select("*", *(f"IF({can}, t{i}, {scattered}) AS k{i}" for i, can in can_lose.items()))
    frequent = _frequent(facts, found, rows.stacked([f"k{i}" for i in can_lose], "term"), "term")
    for i in can_lose:
        rows = frequent.join(rows, _pairs(store, found).select(f"loser AS k{i}", f"winner AS w{i}"), [f"k{i}"], "left")
    rows = rows.where(" OR ".join(f"w{i} IS NOT NULL" for i in can_lose))
    after = [f"coalesce(w{i}, t{i}) AS u{i}" if i in can_lose else f"t{i} AS u{i}" for i in range(width)]
    return rows.select("CAST(level AS INT) AS level", "CAST(p AS INT) AS p", *term_columns(width), *after)


def _exactly(store: TableIO, facts: LevelSet, place: int, predicates: Collection[int], width: int) -> Rows:
    """Another predicate of the table may belong to another group."""
    table = facts.reading[place]
    rows = select(store, table, predicates, width, level=True)
    return rows if is_exact(table, predicates) else rows.where(_is_among(predicates))


def _pairs(store: TableIO, found: Winners) -> Rows:
    pairs = store.read(found.path)
    return pairs.broadcast() if found.losers <= BROADCAST_LOSERS else pairs


def _frequent(facts: LevelSet, found: Winners, rows: Rows, term: str) -> FrequentKeys:
    is_shuffled = found.losers > BROADCAST_LOSERS
    return frequent_keys(rows, [term], facts.counts[Age.ALL].total()) if is_shuffled else FrequentKeys()


def _is_among(predicates: Collection[int]) -> str:
    return f"p IN ({','.join(map(str, sorted(predicates)))})"
