"""Corrections that changed what some programs mean, and how a version from before each one is recognised.

A correction that changes how a rule is parsed needs no `Revision`: the rule's digest changes, so `run` rebuilds.
"""

from collections.abc import Callable
from typing import NamedTuple

from chaseplan.analysis.dependencies import negated_in
from chaseplan.errors import describe
from chaseplan.model.body import Body
from chaseplan.model.expressions import EQUAL, UNEQUAL, compares_texts
from chaseplan.model.program import Program
from chaseplan.model.rules import are_of_both_kinds
from lakechase.store.version import Version


class Revision(NamedTuple):
    """A correction to the chase. The digest of a program that it affects holds its mark, so older versions differ."""

    # Stores hold digests of this text, so it can never change.
    mark: str
    affects: Callable[[Program], bool]


# Before it, a negation could be read too early.
NEGATION_AFTER_MERGES = Revision(
    "negations wait for merges", lambda program: bool(program.egds and negated_in(program.rules))
)
# Before it, `~` could take a null before `=` met it.
EQUALITY_BEFORE_NAMES = Revision("nulls wait for =", lambda program: are_of_both_kinds(program.egds))
# The order is part of the digest, so a new one goes last.
REVISIONS = (NEGATION_AFTER_MERGES, EQUALITY_BEFORE_NAMES)


def revision_marks(program: Program) -> list[str]:
    return [revision.mark for revision in REVISIONS if revision.affects(program)]


def warnings_for_old_meanings(version: Version) -> list[str]:
    """For a command that only reads. A stored rule keeps the meaning that it had when the version was built."""
    return [
        describe(
            f"version {version.number} was built when the rule {rule.label} compared texts by value, so that 007"
            " equalled 7; its facts may differ from those that the rule gives now",
            rule.place,
            "`lakechase run` builds it again",
        )
        for rule in version.begin.program.rules
        if _compares_texts_by_value(rule.body)
    ]


def _compares_texts_by_value(body: Body) -> bool:
    """The parser no longer gives such a condition."""
    calls = [builtin.call for builtin in (body.aggregation.body if body.aggregation else body).builtins]
    return any(call.function in (EQUAL, UNEQUAL) and compares_texts(call.arguments) for call in calls)
