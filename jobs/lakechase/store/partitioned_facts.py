"""How a level on Apache Spark joins with stored facts without shuffling them again.

Facts that level after level joins on the same key are partitioned by that key once, and persisted. Only the other side
of the join is then shuffled. Where no such copy exists and the other side is tiny, its keys are broadcast instead.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lakechase.relations.frame_rows import FrameRows, frame_of
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.lookup import Lookup, Probe

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# Fewer facts than this are cheaper to shuffle in every level than to keep.
LEAST_KEPT_ROWS = 30_000
# Keys are broadcast if they are at most so many, and the stored facts are at least this many, and so many times more.
MOST_BROADCAST_ROWS = 1_000_000
LEAST_SPARED_ROWS = 1_000_000
SPARED_FOR_EACH_NEW_FACT = 50
_MOST_LISTED_KEYS = 100
_ALIKE = 8
_MOST_RUNS = 5
# A copy is dropped once so many levels have not read it.
_IDLE_LEVELS = 4
# A hash join cannot spill, so it is asked for only up to so many new facts in each task.
_MOST_HASHED_ROWS = 2_000_000


class _Run(NamedTuple):
    """The persisted facts of some tables. A table goes by all its paths, so a new tombstone makes it another."""

    tables: tuple[Table, ...]
    frame: DataFrame

    def is_among(self, tables: Sequence[Table]) -> bool:
        return {table.paths for table in self.tables} <= {table.paths for table in tables}


class _Copy:
    """One predicate's facts by one key."""

    def __init__(self, level: int) -> None:
        self.runs: list[_Run] = []
        self.first_level = level
        self.last_level = level


class PartitionedFacts:
    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self._copies: dict[tuple[int, int, tuple[str, ...]], _Copy] = {}
        self._first_reads: dict[tuple[str, int], int] = {}
        self._dictionary: dict[tuple[str, int], DataFrame] = {}
        # These are released when the level ends.
        self._passing: list[DataFrame] = []
        self._level = 0
        # Nothing is persisted outside a chase, since no end of a level would release it.
        self._is_chasing = False
        self._refuses_to_persist = False

    def partners(self, lookup: Lookup, probe: Probe) -> tuple[Rows, Rows]:
        """See `TableIO.partners`."""
        copy = self._copies.setdefault((lookup.predicate, lookup.width, lookup.key), _Copy(self._level))
        copy.last_level = self._level
        runs = [run for run in copy.runs if run.is_among(lookup.tables)]
        if narrowed := self._narrowed(lookup, probe, _not_in(runs, lookup.tables)):
            return probe.rows, narrowed
        if copy.first_level < self._level and self._unions_keep_partitions():
            runs = self._extended(lookup, runs)
            self._passing += [run.frame for run in copy.runs if not any(run is kept for kept in runs)]
            copy.runs = runs
        if not runs:
            # Of two sides alike in size, a broadcast of one would save little and cost a job.
            smaller, larger = sorted([probe.stored_facts or probe.new_facts or 0, lookup.size(lookup.tables)])
            is_alike = larger <= _ALIKE * smaller
            stored = frame_of(lookup.read(lookup.tables))
            return probe.rows, FrameRows(stored, wants_hash_join=is_alike and self._suits_hash_join(probe))
        frames = [run.frame for run in runs]
        if rest := _not_in(runs, lookup.tables):
            frames.append(self._partitioned(lookup, rest))
        renamed = [f"kept_{term} AS {term}" for term in term_columns(lookup.width)]
        parts = [FrameRows(frame).select(f"{lookup.predicate} AS p", *renamed) for frame in frames]
        return probe.rows, FrameRows(union(parts).frame, wants_hash_join=self._suits_hash_join(probe))

    def by_id(self, key: tuple[str, int], frame: DataFrame, rows: int) -> DataFrame:
        """A table of the dictionary, by its path and version. It is partitioned once a second level reads it."""
        if rows < LEAST_SPARED_ROWS or self._first_reads.setdefault(key, self._level) == self._level:
            return frame
        if key not in self._dictionary and self._persist(partitioned := frame.repartition(self._partitions(), "id")):
            self._dictionary[key] = partitioned
        return self._dictionary.get(key, frame)

    def release(self) -> None:
        """The chase has ended. What is read from now on is read once."""
        self.end_level(list(self._dictionary), ())
        self._is_chasing = False

    def end_level(self, deleted: Collection[tuple[str, int]], read_next: Collection[str]) -> None:
        """Release what is no longer read."""
        self._passing += [self._dictionary.pop(key) for key in deleted if key in self._dictionary]
        for key, copy in list(self._copies.items()):
            is_idle = self._level - copy.last_level >= _IDLE_LEVELS
            kept = []
            for run in copy.runs:
                if is_idle or any(table.path not in read_next for table in run.tables):
                    self._passing.append(run.frame)
                else:
                    kept.append(run)
            copy.runs = kept
            if is_idle:
                del self._copies[key]
        while self._passing:
            self._passing.pop().unpersist()
        self._level += 1
        self._is_chasing = True

    def _narrowed(self, lookup: Lookup, probe: Probe, not_kept: Sequence[Table]) -> Rows | None:
        """The stored facts with the probe's keys. Those are counted first: few new facts can have many matches."""
        if probe.new_facts is None or probe.new_facts > MOST_BROADCAST_ROWS:
            return None
        # A look at a few pages beats even a scan of the facts that are kept.
        spared = lookup.tables if probe.new_facts <= _MOST_LISTED_KEYS and "t0" in lookup.key else not_kept
        if lookup.size(spared) < max(LEAST_SPARED_ROWS, probe.new_facts * SPARED_FOR_EACH_NEW_FACT):
            return None
        frame = frame_of(probe.rows)
        if self._persist(frame):
            self._passing.append(frame)
        keys = probe.rows.select(*(f"{theirs} AS {ours}" for theirs, ours in zip(probe.on, lookup.key, strict=True)))
        first = min(lookup.key)
        ((count, least, greatest),) = keys.aggregate([], "count(*)", f"min({first})", f"max({first})").collect()
        if count > MOST_BROADCAST_ROWS:
            return None
        # By either condition, the scan skips the pages whose bounds leave out all the keys. With IN it would not.
        stored = lookup.read(lookup.tables)
        if count <= _MOST_LISTED_KEYS:
            listed = [f"{first} = {term}L" for (term,) in keys.select(first).collect()] if count else []
            return stored.where(" OR ".join(listed) or "false")
        stored = stored.where(f"{first} BETWEEN {least}L AND {greatest}L")
        return stored.join(keys.broadcast(), lookup.key, "semi", hash_other=True)

    def _extended(self, lookup: Lookup, runs: list[_Run]) -> list[_Run]:
        """With runs for the earlier levels that have none. The last level gets none: some joins must leave it out."""
        rest = _not_in(runs, lookup.old)
        # Small tables are soon copied into a span, which ends their run. That must not end the run of a large one.
        for group in ([t for t in rest if t.is_large_level], [t for t in rest if not t.is_large_level]):
            if lookup.size(group) < LEAST_KEPT_ROWS:
                continue
            kept = runs.copy()
            # As in a binary counter, so that each fact is shuffled only a few times.
            while len(kept) >= _MOST_RUNS and lookup.size(kept[-1].tables) <= 2 * lookup.size(group):
                group = [*kept.pop().tables, *group]
            frame = self._partitioned(lookup, group)
            if self._persist(frame):
                runs = [*kept, _Run(tuple(group), frame)]
        return runs

    def _partitioned(self, lookup: Lookup, tables: Sequence[Table]) -> DataFrame:
        """Unless the parts of a union rename their columns, Spark forgets how they are partitioned."""
        rows = lookup.read(tables).select(*(f"{term} AS kept_{term}" for term in term_columns(lookup.width)))
        return frame_of(rows).repartition(self._partitions(), *(f"kept_{term}" for term in lookup.key))

    def _persist(self, frame: DataFrame) -> bool:
        """Some platforms refuse to."""
        from pyspark.errors import PySparkException

        if self._refuses_to_persist or not self._is_chasing:
            return False
        try:
            frame.persist()
        except PySparkException:
            self._refuses_to_persist = True
        return not self._refuses_to_persist

    def _suits_hash_join(self, probe: Probe) -> bool:
        """Where the session sorts for its joins, adaptive execution still hashes a side that turns out small."""
        rows = probe.stored_facts or probe.new_facts
        is_small = rows is not None and rows <= _MOST_HASHED_ROWS * self._partitions()
        return is_small and self._setting("spark.sql.join.preferSortMergeJoin") == "false"

    def _unions_keep_partitions(self) -> bool:
        """They do from Spark 4.1 on."""
        return self._setting("spark.sql.unionOutputPartitioning") == "true"

    def _partitions(self) -> int:
        count = self._setting("spark.sql.shuffle.partitions")
        return int(count) if count.isdecimal() else 200

    def _setting(self, name: str) -> str:
        """Empty if the session does not know it. A default that is passed to `get` would hide Spark's own."""
        from pyspark.errors import PySparkException

        try:
            return str(self._spark.conf.get(name)).lower()
        except PySparkException:
            return ""


def _not_in(runs: Sequence[_Run], tables: Sequence[Table]) -> list[Table]:
    covered = {table.paths for run in runs for table in run.tables}
    return [table for table in tables if table.paths not in covered]
