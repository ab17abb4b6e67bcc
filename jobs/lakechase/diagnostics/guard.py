"""A check for a warning never costs an answer: one that fails, or takes too long, is skipped and says so."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from chaseplan.errors import LakechaseError, describe
from lakechase.engines.error_messages import engine_failures
from lakechase.execution.time_limit import OutOfMemory, OutOfTime, cut_off_after
from lakechase.store.version_tables import VersionTables

# A check may take this long, and one more second for so many stored facts.
SECONDS = 60.0
_FACTS_A_SECOND = 100_000
# The project's tests set this variable, so that a broken check cannot hide behind its warning.
RAISE_VARIABLE = "LAKECHASE_RAISE_IN_CHECKS"


@contextmanager
def skippable(subject: str, tables: VersionTables, facts: int, warn: Callable[[str], None]) -> Iterator[None]:
    """Run the block as the check for the `subject`. It must choose its executor itself, or it cannot be cut off."""
    seconds = SECONDS + facts / _FACTS_A_SECOND
    try:
        with engine_failures(), cut_off_after(seconds, tables, watches_memory=True):
            yield
    except Exception as error:
        if os.environ.get(RAISE_VARIABLE):
            raise
        message = f"the check for {subject} was skipped: {_cause(error, seconds)}"
        warn(describe(message, hint="this changes no answer, but a warning may be missing"))


def _cause(error: Exception, seconds: float) -> str:
    if isinstance(error, OutOfMemory):
        return "it ran out of memory"
    if isinstance(error, OutOfTime):
        return f"it took more than {seconds:.0f} s"
    first_line = str(error).partition("\n")[0][:200]
    return first_line if isinstance(error, LakechaseError) else f"{type(error).__name__} {first_line}".strip()
