"""The relational operations that both executors have."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeVar

from chaseplan.values.dialects import Dialect

if TYPE_CHECKING:
    import pyarrow as pa

# A left join keeps the rows without a partner. A semi-join keeps only those with one, and an anti-join the others.
How = Literal["inner", "left", "semi", "anti"]


class Rows(ABC):
    """A query that has not run. Expressions are Spark SQL over names and numbers; users' text goes in as a table."""

    dialect: ClassVar[Dialect]

    @abstractmethod
    def select(self, *expressions: str) -> Self: ...

    @abstractmethod
    def where(self, condition: str) -> Self: ...

    def where_here(self, condition: str, name: str) -> Self:
        """As `where`, but no optimiser moves the filter down. The rows gain a column of that name.

        Moved down, it would copy a computed column's SQL for each use, or be judged by the bounds of a file.
        """
        return self.select("*", f"({condition}) AND {self.dialect.opaque_true} AS {name}").where(name)

    @abstractmethod
    def distinct(self) -> Self: ...

    @abstractmethod
    def limit(self, most: int) -> Self: ...

    @abstractmethod
    def aggregate(self, keys: Sequence[str], *aggregates: str) -> Self: ...

    @abstractmethod
    def greatest_by_key(self, keys: Sequence[str], columns: Sequence[str]) -> Self:
        """For each key, the `columns` of the row in which they are greatest."""

    @abstractmethod
    def join(self, other: Self, on: Sequence[str], how: How = "inner", *, hash_other: bool = False) -> Self:
        """These rows go into the hash table, unless `hash_other` is set or it is a left join.

        The order of the result's columns is not fixed. In an anti-join that hashes these rows, one of the two sides
        should have each key about once.
        """

    def looked_up(self, entries: Self, columns: Mapping[str, str]) -> Self:
        """For each of these columns of ids, a new one of that name with its text among the rows (id, text), or NULL."""
        rows = self
        for term, text in columns.items():
            rows = rows.join(entries.select(f"id AS {term}", f"text AS {text}"), [term], "left")
        return rows

    @abstractmethod
    def unless(self, other: Self, pairs: Sequence[tuple[str, str]], condition: str) -> Self:
        """The rows with no partner that is equal in these pairs of columns, and for which the condition holds too.

        The two sides have no column in common. These rows go into the hash table, and should have each key once.
        """

    @abstractmethod
    def with_table(self, table: pa.Table, on: Sequence[str]) -> Self:
        """The join with a small table from the driver, which every task gets. With no column, the product."""

    @abstractmethod
    def followed_by(self, others: Sequence[Self]) -> Self:
        """These rows and the others, with columns matched by position."""

    @abstractmethod
    def stacked(self, columns: Sequence[str], name: str) -> Self:
        """One column with the cells of all of these."""

    @abstractmethod
    def numbered(self, name: str, preferred_order: Sequence[str] = ()) -> Self:
        """With a column of unique serial numbers: a partition in the high bits, and a row in the low 33.

        A task that runs again may number its rows otherwise. So these rows go straight to `TableIO.write`, with no
        shuffle between, and only what was written is used: each task's rows then come from one attempt, whole.
        So only the local executor can follow the `preferred_order`.
        """

    @abstractmethod
    def hash_of(self, *columns: str) -> str:
        """SQL for a well-mixed number that is 0 or more. It differs by executor, so it is never stored."""

    @abstractmethod
    def from_hex(self, digits: str) -> str:
        """SQL for the number that a few hexadecimal digits spell."""

    def varying(self, columns: Sequence[str], like: str) -> Self:
        """Just these columns, for an aggregate in which some keys may be constant. `like` is not."""
        return self.select(*columns)

    def broadcast(self) -> Self:
        """The same rows, which are few enough to send to every task of a join."""
        return self

    @abstractmethod
    def count(self) -> int: ...

    @abstractmethod
    def collect(self) -> list[tuple[Any, ...]]: ...

    @abstractmethod
    def to_arrow(self) -> pa.Table: ...


R = TypeVar("R", bound=Rows)


def union(parts: Sequence[R]) -> R:
    return parts[0] if len(parts) == 1 else parts[0].followed_by(parts[1:])


def join_condition(pairs: Sequence[tuple[str, str]], condition: str) -> str:
    return " AND ".join([*(f"{ours} = {theirs}" for ours, theirs in pairs), f"({condition})"])
