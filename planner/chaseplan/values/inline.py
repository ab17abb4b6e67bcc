"""Inline ids: a number, a date or a timestamp in its canonical text is its own id, and needs no dictionary.

A constant is still its text. So `7` is inline wherever it comes from, and `007` never is.
"""

from chaseplan.values import inline_numbers, inline_times, numbers
from chaseplan.values.dialects import Dialect

FIRST = inline_times.FIRST
END = inline_numbers.END


def id_of(text: str) -> int | None:
    if not "-" <= text < ":":
        return None
    return inline_numbers.id_of(text) or inline_times.id_of(text)


def text_of(term: int) -> str:
    return inline_numbers.text_of(term) if term >= inline_numbers.FIRST else inline_times.text_of(term)


def holds_value(term: str) -> str:
    """SQL for whether the id is inline."""
    return f"{term} BETWEEN {FIRST} AND {END - 1}"


def id_of_text(dialect: Dialect, text: str) -> str:
    """SQL for `id_of`."""
    of_time = f"WHEN substr({text}, 5, 1) = '-' THEN {inline_times.id_of_text(dialect, text)}"
    of_number = inline_numbers.id_of_text(dialect, text)
    return f"CASE WHEN {numbers.starts_like_a_number(text)} THEN CASE {of_time} ELSE {of_number} END END"


def text_of_id(dialect: Dialect, term: str) -> str:
    """SQL for `text_of`. It is NULL for an id that is not inline."""
    of_time = f"WHEN {term} < {inline_times.END} THEN {inline_times.text_of_id(dialect, term)}"
    of_number = f"WHEN {term} < {END} THEN {inline_numbers.text_of_id(dialect, term)}"
    return f"CASE WHEN {term} < {FIRST} THEN NULL {of_time} {of_number} END"
