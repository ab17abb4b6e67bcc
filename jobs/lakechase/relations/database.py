"""The DuckDB database of the local executor. It lives in the driver's memory, and spills to a temporary folder."""

from __future__ import annotations

import itertools
import re
import shutil
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, cast

import duckdb

from lakechase.engines.address_space import address_limit
from lakechase.engines.interrupts import on_ctrl_c
from lakechase.engines.memory import memory_limit

if TYPE_CHECKING:
    import pyarrow as pa

    from lakechase.relations.number_columns import Columns

_LEAST_BYTES = 200 << 20

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "preserve_insertion_order": False,
}
# The planner has chosen the order of the joins and the side that is hashed. The other passes find nothing to gain in
# these queries, and a run of many small levels would pay for each.
_OPTIMIZERS = (
    "column_lifetime", "common_subplan", "cte_inlining", "expression_rewriter", "extension", "filter_pushdown",
    "in_clause", "limit_pushdown", "unused_columns",
)  # fmt: skip
# These belong to a connection. A query nests a few levels for each atom of its body.
_CONNECTION_SETTINGS = "SET max_expression_depth = 100000; SET enable_progress_bar = false"
_BATCH_ROWS = 50_000
_DEFERRED_NAME = re.compile(r"deferred\d+")


class Database:
    """Several threads may use it; they take turns."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="lakechase-")
        # DuckDB spills beyond this. The rest is for Arrow, for Python, and for what DuckDB does not count.
        self._most_bytes = max(_LEAST_BYTES, min(memory_limit() // 2, (address_limit() or sys.maxsize) // 4))
        limits = {"memory_limit": f"{self._most_bytes}B", "temp_directory": f"{self.folder}/spill"}
        self._connection = duckdb.connect(config=_SETTINGS | limits)
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        # This runs first. A process that is ending need not free its tables one by one.
        weakref.finalize(self, self._connection.close).atexit = False
        on_ctrl_c(self.interrupt)
        self.lock = threading.RLock()
        self._numbers = itertools.count()
        self._scratch: list[str] = []
        self._views: list[str] = []
        self._deferred: dict[str, Callable[[], pa.Table]] = {}
        self._has_one_thread = False
        self.run(_CONNECTION_SETTINGS)
        self._known_optimizers = [name for (name,) in self.run("SELECT name FROM duckdb_optimizers()")]
        self._filters_scans = False
        self._use_optimizers(_OPTIMIZERS)
        self.run("CREATE MACRO shiftright(number, bits) AS number >> bits")

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        with self._turn(sql):
            return self._connection.execute(sql).fetchall()

    def release_memory(self) -> None:
        """Spill what the tables hold, to make room for another engine in this process."""
        with self.lock:
            self._load_deferred(" ".join(self._deferred))
        with suppress(duckdb.OutOfMemoryException):
            self.run(f"SET memory_limit = '{_LEAST_BYTES}B'")
        self.run(f"SET memory_limit = '{self._most_bytes}B'")

    def use_one_thread(self, wanted: bool) -> None:
        if wanted != self._has_one_thread:
            self.run("SET threads = 1" if wanted else "RESET threads")
            self._has_one_thread = wanted

    def filter_scans_by_joins(self, wanted: bool) -> None:
        """Then a scan of a file decodes the other columns only of rows whose key may have a partner."""
        if wanted != self._filters_scans:
            self._use_optimizers((*_OPTIMIZERS, "join_filter_pushdown") if wanted else _OPTIMIZERS)
            self._filters_scans = wanted

    def _use_optimizers(self, names: Sequence[str]) -> None:
        disabled = ",".join(name for name in self._known_optimizers if name not in names)
        self.run(f"SET disabled_optimizers = '{disabled}'")

    def interrupt(self) -> None:
        """Make the running query fail. It takes no turn, since that query has it."""
        self._connection.interrupt()

    def to_arrow(self, query: str) -> pa.Table:
        with self._turn(query):
            return self._connection.sql(query).to_arrow_table()

    def to_numpy(self, query: str) -> Columns:
        """For whole numbers with no NULL."""
        with self._turn(query):
            return cast("Columns", self._connection.execute(query).fetchnumpy())

    def batches(self, query: str) -> Iterator[pa.RecordBatch]:
        """The rows, a batch at a time. They get a connection of their own, since the next query would end them."""
        with self._turn(query):
            connection = self._connection.cursor()
        with connection:
            connection.execute(_CONNECTION_SETTINGS)
            reader: pa.RecordBatchReader = connection.sql(query).to_arrow_reader(_BATCH_ROWS)
            yield from reader

    @contextmanager
    def _turn(self, sql: str) -> Iterator[None]:
        with self.lock:
            try:
                if self._deferred:
                    self._load_deferred(sql)
                yield
            except RuntimeError as error:
                # This is how DuckDB passes on Ctrl-C.
                if str(error) == "Query interrupted":
                    raise KeyboardInterrupt from None
                raise

    def columns_of(self, table: str) -> list[tuple[str, str]]:
        """The name and type of each column."""
        with self.lock:
            described = self._connection.table(table)
            return list(zip(described.columns, map(str, described.types), strict=True))

    def new_name(self) -> str:
        return f"r{next(self._numbers)}"

    def create(self, query: str) -> tuple[str, int]:
        """A table of the query's rows: its name, and how many they are."""
        name = self.new_name()
        return name, self.run(f"CREATE TABLE {name} AS {query}")[0][0]

    def insert(self, table: str, query: str) -> int:
        """Add the query's rows, and say how many they are."""
        return int(self.run(f"INSERT INTO {table} {query}")[0][0])

    def load(self, table: pa.Table) -> str:
        """The name of a scratch table with these rows."""
        name = self.copy_in(table)
        self.drop_later([name])
        return name

    def copy_in(self, table: pa.Table) -> str:
        """As `load`, but the caller drops the table."""
        with self._incoming(table):
            return self.create("FROM incoming")[0]

    def defer(self, rows: Callable[[], pa.Table]) -> str:
        """As `copy_in`, but the table is made only once a query names it."""
        name = f"deferred{next(self._numbers)}"
        self._deferred[name] = rows
        return name

    def _load_deferred(self, sql: str) -> None:
        for name in _DEFERRED_NAME.findall(sql):
            if name in self._deferred:
                with self._incoming(self._deferred[name]()):
                    self._connection.execute(f"CREATE OR REPLACE TABLE {name} AS FROM incoming")
                del self._deferred[name]

    def copy_into(self, name: str, table: pa.Table) -> None:
        with self._incoming(table):
            self.insert(name, "FROM incoming")

    @contextmanager
    def _incoming(self, table: pa.Table) -> Iterator[None]:
        with self.lock:
            self._connection.register("incoming", table)
            try:
                yield
            finally:
                self._connection.unregister("incoming")

    def view(self, table: pa.Table) -> str:
        """A name for the rows where they lie. It lasts as long as a scratch table, and `batches` does not know it."""
        with self.lock:
            self._views.append(self.new_name())
            self._connection.register(self._views[-1], table)
            return self._views[-1]

    def drop_later(self, tables: Iterable[str]) -> None:
        """Make these scratch tables. Queries that have not run yet may still read them."""
        self._scratch += tables

    def drop_scratch(self) -> None:
        self.drop(self._scratch)
        self._scratch = []
        with self.lock:
            while self._views:
                self._connection.unregister(self._views.pop())

    def drop(self, tables: Sequence[str]) -> None:
        if made := [table for table in tables if self._deferred.pop(table, None) is None]:
            self.run(";".join(f"DROP TABLE {table}" for table in made))


def text_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
