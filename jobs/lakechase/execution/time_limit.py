"""Cutting off a running step: a level at its limit on time, and a check for a warning at its own limits."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from chaseplan.errors import InputError
from lakechase.engines.memory import is_nearly_out_of_memory
from lakechase.store.version_tables import VersionTables

# An interrupt reaches only a query that is running, so it is sent again after so many seconds.
_BETWEEN_INTERRUPTS = 0.1


class OutOfTime(Exception):
    """A level was cut off. What it wrote is named by no journal entry."""


class OutOfMemory(Exception):
    """A step was cut off before it could take the whole process down."""


@contextmanager
def cut_off_after(seconds: float | None, tables: VersionTables, *, watches_memory: bool = False) -> Iterator[None]:
    if seconds is None:
        yield
        return
    ended = threading.Event()
    deadline = time.monotonic() + seconds
    causes: list[type[Exception]] = []

    def watch(interrupt: Callable[[], None]) -> None:
        while not ended.wait(min(_BETWEEN_INTERRUPTS, seconds) if not causes else _BETWEEN_INTERRUPTS):
            if time.monotonic() >= deadline:
                causes.append(OutOfTime)
            elif watches_memory and is_nearly_out_of_memory():
                causes.append(OutOfMemory)
            else:
                continue
            # If the engine cannot be reached, the level itself fails and says why.
            with suppress(Exception):
                interrupt()

    with tables.interruptible() as interrupt:
        watcher = threading.Thread(target=watch, args=(interrupt,), name="lakechase-time-limit", daemon=True)
        watcher.start()
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if causes:
                raise causes[0] from error
            raise
        finally:
            ended.set()
            watcher.join()
