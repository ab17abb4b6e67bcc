"""Finding the profile of a stored column. Each table is looked at once, however many levels read it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from chaseplan.values import inline, inline_numbers, inline_times, numbers
from chaseplan.values.profile import Profile
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.relations.rows import Rows
from lakechase.store.table_io import TableIO


class ColumnKey(NamedTuple):
    """Under one key, a table always gives the same terms."""

    predicate: int
    column: str
    # The pairs of columns or ids that are equal in the facts that count.
    equal: tuple[tuple[str | int, str | int], ...] = ()


class Profiles:
    def __init__(self) -> None:
        # With the paths of the tables that each covers.
        self._known: dict[ColumnKey, tuple[Profile, frozenset[str]]] = {}

    def of(self, key: ColumnKey, paths: Collection[str], look: Callable[[Collection[str]], Profile]) -> Profile:
        """It covers these tables, and perhaps earlier ones. `look` gives the profile of some of them."""
        profile, covered = self._known.get(key, (Profile(), frozenset()))
        if new := frozenset(paths) - covered:
            profile = profile.merged(look(new))
            self._known[key] = (profile, frozenset(paths))
        return profile


def profile_of(store: TableIO, dictionary: Dictionary, terms: Rows, stored_texts: Callable[[], Rows]) -> Profile:
    """Of the rows (id). `stored_texts` gives the rows (text) of those that the dictionary holds."""
    if not dictionary.table.inline:
        return Profile(has_nulls=True).merged(_of_texts(store, stored_texts()))
    is_number = f"id BETWEEN {inline_numbers.FIRST} AND {inline_numbers.END - 1}"
    ((least, times, texts, low, high, places),) = terms.aggregate(
        [],
        "min(id)",
        f"max(CASE WHEN id BETWEEN {inline_times.FIRST} AND {inline_times.END - 1} THEN 1 END)",
        f"max(CASE WHEN id >= 0 AND NOT {inline.holds_value('id')} THEN 1 END)",
        f"min(CASE WHEN {is_number} THEN id END)",
        f"max(CASE WHEN {is_number} THEN id END)",
        f"max(CASE WHEN {is_number} THEN {inline_numbers.places_of_id('id')} END)",
    ).collect()
    profile = Profile((least or 0) < 0, bool(times), None if low is None else (low, high), places or 0)
    return profile.merged(_of_texts(store, stored_texts())) if texts else profile


def _of_texts(store: TableIO, texts: Rows) -> Profile:
    dialect = store.dialect
    has_digit = numbers.starts_like_a_number("text")
    size = f"CASE WHEN {has_digit} THEN abs({numbers.double_if_exact(dialect, 'text')}) END AS size"
    ((longest, with_digit, inexact, others, largest),) = (
        texts.select("text", size)
        .aggregate(
            [],
            "max(length(text))",
            f"max(CASE WHEN {has_digit} THEN 1 END)",
            f"max(CASE WHEN size IS NULL AND {numbers.is_inexact(dialect, 'text')} THEN 1 END)",
            "count(*) - count(size)",
            "max(size)",
        )
        .collect()
    )
    return Profile(
        longest_text=longest,
        has_digit_texts=bool(with_digit),
        has_inexact_numbers=bool(inexact),
        largest_text=math.inf if others else largest or 0.0,
    )
