"""The wall clock of a command: its deadline, and the lines that say what is taking long."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from threading import Event, Thread
from time import monotonic

log = logging.getLogger("lakechase")

# In seconds.
_FIRST_LINE = 2
_FIRST_LINE_OF_A_STEP = 5
_BETWEEN_LINES = 10
_BETWEEN_LOOKS = 0.2


class DeadlinePassed(Exception):
    """Work within `dropped_at_the_deadline` has ended with no result."""


@dataclass
class _Step:
    """Work in the engine."""

    name: str
    started: float
    next_line: float


class Stopwatch:
    """The time of all planning adds up towards a line. Each step in the engine is timed by itself."""

    def __init__(self, seconds: float | None) -> None:
        self.activities: list[str] = []
        self.step: _Step | None = None
        self._last_look = monotonic()
        self._deadline = None if seconds is None else self._last_look + seconds
        self._busy = 0.0
        self._next_line: float = _FIRST_LINE

    def has_run_out(self) -> bool:
        return self._deadline is not None and monotonic() >= self._deadline

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else max(0.0, self._deadline - monotonic())

    def look(self) -> None:
        """Count the time since the last look, and say what is going on if a line is due."""
        now = monotonic()
        # A copy, since the thread that plans goes on changing the list.
        innermost = self.activities[-1:]
        if innermost:
            self._busy += now - self._last_look
        self._last_look = now
        if innermost and self._busy >= self._next_line:
            log.info("still planning after %.0f s: %s", self._busy, innermost[0])
            self._next_line = self._busy + _BETWEEN_LINES
        step = self.step
        if step and not innermost and now - step.started >= step.next_line:
            log.info("still working after %.0f s: %s", now - step.started, step.name)
            step.next_line = now - step.started + _BETWEEN_LINES

    def look_until(self, ended: Event) -> None:
        while not ended.wait(_BETWEEN_LOOKS):
            self.look()


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)
_may_drop: ContextVar[bool] = ContextVar("may_drop", default=False)


@contextmanager
def planning_time(seconds: float | None) -> Iterator[None]:
    """Within this, slow planning says what it is doing, and searches give up once `seconds` have passed.

    A search that gives up proves nothing. With None, no result depends on the clock. It holds for the calling thread.
    """
    if seconds is None and _running.get():
        yield
        return
    stopwatch = Stopwatch(seconds)
    ended = Event()
    looking = Thread(target=stopwatch.look_until, args=(ended,), name="lakechase-planning", daemon=True)
    looking.start()
    before = _running.set(stopwatch)
    try:
        yield
    finally:
        _running.reset(before)
        ended.set()
        looking.join()


@contextmanager
def dropped_at_the_deadline() -> Iterator[None]:
    """For work that is of no use after the deadline. It then raises DeadlinePassed, at its next `heed_deadline`."""
    before = _may_drop.set(True)
    try:
        heed_deadline()
        yield
    finally:
        _may_drop.reset(before)


def heed_deadline() -> None:
    """Call it often in long work, wherever nothing that is kept is half made."""
    if _may_drop.get() and out_of_time():
        raise DeadlinePassed


@contextmanager
def doing(activity: str) -> Iterator[None]:
    """Names some work for the progress lines. It also serves as a decorator."""
    heed_deadline()
    stopwatch = _running.get()
    activities = stopwatch.activities if stopwatch else []
    activities.append(activity)
    try:
        yield
    finally:
        activities.pop()


@contextmanager
def working_on(name: str) -> Iterator[None]:
    """Names a step in the engine, which gives signs of life if it takes long."""
    stopwatch = _running.get()
    if stopwatch is None:
        yield
        return
    outer = stopwatch.step
    stopwatch.step = _Step(name, monotonic(), _FIRST_LINE_OF_A_STEP)
    try:
        yield
    finally:
        # The outer step goes on from here, so its time counts anew.
        stopwatch.step = outer and _Step(outer.name, monotonic(), _FIRST_LINE_OF_A_STEP)


def seconds_left() -> float | None:
    stopwatch = _running.get()
    return stopwatch.seconds_left() if stopwatch else None


def out_of_time() -> bool:
    stopwatch = _running.get()
    return stopwatch is not None and stopwatch.has_run_out()
