"""Source rows that a sum or a count does not see: those that repeat another, and those of only empty cells."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from chaseplan.analysis.dependencies import joined_in, upstream
from chaseplan.errors import describe
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from lakechase.diagnostics.evidence import Evidence
from lakechase.execution.steps.input_level import Batch
from lakechase.relations.rows import union
from lakechase.store.fact_table import Table, term_columns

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


def count_repeats_with_nulls(batches: Sequence[Batch], ids: Mapping[str, int]) -> dict[str, int]:
    """For each predicate, how many rows with a NULL repeat another, if any do. Each of them is a fact of its own."""
    by_width: dict[int, list[Batch]] = {}
    for batch in batches:
        if batch.has_unknown and not batch.labels:
            by_width.setdefault(batch.width, []).append(batch)
    found: Counter[int] = Counter()
    for width, alike in by_width.items():
        fed = [predicate for batch in alike for predicate in batch.predicates]
        if not width or (len(set(fed)) == len(fed) and all(batch.is_distinct for batch in alike)):
            continue
        columns = term_columns(width)
        rows = union([batch.rows.select("CAST(p AS BIGINT) AS p", *columns) for batch in alike])
        with_nulls = rows.where(" OR ".join(f"{column} IS NULL" for column in columns))
        copies = with_nulls.aggregate(["p", *columns], "count(*) AS n").where("n > 1")
        found.update(dict(copies.aggregate(["p"], "sum(n - 1)").collect()))
    return {name: int(found[p]) for name, p in ids.items() if found[p]}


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
