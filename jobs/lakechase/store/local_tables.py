"""A version's tables for the local executor, which keeps those that it uses again in its database."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial

import pyarrow as pa

from chaseplan.plan.statistics import is_large, large_predicates
from chaseplan.values.dialects import DUCKDB
from lakechase.filesystem.folder import Folder
from lakechase.relations import sql_rows
from lakechase.relations.array_rows import ArrayRows, deferred_table
from lakechase.relations.arrow_arrays import int64_array, text_array
from lakechase.relations.database import Database
from lakechase.relations.number_columns import Columns, bytes_of, size_of, taken
from lakechase.relations.rows import Rows, union
from lakechase.relations.sql_rows import SqlRows, sql_of
from lakechase.relations.text_hashes import hashes_of
from lakechase.relations.thread_choice import ThreadChoice
from lakechase.store.fact_files import Piece, create_fact_table, level_column, save_facts
from lakechase.store.fact_indexes import FactIndexes
from lakechase.store.fact_table import HASH_SEED, Table, term_columns
from lakechase.store.held_facts import HeldFacts, save_held, summary_of_runs
from lakechase.store.lookup import Lookup, Probe
from lakechase.store.parquet_files import ParquetFiles
from lakechase.store.table_io import (
    FactRows,
    TableIO,
    described,
    padded_terms,
    summary_of,
)

# A partition is kept in memory from its second read on. A large one costs several reads to copy, so it waits longer.
_LARGE_PART_ROWS = 600_000
_READS_OF_A_LARGE_PART = 6
_NARROW = 4
_LEVELS_THAT_READ = 3
_WIDE = 4
# New facts are few if the stored ones are this many times as many.
_FEW = 20
_MOST_ROWS_AS_ARRAYS = 1_000_000
# These stay in memory from the moment that they are written.
_KINDS_READ_OFTEN = ("dictionary", "values")
# Arrow writes a table that it holds faster than DuckDB does, but its writer takes a while to import.
_ROWS_FOR_ARROW = 100_000
_DICTIONARY_FILE_ROWS = 1 << 19
# An input with so many cells gets no copy in the database.
_CELLS_NOT_TO_COPY = 4_000_000
# In smaller steps, building the filters costs more than they save.
_ROWS_FOR_JOIN_FILTERS = 5_000_000


class LocalTables(TableIO):
    name = "local"
    dialect = DUCKDB

    def __init__(self, root: Folder, version_path: str) -> None:
        super().__init__(root, version_path)
        self._database = Database()
        self._files = ParquetFiles(self._database, root)
        # The facts that this object wrote, whole, by path.
        self._own: dict[str, list[Piece]] = {}
        # Partitions that were read from files, by path and partition: how often, and those that are now kept.
        self._reads: Counter[tuple[str, int]] = Counter()
        self._loaded: dict[str, dict[int, Piece]] = {}
        # Tables that are read whole, by path and version: after which sweeps, and those that are now kept.
        self._sweeps = 0
        self._sweeps_that_read: dict[tuple[str, int], set[int]] = {}
        self._often: dict[tuple[str, int], str] = {}
        self._threads = ThreadChoice()
        self._indexes = FactIndexes()

    def prepare_for(self, rows: float) -> None:
        self._database.use_one_thread(self._threads.suits_one_thread(rows))
        self._database.filter_scans_by_joins(rows >= _ROWS_FOR_JOIN_FILTERS)

    def read(self, path: str, version: int = 0) -> SqlRows:
        if (path, version) in self._often:
            return SqlRows(self._database, self._often[path, version])
        return self._files.read(path, version)

    def read_often(self, path: str, version: int = 0) -> SqlRows:
        """It is kept in memory once several levels have read it."""
        with self._database.lock:
            sweeps = self._sweeps_that_read.setdefault((path, version), set())
            sweeps.add(self._sweeps)
            if len(sweeps) > _LEVELS_THAT_READ and (path, version) not in self._often:
                self._often[path, version], _ = self._database.create(self.read(path, version).sql)
            return self.read(path, version)

    def read_facts(self, table: Table, predicates: Collection[int], width: int) -> SqlRows:
        self.touched.add(table.path)
        width = min(width, table.width)
        if table.path in self._own:
            pieces = [piece for piece in self._own[table.path] if not piece.predicates.isdisjoint(predicates)]
            held = [(self._of_piece(piece, table, predicates), piece.width) for piece in pieces]
        else:
            held = [(self._partition(table, part, width), width) for part in table.parts_of(predicates)]
        if len(held) == 1 and held[0][1] >= width:
            return held[0][0]
        return union([rows.select("p", *padded_terms(own, width), *level_column(table)) for rows, own in held])

    def partners(self, lookup: Lookup, probe: Probe) -> tuple[Rows, Rows]:
        if found := self._indexes.partners(lookup, probe):
            return found
        rows, stored = super().partners(lookup, probe)
        size = lookup.size(lookup.tables)
        is_few = probe.new_facts is not None and probe.new_facts * _FEW < size
        if len(lookup.key) >= _WIDE and is_large(size) and is_few:
            # Probing with one column costs a fraction of what probing with all of them does.
            rows = self.materialise(rows)
            first = rows.select(f"{probe.on[0]} AS {lookup.key[0]}")
            stored = stored.join(first, lookup.key[:1], "semi", hash_other=True)
        return rows, stored

    def _of_piece(self, piece: Piece, table: Table, predicates: Collection[int]) -> SqlRows:
        """A piece may hold several partitions. Only those that are asked for may be given."""
        rows = piece.rows(self._database)
        own_parts = piece.predicates.intersection(table.parts)
        if any(predicate not in table.parts for predicate in predicates):
            unwanted = own_parts.difference(predicates)
            return rows.where(f"p NOT IN ({','.join(map(str, unwanted))})") if unwanted else rows
        return rows if piece.predicates.issubset(predicates) else rows.where(f"p IN ({','.join(map(str, predicates))})")

    def _partition(self, table: Table, part: int, width: int) -> SqlRows:
        with self._database.lock:
            loaded = self._loaded.setdefault(table.path, {})
            piece = loaded.get(part)
            if piece and piece.width >= width:
                return SqlRows(self._database, piece.name)
            rows = self._files.read(table.path, 0, part if table.parts else None)
            self._reads[table.path, part] += 1
            is_large_part = table.counts.get(part, 0) > _LARGE_PART_ROWS
            # A reader of the files pays only for the columns that it uses, and a copy for all up to the last of them.
            waited = _READS_OF_A_LARGE_PART * max(1, width // _NARROW) if is_large_part else 1
            if self._reads[table.path, part] <= waited:
                return rows
            if piece:
                self._database.drop_later([piece.name])
            name, _ = self._database.create(rows.select("p", *term_columns(width), *level_column(table)).sql)
            loaded[part] = Piece(name, width, frozenset())
            return SqlRows(self._database, name)

    def from_arrow(self, table: pa.Table) -> SqlRows:
        return sql_rows.from_arrow(self._database, table)

    @contextmanager
    def lent(self, table: pa.Table) -> Iterator[SqlRows]:
        """As `from_arrow`, for rows that are not needed after the block."""
        name = self._database.copy_in(table)
        yield SqlRows(self._database, name)
        self._database.drop([name])

    def numbers(self, count: int) -> SqlRows:
        return SqlRows(self._database, f"range({count}) AS numbers(id)")

    def write(self, rows: Rows, kind: str, level: int) -> str:
        path = self.new_path(kind, level)
        name, _ = self._database.create(sql_of(rows))
        self._files.create(path, self._database.columns_of(name), [self._files.of_query(path, None, f"FROM {name}")])
        if kind in _KINDS_READ_OFTEN:
            self._often[path, 0] = name
        else:
            self._database.drop_later([name])
        return path

    def write_dictionary(self, parts: Sequence[pa.Table]) -> str:
        """As `write`, for the rows (id, text) of level 0. A large dictionary keeps the order of its parts."""
        entries = pa.concat_tables(parts or [pa.Table.from_arrays([int64_array(()), text_array(())], ["id", "text"])])
        if len(entries) < _ROWS_FOR_ARROW:
            return self.write(self.from_arrow(entries), "dictionary", 0)
        path = self.new_path("dictionary", 0)
        starts = range(0, len(entries), _DICTIONARY_FILE_ROWS)
        shares = ([entries.slice(start, _DICTIONARY_FILE_ROWS)] for start in starts)
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            written = list(pool.map(partial(self._files.of_arrow, path, None), shares))
        self._files.create(path, [("id", "BIGINT"), ("text", "VARCHAR")], written)
        return path

    def append(self, rows: Rows, path: str) -> int:
        version = self._files.append(path, sql_of(rows))
        if earlier := self._often.pop((path, version - 1), None):
            self._often[path, version], _ = self._database.create(f"FROM {earlier} UNION ALL {sql_of(rows)}")
            self._database.drop_later([earlier])
        return version

    def write_facts(
        self, parts: Sequence[FactRows], kind: str, levels: range, *, large: Collection[int] = (), nulls: bool = False
    ) -> Table:
        path = self.new_path(kind, levels[-1])
        width = max((part.width for part in parts), default=0)
        level = ["level"] if len(levels) > 1 else []
        pieces = []
        summary: list[tuple[int, ...]] = []
        for part in parts:
            columns = ["CAST(p AS INT) AS p", *term_columns(part.width), *level]
            name, count, arrays = self._keep(part.rows.select(*columns), len(columns))
            if not count:
                self._database.drop_later([name])
                continue
            of_part: list[tuple[int, ...]]
            if part.predicate is not None and not nulls:
                of_part = [(part.predicate, count)]
            elif arrays:
                grouped = taken(arrays, arrays["p"].argsort(kind="stable"))
                of_part = summary_of_runs(grouped["p"], [grouped[t] for t in term_columns(part.width)], nulls=nulls)
            else:
                of_part = summary_of(SqlRows(self._database, name), part.width, nulls=nulls).collect()
            summary += of_part
            pieces.append(Piece(name, part.width, frozenset(row[0] for row in of_part), arrays))
        self._own[path] = pieces
        table = described(path, levels, width, large, summary)
        save_facts(self._files, self._database, table, pieces)
        return table

    def _keep(self, rows: Rows, columns: int) -> tuple[str, int, Columns | None]:
        """A table of the rows and their number. In a run of small levels, they are kept as arrays too."""
        if isinstance(rows, ArrayRows) and self._indexes.reserve(rows.most, columns):
            arrays = rows.compute()
            return deferred_table(self._database, arrays), size_of(arrays), arrays
        name, count = self._database.create(sql_of(rows))
        if self._indexes.are_in_use and count <= _MOST_ROWS_AS_ARRAYS and self._indexes.reserve(count, columns):
            return name, count, self._database.to_numpy(f"FROM {name}")
        return name, count, None

    def write_held(self, held: Sequence[HeldFacts], *, nulls: bool) -> Table:
        """As `write_facts`, for level 0. Many facts go straight to their files."""
        held = [facts for facts in held if facts.size]
        sizes: Counter[int] = Counter()
        for facts in held:
            sizes.update(facts.counts())
        large = large_predicates(sizes)
        if sum(facts.size * facts.width for facts in held) < _CELLS_NOT_TO_COPY:
            return self.write_facts(list(map(self._viewed, held)), "level", range(1), large=large, nulls=nulls)
        path = self.new_path("level", 0)
        written, summary = save_held(self._files, path, held, large, nulls=nulls)
        table = described(path, range(1), max(facts.width for facts in held), large, summary)
        create_fact_table(self._files, table, written)
        return table

    def _viewed(self, facts: HeldFacts) -> FactRows:
        rows = SqlRows(self._database, self._database.view(facts.as_table(facts.width)))
        return FactRows(rows, facts.width, facts.predicates if isinstance(facts.predicates, int) else None)

    def materialise(self, rows: Rows) -> SqlRows:
        name, _ = self._database.create(sql_of(rows))
        self._database.drop_later([name])
        return SqlRows(self._database, name)

    def held_if_cheap(self, rows: Rows) -> SqlRows:
        return self.materialise(rows)

    def hashed(self, texts: Rows, bits: int) -> SqlRows:
        """The texts pass through Arrow a batch at a time, so they need not fit in memory."""
        hashed = self.materialise(SqlRows(self._database, "(SELECT 0::BIGINT AS id, '' AS text LIMIT 0)"))
        for batch in self.materialise(texts.select("text")).batches():
            ids = int64_array(hashes_of(batch["text"], HASH_SEED, bits))
            self._database.copy_into(hashed.source, pa.Table.from_arrays([ids, batch["text"]], ["id", "text"]))
        return hashed

    def release_memory(self) -> None:
        self._indexes = FactIndexes()
        self._own = {path: [replace(piece, arrays=None) for piece in own] for path, own in self._own.items()}
        self._database.release_memory()

    def interruptible(self) -> AbstractContextManager[Callable[[], None]]:
        return nullcontext(self._database.interrupt)

    def forget(self, deleted: Collection[str], read_next: Collection[str]) -> None:
        super().forget(deleted, read_next)
        for path in {*self._own, *self._loaded}.difference(read_next):
            pieces = [*self._own.pop(path, ()), *self._loaded.pop(path, {}).values()]
            self._database.drop_later(piece.name for piece in pieces)
        self._sweeps += 1
        self._database.drop_later(self._often.pop((path, 0)) for path in deleted if (path, 0) in self._often)
        self._database.drop_scratch()
        self._files.forget(deleted)
        self._threads.end_level()
        self._indexes.end_level(sum(bytes_of(p.arrays) for own in self._own.values() for p in own if p.arrays))
