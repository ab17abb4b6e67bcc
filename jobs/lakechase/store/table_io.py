"""A version's Delta tables. Each is written once, under a name of its own, and counts once the journal names it."""

from __future__ import annotations

import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from chaseplan.values.dialects import Dialect
from lakechase.filesystem.folder import Folder
from lakechase.relations.rows import Rows
from lakechase.store.fact_table import SHARED_PART, Table, term_columns
from lakechase.store.lookup import Lookup, Probe

if TYPE_CHECKING:
    import pyarrow as pa

_KINDS = "level|span|triggers|dictionary|values|names|merges|edges|retired|violations|scratch"
_TABLE = re.compile(rf"({_KINDS})-\d+-[0-9a-f]{{12}}")


class FactRows(NamedTuple):
    """Rows (p, t0, ...) with `width` terms. Those for a span also have the column `level`."""

    rows: Rows
    width: int
    # The one predicate of all the rows, if that is known.
    predicate: int | None = None


class TableIO(ABC):
    """One executor's way to read and write the tables under a version's folder. Paths are relative to the store."""

    # The executor's name.
    name: ClassVar[str]
    dialect: ClassVar[Dialect]
    # See `Capabilities`.
    plans_filters_below_joins_slowly = False

    def __init__(self, root: Folder, version_path: str) -> None:
        self.root = root
        self._version_path = version_path
        # The tables that were written, and the tables of facts that were read, since the last sweep.
        self.written: list[str] = []
        self.touched: set[str] = set()
        self._shared: dict[Hashable, Rows] = {}

    @abstractmethod
    def prepare_for(self, rows: float) -> None:
        """The next step reads or finds about so many rows."""

    @abstractmethod
    def read(self, path: str, version: int = 0) -> Rows: ...

    def read_often(self, path: str, version: int = 0) -> Rows:
        """As `read`, for a table of the dictionary, which every level may need."""
        return self.read(path, version)

    @abstractmethod
    def read_facts(self, table: Table, predicates: Collection[int], width: int) -> Rows:
        """The partitions that hold these predicates, as they are stored. Terms beyond `width` may be left out."""

    def read_together(self, tables: Sequence[Table], predicates: Collection[int], width: int) -> Rows | None:
        """The rows (p, t0, ...) of just these predicates in one scan, or None if a scan for each table is as good."""
        return None

    def partners(self, lookup: Lookup, probe: Probe) -> tuple[Rows, Rows]:
        """The two sides for a join: the probe's rows, and stored facts among which are all that agree with one."""
        return probe.rows, lookup.read(lookup.tables)

    @abstractmethod
    def from_arrow(self, table: pa.Table) -> Rows: ...

    @abstractmethod
    def numbers(self, count: int) -> Rows:
        """The numbers below `count`, in the column `id`."""

    @abstractmethod
    def write(self, rows: Rows, kind: str, level: int) -> str:
        """A new table, whose rows are those of its Delta version 0."""

    @abstractmethod
    def append(self, rows: Rows, path: str) -> int:
        """Add at least one row. Gives the Delta version that added them, which may follow a platform's compaction."""

    @abstractmethod
    def write_facts(
        self, parts: Sequence[FactRows], kind: str, levels: range, *, large: Collection[int] = (), nulls: bool = False
    ) -> Table:
        """One table of all the parts. `large` predicates get their own partitions.

        Unless `nulls` is set, the rows must hold none.
        """

    @abstractmethod
    def materialise(self, rows: Rows) -> Rows:
        """The rows, computed once. They last until the next sweep."""

    def held_if_cheap(self, rows: Rows) -> Rows:
        """As `materialise` where that costs no write, for rows that come out the same each time."""
        return rows

    def shared(self, key: Hashable, find: Callable[[], Rows]) -> Rows:
        """As `held_if_cheap`. Until the next sweep, the same key gives the same rows."""
        if key not in self._shared:
            self._shared[key] = self.held_if_cheap(find())
        return self._shared[key]

    @abstractmethod
    def hashed(self, texts: Rows, bits: int) -> Rows:
        """The rows (id, text) for the distinct rows (text). An id is the low bits of the xxHash64, or -1 for NULL."""

    @abstractmethod
    def interruptible(self) -> AbstractContextManager[Callable[[], None]]:
        """Gives a function by which another thread can make the query fail that is running within the block."""

    def forget(self, deleted: Collection[str], read_next: Collection[str]) -> None:
        """A sweep has deleted some tables. Only those that are read next are worth keeping in memory."""
        self.written = []
        self.touched = set()
        self._shared = {}

    def release(self) -> None:  # noqa: B027
        """The chase has ended, so give back what was kept for its levels in a session that others may share."""

    def new_path(self, kind: str, level: int) -> str:
        self.written.append(f"{self._version_path}/{kind}-{level:04d}-{secrets.token_hex(6)}")
        return self.written[-1]


def padded_terms(width: int, wanted: int) -> list[str]:
    """SQL for `wanted` terms of rows that have `width`."""
    return [column if i < width else f"0L AS {column}" for i, column in enumerate(term_columns(wanted))]


def part_of(large: Collection[int]) -> str:
    """SQL for a fact's partition."""
    part = f"IF(p IN ({','.join(map(str, large))}), p, {SHARED_PART})" if large else SHARED_PART
    return f"CAST({part} AS INT) AS part"


def summary_of(rows: Rows, width: int, *, nulls: bool) -> Rows:
    """For each predicate: its id, its rows and, with `nulls`, the least term of each column and then the greatest."""
    ends = [f"{end}({column})" for end in ("min", "max") for column in term_columns(width)] if nulls else []
    return rows.aggregate(["p"], "count(*)", *ends)


def described(
    path: str, levels: range, width: int, large: Collection[int], summary: Iterable[tuple[int, ...]]
) -> Table:
    """The journal's record of a table, from the rows of `summary_of`. Several may tell of one predicate."""
    counts: dict[int, int] = {}
    ends: dict[int, list[tuple[tuple[int, ...], tuple[int, ...]]]] = {}
    for predicate, count, *terms in sorted(summary):
        counts[predicate] = counts.get(predicate, 0) + count
        if terms:
            held = len(terms) // 2
            padding = [0] * (width - held)
            ends.setdefault(predicate, []).append(((*terms[:held], *padding), (*terms[held:], *padding)))
    ranges = {}
    for predicate, pairs in ends.items():
        lowest = tuple(map(min, zip(*(low for low, _ in pairs), strict=True)))
        highest = tuple(map(max, zip(*(high for _, high in pairs), strict=True)))
        # The id of a null is negative.
        if min(lowest) < 0:
            ranges[predicate] = (lowest, highest)
    return Table(path, levels[0], levels[-1], width, counts, tuple(sorted(set(large) & set(counts))), ranges)


def table_paths(root: Folder, version_path: str) -> list[str]:
    """Every table in the version's folder, committed or not."""
    return [f"{version_path}/{name}" for name in root.children(version_path) if _TABLE.fullmatch(name)]
