"""The command line: a thin layer on the Python API."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings

from chaseplan.errors import LakechaseError
from lakechase.cli import chase_commands, explain_commands, interrupt_watch, rule_commands, store_commands
from lakechase.cli.options import app
from lakechase.cli.output import printable
from lakechase.engines.environment import debugging
from lakechase.filesystem.folder import without_secrets

__all__ = ["chase_commands", "explain_commands", "main", "rule_commands", "store_commands"]


class _StandardErrorHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        _print_message(prefix + record.getMessage())


def main() -> None:
    log = logging.getLogger("lakechase")
    log.handlers = [_StandardErrorHandler()]
    log.propagate = False
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Rules and SQL that are redirected into a file must read back the same, whatever the scheduler's locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if debugging():
        app(prog_name="lakechase")
    warnings.simplefilter("ignore")
    # Py4J logs a traceback for each call that Ctrl-C cuts off. What matters reaches the command as an exception.
    logging.getLogger().addHandler(logging.NullHandler())
    # NumPy's threads for linear algebra would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow and Sail would ask for huge pages. A virtual machine that gives free memory back is slow to supply those.
    os.environ.setdefault("MIMALLOC_ALLOW_THP", "0")
    # Start-up makes a million objects that all stay; looking for cycles among them only costs time.
    gc.set_threshold(500_000, 20, 100)
    interrupt_watch.start_interrupt_watch()
    code = _exit_code()
    if code == interrupt_watch.INTERRUPTED:
        interrupt_watch.announce()
    # Taking those objects apart one by one would add a sixth to a small run.
    atexit._run_exitfuncs()
    os._exit(code)


def _exit_code() -> int:
    try:
        try:
            app(prog_name="lakechase")
        finally:
            sys.stdout.flush()
    except SystemExit as end:
        if end.code is None:
            return 0
        return end.code if isinstance(end.code, int) else 1
    except BrokenPipeError:
        return 1
    except BaseException as error:
        # An engine may turn Ctrl-C into an error of its own.
        if isinstance(error, KeyboardInterrupt) or interrupt_watch.heard.is_set():
            return interrupt_watch.INTERRUPTED
        if not isinstance(error, LakechaseError | OSError):
            raise
        _print_message(f"error: {error}")
        return error.exit_code if isinstance(error, LakechaseError) else 1
    return 0


def _print_message(message: str) -> None:
    print(printable(without_secrets(message)), file=sys.stderr, flush=True)
