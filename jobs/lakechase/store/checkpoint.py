"""Where a run stands. Each level's journal entry holds this, so that another process can go on from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from chaseplan.completeness.guarantees import Guarantees
from lakechase.store.violation import Violation


class NoteKind(StrEnum):
    # The file has semicolons and no stated decimal mark, so a point may separate thousands.
    SEMICOLONS = "semicolons"
    # The file's last row holds the sum of the others.
    TOTAL = "total"
    # The last row stands out, but the file was too large to add up while it was loaded.
    PERHAPS_TOTAL = "perhaps total"


class ColumnNote(NamedTuple):
    """What a CSV file shows of one column, and its facts do not."""

    kind: NoteKind
    predicate: str
    column: int
    name: str
    file: str
    # The total, or a number whose point a declared type has dropped.
    text: str = ""


@dataclass
class StagePosition:
    """The place within a stratum."""

    stage: int = 0
    # How often a blocked chase has resumed, and the null base when it last did.
    resumed: int = 0
    frozen_base: int = 0
    # Levels since the stage began or resumed; those that invented nulls; those since the last merge.
    levels: int = 0
    inventing: int = 0
    quiet: int = 0
    # Whether a transitive rule or some groups of a sum sat out the last level.
    waited: bool = False
    # Whether a chase by clouds has gone over to narrow clouds.
    narrowed: bool = False


@dataclass
class Checkpoint:
    input_facts: int
    # Nulls nearer to zero than `input_base` came with the input. The next is minted at `null_base`.
    input_base: int
    null_base: int
    stratum: int = 0
    # Whether the stratum's EGDs and constraints have seen the facts of the strata before it.
    entered: bool = True
    position: StagePosition = field(default_factory=StagePosition)
    known: Guarantees = field(default_factory=Guarantees)
    violation: Violation | None = None
    # The first violation of a run that keeps going.
    tolerated: Violation | None = None
    # What loading the input warned of, and how many of a predicate's rows repeated another, if they were counted.
    warnings: tuple[str, ...] = ()
    repeated: Mapping[str, int] | None = None
    # The same for the rows that hold a NULL, which all became facts.
    repeated_with_nulls: Mapping[str, int] | None = None
    # The predicates whose files had rows of only empty cells.
    with_empty_rows: tuple[str, ...] = ()
    column_notes: tuple[ColumnNote, ...] = ()

    @property
    def has_counted_repeats(self) -> bool:
        return self.repeated is not None and (self.repeated_with_nulls is not None or not self.known.unknown)

    def copy(self) -> "Checkpoint":
        return replace(self, position=replace(self.position))
