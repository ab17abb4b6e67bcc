"""Early dates and timestamps in Parquet files that Spark wrote in its legacy calendar.

That calendar is the Julian one up to 1582. So the number that is stored for 1500-03-01 means 1500-03-11 to any other
reader. Timestamps before 1900 also follow the writer's own history of its time zone.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from lakechase.sources.value_checks import day_range, units_per_day

if TYPE_CHECKING:
    import pyarrow as pa

# Days are counted from 1970.
_OCTOBER_15_1582 = -141_427
_JANUARY_1_1900 = -25_567
_JULIAN_MARCH_1_OF_YEAR_0 = -719_470
_UTC = re.compile(rb"(Etc/)?(UTC|UCT|GMT|Universal|Zulu)|Z|[+-]00:00")


class LegacyCalendar:
    """What a file's footer says of its calendar. `footer` holds its keys and values."""

    def __init__(self, footer: Mapping[bytes, bytes], origin: str) -> None:
        self._origin = origin
        version = tuple(map(int, re.findall(rb"\d+", footer.get(b"org.apache.spark.version", b""))[:2]))
        self._dates = b"org.apache.spark.legacyDateTime" in footer or () < version < (3, 0)
        self._int96 = b"org.apache.spark.legacyINT96" in footer or () < version < (3, 1)
        self._is_utc = _UTC.fullmatch(footer.get(b"org.apache.spark.timeZone", b"")) is not None

    def applies_to(self, kind: str, *, is_int96: bool) -> bool:
        """A timestamp without a time zone is never in the legacy calendar."""
        return self._int96 if is_int96 else self._dates and kind in ("date", "timestamp")

    def changes(self, column: pa.Array) -> bool:
        return day_range(column)[0] < (_OCTOBER_15_1582 if self._knows_days_of(column) else _JANUARY_1_1900)

    def rebased(self, column: pa.Array, name: str) -> pa.Array:
        """The values that the writer meant, in the proleptic Gregorian calendar."""
        import numpy as np
        import pyarrow as pa

        if not self.changes(column):
            return column
        if not self._knows_days_of(column):
            message = f"column {name!r} holds a time before 1900 in Spark's legacy calendar, not written in UTC"
            hint = "rewrite it with Spark's rebase modes set to CORRECTED, or leave the column out with `columns`"
            raise InputError(message, Place(self._origin), hint)
        integers = column.view(f"int{column.type.bit_width}")
        stored = integers.fill_null(0).to_numpy().astype(np.int64)
        per_day = units_per_day(column.type)
        days = stored // per_day
        # With years that start in March, the calendars drift apart by a day at the start of three centuries in four.
        years = (4 * (days - _JULIAN_MARCH_1_OF_YEAR_0) + 3) // 1461
        drift = np.where(days < _OCTOBER_15_1582, years // 100 - years // 400 - 2, 0)
        is_null = column.is_null().to_numpy(zero_copy_only=False)
        return pa.array(stored - drift * per_day, integers.type, mask=is_null).view(column.type)

    def _knows_days_of(self, column: pa.Array) -> bool:
        import pyarrow as pa

        return self._is_utc or pa.types.is_date(column.type)
