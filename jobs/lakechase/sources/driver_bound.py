"""Whether an input is small enough for the driver to load it."""

from collections.abc import Sequence
from typing import Protocol

from chaseplan.errors import InputError
from lakechase.engines.address_space import address_limit
from lakechase.engines.memory import memory_limit
from lakechase.sources.part import MEMORY_PER_BYTE
from lakechase.sources.text_size import Measurable, total_size, total_text_bytes

# The size of all rows as text, whatever their files' compression.
DRIVER_INPUT_BYTES = 32 << 20
# An input that Arrow reads from a local disk may take this many times as much memory, if there is that much.
_QUICK_FACTOR = 32


class Quick(Protocol):
    def loaded_bytes(self, limit: int) -> int | None:
        """About the memory that loading takes, or any number above `limit`. None if only an engine reads it."""


def within_bound(slow: Sequence[Measurable], quick: Sequence[Quick] = ()) -> bool:
    """Measuring stops at the bound, so it takes little time however large the input is."""
    try:
        size = total_text_bytes(slow, DRIVER_INPUT_BYTES)
        if size is None or size > DRIVER_INPUT_BYTES:
            return False
        left = _most_memory() - size * MEMORY_PER_BYTE
        size = total_size(quick, lambda each, limit: each.loaded_bytes(limit), left)
    except InputError:
        # A damaged file has no size. Reading it reports the fault.
        return False
    return size is not None and size <= left


def _most_memory() -> int:
    memory = memory_limit()
    if addresses := address_limit():
        memory = min(memory, addresses // 4)
    least = DRIVER_INPUT_BYTES * MEMORY_PER_BYTE
    return max(least, min(_QUICK_FACTOR * least, memory))
