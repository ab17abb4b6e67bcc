"""Existential rules over lakehouse data. The names in `__all__` are the whole public API."""

from chaseplan.errors import InputError, LakechaseError
from lakechase.answers.inconsistency import InconsistentError
from lakechase.answers.results import Answer, Result
from lakechase.api.arguments import Dlgp
from lakechase.api.explain_facts import explain
from lakechase.api.export_tables import Exported, export
from lakechase.api.job_runner import run_job
from lakechase.api.report_page import report
from lakechase.api.rule_tools import Analysis, Containment, Rewriting, analyze, contains, rewrite, translate
from lakechase.api.run_and_query import query, run
from lakechase.api.store_admin import LevelStatus, VersionStatus, clean, status
from lakechase.chase.limits import Limits
from lakechase.engines.session import open_session
from lakechase.provenance.explanation import Explanation, Step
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
    "run_job",
    "status",
    "translate",
]
