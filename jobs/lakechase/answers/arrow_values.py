"""Typed values from their texts, worked out on the driver."""

from __future__ import annotations

import re

import pyarrow as pa
import pyarrow.compute as pc

from lakechase.sources.value_text_arrow import texts

_ARROW_TYPES = {
    "string": pa.string(),
    "boolean": pa.bool_(),
    "tinyint": pa.int8(),
    "smallint": pa.int16(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
}
_MOST_DIGITS = 38
# The engines differ on years beyond these, and Apache Spark refuses to write days before its calendar's reform.
DAYS = r"\A(?:19|[2-9][0-9])[0-9]{2}-"
DATED_TYPES = ("date", "timestamp", "timestamp_ntz")


class NeedsSession(Exception):
    """The local executor is not sure to write this table as a session would. The message says why."""


def has_arrow_type(kind: str) -> bool:
    digits = re.fullmatch(r"decimal\((\d+), ?(\d+)\)", kind)
    return int(digits[2]) <= int(digits[1]) <= _MOST_DIGITS if digits else kind in _ARROW_TYPES


def arrow_type(kind: str) -> pa.DataType:
    if kind in _ARROW_TYPES:
        return _ARROW_TYPES[kind]
    precision, scale = map(int, re.findall(r"\d+", kind))
    if not scale <= precision <= _MOST_DIGITS:
        raise NeedsSession(f"a column is of type {kind}")
    return pa.decimal128(precision, scale)


def values(column: pa.Array, kind: str) -> pa.Array:
    if kind == "timestamp_ntz":
        # Its text ends in Z too.
        column = values(column, "timestamp")
    return column.cast(arrow_type(kind))


def keeps_texts(column: pa.Array, kind: str) -> bool:
    """Whether each text is the one text of a value of this type.

    >>> [keeps_texts(pa.array(["7", text]), "decimal(3,1)") for text in ("10.5", "1.50", "0.25", "100", "x")]
    [True, False, False, False, False]
    """
    target = arrow_type(kind)
    if kind in DATED_TYPES and not _all_match(column, DAYS):
        return False
    # Arrow lets a number with too many digits overflow.
    if pa.types.is_decimal(target) and not _all_match(column, _decimal_pattern(target.precision, target.scale)):
        return False
    try:
        return bool(texts(values(column, kind)).equals(column))
    except pa.ArrowInvalid:
        return False


def _decimal_pattern(precision: int, scale: int) -> str:
    return rf"\A-?(?:0|[0-9]{{0,{precision - scale}}})(?:\.[0-9]{{0,{scale}}})?\z"


def _all_match(column: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(column, pattern), min_count=0).as_py())
