"""One file or table of the input, as every format presents it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from chaseplan.errors import InputError, Place, did_you_mean
from chaseplan.syntax.column_layout import folded
from lakechase.filesystem.data_files import DataFile
from lakechase.relations.arrow_arrays import text_array

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

T = TypeVar("T")
Warn: TypeAlias = Callable[[str], None]
# Some rows, column by column: each a tuple or an Arrow array of texts, with None for an unknown value.
Chunk: TypeAlias = Sequence[Any]
CHUNK_ROWS = 50_000
# Loading holds each distinct text with its id, and up to eight bytes for each cell.
MEMORY_PER_BYTE = 12


@dataclass(frozen=True)
class RuleExpectations:
    """What the rules say about a table, which helps to read an ambiguous file."""

    arity: int | None
    columns: tuple[str, ...] | None
    header: bool
    # The words of the rules' names and their constants, worked out when first needed.
    words: Callable[[], frozenset[str]]
    constants: Callable[[], frozenset[str]]
    # For a table that is read only by name, the columns that the rules name.
    by_name: tuple[str, ...] | None = None


class Part:
    """One file or table of the input. `names` are all its columns; `picks` are those that the predicate takes."""

    origin: str
    # No names at all: an empty file, which fits any arity.
    names: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    # Whether the names are the data's own, and not made up.
    named = True
    # Whether its cells have types, and not only texts.
    is_typed = False
    picks: tuple[int, ...] = ()
    rows_hint = 0

    def stamp(self) -> str:
        """A text that changes with the content."""
        raise NotImplementedError

    def text_bytes(self, limit: int) -> int | None:
        """About the size of the rows as text, or any number above `limit`. None if only an engine reads them."""
        return None

    @property
    def is_quick_on_driver(self) -> bool:
        """Whether Arrow reads it, about as fast as an engine does."""
        return False

    def loaded_bytes(self, limit: int) -> int | None:
        """As `text_bytes`, for the memory that loading it takes, if it `is_quick_on_driver`."""
        size = self.text_bytes(limit // MEMORY_PER_BYTE)
        return None if size is None else size * MEMORY_PER_BYTE

    def line_of(self, column: int, text: str) -> int | None:
        """The first line on which the column has this text, if it is a file of lines that has it."""
        return None

    def on_driver(self, *, typed: bool) -> Iterator[Chunk]:
        """The columns that the predicate takes, for a part within the driver's bound.

        If `typed` is set, they may keep their types, and texts may come as a dictionary array.
        """
        raise NotImplementedError

    def strict_files(self) -> Sequence[FilePart]:
        """Its files, if the driver can read them to find a fault that an engine has met."""
        return ()


@dataclass
class Skips:
    """What reading a file, or the files that were checked with it, has passed over. A part's copies share it."""

    empty_rows: bool = False


class FilePart(Part):
    """A part that is one file, which the driver can read without an engine."""

    def __init__(self, file: DataFile) -> None:
        self.file = file
        self.origin = file.location
        # The columns that Hive-style folders add after the file's own.
        self.partition: dict[str, str | None] = {}
        self.skips = Skips()

    def stamp(self) -> str:
        return f"{type(self).__name__} {self.file.stamp()} {self.partition}"

    def strict_files(self) -> Sequence[FilePart]:
        return (self,)

    def add_partition(self, partition: dict[str, str | None]) -> None:
        """Add columns that have one value in all rows."""
        self.partition = partition
        self.names += tuple(partition)
        self.types += ("string",) * len(partition)

    def text_bytes(self, limit: int) -> int:
        partition_width = sum(len(value or "") + 1 for value in self.partition.values())
        return self.own_text_bytes(limit) + self.rows_hint * partition_width

    def own_text_bytes(self, limit: int) -> int:
        """As `text_bytes`, without the partition columns."""
        return self.file.text_bytes(limit)

    def on_driver(self, *, typed: bool) -> Iterator[Chunk]:
        """A remote or zipped file is fetched at once. Any is parsed as the chunks are asked for."""
        if not self.file.remote and not self.file.zipped:
            return self.picked(typed=typed)
        held = copy(self)
        held.file = self.file.in_memory()
        return held.picked(typed=typed)

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        """These of the file's own columns, through a strict reader on the driver."""
        raise NotImplementedError

    def typed_chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        """As `chunks`. A format with types may keep them."""
        return self.chunks(wanted)

    def layout(self, spark: SparkSession) -> Hashable | None:
        """None if the file is not for the engine. Files of one layout can share a reader."""
        return None

    def trusted(self, spark: SparkSession, files: Sequence[DataFile]) -> set[str]:
        """Of files with this part's layout, the locations of those whose rows the engine is sure to read alike."""
        return {file.location for file in files}

    def scan(self, spark: SparkSession, paths: list[str], partition: Sequence[str]) -> DataFrame:
        """The engine's rows for files of this layout: its own columns, then these partition columns as strings."""
        raise NotImplementedError

    @property
    def own(self) -> int:
        """How many columns the file itself holds, before those that its folders add."""
        return len(self.names) - len(self.partition)

    def picked(self, *, typed: bool = False) -> Iterator[Chunk]:
        """The columns that the predicate takes, read on the driver."""
        chunks = self.typed_chunks if typed else self.chunks
        if not self.partition:
            yield from chunks(self.picks)
            return
        wanted = [i for i in self.picks if i < self.own] or [0]
        for chunk in chunks(wanted):
            columns = dict(zip(wanted, chunk, strict=True))
            columns |= {self.own + i: _filled_like(chunk[0], value) for i, value in enumerate(self.partition.values())}
            yield [columns[i] for i in self.picks]


def _filled_like(column: Any, value: str | None) -> Any:
    if isinstance(column, tuple):
        return (value,) * len(column)
    import pyarrow as pa

    return pa.repeat(text_array([value])[0], len(column))


def in_lists(rows: Iterable[T]) -> Iterator[list[T]]:
    """The rows, CHUNK_ROWS at a time."""
    remaining = iter(rows)
    while True:
        some = list(islice(remaining, CHUNK_ROWS))
        if not some:
            return
        yield some


def in_chunks(rows: Iterable[Sequence[str | None]], wanted: Sequence[int]) -> Iterator[Chunk]:
    for some in in_lists(rows):
        columns = list(zip(*some, strict=True))
        yield [columns[i] for i in wanted]


def numbered(width: int) -> tuple[str, ...]:
    return tuple(f"c{i}" for i in range(width))


def position(part: Part, column: str) -> int:
    """A column by its name, else by its name in another case, else by its number from 1."""
    if part.named:
        for spelled in (str, folded):
            found = [i for i, name in enumerate(part.names) if spelled(name) == spelled(column)]
            if len(found) > 1:
                raise InputError(f"has two columns {column!r}", Place(part.origin), "choose it by its number, from 1")
            if found:
                return found[0]
    if column.isascii() and column.isdigit() and 0 < int(column) <= len(part.names):
        return int(column) - 1
    if not part.named:
        hint = f"it has no header, so choose columns by their numbers, 1 to {len(part.names)}"
    else:
        hint = did_you_mean(column, part.names) or f"its columns are {listed(part.names)}"
    raise InputError(f"has no column {column!r}", Place(part.origin), hint)


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:12]) + (", ..." if len(names) > 12 else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
