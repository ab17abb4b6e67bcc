"""Rows as a query on DuckDB."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from chaseplan.values.dialects import DUCKDB
from lakechase.relations.rows import How, Rows, join_condition

if TYPE_CHECKING:
    from lakechase.relations.database import Database

# Spark writes a 64-bit number as 7L.
_LONG_LITERAL = re.compile(r"\b(\d+)L\b")
_PICK = re.compile(r"(?P<value>\w+|\d+::BIGINT)(?: AS (?P<name>\w+))?")
# Up to this many numbers are quicker to write into a query than to load.
_MOST_INLINE_CELLS = 5000
_PARTITIONS = 1 << 24


@dataclass(frozen=True)
class SqlRows(Rows):
    """The clauses of one SELECT. Every subquery costs time to plan, so a step fills a free clause where it can."""

    dialect = DUCKDB

    database: Database
    source: str
    columns: str = "*"
    condition: str = ""

    @property
    def sql(self) -> str:
        query = f"SELECT {self.columns} FROM {self.source}"
        return f"{query} WHERE {self.condition}" if self.condition else query

    def select(self, *expressions: str) -> SqlRows:
        inlined = _inlined(self.columns, expressions)
        if inlined is not None:
            return SqlRows(self.database, self.source, inlined, self.condition)
        rows = self._unprojected()
        return SqlRows(self.database, rows.source, _translated(", ".join(expressions)), rows.condition)

    def where(self, condition: str) -> SqlRows:
        rows = self._unprojected()
        added = _translated(condition)
        return replace(rows, condition=f"({rows.condition}) AND ({added})" if rows.condition else added)

    def distinct(self) -> SqlRows:
        return replace(self, columns=f"DISTINCT {self.columns.removeprefix('DISTINCT ')}")

    def limit(self, most: int) -> SqlRows:
        return self._from_query(f"{self.sql} LIMIT {most}")

    def aggregate(self, keys: Sequence[str], *aggregates: str) -> SqlRows:
        query = self._unprojected().select(*keys, *aggregates).sql
        return self._from_query(f"{query} GROUP BY {', '.join(keys)}" if keys else query)

    def greatest_by_key(self, keys: Sequence[str], columns: Sequence[str]) -> SqlRows:
        chosen = self.aggregate(keys, f"max(struct_pack({', '.join(columns)})) AS chosen")
        return chosen.select(*(f"chosen.{column} AS {column}" for column in columns))

    def join(self, other: SqlRows, on: Sequence[str], how: How = "inner", *, hash_other: bool = False) -> SqlRows:
        # DuckDB hashes the right side.
        using = f"USING ({', '.join(on)})"
        if hash_other or how == "left":
            return SqlRows(self.database, f"{self._as_table()} {how.upper()} JOIN {other._as_table()} {using}")
        if how == "inner":
            return other.join(self, on, hash_other=True)
        if how == "anti":
            marked = other.select(*on, "true AS partnered")
            joined = SqlRows(self.database, f"{marked._as_table()} RIGHT JOIN {self._as_table()} {using}")
            return joined.where("partnered IS NULL").select("* EXCLUDE (partnered)")
        # These rows are computed once. They cut the other side down to the keys that matter, and only those are hashed.
        kept = self.database.new_name()
        partners = f"SELECT DISTINCT {', '.join(on)} FROM {other._as_table()} SEMI JOIN {kept} {using}"
        query = f"FROM {kept} SEMI JOIN ({partners}) {using}"
        return self._from_query(f"WITH {kept} AS MATERIALIZED ({self.sql}) {query}")

    def looked_up(self, entries: SqlRows, columns: Mapping[str, str]) -> SqlRows:
        """The entries may be a whole dictionary, so only those that these rows need go into the hash tables."""
        if not columns:
            return self
        kept = SqlRows(self.database, self.database.new_name())
        needed = SqlRows(self.database, self.database.new_name())
        ids = kept.stacked(list(columns), "id").distinct()
        found = entries.select("id", "text").join(ids, ["id"], hash_other=True)
        held = f"{kept.source} AS MATERIALIZED ({self.sql}), {needed.source} AS MATERIALIZED ({found.sql})"
        return self._from_query(f"WITH {held} {Rows.looked_up(kept, needed, columns).sql}")

    def unless(self, other: SqlRows, pairs: Sequence[tuple[str, str]], condition: str) -> SqlRows:
        marked = other.select("*", "true AS partnered")
        own = self.database.new_name()
        on = _translated(join_condition(pairs, condition))
        source = f"{marked._as_table()} RIGHT JOIN ({self.sql}) AS {own} ON {on}"
        return self._from_query(f"SELECT {own}.* FROM {source} WHERE partnered IS NULL")

    def with_table(self, table: pa.Table, on: Sequence[str]) -> SqlRows:
        small = from_arrow(self.database, table)
        if on:
            return small.join(self, on)
        return SqlRows(self.database, f"{self._as_table()} CROSS JOIN {small._as_table()}")

    def followed_by(self, others: Sequence[SqlRows]) -> SqlRows:
        return self._from_query(" UNION ALL ".join(rows.sql for rows in (self, *others)))

    def stacked(self, columns: Sequence[str], name: str) -> SqlRows:
        if len(columns) == 1:
            return self.select(f"{columns[0]} AS {name}")
        return self.select(f"unnest([{', '.join(columns)}]) AS {name}")

    def numbered(self, name: str, preferred_order: Sequence[str] = ()) -> SqlRows:
        order = f"ORDER BY {', '.join(preferred_order)}" if preferred_order else ""
        # As if the rows were dealt out to the partitions in turn, which gives nulls with no gaps between their ids.
        counted = self.select("*", f"row_number() OVER ({order}) - 1 AS {name}")
        return counted.select(f"* REPLACE ((({name} % {_PARTITIONS}) << 33) + {name} // {_PARTITIONS} AS {name})")

    def hash_of(self, *columns: str) -> str:
        # The hash of several values mixes them poorly, so it is hashed again.
        return f"CAST(hash(hash({', '.join(columns)})) >> 1 AS BIGINT)"

    def from_hex(self, digits: str) -> str:
        return f"CAST(concat('0x', {digits}) AS BIGINT)"

    def count(self) -> int:
        return int(self.aggregate([], "count(*)").collect()[0][0])

    def collect(self) -> list[tuple[Any, ...]]:
        return self.database.run(self.sql)

    def to_arrow(self) -> pa.Table:
        return self.database.to_arrow(self.sql)

    def batches(self) -> Iterator[pa.RecordBatch]:
        return self.database.batches(self.sql)

    def _unprojected(self) -> SqlRows:
        return self if self.columns == "*" else self._from_query(self.sql)

    def _from_query(self, query: str) -> SqlRows:
        return SqlRows(self.database, f"({query})")

    def _as_table(self) -> str:
        return f"({self.sql}) AS {self.database.new_name()}"


def sql_of(rows: Rows) -> str:
    assert isinstance(rows, SqlRows), "these rows belong to the frames executor"
    return rows.sql


def from_arrow(database: Database, table: pa.Table) -> SqlRows:
    is_numbers = all(column.type == pa.int64() and not column.null_count for column in table.columns)
    if not is_numbers or not 0 < len(table) * table.num_columns <= _MOST_INLINE_CELLS:
        return SqlRows(database, database.load(table))
    # A column as one text is planned in far less time than a literal for each cell.
    columns = [f"unnest(CAST('{table[name].to_pylist()}' AS BIGINT[])) AS {name}" for name in table.column_names]
    return SqlRows(database, f"(SELECT {', '.join(columns)})")


@lru_cache(maxsize=4096)
def _inlined(columns: str, expressions: tuple[str, ...]) -> str | None:
    """The expressions in terms of what a SELECT reads, if both they and its `columns` only pick columns and numbers."""
    own = [_PICK.fullmatch(column) for column in columns.split(", ")]
    wanted = [_PICK.fullmatch(_translated(expression)) for expression in expressions]
    if not all(own) or not all(wanted):
        return None
    values = {pick["name"] or pick["value"]: pick["value"] for pick in own if pick}
    picks = [(pick["value"], pick["name"] or pick["value"]) for pick in wanted if pick]
    return ", ".join(f"{values.get(value, value)} AS {name}" for value, name in picks)


def _translated(expression: str) -> str:
    return _LONG_LITERAL.sub(r"\1::BIGINT", expression)
