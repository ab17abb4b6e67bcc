"""Source rows that a sum or a count does not see: those that repeat another, and those of only empty cells."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from chaseplan.analysis.dependencies import joined_in, upstream
from chaseplan.errors import describe
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from lakechase.execution.steps.input_level import Batch
from lakechase.relations.rows import union
from lakechase.store.fact_table import Table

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


def count_repeats(batches: Sequence[Batch], program: Program, table: Table, ids: Mapping[str, int]) -> dict[str, int]:
    """For each predicate, how many of the rows that were loaded into the table repeated another, if any did."""
    given: Counter[int] = Counter()
    if batches:
        given.update(dict(union([batch.rows.select("p") for batch in batches]).aggregate(["p"], "count(*)").collect()))
    given.update(ids[fact.predicate] for fact in program.facts)
    return {name: given[p] - table.counts[p] for name, p in ids.items() if given[p] > table.counts.get(p, 0)}


def repeat_warnings(program: Program, repeated: Mapping[str, int]) -> list[str]:
    warnings = []
    for predicate in sorted(counted_predicates(program).intersection(repeated)) if repeated else ():
        message = (
            f"{users_name(predicate)} has {repeated[predicate]:,} duplicate row(s), equal to another in every column;"
            " they are one fact, so an aggregate counts them once"
        )
        hint = "to count each, give the table a column that tells them apart, and keep it among the source's `columns`"
        warnings.append(describe(message, hint=hint))
    return warnings


def empty_row_warnings(program: Program, with_empty_rows: Collection[str]) -> list[str]:
    warnings = []
    for predicate in sorted(counted_predicates(program).intersection(with_empty_rows)) if with_empty_rows else ():
        message = f"{users_name(predicate)} has rows of only empty cells; they are taken for padding, and not counted"
        warnings.append(describe(message, hint="remove them, or give the table a column that no row leaves empty"))
    return warnings
