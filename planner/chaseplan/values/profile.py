"""What is known of all the terms in a column. It decides how their values are read."""

from __future__ import annotations

import math
from typing import NamedTuple

from chaseplan.values import inline_numbers


class Profile(NamedTuple):
    """It may allow more than the column holds, but never less."""

    has_nulls: bool = False
    # Inline dates and timestamps.
    has_times: bool = False
    # The least and the greatest id of the inline numbers, and the most decimal places that one has.
    numbers: tuple[int, int] | None = None
    places: int = 0
    # The length of the longest text that is in the dictionary, or None if none is.
    longest_text: int | None = None
    # Whether one of those texts starts as a number or a date does, and whether one is a number that no cast reads.
    has_digit_texts: bool = False
    has_inexact_numbers: bool = False
    # A bound on the numbers that those texts spell. It is infinite unless a cast reads each of them.
    largest_text: float = 0.0

    @property
    def has_texts(self) -> bool:
        return self.longest_text is not None

    @property
    def has_inline(self) -> bool:
        return self.has_times or self.numbers is not None

    @property
    def is_numbers(self) -> bool:
        return not self.has_texts and not self.has_times

    @property
    def is_times(self) -> bool:
        return self.has_times and not self.has_texts and self.numbers is None

    @property
    def is_words(self) -> bool:
        """Then the order of the texts is that of `#min`."""
        return not self.has_inline and not self.has_digit_texts

    @property
    def number_ids(self) -> tuple[int, int]:
        return self.numbers or (inline_numbers.ZERO, inline_numbers.ZERO)

    def merged(self, other: Profile) -> Profile:
        ends = [*(self.numbers or ()), *(other.numbers or ())]
        lengths = [each.longest_text for each in (self, other) if each.longest_text is not None]
        return Profile(
            self.has_nulls or other.has_nulls,
            self.has_times or other.has_times,
            (min(ends), max(ends)) if ends else None,
            max(self.places, other.places),
            max(lengths, default=None),
            self.has_digit_texts or other.has_digit_texts,
            self.has_inexact_numbers or other.has_inexact_numbers,
            max(self.largest_text, other.largest_text),
        )


# For terms of which nothing is known.
ANYTHING = Profile(True, True, (inline_numbers.FIRST, inline_numbers.END - 1), 9, 1 << 62, True, True, math.inf)
