"""Joins in which the rows of a frequent key do not all land in one task.

Spark's adaptive execution splits such a task only if both sides come straight from a shuffle, and an aggregate does
not. So a sample finds the frequent keys, and their rows are salted: each gets one of many further keys.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from lakechase.engines.capabilities import capabilities_of
from lakechase.relations.frame_rows import FrameRows, frame_of
from lakechase.relations.rows import Rows, union

# So many rows do no harm in one task.
FEW_ROWS = 1_000_000
# A key is frequent from about 10,000 rows on.
SAMPLED_SHARE = 0.002
_LEAST_SAMPLED = 20
# Any other key has less than a thousandth of the rows.
_MOST_KEYS = 1000
_SALTS = 256


class FrequentKeys(NamedTuple):
    """Keys of whole numbers, by their hashes. Which ones are listed changes no result."""

    hashes: tuple[int, ...] = ()

    def join(self, rows: Rows, entries: Rows, on: Sequence[str], how: Literal["inner", "left"] = "inner") -> Rows:
        """The entries should have each key once, and the rows should differ in their other columns."""
        if not self.hashes:
            return entries.join(rows, on) if how == "inner" else rows.join(entries, on, how)
        # The salt depends on the row alone, so a task that runs again sends it to the same place.
        salted = rows.select("*", f"IF({self._lists(on)}, CAST(pmod(xxhash64(*), {_SALTS}) AS INT), 0) AS salt")
        copies = entries.select("*", f"explode(sequence(0, IF({self._lists(on)}, {_SALTS - 1}, 0))) AS salt")
        return FrameRows(frame_of(FrequentKeys().join(salted, copies, [*on, "salt"], how)).drop("salt"))

    def thinned(self, rows: Rows, on: Sequence[str]) -> Rows:
        """Without the repeats of rows that have a frequent key, which no salt could tell apart."""
        if not self.hashes:
            return rows
        return union([rows.where(f"NOT {self._lists(on)}"), rows.where(self._lists(on)).distinct()])

    def _lists(self, on: Sequence[str]) -> str:
        return f"({_hash_of(on)} IN ({','.join(f'{number}L' for number in self.hashes)}))"


def frequent_keys(rows: Rows, on: Sequence[str], count: float) -> FrequentKeys:
    """Among about `count` rows. It runs a job, unless they are few or their engine has no tasks to even out."""
    if count <= FEW_ROWS or not isinstance(rows, FrameRows):
        return FrequentKeys()
    if not capabilities_of(rows.frame.sparkSession).shuffles_through_files:
        return FrequentKeys()
    sample = FrameRows(rows.frame.select(*on).sample(SAMPLED_SHARE, seed=0)).select(f"{_hash_of(on)} AS hash")
    counted = sample.aggregate(["hash"], "-count(*) AS rank").where(f"rank <= -{_LEAST_SAMPLED}")
    most_frequent = FrameRows(counted.frame.orderBy("rank")).limit(_MOST_KEYS)
    return FrequentKeys(tuple(sorted(number for number, _ in most_frequent.collect())))


def joined_evenly(
    rows: Rows, entries: Rows, on: Sequence[str], count: float, how: Literal["inner", "left"] = "inner"
) -> Rows:
    """As `FrequentKeys.join`, for about `count` rows whose frequent keys are not known yet."""
    return frequent_keys(rows, on, count).join(rows, entries, on, how)


def _hash_of(columns: Sequence[str]) -> str:
    """The two sides of a join may hold a number in different types, whose hashes differ."""
    return f"xxhash64({', '.join(f'CAST({column} AS BIGINT)' for column in columns)})"
