"""Dates and timestamps. Only arithmetic on their digits is used, so no session's time zone plays a part."""

import re
from datetime import date, timedelta
from typing import NamedTuple

from chaseplan.values.columns import Columns

_MONTH_AND_DAY = (
    "(?:0[13578]|1[02])-(?:0[1-9]|[12][0-9]|3[01])|(?:0[469]|11)-(?:0[1-9]|[12][0-9]|30)|02-(?:0[1-9]|1[0-9]|2[0-8])"
)
_YEAR = "(?:[1-9][0-9]{3}|0[1-9][0-9]{2}|00[1-9][0-9]|000[1-9])"
_LEAP_YEAR = "(?:[0-9]{2}(?:0[48]|[2468][048]|[13579][26])|(?:0[48]|[2468][048]|[13579][26])00)"
_HOUR = "(?:[01][0-9]|2[0-3])"
_CLOCK = f"[T ]{_HOUR}:[0-5][0-9](?::[0-5][0-9](?:[.][0-9]+)?)?(?:Z| UTC| ?[+-]{_HOUR}(?::?[0-5][0-9])?)?"
DAY = f"(?:{_YEAR}-(?:{_MONTH_AND_DAY})|{_LEAP_YEAR}-02-29)"
SPELLING = rf"\A{DAY}(?:{_CLOCK})?\z"
# These two are looked for in what follows the minutes.
_ZONE = "([+-][0-9:]+)"
_SECONDS = "^:([0-9]{2}(?:[.][0-9]*[1-9])?)"
_EPOCH = date(1970, 1, 1)
FIRST_DAY = (date.min - _EPOCH).days
LAST_DAY = (date.max - _EPOCH).days


class Instant(NamedTuple):
    """Both are NULL for a text that is no date and no timestamp. A date counts as its midnight in UTC."""

    # Days since 1970, in UTC.
    day: str
    # The canonical text without its Z. Such texts sort by time.
    text: str


def instant(columns: Columns, text: str) -> Instant:
    dialect = columns.dialect
    valid = columns.named(f"CASE WHEN {dialect.matches(text, SPELLING)} THEN {text} END")
    clock = columns.named(f"replace(substr({valid} || 'T00:00', 12, 5), ':', '')")
    zone = columns.named(dialect.extract(f"substr({valid}, 17)", _ZONE))
    offset = columns.named(f"rpad(replace(substr({zone}, 2), ':', ''), 4, '0')")

    def in_minutes(digits: str) -> str:
        hours = dialect.cast(f"substr({digits}, 1, 2)", "INT")
        return f"({hours} * 60 + {dialect.cast(f'substr({digits}, 3, 2)', 'INT')})"

    sign = f"CASE WHEN substr({zone}, 1, 1) = '-' THEN -1 ELSE 1 END"
    minutes = columns.named(f"{in_minutes(clock)} - {sign} * {in_minutes(offset)}")
    shift = f"CASE WHEN {minutes} < 0 THEN -1 WHEN {minutes} >= 1440 THEN 1 ELSE 0 END"
    shifted = columns.named(f"{dialect.day_number(f'substr({valid}, 1, 10)')} + {shift}")
    day = columns.named(f"CASE WHEN {shifted} BETWEEN {FIRST_DAY} AND {LAST_DAY} THEN {shifted} END")
    of_day = columns.named(f"({minutes} + 1440) % 1440")

    def two_digits(number: str) -> str:
        return f"lpad({dialect.as_text(f'CAST({number} AS INT)')}, 2, '0')"

    seconds = f"coalesce(nullif({dialect.extract(f'substr({valid}, 17)', _SECONDS)}, ''), '00')"
    time = f"{two_digits(f'({of_day} - {of_day} % 60) / 60')} || ':' || {two_digits(f'{of_day} % 60')}"
    return Instant(day, columns.named(f"{dialect.day_text(day)} || 'T' || {time} || ':' || {seconds}"))


def instant_of_constant(text: str) -> str | None:
    """As the text of `instant`, for a text that is known beforehand.

    >>> instant_of_constant("2024-03-01 00:30:07.250+01"), instant_of_constant("2023-02-29")
    ('2024-02-29T23:30:07.25', None)
    """
    if not re.match(SPELLING.replace("\\z", "\\Z"), text):
        return None
    clock = f"{text}T00:00"[11:16]
    minutes = int(clock[:2]) * 60 + int(clock[3:])
    zone = re.search(_ZONE, text[16:])
    if zone:
        offset = zone[1][1:].replace(":", "").ljust(4, "0")
        minutes -= (-1 if zone[1][0] == "-" else 1) * (int(offset[:2]) * 60 + int(offset[2:]))
    days, of_day = divmod(minutes, 1440)
    try:
        day = date.fromisoformat(text[:10]) + timedelta(days)
    except OverflowError:
        return None
    seconds = re.search(_SECONDS, text[16:])
    return f"{day.isoformat()}T{of_day // 60:02d}:{of_day % 60:02d}:{seconds[1] if seconds else '00'}"
