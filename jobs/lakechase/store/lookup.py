"""A join's request for stored facts by key. Each executor has its own means to spare the other facts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lakechase.relations.rows import Rows
from lakechase.store.fact_table import Table


class Probe(NamedTuple):
    """The other side of the join. Its cells are whole numbers, and never NULL."""

    rows: Rows
    # Its columns that must equal those of the lookup's key.
    on: tuple[str, ...]
    # The number of new facts from which its rows were found, or None if they do not come from new facts.
    new_facts: int | None
    # If its rows are just stored facts, their number.
    stored_facts: int | None = None


class Lookup(NamedTuple):
    """The facts of one predicate, as rows (p, t0, ...) with `width` terms, which are joined on the columns `key`."""

    predicate: int
    width: int
    key: tuple[str, ...]
    # The tables that hold them: those of earlier levels, and those of the last one.
    old: tuple[Table, ...]
    new: tuple[Table, ...]
    # Gives the facts of some of these tables.
    read: Callable[[Sequence[Table]], Rows]

    @property
    def tables(self) -> tuple[Table, ...]:
        return (*self.old, *self.new)

    def size(self, tables: Sequence[Table]) -> int:
        return sum(table.counts[self.predicate] for table in tables)
