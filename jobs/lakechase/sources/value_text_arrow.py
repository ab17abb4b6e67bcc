"""The one text of a typed value, worked out on the driver. `value_text_sql` gives the same texts in an engine."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import TYPE_CHECKING

from lakechase.relations.arrow_arrays import text_array
from lakechase.sources.value_text_sql import WHOLE_LIMIT, has_text

if TYPE_CHECKING:
    import pyarrow as pa

_SPARK_TYPES = {
    "string": "string",
    "large_string": "string",
    "string_view": "string",
    "bool": "boolean",
    "int8": "tinyint",
    "int16": "smallint",
    "int32": "int",
    "int64": "bigint",
    "uint8": "smallint",
    "uint16": "int",
    "uint32": "bigint",
    "uint64": "decimal(20,0)",
    "halffloat": "float",
    "date32[day]": "date",
    "date64[ms]": "date",
    "null": "void",
    "large_binary": "binary",
}


def spark_type(kind: pa.DataType) -> str:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return spark_type(kind.value_type)
    if pa.types.is_timestamp(kind):
        return "timestamp" if kind.tz else "timestamp_ntz"
    if pa.types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})"
    if pa.types.is_map(kind):
        return f"map<{spark_type(kind.key_type)},{spark_type(kind.item_type)}>"
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return f"array<{spark_type(kind.value_type)}>"
    if pa.types.is_struct(kind):
        fields = (f"`{field.name.replace('`', '``')}`:{spark_type(field.type)}" for field in kind)
        return f"struct<{','.join(fields)}>"
    return _SPARK_TYPES.get(str(kind), str(kind))


def number_text(number: Decimal) -> str:
    """
    >>> [number_text(Decimal(text)) for text in ("1.50", "1e10", "-0.0", "100")]
    ['1.5', '10000000000', '0', '100']
    """
    text = f"{number:f}" if number else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _float_texts(column: pa.Array) -> pa.Array:
    """Arrow writes most as they should be. Python mends those with an exponent, and whole ones that Arrow may round."""
    import pyarrow as pa
    import pyarrow.compute as pc

    written = column.cast(pa.string())
    exact_digits = 7 if pa.types.is_float32(column.type) else 15
    plain = rf"^(?:0|-?[1-9][0-9]{{0,{exact_digits - 1}}}|-?[0-9]+[.][0-9]*[1-9])$"
    is_unusual = pc.invert(pc.match_substring_regex(written, plain))
    mended = map(_float_text, column.filter(is_unusual).to_pylist(), written.filter(is_unusual).to_pylist())
    return pc.replace_with_mask(written, is_unusual, text_array(list(mended)))


def _decimal_texts(column: pa.Array) -> pa.Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    written = column.cast(pa.string())
    has_exponent = pc.match_substring(written, "E")
    if column.type.scale > 0:
        written = pc.ascii_rtrim(pc.ascii_rtrim(written, "0"), ".")
    mended = map(number_text, column.filter(has_exponent).to_pylist())
    return pc.replace_with_mask(written, has_exponent, text_array(list(mended)))


def _float_text(value: float, shortest: str) -> str:
    if not math.isfinite(value):
        return str(Decimal(value))
    return str(int(value)) if value.is_integer() and abs(value) < WHOLE_LIMIT else number_text(Decimal(shortest))


def texts(column: pa.Array) -> pa.Array:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_dictionary(kind):
        return texts(column.dictionary_decode())
    if pa.types.is_float16(kind):
        return texts(column.cast(pa.float32()))
    if pa.types.is_floating(kind):
        return _float_texts(column)
    if pa.types.is_decimal(kind):
        return _decimal_texts(column)
    if pa.types.is_timestamp(kind):
        # Dropping the zone leaves the time in UTC.
        text = pc.replace_substring(column.cast(pa.timestamp(kind.unit)).cast(pa.string()), " ", "T")
        text = text if kind.unit == "s" else pc.utf8_rtrim(pc.utf8_rtrim(text, "0"), ".")
        return pc.binary_join_element_wise(text, "Z", "")
    if not has_text(spark_type(kind)):
        # No rule reads it. Its text only tells its row from others.
        return pa.array([None if value is None else ascii(value) for value in column.to_pylist()], pa.string())
    return column.cast(pa.string())
