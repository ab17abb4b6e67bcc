"""`Rename` and `Insert`: the new facts of rules that invent nothing."""

from collections.abc import Sequence
from dataclasses import replace

from chaseplan.model.terms import variables
from chaseplan.plan.operators import Improve, Insert, Rename, Total
from chaseplan.plan.statistics import Age, is_large
from chaseplan.values import inline_numbers
from lakechase.execution.steps.fact_rows import NewFacts, new_rows
from lakechase.execution.steps.joins import Matcher
from lakechase.store.fact_table import Table
from lakechase.store.level_set import LevelSet

_WIDE = 4
# The facts of the last level are few if the stored ones are this many times as many.
_FEW = 20


def borrowed_table(input_table: Table, renames: Sequence[Rename]) -> Table:
    """A table of level 1 that points at rows of level 0."""
    counts = {rename.predicate: rename.rows for rename in renames}
    stored_as = {rename.predicate: rename.source for rename in renames}
    return replace(input_table, first=1, last=1, counts=counts, stored_as=stored_as)


def inserted(matcher: Matcher, insert: Insert, known: LevelSet) -> NewFacts:
    """The facts that the rules give and that `known` lacks."""
    width = insert.source.width
    stored = None if _is_all_new(insert, matcher) else known.rows(matcher.store, insert.sizes, width)
    found = matcher.rows(insert.source)
    if stored is not None and _are_few_among_wide_facts(insert, known) and matcher.store.name == "local":
        # Probing with one column costs a fraction of what probing with all of them does.
        found = matcher.store.materialise(found)
        stored = stored.join(found.select("t0"), ["t0"], "semi", hash_other=True)
    rows = new_rows(found, insert.sizes, width, stored, distinct=insert.distinct)
    return NewFacts(rows, width, insert.sizes)


def _are_few_among_wide_facts(insert: Insert, known: LevelSet) -> bool:
    stored = sum(known.counts[Age.ALL][predicate] for predicate in insert.sizes)
    return insert.source.width >= _WIDE and is_large(stored) and known.counts[Age.NEW].total() * _FEW < stored


def _is_all_new(insert: Insert, matcher: Matcher) -> bool:
    sources = [project.source for batch in insert.source.batches for project in batch]
    if all(isinstance(source, Improve) for source in sources):
        # A value that beats all those of its group is not stored yet, unless `~` puts another in its place.
        return not matcher.has_merged_names
    totals = [source for source in sources if isinstance(source, Total)]
    return insert.is_new and all(_has_positive_shares(total, matcher) for total in totals)


def _has_positive_shares(total: Total, matcher: Matcher) -> bool:
    profile = matcher.profile(total.shares.atom, variables([total.shares.atom])[-1])
    return profile.is_numbers and profile.number_ids[0] > inline_numbers.ZERO
