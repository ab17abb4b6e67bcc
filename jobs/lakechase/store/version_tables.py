"""A version's tables under both executors, and the choice of one for each step."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from lakechase.engines.error_messages import is_out_of_memory
from lakechase.engines.executor_choice import ExecutorChoice
from lakechase.engines.memory import memory_limit, uses_more_memory_than
from lakechase.filesystem.folder import Folder
from lakechase.store import delta_log
from lakechase.store.frame_tables import FrameTables
from lakechase.store.table_cleanup import delete_table
from lakechase.store.table_io import TableIO

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from lakechase.store.local_tables import LocalTables

# The local executor takes a step that reads at most this many rows, and is expected to find at most so many matches.
LOCAL_ROWS = 120_000_000
LOCAL_MATCHES = 1_000_000_000
# With less memory it takes fewer rows, but always this many, since it can spill.
_BYTES_FOR_A_ROW = 80
_LEAST_LOCAL_ROWS = 30_000_000

log = logging.getLogger("lakechase")
T = TypeVar("T")


class VersionTables:
    """Neither a session nor a local database is opened before a step needs it."""

    def __init__(
        self, session: Callable[[], SparkSession], choice: ExecutorChoice, root: Folder, version_path: str
    ) -> None:
        self._session = session
        self._root = root
        self._version_path = version_path
        self.choice = choice
        self._rows_in_memory = max(_LEAST_LOCAL_ROWS, memory_limit() // _BYTES_FOR_A_ROW)
        self._opened: list[TableIO] = []
        # The names of the executors that were chosen since the last sweep.
        self.chosen: set[str] = set()
        # Within `interruptible`: how to interrupt each executor that was chosen there.
        self._watching: ExitStack | None = None
        self._interrupts: dict[str, Callable[[], None]] = {}

    @cached_property
    def frames(self) -> FrameTables:
        tables = FrameTables(self._session(), self._root, self._version_path)
        self._opened.append(tables)
        return tables

    @cached_property
    def local(self) -> LocalTables:
        from lakechase.store.local_tables import LocalTables

        tables = LocalTables(self._root, self._version_path)
        self._opened.append(tables)
        return tables

    def for_work(self, rows: int, matches: float = 0) -> TableIO:
        """The executor for a step that reads so many rows."""
        fits = rows <= min(LOCAL_ROWS, self._rows_in_memory) and matches <= LOCAL_MATCHES
        tables = self.pick(local=self.choice == "local" or (self.choice == "auto" and fits))
        tables.prepare_for(max(rows, matches))
        return tables

    def with_fallback(self, step: Callable[[], T], undo: Callable[[], None] = lambda: None) -> T:
        """Under `auto`, a step that runs out of memory in the driver is undone, and done again on DataFrames."""
        try:
            return step()
        except Exception as error:
            if self.choice != "auto" or "local" not in vars(self) or not is_out_of_memory(error):
                raise
        log.info("the local executor ran out of memory, so the session does this step")
        undo()
        self.choice = "frames"
        try:
            return step()
        finally:
            self.choice = "auto"

    def pick(self, *, local: bool) -> TableIO:
        tables = self.local if local else self.frames
        if not local and "local" in vars(self) and uses_more_memory_than(1 / 3):
            # An embedded session counts on most of the memory too.
            self.local.release_memory()
        self.chosen.add(tables.name)
        if self._watching is not None and tables.name not in self._interrupts:
            self._interrupts[tables.name] = self._watching.enter_context(tables.interruptible())
        return tables

    @contextmanager
    def interruptible(self) -> Iterator[Callable[[], None]]:
        """Gives a function by which another thread can make the query fail that is running within the block."""

        def interrupt() -> None:
            for of_one in list(self._interrupts.values()):
                of_one()

        with ExitStack() as self._watching:
            try:
                yield interrupt
            finally:
                self._watching = None
                self._interrupts = {}

    def expect(self, tables: Iterable[tuple[str, int]]) -> None:
        """These will be read, at these Delta versions. If one takes a full Delta reader, the session does all steps."""
        if self.choice == "auto" and any(delta_log.plain_table(self._root, *table) is None for table in tables):
            self.choice = "frames"

    @property
    def touched(self) -> set[str]:
        return {path for tables in self._opened for path in tables.touched}

    def release(self) -> None:
        for tables in self._opened:
            # A session that has died holds nothing, and its error must not hide the one that ended the chase.
            with suppress(Exception):
                tables.release()

    def sweep(self, keep: Collection[str], also: Iterable[str] = (), read_next: Collection[str] = ()) -> None:
        """Delete what was written since the last sweep, and the tables in `also`, unless they are to be kept."""
        written = [path for tables in self._opened for path in tables.written]
        deleted = [path for path in {*written, *also} if path not in keep]
        for path in deleted:
            delete_table(self._root, path)
        for tables in self._opened:
            tables.forget(deleted, read_next)
        self.chosen = set()
