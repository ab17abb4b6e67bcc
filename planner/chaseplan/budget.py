"""Limits on the work of a search that may never end.

They count steps and not seconds, so the same input gets the same proof on any machine. A step is about the work of
comparing two atoms. Only a deadline that the user sets, through `planning_time`, ends a search sooner.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from chaseplan.model.homomorphism import Index
from chaseplan.model.terms import Term
from chaseplan.stopwatch import heed_deadline, out_of_time, planning_time

__all__ = ["Budget", "Exhausted", "Meter", "MeteredIndex", "planning_time"]

# A search reads the clock once in so many steps. A shorter one therefore ends even after the deadline.
_STEPS_BETWEEN_LOOKS = 20_000


class Exhausted(Exception):
    """The budget has run out."""


class Meter:
    """The steps that one search has left. Spending more raises Exhausted, and if it is `timed`, so does a deadline."""

    def __init__(self, left: float, *, timed: bool = True) -> None:
        self.left = left
        self._timed = timed
        self._until_look = _STEPS_BETWEEN_LOOKS

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise Exhausted
        self._until_look -= steps
        if self._until_look < 0:
            if self._timed and out_of_time():
                raise Exhausted
            heed_deadline()
            self._until_look = _STEPS_BETWEEN_LOOKS


class MeteredIndex(Mapping[str, Sequence[tuple[Term, ...]]]):
    """An index that charges for the rows it hands out, which bounds any search for a homomorphism into it."""

    def __init__(self, rows: Index, meter: Meter) -> None:
        self._rows = rows
        self._meter = meter

    def __getitem__(self, predicate: str) -> Sequence[tuple[Term, ...]]:
        rows = self._rows.get(predicate, ())
        self._meter.spend(2 + len(rows))
        return rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


@dataclass(frozen=True)
class Budget:
    """The steps that a search may take. The default takes a few seconds to use up."""

    steps: float = 3_000_000

    def scaled(self, factor: float) -> "Budget":
        return Budget(self.steps * factor)

    def meter(self) -> Meter:
        return Meter(self.steps)
