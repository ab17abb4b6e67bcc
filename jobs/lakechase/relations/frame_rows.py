"""Rows as a Spark DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, final

from chaseplan.values.dialects import SPARK
from lakechase.engines import frame_compat
from lakechase.engines.capabilities import capabilities_of
from lakechase.relations.rows import How, Rows, join_condition

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

_SPARK_JOINS = {"inner": "inner", "left": "left", "semi": "left_semi", "anti": "left_anti"}
_MOST_SCANS = 3
# Each row is compared with every key of such a list.
_MOST_LISTED_ROWS = 32


@final
class FrameRows(Rows):
    dialect = SPARK

    def __init__(self, frame: DataFrame, *, wants_hash_join: bool = False) -> None:
        self.frame = frame
        # Then Spark is told to partition both sides of the next join, and which of them to hash.
        self._wants_hash_join = wants_hash_join

    def select(self, *expressions: str) -> FrameRows:
        if all(expression.isidentifier() for expression in expressions):
            # Plain columns are planned in half the time.
            return self._like_these(self.frame.select(*expressions))
        return self._like_these(self.frame.selectExpr(*expressions))

    def where(self, condition: str) -> FrameRows:
        return self._like_these(self.frame.where(condition))

    def distinct(self) -> FrameRows:
        return self._like_these(self.frame.distinct())

    def _like_these(self, frame: DataFrame) -> FrameRows:
        return FrameRows(frame, wants_hash_join=self._wants_hash_join)

    def limit(self, most: int) -> FrameRows:
        return FrameRows(self.frame.limit(most))

    def aggregate(self, keys: Sequence[str], *aggregates: str) -> FrameRows:
        return FrameRows(frame_compat.aggregate(self.frame, keys, *aggregates))

    def greatest_by_key(self, keys: Sequence[str], columns: Sequence[str]) -> FrameRows:
        chosen = self.aggregate(keys, f"max(struct({', '.join(columns)})) AS chosen")
        return chosen.select(*(f"chosen.{column} AS {column}" for column in columns))

    def join(self, other: FrameRows, on: Sequence[str], how: How = "inner", *, hash_other: bool = False) -> FrameRows:
        keys = list(on)
        if self._wants_hash_join or other._wants_hash_join:
            return FrameRows(_hash_join(self.frame, other.frame, keys, how, hash_right=hash_other))
        if not hash_other or how == "left" or not capabilities_of(self.frame.sparkSession).hashes_the_left_side:
            return FrameRows(self.frame.join(other.frame, keys, _SPARK_JOINS[how]))
        if how == "inner":
            return FrameRows(other.frame.join(self.frame, keys))
        partners = other.frame.select(*keys).distinct()
        if how == "semi":
            return FrameRows(partners.join(self.frame, keys))
        marked = partners.selectExpr("*", "true AS partnered").join(self.frame, keys, "right")
        return FrameRows(marked.where("partnered IS NULL").drop("partnered"))

    def unless(self, other: FrameRows, pairs: Sequence[tuple[str, str]], condition: str) -> FrameRows:
        on = frame_compat.expr(self.frame, join_condition(pairs, condition))
        return FrameRows(self.frame.join(other.frame, on, "left_anti"))

    def with_table(self, table: pa.Table, on: Sequence[str]) -> FrameRows:
        saves_a_job = len(on) == 1 and capabilities_of(self.frame.sparkSession).broadcast_runs_a_job
        if saves_a_job and _is_short_list_of_numbers(table):
            return FrameRows(self.frame.selectExpr("*", _rows_by_key(table, on[0])).drop("listed_key"))
        small = frame_compat.from_arrow(self.frame.sparkSession, table).hint("broadcast")
        return FrameRows(small.join(self.frame, list(on)) if on else small.crossJoin(self.frame))

    def followed_by(self, others: Sequence[FrameRows]) -> FrameRows:
        return FrameRows(frame_compat.union([self.frame, *(other.frame for other in others)]))

    def stacked(self, columns: Sequence[str], name: str) -> FrameRows:
        most_scans = _MOST_SCANS if capabilities_of(self.frame.sparkSession).prefers_a_scan_for_each_column else 1
        if len(columns) <= most_scans:
            return FrameRows(frame_compat.union([self.select(f"{column} AS {name}").frame for column in columns]))
        return self.select(f"explode(array({','.join(columns)})) AS {name}")

    def numbered(self, name: str, preferred_order: Sequence[str] = ()) -> FrameRows:
        return self.select("*", f"monotonically_increasing_id() AS {name}")

    def hash_of(self, *columns: str) -> str:
        return f"(xxhash64({', '.join(columns)}) & {(1 << 63) - 1}L)"

    def from_hex(self, digits: str) -> str:
        return f"CAST(conv({digits}, 16, 10) AS BIGINT)"

    def varying(self, columns: Sequence[str], like: str) -> FrameRows:
        # Sail takes rows with a constant key for sorted, and then groups them in more than linear time.
        return self.select(*(name if name == like else f"{name} + ({like} - {like}) AS {name}" for name in columns))

    def broadcast(self) -> FrameRows:
        return FrameRows(self.frame.hint("broadcast"))

    def count(self) -> int:
        return self.frame.count()

    def collect(self) -> list[tuple[Any, ...]]:
        return frame_compat.collect(self.frame)

    def to_arrow(self) -> pa.Table:
        return frame_compat.to_arrow(self.frame)


def _hash_join(left: DataFrame, right: DataFrame, on: list[str], how: How, *, hash_right: bool) -> DataFrame:
    """Spark can hash the left side only of an inner or an outer join."""
    if hash_right or how in ("left", "semi"):
        return left.join(right.hint("shuffle_hash"), on, _SPARK_JOINS[how])
    if how == "inner":
        return left.hint("shuffle_hash").join(right, on)
    marked = left.hint("shuffle_hash").join(right.selectExpr(*on, "true AS partnered"), on, "left")
    return marked.where("partnered IS NULL").drop("partnered")


def _is_short_list_of_numbers(table: pa.Table) -> bool:
    is_numbers = all(str(column.type) == "int64" and not column.null_count for column in table.columns)
    return is_numbers and 0 < len(table) <= _MOST_LISTED_ROWS


def _rows_by_key(table: pa.Table, key: str) -> str:
    """SQL that repeats a row for each of the table's rows with its key, and adds their cells."""
    structs: dict[int, list[str]] = {}
    for row in table.to_pylist():
        cells = (f"{number}L AS {'listed_key' if name == key else name}" for name, number in row.items())
        structs.setdefault(row[key], []).append(f"struct({', '.join(cells)})")
    entries = (f"{number}L, array({', '.join(own)})" for number, own in structs.items())
    return f"inline(try_element_at(map({', '.join(entries)}), CAST({key} AS BIGINT)))"


def of_source(frame: DataFrame) -> FrameRows:
    """A source's rows, whose columns can all be hashed."""
    if capabilities_of(frame.sparkSession).folds_constant_columns:
        # This passes every row, and keeps what is computed from them out of the scan.
        frame = frame.where(SPARK.opaque_true)
    return FrameRows(frame)


def frame_of(rows: Rows) -> DataFrame:
    """The DataFrame behind rows that the frames executor gave."""
    assert isinstance(rows, FrameRows), "these rows belong to the local executor"
    return rows.frame
