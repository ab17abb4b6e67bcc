"""What the journal records of one table of facts or triggers."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

# The id of a constant is the xxHash64 of its text, with the seed that Spark uses.
HASH_SEED = 42
# The partition of the predicates that have none of their own.
SHARED_PART = -1
_LARGE_LEVEL_ROWS = 50_000


def term_columns(width: int, letter: str = "t") -> list[str]:
    return [f"{letter}{i}" for i in range(width)]


class Tombstone(NamedTuple):
    """Facts that a table's files still hold, but that count no more. They are rows (level, p, t0, ...) at `path`."""

    path: str
    # For each predicate that loses facts, the columns that tell those from the others. With none, it loses all.
    columns: dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class Table:
    """Rows (p, t0, t1, ...) of the levels `first` to `last`. Terms beyond a predicate's arity are 0."""

    path: str
    first: int
    last: int
    width: int
    counts: dict[int, int]
    # Predicates with a partition of their own.
    parts: tuple[int, ...] = ()
    # For each predicate with nulls, the least and the greatest term of each column.
    ranges: dict[int, tuple[tuple[int, ...], tuple[int, ...]]] = field(default_factory=dict)
    # For a level that borrows rows of level 0: the predicate under which they stand there.
    stored_as: dict[int, int] = field(default_factory=dict)
    # `counts` leaves their facts out. `ranges` may be wider than the remaining facts need.
    tombstones: tuple[Tombstone, ...] = ()

    @cached_property
    def rows(self) -> int:
        return sum(self.counts.values())

    @property
    def is_large_level(self) -> bool:
        """Such a table is as a rule left out of spans. A scan costs far less than its copy."""
        return self.first == self.last and self.rows > _LARGE_LEVEL_ROWS

    @property
    def paths(self) -> tuple[str, ...]:
        """All that it takes to read the table."""
        return (self.path, *(tombstone.path for tombstone in self.tombstones))

    def parts_of(self, predicates: Collection[int]) -> list[int]:
        """The partitions that hold these predicates."""
        return sorted({p if p in self.parts else SHARED_PART for p in predicates})

    def is_all(self, predicates: Collection[int]) -> bool:
        """Whether the files hold no other predicates than these, which are among its own."""
        if self.stored_as or len(predicates) < len(self.counts):
            return False
        return all(p in self.counts for tombstone in self.tombstones for p in tombstone.columns)
