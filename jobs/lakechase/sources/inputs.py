"""The resolved input of a run."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from chaseplan.errors import InputError, Place
from chaseplan.model.program import Program
from chaseplan.syntax.column_layout import TableColumns
from lakechase.sources.batches import BatchReader
from lakechase.sources.discover import FoundTable
from lakechase.sources.driver_batches import ArrowBatch, arrow_batches
from lakechase.sources.driver_bound import within_bound
from lakechase.sources.formats.engine_tables import EngineTable, name_parts
from lakechase.sources.formats.ntriples import Triples
from lakechase.sources.input_table import InputTable, agreed, check_arity
from lakechase.sources.part import FilePart, Warn
from lakechase.sources.source import Source
from lakechase.sources.source_tables import SourceTables
from lakechase.sources.staging import Batch
from lakechase.sources.value_text_sql import has_text

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

# Raise it when the same input would give other rows, so that stores are built again.
_READER_VERSION = 1
_MOST_WARNINGS = 100


class Inputs:
    """What was found, by predicate. No large file has been read yet."""

    def __init__(self, session: Callable[[], SparkSession], gathered: SourceTables) -> None:
        self._session = session
        self._found = gathered.found
        self._triples = gathered.triples
        self.tables = [table for table in gathered.tables if table.parts]
        self.arities: dict[str, int] = gathered.arities
        self.columns: dict[str, list[tuple[str, str]]] = _columns(self.tables)
        self.origins: dict[str, list[str]] = {predicate: [] for predicate in self.arities}
        self._empty = gathered.empty
        for table in gathered.tables:
            if table.predicate in self.origins:
                self.origins[table.predicate].append(table.origin)
        for file in self._triples:
            for predicate in dict.fromkeys(file.predicates.values()):
                self.origins[predicate].append(file.origin)
        parts = [(table.predicate, part) for table in self.tables for part in table.parts]
        self.pins: dict[str, int] = {
            part.origin: part.version for _, part in parts if isinstance(part, EngineTable) and part.version is not None
        }
        stamps = [repr((predicate, part.stamp(), part.names, part.types, part.picks)) for predicate, part in parts]
        declaring = [(table.predicate, table.declared) for table in self.tables]
        stamps += [repr((predicate, *own.stamp)) for predicate, own in declaring if own]
        stamps += [repr((file.file.stamp(), file.encoding, file.predicates)) for file in self._triples]
        # What the sources of some predicates say of repeated rows.
        self.repeats = _repeats(self.tables, self._triples, self._found)
        stamps += map(repr, self.repeats.items())
        self.fingerprint: str = hashlib.sha256(ascii((_READER_VERSION, sorted(stamps))).encode()).hexdigest()

    @property
    def table_columns(self) -> dict[str, TableColumns]:
        return dict.fromkeys(self.arities, TableColumns(())) | table_columns(self.columns)

    def check_arities(self, program: Program) -> None:
        """Against the program whose named columns have their places, which a head may have given them."""
        for table in self.tables:
            check_arity(table, program.arities.get(table.predicate, len(table.names)))
        for predicate in self._empty.difference(self.arities):
            self.arities[predicate] = program.arities[predicate]
            self.origins[predicate] = []

    def unchanged(self) -> bool:
        """Whether the files are still as they were fingerprinted."""
        try:
            return all(found.unchanged() for found in self._found)
        except InputError:
            return False

    def read(self, ids: Mapping[str, int], scratch: Callable[[], str]) -> list[Batch]:
        """All rows. Each frame gives the same rows every time; `scratch` names a new folder for rows to wait in."""
        reader = BatchReader(self._session(), ids, scratch)
        alone = []
        for table in self.tables:
            if table.declared:
                own = BatchReader(self._session(), ids, scratch)
                own.add_table(table)
                alone += [batch._replace(declared=table.declared) for batch in own.finish()]
            else:
                reader.add_table(table)
        for file in self._triples:
            reader.add_triples(file)
        return reader.finish() + alone

    @cached_property
    def fits_driver(self) -> bool:
        """Whether all sources are files or plain Delta tables, within the bounds of `driver_bound`."""
        if any(found.format in ("table", "frame") for found in self._found):
            return False
        quick = [table for table in self.tables if table.is_quick_on_driver]
        slow = [table for table in self.tables if not table.is_quick_on_driver]
        return within_bound([*slow, *(triples.file for triples in self._triples)], quick)

    def read_on_driver(self, ids: Mapping[str, int]) -> Iterator[ArrowBatch]:
        """The same rows as `read`, with no engine. Only for an input that `fits_driver`."""
        if not self.fits_driver:
            raise ValueError("this input needs an engine")
        return arrow_batches(self.tables, self._triples, ids)

    def with_empty_rows(self) -> tuple[str, ...]:
        """After reading: the predicates of which some CSV file has a row of only empty cells."""
        files = [(table.predicate, part) for table in self.tables for part in table.parts]
        return tuple(sorted({name for name, part in files if isinstance(part, FilePart) and part.skips.empty_rows}))

    def diagnose(self) -> None:
        """After the engine failed: raise the fault in the files that explains it, if there is one."""
        for table in self.tables:
            for part in table.parts:
                for own in part.strict_files():
                    _read_to_the_end(own.picked())
        for file in self._triples:
            _read_to_the_end(file.facts())


def _read_to_the_end(rows: Iterable[object]) -> None:
    for _ in rows:
        pass


def _repeats(tables: Sequence[InputTable], triples: Sequence[Triples], found: Sequence[FoundTable]) -> dict[str, str]:
    """A source that says nothing follows the others of its predicate."""
    of_files = {file.location: each.source.repeats for each in found for file in each.files if each.source.repeats}
    said = [(table.predicate, table.found.source.repeats, table.origin) for table in tables]
    said += [(name, of_files.get(file.origin), file.origin) for file in triples for name in file.predicates.values()]
    repeats: dict[str, str] = {}
    for predicate, choice, origin in said:
        if choice and repeats.setdefault(predicate, choice) != choice:
            message = f"has repeats = {choice}, but another source of {predicate} has {repeats[predicate]}"
            raise InputError(message, Place(origin), "give all sources of a predicate the same")
    return repeats


def _columns(tables: list[InputTable]) -> dict[str, list[tuple[str, str]]]:
    """The first names that a predicate's sources give, and the types on which they agree."""
    feeding = defaultdict(list)
    for table in tables:
        feeding[table.predicate].append(table)
    columns = {}
    for predicate, its_tables in feeding.items():
        named = [table for table in its_tables if table.parts[0].named]
        if named:
            types_by_column = zip(*(table.types for table in its_tables), strict=True)
            columns[predicate] = list(zip(named[0].names, map(agreed, types_by_column), strict=True))
    return columns


def table_columns(columns: Mapping[str, Sequence[tuple[str, str]]]) -> dict[str, TableColumns]:
    """What rules may name, given the name and the type of each column."""
    return {
        predicate: TableColumns(
            names=tuple(name for name, _ in own),
            opaque=frozenset(i for i, (_, kind) in enumerate(own) if not has_text(kind)),
        )
        for predicate, own in columns.items()
    }


def resolve(
    session: Callable[[], SparkSession],
    sources: Sequence[Source],
    frames: Mapping[str, Any],
    program: Program,
    warn: Warn,
    pins: Mapping[str, int] = MappingProxyType({}),
) -> Inputs:
    """Find the tables and match them to predicates. `pins` are the Delta versions of an earlier `Inputs`.

    `session` is called only when an engine is needed, and perhaps more than once.
    """
    gathered = SourceTables(session, program, _once(warn), pins)
    gathered.add(sources, frames)
    inputs = Inputs(session, gathered)
    for predicate, names in program.columns.items():
        if predicate in inputs.arities:
            inputs.columns.setdefault(predicate, [(name, "string") for name in names])
    return inputs


def _once(warn: Warn) -> Warn:
    """A `warn` that drops repeated warnings, and all beyond a limit."""
    seen = set()

    def warn_once(message: str) -> None:
        if message not in seen:
            seen.add(message)
            if len(seen) <= _MOST_WARNINGS:
                warn(message)
            elif len(seen) == _MOST_WARNINGS + 1:
                warn(f"the sources give more than {_MOST_WARNINGS} warnings; settle these to see the others")

    return warn_once


class Described(NamedTuple):
    """A table as SQL names it, and its columns as rules do."""

    name: tuple[str, ...]
    sql_columns: tuple[str, ...]
    columns: TableColumns


def describe(sources: Sequence[Source], frames: Mapping[str, Any], program: Program) -> dict[str, Described]:
    """The table of each predicate. It starts no engine."""
    gathered = SourceTables(None, program, lambda message: None, {})
    gathered.add(sources, frames)
    described = {}
    for table in gathered.tables:
        found = table.found
        predicate = table.predicate
        if predicate in described:
            raise InputError(f"is a second table for {predicate}", Place(table.origin), "for SQL, give one: a view")
        if table.parts and table.declared:
            message = "declares `types`, `nulls` or the formats of its cells, which the SQL would not apply"
            raise InputError(message, Place(table.origin), "for SQL, give a table that has those types")
        if table.parts:
            name = name_parts(found.location) if found.format == "table" else None
            stem = found.name if found.name in frames else found.stem
            columns = table.names if table.parts[0].named else program.columns.get(predicate, table.names)
            typed = list(zip(table.names, table.types, strict=True)) if table.parts[0].named else []
            described[predicate] = Described(name or (stem,), columns, table_columns({predicate: typed})[predicate])
    return described
