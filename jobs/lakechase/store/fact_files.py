"""How the local executor lays a table of facts out in files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from lakechase.relations.array_rows import ArrayRows
from lakechase.relations.database import Database
from lakechase.relations.number_columns import Columns
from lakechase.relations.rows import union
from lakechase.relations.sql_rows import SqlRows
from lakechase.store.delta_commits import DataFile
from lakechase.store.fact_table import SHARED_PART, Table, term_columns
from lakechase.store.parquet_files import ParquetFiles
from lakechase.store.table_io import padded_terms, part_of


@dataclass
class Piece:
    """Some facts of one table, in the database's table `name`, with their first `width` terms."""

    name: str
    width: int
    predicates: frozenset[int]
    # The same facts, if small levels may read them.
    arrays: Columns | None = None

    def rows(self, database: Database) -> SqlRows:
        return ArrayRows.of(database, self.arrays, self.name) if self.arrays else SqlRows(database, self.name)


def save_facts(files: ParquetFiles, database: Database, table: Table, pieces: Sequence[Piece]) -> None:
    """The pieces get a file for each partition."""
    written = []
    for part, sources in _by_partition(database, table, pieces).items():
        rows = union(sources)
        place = (table.path, part if table.parts else None)
        is_in_memory = isinstance(rows, ArrayRows)
        written.append(files.of_arrow(*place, [rows.to_arrow()]) if is_in_memory else files.of_query(*place, rows.sql))
    create_fact_table(files, table, written)


def create_fact_table(files: ParquetFiles, table: Table, written: Sequence[DataFile]) -> None:
    schema = [("p", "INTEGER"), *((column, "BIGINT") for column in term_columns(table.width))]
    schema += [(column, "INTEGER") for column in (*level_column(table), "part")]
    files.create(table.path, schema, written)


def _by_partition(database: Database, table: Table, pieces: Sequence[Piece]) -> dict[int, list[SqlRows]]:
    sources: dict[int, list[SqlRows]] = {}
    for piece in pieces:
        own_parts = piece.predicates.intersection(table.parts)
        conditions = {part: f"p = {part}" if len(piece.predicates) > 1 else "" for part in own_parts}
        if len(own_parts) < len(piece.predicates):
            conditions[SHARED_PART] = f"p NOT IN ({','.join(map(str, own_parts))})" if own_parts else ""
        columns = ["p", *padded_terms(piece.width, table.width), *level_column(table)]
        if not table.parts:
            columns.append(part_of(()))
        for part, condition in conditions.items():
            rows = piece.rows(database).where(condition) if condition else piece.rows(database)
            sources.setdefault(part, []).append(rows.select(*columns))
    return sources


def level_column(table: Table) -> list[str]:
    """Only a span has a column for the level."""
    return ["level"] if table.first < table.last else []
