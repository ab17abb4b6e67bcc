"""The caller's pandas, Polars and Arrow tables. Each is read as a Parquet file that is held in memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from chaseplan.errors import InputError, Place
from lakechase.filesystem.data_files import DataFile

if TYPE_CHECKING:
    import pyarrow as pa


def as_file(table: object, origin: str) -> DataFile:
    import pyarrow as pa
    import pyarrow.parquet as pq

    content = pa.BufferOutputStream()
    try:
        rows = _as_arrow(table, origin)
        columns = [_writable(column) for column in rows.columns]
        pq.write_table(pa.Table.from_arrays(columns, rows.column_names), content, write_statistics=False)
    except (pa.ArrowException, ValueError, TypeError, OverflowError) as error:
        cause = "; ".join(map(str, error.args))[:300]
        raise InputError(f"cannot be read as a table: {cause}", Place(origin), "give each column one type") from None
    written = content.getvalue().to_pybytes()
    return DataFile(origin, len(written), "", written)


def _writable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow cannot write every categorical column to Parquet: not those of Polars, nor those of intervals."""
    import pyarrow as pa

    if pa.types.is_dictionary(column.type) and isinstance(column.type.value_type, pa.BaseExtensionType):
        return pa.chunked_array([chunk.dictionary_decode() for chunk in column.chunks], column.type.value_type)
    wanted = _without_views_in_dictionaries(column.type)
    return column if wanted == column.type else column.cast(wanted)


def _without_views_in_dictionaries(kind: pa.DataType) -> pa.DataType:
    import pyarrow as pa

    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        return pa.dictionary(kind.index_type, pa.large_string(), kind.ordered)
    fields = [kind.field(i) for i in range(kind.num_fields)]
    changed = [field.with_type(_without_views_in_dictionaries(field.type)) for field in fields]
    if changed == fields:
        return kind
    return pa.struct(changed) if pa.types.is_struct(kind) else pa.large_list(changed[0])


def _as_arrow(table: Any, origin: str) -> pa.Table:
    import pyarrow as pa

    if any(kind.__module__.startswith("pandas.") and kind.__name__ == "DataFrame" for kind in type(table).__mro__):
        # An index with a name is a column to its user, and any other only numbers the rows.
        named = [name for name in table.index.names if name is not None and name not in table.columns]
        return pa.Table.from_pandas(table.reset_index(named) if named else table, preserve_index=False)
    if not callable(getattr(type(table), "__arrow_c_stream__", None)):
        hint = "give a path, or a Spark, pandas, Polars or Arrow table; collect a lazy one first"
        raise InputError(f"is a {type(table).__name__}, which is no table", Place(origin), hint)
    return pa.table(table)
