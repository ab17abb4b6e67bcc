"""The warnings of one call: each is logged once, and kept for its result."""

import logging
from collections.abc import Iterable

from chaseplan.errors import InputError

log = logging.getLogger("lakechase")


class WarningLog:
    def __init__(self, *, strict: bool = False) -> None:
        self._strict = strict
        self._texts: dict[str, None] = {}

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(self._texts)

    def warn(self, message: str) -> None:
        if message not in self._texts:
            self._texts[message] = None
            log.warning("%s", message)

    def warn_of_all(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.warn(message)

    def stop_if_strict(self) -> None:
        if self._strict and self._texts:
            first = self.texts[0].partition("\n")[0]
            message = f"--strict allows no warning, and there are {len(self._texts)}; the first is: {first}"
            raise InputError(message, hint="mend their causes, or run without --strict")
