"""Rows that the driver has read, gathered as Arrow tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from lakechase.relations.arrow_arrays import int32_array, text_array
from lakechase.sources.part import Chunk, numbered

if TYPE_CHECKING:
    import pyarrow as pa

_LOOSE_ROWS = 20_000


class ArrowRows:
    """Gathers rows of one arity, as the columns p (the predicate's id) and c0, c1, ..."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._loose: list[list[Any]] = [[] for _ in range(width + 1)]
        self._tables: list[pa.Table] = []
        self.predicates: dict[str, None] = {}
        # All rows ever added, and the size of those that have not been taken.
        self.count = 0
        self.held_bytes = 0

    def add(self, predicate: str, number: int, chunk: Chunk) -> None:
        self.predicates[predicate] = None
        count = len(chunk[0])
        self.count += count
        if all(isinstance(column, tuple) for column in chunk):
            for gathered, column in zip(self._loose, [(number,) * count, *chunk], strict=True):
                gathered.extend(column)
            if len(self._loose[0]) >= _LOOSE_ROWS:
                self._pack()
        else:
            import numpy as np

            self._keep(int32_array(np.full(count, number, np.int32)), chunk)

    def take(self) -> pa.Table:
        """The rows that were added since the last call."""
        import pyarrow as pa

        self._pack()
        tables = self._tables or [self._schema().empty_table()]
        self._tables = []
        self.held_bytes = 0
        return pa.concat_tables(tables)

    def _schema(self) -> pa.Schema:
        import pyarrow as pa

        return pa.schema([("p", pa.int32()), *((name, pa.string()) for name in numbered(self._width))])

    def _pack(self) -> None:
        loose = self._loose
        self._loose = [[] for _ in self._loose]
        if loose[0]:
            self._keep(int32_array(loose[0]), loose[1:])

    def _keep(self, numbers: pa.Array, chunk: Chunk) -> None:
        import pyarrow as pa

        columns = [text_array(column) if isinstance(column, tuple | list) else column for column in chunk]
        table = pa.Table.from_arrays([numbers, *columns], schema=self._schema())
        self._tables.append(table)
        self.held_bytes += table.nbytes
