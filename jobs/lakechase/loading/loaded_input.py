"""What loading gives, and what the two ways to load share."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

from chaseplan.completeness.guarantees import UnknownPositions
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import Table

T = TypeVar("T")


class Repeats(NamedTuple):
    """For each predicate's id, how many rows repeat another, if any do and its source does not drop them."""

    without_nulls: Mapping[int, int]
    with_nulls: Mapping[int, int]


@dataclass(frozen=True)
class LoadedInput:
    """Level 0 and the dictionary, written but not committed."""

    table: Table
    dictionary: DictionaryTable
    # The ids of the constants that the program names, and those of them that no source holds.
    constants: Mapping[str, int]
    absent: tuple[str, ...]
    # The nulls of the input are nearer to zero than this.
    null_base: int
    unknown: UnknownPositions
    # None if they were not counted.
    repeats: Repeats | None


class RowHelper(NamedTuple):
    """A predicate with a fact for each row of a source: these cells, and then a fresh null."""

    predicate: int
    source: int
    columns: tuple[int, ...]
    # If not set, it stays empty unless some row was left out of the source's own facts.
    is_needed: bool


class RepeatRules(NamedTuple):
    """What becomes of repeated rows. As a rule, those with no NULL are one fact, and the others stay apart."""

    # In these predicates, those with a NULL are one fact too, and no copy reaches a helper.
    dropped: Collection[int]
    helpers: Sequence[RowHelper]
    # If not set, a session leaves them uncounted where that saves a pass.
    are_counted: bool

    def filled(self, repeats: Repeats) -> list[RowHelper]:
        return [helper for helper in self.helpers if helper.is_needed or helper.source in repeats.without_nulls]


class StatedFacts(NamedTuple):
    """The program's own facts of one arity."""

    predicates: list[int]
    # Column by column.
    terms: list[list[int]]


class Level(NamedTuple):
    table: Table
    null_base: int
    repeats: Repeats | None


class EncodedSources(Protocol):
    """The sources, once the dictionary of their texts is written."""

    @property
    def dictionary(self) -> Dictionary: ...

    @property
    def labelled(self) -> Collection[str]:
        """The predicates in which one null may stand in several cells."""

    def write_level(self, stated: Sequence[StatedFacts], null_base: int, rules: RepeatRules) -> Level:
        """Each fact once, with nulls from that base on."""


def overlapping(pairs: Iterable[tuple[T, Collection[int]]]) -> list[list[T]]:
    """Of things with their predicates, groups that share no predicate. Each can look for repeats on its own."""
    groups: list[tuple[list[T], set[int]]] = []
    for thing, predicates in pairs:
        met = [group for group in groups if not group[1].isdisjoint(predicates)]
        groups = [group for group in groups if group[1].isdisjoint(predicates)]
        things = [other for others, _ in met for other in others]
        groups.append(([*things, thing], set(predicates).union(*(own for _, own in met))))
    return [things for things, _ in groups]
