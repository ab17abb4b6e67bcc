"""The checks that look at data, and when each runs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from chaseplan.plan.statistics import Age
from lakechase.diagnostics import (
    computed_spellings,
    date_orders,
    failed_matches,
    join_spellings,
    misread_sums,
    number_spellings,
    repeated_rows,
    rounded_operands,
    spelling_hints,
    unknown_groups,
)
from lakechase.diagnostics.evidence import Evidence
from lakechase.diagnostics.guard import skippable


class Check(NamedTuple):
    # It completes "the check for ...".
    subject: str
    warnings: Callable[[Evidence], Iterable[str]]


MISSPELT_NAMES = (
    Check("predicates with no facts", spelling_hints.warn_of_predicates),
    Check("constants that the data lacks", spelling_hints.warn_of_constants),
)
_INPUT_JOINS = Check("joins that miss for a spelling", join_spellings.warn_of_input_joins)
# These look at the matches of a body, so they need its final facts.
_MATCHES = (
    Check("matches that fail", failed_matches.warn_of_failed_matches),
    Check("joins that miss a computed number", join_spellings.warn_of_computed_joins),
    Check("atoms that miss a computed number", computed_spellings.warn_of_expressions_in_atoms),
    Check("dates that are ordered as words", date_orders.warn_of_date_orders),
    Check("operands that lose digits", rounded_operands.warn_of_rounded_operands),
    Check("sums of numbers with a thousands point", misread_sums.warn_of_thousands_points),
    Check("sums over a row of totals", misread_sums.warn_of_total_rows),
)

# For the rules, once the input is loaded.
BEFORE_THE_CHASE = (*MISSPELT_NAMES, _INPUT_JOINS)
# For the rules, once all is derived. The version keeps the warnings of both lists.
AFTER_THE_CHASE = (
    *_MATCHES,
    Check("numbers that ~ has merged", number_spellings.warn_of_merged_numbers),
    Check("groups of only NULLs", unknown_groups.warn_of_unknown_groups),
)
# For the queries that are evaluated, each time that they are asked.
FOR_QUERIES = (
    _INPUT_JOINS,
    Check("repeated rows", repeated_rows.warn_of_repeats),
    Check("rows of only empty cells", repeated_rows.warn_of_empty_rows),
    *_MATCHES,
)


def diagnose(checks: Sequence[Check], evidence: Evidence) -> list[str]:
    """The warnings of the checks, with one for each check that had to be skipped."""
    warnings: list[str] = []
    facts = evidence.facts.counts[Age.ALL].total()
    for check in checks:
        with skippable(check.subject, evidence.executor.tables, facts, warnings.append):
            # With a copy, the check chooses its executor anew.
            warnings += check.warnings(replace(evidence))
    return list(dict.fromkeys(warnings))
