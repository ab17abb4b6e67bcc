"""Refusing the typed values that can be no constant, on the driver and in an engine alike."""

from __future__ import annotations

from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from lakechase.engines.frame_compat import collect
from lakechase.sources.part import Part, numbered
from lakechase.sources.value_text_arrow import spark_type

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

# The days of the years 1 to 9999, counted from 1970. Beyond them, each reader spells a date in its own way.
_DAYS = range(-719_162, 2_932_897)
_UNITS_PER_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_MICROS = range(_DAYS.start * _UNITS_PER_DAY["us"], _DAYS.stop * _UNITS_PER_DAY["us"])
_IS_IN_RANGE = {
    "date": f"unix_date({{}}) BETWEEN {_DAYS[0]} AND {_DAYS[-1]}",
    "timestamp": f"unix_micros({{}}) BETWEEN {_MICROS[0]} AND {_MICROS[-1]}",
    "timestamp_ntz": "{} BETWEEN TIMESTAMP_NTZ'0001-01-01 00:00:00' AND TIMESTAMP_NTZ'9999-12-31 23:59:59.999999'",
}


def units_per_day(kind: pa.DataType) -> int:
    """For the integers behind a date or a timestamp."""
    return _UNITS_PER_DAY[getattr(kind, "unit", "ms")] if kind.bit_width == 64 else 1


def day_range(column: pa.Array) -> tuple[int, int]:
    """The first and the last day of some dates or timestamps, counted from 1970. If all are NULL, that is day 0."""
    import pyarrow.compute as pc

    first, last = pc.min_max(column.view(f"int{column.type.bit_width}")).values()
    per_day = units_per_day(column.type)
    return (first.as_py() or 0) // per_day, (last.as_py() or 0) // per_day


def check_column(column: pa.Array, name: str, origin: str) -> None:
    import pyarrow as pa

    if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
        if not all(day in _DAYS for day in day_range(column)):
            raise _out_of_range(name, origin)
    elif spark_type(column.type) == "string":
        try:
            column.validate(full=True)
        except pa.ArrowInvalid as error:
            raise bad_value(name, origin, error) from None


def bad_value(name: str, origin: str, error: Exception) -> InputError:
    message = f"column {name!r} holds a value that cannot be read: {str(error).splitlines()[0]}"
    return InputError(message, Place(origin), "mend the value, or leave the column out with `columns`")


def has_dates(part: Part) -> bool:
    return any(part.types[i] in _IS_IN_RANGE for i in part.picks)


def check_frame(frame: DataFrame, part: Part, origin: str) -> None:
    """The frame has the part's columns. It takes one pass over the dates and timestamps, if there are any."""
    dated = [i for i in part.picks if part.types[i] in _IS_IN_RANGE]
    if not dated:
        return
    counts = (f"count_if(NOT ({_IS_IN_RANGE[part.types[i]].format(f'c{i}')})) AS n{at}" for at, i in enumerate(dated))
    (outside,) = collect(frame.toDF(*numbered(len(frame.columns))).selectExpr(*counts))
    for i, count in zip(dated, outside, strict=True):
        if count:
            raise _out_of_range(part.names[i], origin)


def _out_of_range(name: str, origin: str) -> InputError:
    message = f"column {name!r} holds a date or a time that is infinite, or outside the years 1 to 9999 in UTC"
    return InputError(message, Place(origin), "replace it, for example by NULL, or leave the column out with `columns`")
