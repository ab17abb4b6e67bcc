"""`Rename` and `Insert`: the new facts of rules that invent nothing."""

from collections.abc import Sequence
from dataclasses import replace

from chaseplan.model.terms import variables
from chaseplan.plan.operators import Improve, Insert, Rename, Total
from chaseplan.plan.statistics import Age
from chaseplan.values import inline_numbers
from lakechase.execution.steps.fact_rows import NewFacts, new_rows
from lakechase.execution.steps.joins import Matcher
from lakechase.relations.rows import Rows
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.level_set import LevelSet
from lakechase.store.lookup import Probe
from lakechase.store.table_io import TableIO


def borrowed_table(input_table: Table, renames: Sequence[Rename]) -> Table:
    """A table of level 1 that points at rows of level 0."""
    counts = {rename.predicate: rename.rows for rename in renames}
    stored_as = {rename.predicate: rename.source for rename in renames}
    return replace(input_table, first=1, last=1, counts=counts, stored_as=stored_as)


def inserted(matcher: Matcher, insert: Insert, known: LevelSet) -> NewFacts:
    """The facts that the rules give and that `known` lacks."""
    width = insert.source.width
    is_all_new = _is_all_new(insert, matcher)
    found = matcher.rows(insert.source)
    if is_all_new:
        rows = new_rows(found, insert.sizes, width, None, distinct=insert.distinct)
    elif len(insert.sizes) == 1 and width:
        rows = _new_by_key(matcher.store, found, insert, known)
    else:
        stored = known.rows(matcher.store, insert.sizes, width)
        rows = new_rows(found, insert.sizes, width, stored, distinct=insert.distinct)
    return NewFacts(rows, width, insert.sizes)


def _new_by_key(store: TableIO, found: Rows, insert: Insert, known: LevelSet) -> Rows:
    """For one predicate, whose stored facts are looked up by all their terms."""
    (predicate,) = insert.sizes
    columns = term_columns(insert.source.width)
    found = found.select(*columns).distinct() if insert.distinct else found.select(*columns)
    stored = None
    if holding := [table for table in known.reading if predicate in table.counts]:
        lookup = known.lookup(store, holding, predicate, len(columns), columns)
        found, stored = store.partners(lookup, Probe(found, lookup.key, known.counts[Age.NEW].total()))
    return new_rows(found, insert.sizes, len(columns), stored, distinct=False)


def _is_all_new(insert: Insert, matcher: Matcher) -> bool:
    sources = [project.source for batch in insert.source.batches for project in batch]
    if all(isinstance(source, Improve) for source in sources):
        # A value that beats all those of its group is not stored yet, unless `~` puts another in its place.
        return not matcher.has_merged_names
    totals = [source for source in sources if isinstance(source, Total)]
    return insert.is_new and all(_has_positive_shares(total, matcher) for total in totals)


def _has_positive_shares(total: Total, matcher: Matcher) -> bool:
    profile = matcher.columns.profile(total.shares.atom, variables([total.shares.atom])[-1])
    return profile.is_numbers and profile.number_ids[0] > inline_numbers.ZERO
