"""One version of a store: the state that its journal adds up to."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from chaseplan.model.rules import TGD
from lakechase.engines.executor_choice import ExecutorChoice
from lakechase.filesystem.folder import Folder
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.damage import check_table
from lakechase.store.entries import (
    Abandon,
    Begin,
    DictionaryTable,
    Drop,
    Entry,
    Finish,
    Level,
    LevelCommit,
    MergeRound,
    TableChanges,
)
from lakechase.store.entry_codec import dump_entry, load_entry
from lakechase.store.journal import Journal, StoreError, version_numbers
from lakechase.store.level_set import LevelSet
from lakechase.store.table_cleanup import delete_table
from lakechase.store.table_io import table_paths
from lakechase.store.version_tables import VersionTables
from lakechase.store.violation import BrokenRule

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class State(StrEnum):
    EMPTY = "empty"
    UNFINISHED = "unfinished"
    FINISHED = "finished"
    ABANDONED = "abandoned"
    DROPPED = "dropped"

    @property
    def has_tables(self) -> bool:
        return self in (State.UNFINISHED, State.FINISHED)


class Version:
    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.root = journal.root
        self.number = journal.number
        self.state = State.EMPTY
        self.levels: list[Level] = []
        self._merges: list[MergeRound] = []
        self.facts = LevelSet()
        self.triggers = LevelSet()
        # Those of the levels' own tables. Gathering them anew for each sweep would make late levels slower.
        self._level_paths: set[str] = set()
        # Where the run stood after its last level.
        self.checkpoint: Checkpoint | None = None
        self._begin: Begin | None = None
        self._dictionary: DictionaryTable | None = None
        self._finish: Finish | None = None
        for dumped in journal.read():
            self._apply(load_entry(dumped, self._begin.rules if self._begin else ()))

    @property
    def begin(self) -> Begin:
        assert self._begin is not None, "the version is empty"
        return self._begin

    @property
    def dictionary(self) -> DictionaryTable:
        assert self._dictionary is not None, "the version has no level"
        return self._dictionary

    @property
    def finish(self) -> Finish:
        assert self._finish is not None, "the version is not finished"
        return self._finish

    @property
    def broken(self) -> tuple[BrokenRule, ...]:
        """The rules in spite of which its run kept going. They are known even once it is dropped."""
        return self._finish.broken if self._finish else ()

    @cached_property
    def ids(self) -> dict[str, int]:
        return {predicate: number for number, predicate in enumerate(self.begin.predicates)}

    @cached_property
    def rule_numbers(self) -> dict[TGD, int]:
        return {rule: number for number, rule in enumerate(self.begin.rules)}

    def try_commit(self, entry: Entry) -> bool:
        """False if another run has written an entry first."""
        numbers = {} if isinstance(entry, Begin) else self.rule_numbers
        committed = self.journal.append(dump_entry(entry, numbers))
        if committed:
            self._apply(entry)
        return committed

    def commit(self, entry: Entry) -> None:
        committed = self.try_commit(entry)
        if not committed:
            raise self._overtaken()

    def commit_level(
        self,
        level: Level,
        facts: LevelSet,
        triggers: LevelSet,
        checkpoint: Checkpoint,
        dictionary: DictionaryTable | None = None,
    ) -> None:
        changes = (_changes(self.facts, facts), _changes(self.triggers, triggers))
        self.commit(LevelCommit(level, *changes, checkpoint.copy(), dictionary))

    def require_unchanged(self) -> None:
        """A run that is overtaken may find its tables cleaned away, and should give that as the cause."""
        if self.journal.has_grown():
            raise self._overtaken()

    def paths(self) -> set[str]:
        """The tables that the journal names."""
        paths = self._level_paths.union(*(span.paths for span in (*self.facts.spans, *self.triggers.spans)))
        paths.update(rule.path for rule in self.broken if rule.path)
        for merge in self._merges:
            paths.update([merge.edges, merge.merges, merge.retired], *(table.paths for table in merge.before))
        if self._dictionary:
            paths.update([self._dictionary.path], (table.path for table in self._dictionary.computed))
            paths.update(self._dictionary.name_tables)
        return paths

    def check_tables(self) -> None:
        for path, delta_version in self._delta_versions():
            check_table(self.root, path, delta_version)

    def open_tables(self, session: "Callable[[], SparkSession]", choice: ExecutorChoice) -> VersionTables:
        tables = VersionTables(session, choice, self.root, self.journal.path)
        tables.expect(self._delta_versions())
        return tables

    def _delta_versions(self) -> list[tuple[str, int]]:
        return [(path, self.dictionary.version if path == self.dictionary.path else 0) for path in sorted(self.paths())]

    def delete_unnamed(self) -> None:
        """Delete what crashed runs left behind, or all tables once the version is dropped or abandoned."""
        keep = self.paths() if self.state.has_tables else set()
        for path in table_paths(self.root, self.journal.path):
            if path not in keep:
                delete_table(self.root, path)

    def _overtaken(self) -> StoreError:
        message = f"another run is writing version {self.number} of {self.root}, so this one stopped"
        return StoreError(f"{message}; the store is intact\n  hint: run again when the other has ended")

    def _apply(self, entry: Entry) -> None:
        match entry:
            case Begin():
                self._begin = entry
                self.state = State.UNFINISHED
            case LevelCommit():
                self.levels.append(entry.level)
                self._merges += entry.level.merges
                self._change_tables(entry)
                self.checkpoint = entry.checkpoint
                self._dictionary = entry.dictionary or self._dictionary
                self.state = State.UNFINISHED
            case Finish():
                self._finish = entry
                self.state = State.FINISHED
            case Abandon():
                self.state = State.ABANDONED
            case Drop():
                self.state = State.DROPPED

    def _change_tables(self, entry: LevelCommit) -> None:
        before = len(self.facts.tables) + len(self.triggers.tables)
        self.facts = _changed(self.facts, entry.facts, entry.level.number)
        self.triggers = _changed(self.triggers, entry.triggers, entry.level.number)
        added = (*entry.facts.tables, *entry.triggers.tables)
        if len(self.facts.tables) + len(self.triggers.tables) < before + len(added):
            # Some tables were replaced.
            self._level_paths = set()
            added = (*self.facts.tables, *self.triggers.tables)
        self._level_paths.update(path for table in added for path in table.paths)


def _changes(before: LevelSet, after: LevelSet) -> TableChanges:
    if after.tables[: len(before.tables)] == before.tables:
        changed = after.tables[len(before.tables) :]
    else:
        # A level may also have lost one of its tables.
        shared = set(map(id, before.tables)).intersection(map(id, after.tables))
        changed = tuple(table for table in (*after.tables, *before.tables) if id(table) not in shared)
    levels = dict.fromkeys(table.first for table in changed)
    return TableChanges(tuple(table for level in levels for table in after.of_level(level)), after.spans)


def _changed(before: LevelSet, changes: TableChanges, level: int) -> LevelSet:
    return LevelSet(before.with_tables(changes.tables, level).tables, changes.spans, level)


def newest_first(root: Folder) -> Iterator[Version]:
    return (Version(Journal(root, number)) for number in reversed(version_numbers(root)))


def finished_version(root: Folder, number: int | None = None) -> Version:
    """The version that readers see: the newest finished one, unless they name another."""
    candidates = newest_first(root) if number is None else [Version(Journal(root, number))]
    for version in candidates:
        if version.state is State.FINISHED:
            version.check_tables()
            return version
    problem = "has no finished version" if number is None else f"has no finished version {number}"
    raise InputError(problem, Place(str(root)), "`lakechase status` lists the versions; `lakechase run` resumes one")
