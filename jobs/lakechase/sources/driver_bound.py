"""Whether an input is small enough for the driver to load it."""

from collections.abc import Sequence

from chaseplan.errors import InputError
from lakechase.engines.address_space import address_limit
from lakechase.engines.memory import memory_limit
from lakechase.sources.text_size import Measurable, total_text_bytes

# The size of all rows as text, whatever their files' compression.
DRIVER_INPUT_BYTES = 32 << 20
# An input that Arrow reads from a local disk may be this many times as large, if there is the memory for it.
_QUICK_FACTOR = 32
# Loading holds each distinct text with its id, and four bytes for each cell.
_MEMORY_PER_BYTE = 12


def within_bound(slow: Sequence[Measurable], quick: Sequence[Measurable] = ()) -> bool:
    """Measuring stops at the bound, so it takes little time however large the input is."""
    if not _at_most(slow, DRIVER_INPUT_BYTES):
        return False
    return not quick or _at_most([*quick, *slow], _most_bytes())


def _most_bytes() -> int:
    memory = memory_limit()
    if addresses := address_limit():
        memory = min(memory, addresses // 4)
    return max(DRIVER_INPUT_BYTES, min(_QUICK_FACTOR * DRIVER_INPUT_BYTES, memory // _MEMORY_PER_BYTE))


def _at_most(inputs: Sequence[Measurable], most: int) -> bool:
    try:
        size = total_text_bytes(inputs, most)
    except InputError:
        # A damaged file has no size. Reading it reports the fault.
        return False
    return size is not None and size <= most
