"""Adding up how large inputs are, as far as a limit."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from lakechase.filesystem.concurrent_requests import for_each, requests_at_once

T = TypeVar("T")


class Measurable(Protocol):
    def text_bytes(self, limit: int) -> int | None:
        """About the size as text, or any number above `limit`. None if only an engine reads it."""


def total_text_bytes(inputs: Sequence[Measurable], limit: int, location: str = "") -> int | None:
    """As `text_bytes`, for all together."""
    return total_size(inputs, lambda each, left: each.text_bytes(left), limit, location)


def total_size(
    inputs: Sequence[T], size_of: Callable[[T, int], int | None], limit: int, location: str = ""
) -> int | None:
    """The sum, or any number above `limit`, or None if one has no size. `size_of` is told what is left of the limit.

    Files on an object store are measured concurrently.
    """
    total = 0

    def measure(each: T) -> int | None:
        return size_of(each, limit - total)

    step = requests_at_once(location)
    for start in range(0, len(inputs), step):
        for size in for_each(measure, inputs[start : start + step], location):
            if size is None:
                return None
            total += size
        if total > limit:
            break
    return total
