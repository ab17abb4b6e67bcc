"""Existential rules over lakehouse data. The names in `__all__` are the whole public API."""

from chaseplan.errors import InputError, LakechaseError
from lakechase.api import Dlgp, query, run
from lakechase.chase.limits import Limits
from lakechase.explaining import Explanation, Step, explain
from lakechase.exporting import Exported, export
from lakechase.failures import InconsistentError
from lakechase.managing import LevelStatus, VersionStatus, clean, status
from lakechase.planning import Analysis, Containment, Rewriting, analyze, contains, rewrite, translate
from lakechase.reporting import report
from lakechase.results import Answer, Result
from lakechase.session import open_session
from lakechase.sources import Source

__all__ = [
    "Analysis",
    "Answer",
    "Containment",
    "Dlgp",
    "Explanation",
    "Exported",
    "InconsistentError",
    "InputError",
    "LakechaseError",
    "LevelStatus",
    "Limits",
    "Result",
    "Rewriting",
    "Source",
    "Step",
    "VersionStatus",
    "analyze",
    "clean",
    "contains",
    "explain",
    "export",
    "open_session",
    "query",
    "report",
    "rewrite",
    "run",
    "status",
    "translate",
]
