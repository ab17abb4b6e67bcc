"""Dates and timestamps that stand in their ids, in the order of `#min`.

An id counts half microseconds from the start of the year 1. That of a date is even, and that of a timestamp is odd.
"""

import re
from datetime import datetime, timedelta

from chaseplan.values import scaled, times
from chaseplan.values.dialects import Dialect

FIRST = 1 << 60
END = 1 << 61
DAY_MICROS = 86_400_000_000
# The id of 1970-01-01.
EPOCH = FIRST - 2 * DAY_MICROS * times.FIRST_DAY
CANONICAL = rf"\A{times.DAY}(?:T(?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:[.][0-9]{{0,5}}[1-9])?Z)?\z"
_CANONICAL = re.compile(CANONICAL.replace("\\z", "\\Z"))


def id_of(text: str) -> int | None:
    """None unless the text is the canonical one of a date, or of a timestamp in whole microseconds."""
    if not _CANONICAL.match(text):
        return None
    micros = (datetime.fromisoformat(text.removesuffix("Z")) - datetime.min) // timedelta(microseconds=1)
    return FIRST + 2 * micros + text.endswith("Z")


def text_of(term: int) -> str:
    """
    >>> [text_of(id_of(text)) for text in ("0001-01-01", "2024-02-29T00:00:00Z", "9999-12-31T23:59:50.25Z")]
    ['0001-01-01', '2024-02-29T00:00:00Z', '9999-12-31T23:59:50.25Z']
    """
    micros, is_timestamp = divmod(term - FIRST, 2)
    moment = datetime.min + timedelta(microseconds=micros)
    if not is_timestamp:
        return moment.date().isoformat()
    return moment.isoformat(timespec="microseconds").rstrip("0").removesuffix(".") + "Z"


# SQL. Days and microseconds count from 1970, and must lie in the years 1 to 9999.


def id_of_day(day: str) -> str:
    return f"({EPOCH} + CAST({day} AS BIGINT) * {2 * DAY_MICROS})"


def id_of_micros(micros: str) -> str:
    return f"({EPOCH + 1} + {micros} * 2)"


def id_of_text(dialect: Dialect, text: str) -> str:
    """NULL for any text that `id_of` refuses."""
    hours, minutes, seconds = (dialect.cast(f"substr({text}, {start}, 2)", "BIGINT") for start in (12, 15, 18))
    fraction = dialect.cast(f"rpad(replace(substr({text}, 21), 'Z', ''), 6, '0')", "BIGINT")
    micros = f"(({hours} * 3600 + {minutes} * 60 + {seconds}) * 1000000 + {fraction})"
    day = id_of_day(dialect.day_number(f"substr({text}, 1, 10)"))
    clock = f"CASE WHEN length({text}) > 10 THEN {micros} * 2 + 1 ELSE 0 END"
    return f"CASE WHEN {dialect.matches(text, CANONICAL)} THEN {day} + {clock} END"


def moment_of_id(term: str) -> str:
    """A number that is the same for a date and for its midnight, and that sorts by time."""
    return f"({term} | 1)"


def instant_of_id(dialect: Dialect, term: str) -> times.Instant:
    day = f"({dialect.divide(f'({term} - {FIRST})', str(2 * DAY_MICROS))} + {times.FIRST_DAY})"
    return times.Instant(day, f"({dialect.day_text(day)} || {_clock(dialect, term)})")


def text_of_id(dialect: Dialect, term: str) -> str:
    day = dialect.day_text(instant_of_id(dialect, term).day)
    return f"({day} || CASE WHEN {term} % 2 = 0 THEN '' ELSE {_clock(dialect, term)} || 'Z' END)"


def _clock(dialect: Dialect, term: str) -> str:
    halves = f"(({term} - {FIRST}) % {2 * DAY_MICROS})"

    def two_digits(unit_seconds: int) -> str:
        count = dialect.divide(halves, str(2_000_000 * unit_seconds))
        return f"lpad({dialect.as_text(f'{count} % 60')}, 2, '0')"

    fraction = scaled.fraction_text(dialect, f"{dialect.divide(halves, '2')} % 1000000", 6)
    return f"'T' || {two_digits(3600)} || ':' || {two_digits(60)} || ':' || {two_digits(1)} || {fraction}"
