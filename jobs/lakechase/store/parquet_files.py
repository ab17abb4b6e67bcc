"""Delta tables as DuckDB meets them: local Parquet files. Those of a remote store pass through a temporary folder."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from chaseplan.errors import LakechaseError
from lakechase.engines.urls import plain_path
from lakechase.filesystem.folder import Folder
from lakechase.relations.database import Database, text_literal
from lakechase.relations.sql_rows import SqlRows
from lakechase.store import delta_commits, delta_log
from lakechase.store.delta_commits import DataFile

_DELTA_TYPES = {"INTEGER": "integer", "BIGINT": "long", "VARCHAR": "string"}
_DUCKDB_TYPES = {delta: own for own, delta in _DELTA_TYPES.items()}
# Term ids are hashes. Trying a large dictionary of them, or a Bloom filter, costs more than it saves.
_FEW_VALUES = 4096
_PARQUET_OPTIONS = f"FORMAT parquet, COMPRESSION snappy, DICTIONARY_SIZE_LIMIT {_FEW_VALUES}, WRITE_BLOOM_FILTER false"


class NeedsDeltaReader(LakechaseError):
    """The table's log uses a feature that only a full Delta reader knows."""


class ParquetFiles:
    def __init__(self, database: Database, root: Folder) -> None:
        self._database = database
        self._root = root
        self._local_root = Path(root.path) if root.bucket is None else Path(database.folder, "store")
        self._tables: dict[tuple[str, int], delta_log.PlainTable | None] = {}

    def read(self, path: str, version: int, part: int | None = None) -> SqlRows:
        """The rows of the table, or of one partition. They lack a column that the table is partitioned by."""
        if (path, version) not in self._tables:
            self._tables[path, version] = delta_log.plain_table(self._root, path, version)
        table = self._tables[path, version]
        if table is None:
            message = f"the local executor cannot read the Delta log of {self._root}/{path}"
            raise NeedsDeltaReader(f"{message}\n  hint: use --executor frames")
        names = [name for name in table.files if part is None or name.startswith(f"part={part}/")]
        if not names:
            nulls = (f"NULL::{_DUCKDB_TYPES[field['type']]} AS {field['name']}" for field in table.schema["fields"])
            return SqlRows(self._database, f"(SELECT {', '.join(nulls)} LIMIT 0)")
        listed = ", ".join(text_literal(_without_wildcards(self._fetched(f"{path}/{name}"))) for name in names)
        return SqlRows(self._database, f"read_parquet([{listed}], hive_partitioning = false)")

    def create(self, path: str, columns: Sequence[tuple[str, str]], files: Sequence[DataFile]) -> None:
        """A table of these files, which were written for it. `columns` are names with DuckDB's types."""
        delta_commits.create_table(self._root, path, [(name, _DELTA_TYPES[kind]) for name, kind in columns], files)

    def append(self, path: str, query: str) -> int:
        return delta_commits.add_file(self._root, path, self.of_query(path, None, query))

    def forget(self, deleted: Collection[str]) -> None:
        for path in deleted:
            self._tables.pop((path, 0), None)
            if self._root.bucket is not None:
                for copy in (self._local_root / path).rglob("*.parquet"):
                    copy.unlink()

    def of_query(self, path: str, part: int | None, query: str) -> DataFile:
        """A new file in a partition of the table. `part` is None if the table has none."""
        name, file = self._new_file(path, part)
        ((rows,),) = self._database.run(f"COPY ({query}) TO {text_literal(file)} ({_PARQUET_OPTIONS})")
        return self._stored(path, DataFile(name, os.path.getsize(file), rows, part))

    def of_arrow(self, path: str, part: int | None, tables: Iterable[pa.Table]) -> DataFile:
        """As `of_query`. Several threads may write at once."""
        from lakechase.store.arrow_parquet import write_parquet

        name, file = self._new_file(path, part)
        rows = write_parquet(tables, file)
        return self._stored(path, DataFile(name, os.path.getsize(file), rows, part))

    def _new_file(self, path: str, part: int | None) -> tuple[str, str]:
        """Its name within the table, and its local path."""
        name = f"part-00000-{uuid.uuid4()}-c000.snappy.parquet"
        if part is not None:
            name = f"part={part}/{name}"
        file = f"{self._local_root}/{path}/{name}"
        os.makedirs(os.path.dirname(file), exist_ok=True)
        return name, file

    def _stored(self, path: str, file: DataFile) -> DataFile:
        if self._root.bucket is not None:
            self._root.create(f"{path}/{file.name}", (self._local_root / path / file.name).read_bytes())
        return file

    def _fetched(self, name: str) -> str:
        """The local path of a data file."""
        file = self._local_root / name
        with self._database.lock:
            if self._root.bucket is not None and not file.exists():
                content = self._root.read(name)
                if content is None:
                    raise FileNotFoundError(f"{self._root}/{name} is not found")
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
        return str(file)


def _without_wildcards(path: str) -> str:
    """DuckDB takes such a path for a glob. Escaping would not do, as a backslash in a glob separates folders."""
    return plain_path(path) if re.search(r"[*?\[]", path) else path
