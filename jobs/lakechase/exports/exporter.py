"""Writing a version's answers and listings as tables, each by the executor that can."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from chaseplan.completeness.proof import Proof
from chaseplan.model.queries import Query
from lakechase.answers.arrow_values import NeedsSession
from lakechase.answers.column_types import typed_columns
from lakechase.answers.evaluator import QueryEvaluator
from lakechase.answers.kept_nulls import KeptNulls
from lakechase.answers.listings import Listing
from lakechase.answers.matching import Evaluated
from lakechase.exports.table_writers import write_table
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.safe_names import file_names
from lakechase.store.table_io import TableIO

log = logging.getLogger("lakechase")

Columns = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Exporter:
    reader: QueryEvaluator
    out: Folder
    format: Literal["delta", "parquet", "csv"]
    escape_formulas: bool
    keeps_to_the_session: bool

    def write_answers(self, queries: Sequence[Query], names: Sequence[str], kept: KeptNulls) -> list[tuple[str, Proof]]:
        """The location and the proof of each."""
        typed = typed_columns(self.reader, queries)
        stems = file_names(names)
        return [
            self._write(partial(self._answer, query, kept), typed[query.name], self.out, stems[name])
            for query, name in zip(queries, names, strict=True)
        ]

    def write_listings(self, listings: Sequence[Listing], below: str, kept: KeptNulls) -> dict[str, str]:
        """The location of each, by name."""
        typed = typed_columns(self.reader, [listing.query for listing in listings]) if listings else {}
        stems = file_names(typed)
        return {
            query.name: self._write(partial(rows, kept), typed[query.name], self.out / below, stems[query.name])[0]
            for query, rows in listings
        }

    def _answer(self, query: Query, kept: KeptNulls, store: TableIO | None) -> Evaluated:
        return self.reader.evaluate(query, kept=kept, store=store)

    def _write(
        self, find: Callable[[TableIO | None], Evaluated], columns: Columns, out: Folder, stem: str
    ) -> tuple[str, Proof]:
        def write(store: TableIO | None) -> tuple[str, Proof]:
            found = find(store)
            path = write_table(
                self.reader.decoded(found, len(columns)),
                stem,
                str(out),
                format=self.format,
                columns=columns or [("holds", "boolean")],
                escape_formulas=self.escape_formulas,
            )
            return path, found.proof

        try:
            tables = self.reader.tables
            return tables.with_fallback(lambda: write(tables.frames if self.keeps_to_the_session else None))
        except NeedsSession as reason:
            log.info("%s is exported through a session: %s", stem, reason)
            return write(self.reader.tables.frames)
