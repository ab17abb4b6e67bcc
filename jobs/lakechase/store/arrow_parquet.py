"""Writing a Parquet file of ids and texts with Arrow, each column in an encoding that suits a sample of it."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lakechase.relations.arrow_arrays import as_numpy

_ROW_GROUP = 1 << 17
_SAMPLE = 1 << 12
# With more distinct ids than this, a dictionary saves little and is slow to build.
_FEW_VALUES = 30_000


def write_parquet(tables: Iterable[pa.Table], file: str) -> int:
    """There must be at least one table, and no NULL. Returns the number of rows."""
    remaining = iter(tables)
    first = next(remaining)
    schema = pa.schema(field.with_nullable(False) for field in first.schema)
    count = 0
    with open(file, "wb") as stream, pq.ParquetWriter(stream, schema, **_options(first)) as writer:
        for rows in chain([first], remaining):
            # Row groups of one size leave no short one at the end.
            groups = max(1, round(len(rows) / _ROW_GROUP))
            writer.write_table(pa.Table.from_arrays(rows.columns, schema=schema), max(1, -(-len(rows) // groups)))
            count += len(rows)
    return count


def _options(rows: pa.Table) -> dict[str, Any]:
    texts = [field.name for field in rows.schema if pa.types.is_string(field.type)]
    encodings = {name: _encoding(rows[name]) for name in rows.column_names if name not in texts}
    return {
        "use_dictionary": [name for name, own in encodings.items() if own is None],
        "column_encoding": {name: own for name, own in encodings.items() if own},
        "compression": {name: "snappy" if name in texts else "none" for name in rows.column_names},
        # The range of ids in no order tells nothing.
        "write_statistics": [name for name in rows.column_names if encodings.get(name) != "PLAIN"],
        "write_batch_size": 1 << 14,
        "store_schema": False,
    }


def _encoding(column: pa.ChunkedArray) -> str | None:
    """None stands for a dictionary."""
    if len(column) < _SAMPLE:
        # A look would take as long as the write. Columns of 32 bits hold predicates and levels, which repeat.
        return None if column.type == pa.int32() else "PLAIN"
    start = as_numpy(column.slice(0, _SAMPLE))
    steps = np.diff(start)
    if np.count_nonzero(steps != steps[len(steps) // 2]) <= len(steps) // 256:
        return "DELTA_BINARY_PACKED"
    spread = np.concatenate([np.from_dlpack(own)[:: 1 + len(column) // _SAMPLE] for own in column.chunks])
    _, counts = np.unique(spread, return_counts=True)
    # Chao's estimate of the values that the sample missed, from those that it met once and twice.
    unseen = np.count_nonzero(counts == 1) ** 2 // (2 * np.count_nonzero(counts == 2) + 1)
    return None if len(counts) + unseen <= _FEW_VALUES else "PLAIN"
