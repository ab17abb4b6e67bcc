"""Source rows that a sum or a count does not see: those that repeat another, and those of only empty cells."""

from collections.abc import Iterator

from chaseplan.analysis.dependencies import joined_in, upstream
from chaseplan.errors import describe
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from lakechase.diagnostics.evidence import Evidence

_COUNTING = ("#count", "#sum", "#avg")


def counted_predicates(program: Program) -> set[str]:
    """Those that a sum, a count or a mean reads, at any remove."""
    read: set[str] = set()
    for each in program.bodies:
        aggregation = each.body.aggregation
        if aggregation and any(call.function in _COUNTING for call in aggregation.aggregates):
            read.update(atom.predicate for atom in aggregation.body.positive)
        if each.body.running and each.body.running.function == "#sum":
            read |= joined_in([each])
    return read | joined_in(upstream(program.tgds, read)) if read else read


def warn_of_repeats(evidence: Evidence) -> Iterator[str]:
    whole = evidence.checkpoint.repeated or {}
    with_nulls = evidence.checkpoint.repeated_with_nulls or {}
    if not whole and not with_nulls:
        return
    for predicate in sorted(counted_predicates(evidence.program).intersection([*whole, *with_nulls])):
        once = whole.get(predicate, 0)
        each = with_nulls.get(predicate, 0)
        message = f"{users_name(predicate)} has {once + each:,} duplicate row(s), equal to another in every column"
        if once:
            message += f"; the {once:,} with no NULL" if each else "; they"
            message += " are one fact, so an aggregate counts them once"
        if each:
            message += f"; the {each:,} with a NULL" if once else "; they hold a NULL and so"
            message += " stay apart, and an aggregate counts every copy"
        hint = "remove the copies, or give the table a column that tells them apart and keep it among its `columns`"
        yield describe(message, hint=hint)


def warn_of_empty_rows(evidence: Evidence) -> Iterator[str]:
    with_empty_rows = evidence.checkpoint.with_empty_rows
    if not with_empty_rows:
        return
    for predicate in sorted(counted_predicates(evidence.program).intersection(with_empty_rows)):
        message = f"{users_name(predicate)} has rows of only empty cells; they are taken for padding, and not counted"
        yield describe(message, hint="remove them, or give the table a column that no row leaves empty")
