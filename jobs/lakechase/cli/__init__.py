"""The command line: a thin layer on the Python API."""

import gc
import logging
import os
import sys
import warnings

from chaseplan.errors import LakechaseError
from lakechase.cli import answering, keeping, reasoning, showing
from lakechase.cli.options import app
from lakechase.cli.output import printable
from lakechase.folder import without_secrets
from lakechase.session import debugging

__all__ = ["answering", "keeping", "main", "reasoning", "showing"]


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


def main() -> None:
    log = logging.getLogger("lakechase")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    if not debugging():
        warnings.simplefilter("ignore")
    # Start-up makes a million objects that all stay; looking for cycles among them only costs time.
    gc.set_threshold(200_000, 20, 100)
    try:
        app(prog_name="lakechase")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (LakechaseError, OSError) as error:
        if debugging():
            raise
        _say(f"error: {error}")
        sys.exit(error.exit_code if isinstance(error, LakechaseError) else 1)


def _say(message: str) -> None:
    print(printable(without_secrets(message)), file=sys.stderr, flush=True)
