"""Warning of an export that gives a column another type than the table that it replaces has."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq

from chaseplan.errors import describe
from lakechase.answers.arrow_values import arrow_type, has_arrow_type
from lakechase.exports import delta_identity
from lakechase.exports.text_table import Column
from lakechase.filesystem.data_files import files_below
from lakechase.filesystem.folder import Folder

# Delta's names for the types that SQL spells otherwise.
_SQL_NAMES = {"long": "bigint", "integer": "int", "short": "smallint", "byte": "tinyint"}


def delta_types(table: Folder) -> dict[str, str]:
    schema = delta_identity.schema_text(table)
    fields = json.loads(schema)["fields"] if schema else []
    return {field["name"]: _SQL_NAMES.get(str(field["type"]), str(field["type"])) for field in fields}


def parquet_types(table: Folder) -> dict[str, str]:
    for file in files_below(str(table)):
        if file.name.endswith(".parquet"):
            # A killed export may have left a part that is cut short.
            with suppress(pa.ArrowException, OSError), file.raw() as stream:
                return {field.name: _kind_of(field.type) for field in pq.read_schema(stream)}
    return {}


def changes(table: Folder, earlier: Mapping[str, str], columns: Sequence[Column]) -> list[str]:
    """One warning, or none."""
    changed = [
        f"{name} from {earlier[name]} to {kind}"
        for name, kind in columns
        if name in earlier and _compared(earlier[name]) != _compared(kind)
    ]
    if not changed:
        return []
    hint = "a column is text if its sources differ in type or it holds a label; --keep-missing writes a NULL as NULL"
    return [describe(f"{table}: the export changes the type of {', of '.join(changed)}", hint=hint)]


def _kind_of(kind: pa.DataType) -> str:
    if pa.types.is_timestamp(kind):
        return "timestamp"
    if pa.types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})"
    plain = ("tinyint", "smallint", "int", "bigint", "float", "double", "boolean", "date")
    return next((name for name in plain if has_arrow_type(name) and arrow_type(name) == kind), "string")


def _compared(kind: str) -> str:
    """Parquet's old timestamps do not say whether they have a zone."""
    return re.sub(r" |_ntz", "", kind)
