"""The entries of a version's journal: `Begin`, a `LevelCommit` for each level, then `Finish` or `Abandon`.

`Drop` follows once the version is cleaned away. `entry_codec` gives their JSON.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeAlias

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.model.program import Program
from chaseplan.model.rules import EGD, TGD
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.fact_table import Table
from lakechase.store.violation import BrokenRule, Violation


@dataclass(frozen=True)
class Digests:
    """They tell whether a version can be reused or resumed."""

    # Of the rules, the variant, the depth and the data.
    theory: str
    # Of the queries and the limits.
    request: str
    # Of the stages, and the rules that they fire.
    plan: str


@dataclass(frozen=True)
class Begin:
    digests: Digests
    # The store does not keep its facts, since level 0 holds them.
    program: Program
    # In the order of their ids.
    predicates: tuple[str, ...]
    # Every rule that may fire, by the number that its triggers carry. The first `pieces` are the program's own.
    rules: tuple[TGD, ...]
    pieces: int
    variant: str
    # What each stage is for, in words.
    stages: tuple[str, ...]
    # For each predicate, where its rows came from, and the name and type of each column.
    origins: Mapping[str, list[str]]
    columns: Mapping[str, list[tuple[str, str]]]
    # The predicates of which the rule files state facts.
    stated: tuple[str, ...]
    # The version of each Delta table that was read.
    pins: Mapping[str, int]
    time: str

    @property
    def constants(self) -> list[str]:
        """Those that need an id. The rules of a stage may name a query's constants too."""
        of_stages = Program(tgds=self.rules[self.pieces :]).rule_constants()
        return list(dict.fromkeys([*self.program.rule_constants(), *of_stages]))


class ValueTable(NamedTuple):
    """A table (id, text) of computed values."""

    path: str
    rows: int


@dataclass(frozen=True)
class DictionaryTable:
    """The table (id, text) of the constants."""

    path: str
    # The Delta version that added the constants of the rules, or 0 if there were none to add.
    version: int
    # How many bits of a text's hash make its id, and whether two texts had the same.
    bits: int
    collisions: bool
    # The values that rules have computed, and how many ids are used of the range for those whose hashes were taken.
    computed: tuple[ValueTable, ...] = ()
    spare_id: int = 0
    # The latest table (loser, winner) of constants that have given way to another name.
    names: str | None = None
    # Whether numbers, dates and timestamps have inline ids. In formats 1 and 2, every constant is in the table.
    inline: bool = False
    # The tables before `names`, oldest first. The winner in one may be a loser in a later one.
    earlier_names: tuple[str, ...] = ()

    @property
    def name_tables(self) -> tuple[str, ...]:
        return (*self.earlier_names, self.names) if self.names else ()


@dataclass(frozen=True)
class MergeRound:
    """One round of merges: tables of the edges (a, b, egd), the map (loser, winner), and the facts that it replaced."""

    edges: str
    merges: str
    retired: str
    count: int
    # The EGDs that `egd` numbers.
    egds: tuple[EGD, ...]
    # The level's tables as the round found them. They tell `explain` which facts came first.
    before: tuple[Table, ...]


@dataclass(frozen=True)
class Level:
    """What one level added."""

    number: int
    facts: int
    nulls: int
    seconds: float
    merges: tuple[MergeRound, ...] = ()
    # "local" if every step ran in the driver, else "frames".
    executor: str = "frames"

    @property
    def merged(self) -> int:
        return sum(merge.count for merge in self.merges)


@dataclass(frozen=True)
class TableChanges:
    """All the tables of the levels that were added or written anew, and all the spans."""

    tables: tuple[Table, ...]
    spans: tuple[Table, ...]


@dataclass(frozen=True)
class LevelCommit:
    level: Level
    facts: TableChanges
    triggers: TableChanges
    checkpoint: Checkpoint
    # Level 0 has one, and so has a level that computed new values.
    dictionary: DictionaryTable | None = None


class Status(StrEnum):
    FIXPOINT = "fixpoint"
    BOUNDED = "bounded"
    INCONSISTENT = "inconsistent"


@dataclass(frozen=True)
class Finish:
    status: Status
    facts: int
    guarantees: Guarantees
    # The predicates whose stored facts over constants are proven to be all that there are.
    complete_for: tuple[str, ...]
    violation: Violation | None
    # What the run warned of after it had read the data.
    warnings: tuple[str, ...] = ()
    # If the run kept going in spite of the violation: every rule that is broken.
    broken: tuple[BrokenRule, ...] = ()


@dataclass(frozen=True)
class Abandon:
    """The input was refused, so there is nothing to resume."""

    reason: str


@dataclass(frozen=True)
class Drop:
    """The version's tables are deleted."""


Entry: TypeAlias = Begin | LevelCommit | Finish | Abandon | Drop
