"""Source rows that a sum or a count does not see: those that repeat another, and those of only empty cells."""

from collections.abc import Iterator

from chaseplan.analysis.dependencies import derived_by, joined_in, upstream
from chaseplan.errors import describe
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from chaseplan.normalize.source_rows import COUNTING, rows_name
from lakechase.diagnostics.evidence import Evidence


def counted_predicates(program: Program) -> set[str]:
    """Those that a sum, a count or a mean reads, at any remove."""
    read = _read_by_counts(program)
    return read | _behind(program, read)


def _read_by_counts(program: Program) -> set[str]:
    read: set[str] = set()
    for each in program.bodies:
        aggregation = each.body.aggregation
        if aggregation and any(call.function in COUNTING for call in aggregation.aggregates):
            read.update(atom.predicate for atom in aggregation.body.positive)
        if each.body.running and each.body.running.function == "#sum":
            read |= joined_in([each])
    return read


def _behind(program: Program, read: set[str]) -> set[str]:
    return joined_in(upstream(program.tgds, read)) if read else set()


def warn_of_repeats(evidence: Evidence) -> Iterator[str]:
    whole = evidence.checkpoint.repeated or {}
    with_nulls = evidence.checkpoint.repeated_with_nulls or {}
    if not whole and not with_nulls:
        return
    program = evidence.program
    behind = _behind(program, _read_by_counts(program))
    for predicate in sorted(counted_predicates(program).intersection([*whole, *with_nulls])):
        once = whole.get(predicate, 0)
        each = with_nulls.get(predicate, 0)
        message = f"{users_name(predicate)} has {once + each:,} duplicate row(s), equal to another in every column"
        if rows_name(predicate) in program.arities:
            if predicate in behind:
                message += "; an aggregate reads them through a derived predicate, in which equal facts are one"
                yield describe(message, hint=f"read {predicate} in the aggregate's own body")
            continue
        if once:
            message += f"; the {once:,} with no NULL" if each else "; they"
            message += " are one fact, so an aggregate counts them once"
        if each:
            message += f"; the {each:,} with a NULL" if once else "; they hold a NULL and so"
            message += " stay apart, and an aggregate counts every copy"
        hint = "give --repeats keep to count every row, as SQL does, or --repeats drop to count equal rows once"
        if users_name(predicate) in derived_by(program.tgds):
            hint = "give --repeats drop if that is meant; `keep` applies only to a predicate that no rule adds to"
        yield describe(message, hint=hint)


def warn_of_empty_rows(evidence: Evidence) -> Iterator[str]:
    with_empty_rows = evidence.checkpoint.with_empty_rows
    if not with_empty_rows:
        return
    for predicate in sorted(counted_predicates(evidence.program).intersection(with_empty_rows)):
        message = f"{users_name(predicate)} has rows of only empty cells; they are taken for padding, and not counted"
        yield describe(message, hint="remove them, or give the table a column that no row leaves empty")
