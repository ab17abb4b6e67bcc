"""What an export asks of an executor, and the patterns that both executors go by."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, NamedTuple

from lakechase.exports.destination import Destination
from lakechase.filesystem.folder import Folder

if TYPE_CHECKING:
    import pyarrow as pa

# A spreadsheet runs a cell that starts like this, unless it is a negative number.
FORMULA = r"\A(?:[=+@\t\r\n-]|[\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
NEGATIVE = r"\A-[0-9]+(?:\.[0-9]+)?\z"
NOT_FINITE = "('NaN', 'Infinity', '-Infinity')"


class Column(NamedTuple):
    name: str
    # As Spark spells it.
    kind: str


class TextTable(ABC):
    """The rows to export, as text in the columns c0, c1, ..."""

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def unchanged_by(self, kinds: Mapping[int, str]) -> dict[int, str]:
        """Of these types, by their columns' places, those under which every value keeps its text."""

    @abstractmethod
    def without_formulas(self) -> TextTable:
        """With an apostrophe before each value that a spreadsheet would run."""

    @abstractmethod
    def batches(self, destination: Destination) -> AbstractContextManager[Iterator[pa.RecordBatch]]:
        """The rows, on the driver. They may pass through the destination's workspace."""

    @abstractmethod
    def add_csv_parts(self, names: Sequence[str], destination: Destination) -> None:
        """Make the destination a folder, and write the rows beside the files that are there."""

    @abstractmethod
    def add_parquet(self, columns: Sequence[Column], destination: Destination) -> None:
        """Write at least one file beside those that are there."""

    def takes_special_names(self, table: Folder) -> bool:
        """Whether `overwrite_delta` can give this table a column whose name has a space or one of ,;{}()=."""
        return True

    @abstractmethod
    def overwrite_delta(self, columns: Sequence[Column], destination: Destination) -> None:
        """In one commit, which carries the destination's mark as its user metadata."""
