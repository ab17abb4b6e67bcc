"""How much memory an engine in this process may use."""

import os
from pathlib import Path

from chaseplan.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """The bytes that this process may use: LAKECHASE_MEMORY_MB, else its container's limit, else the machine's."""
    stated = os.environ.get("LAKECHASE_MEMORY_MB")
    if stated:
        if not stated.isdigit():
            raise InputError(f"LAKECHASE_MEMORY_MB is {stated!r}", hint="give a whole number of megabytes")
        return int(stated) << 20
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in map(Path, _CONTAINER_LIMITS):
        text = file.read_text().strip() if file.is_file() else ""
        if text.isdigit():
            limits.append(int(text))
    return min(limits)


def is_nearly_out_of_memory() -> bool:
    """It holds well before `memory_watch` ends the command, so that a step can still be given up."""
    return uses_more_memory_than(0.8)


def uses_more_memory_than(share: float) -> bool:
    import psutil

    return bool(psutil.Process().memory_info().rss > share * memory_limit())
