"""Level 0: the sources and the program's own facts, as ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from chaseplan.model.program import Program
from chaseplan.model.terms import Atom, Variable, variables
from chaseplan.plan.statistics import large_predicates
from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.fact_rows import new_rows
from lakechase.relations.arrow_arrays import number_table
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.table_io import FactRows, HeldFacts, TableIO, padded_terms

# A cell that starts with this character names an unknown value, such as a blank node.
LABELLED = "ascii({0}) = 0 AND {0} <> ''"


class Batch(NamedTuple):
    """A source's facts of one arity, as the columns p and t0, t1, ... of ids. A NULL is an unknown value."""

    rows: Rows
    width: int
    predicates: tuple[str, ...]
    rows_hint: int
    # If set, the rows also have their texts c0, c1, ..., and one that starts with U+0000 is a labelled null.
    labels: bool
    # If not set, no cell is NULL or a label.
    has_unknown: bool
    # Whether the rows are known to have no repeats.
    is_distinct: bool = False
    # The same rows, if they are all of one predicate and lie in memory.
    held: HeldFacts | None = None


class Encoded(NamedTuple):
    """The sources once their texts have ids."""

    dictionary: Dictionary
    batches: list[Batch]


class Loaded(NamedTuple):
    """Level 0, written but not committed, with the ids of the constants that the program names."""

    table: Table
    dictionary: Dictionary
    constants: dict[str, int]
    null_base: int
    # Constants of the rules that no source holds.
    absent: list[str]


def stated_constants(program: Program) -> list[str]:
    return list(dict.fromkeys(term for fact in program.facts for term in fact.terms if isinstance(term, str)))


def load(store: TableIO, encoded: Encoded, program: Program, ids: Mapping[str, int], named: Sequence[str]) -> Loaded:
    """`named` are the constants of the rules."""
    names, batches = encoded
    stated = stated_constants(program)
    wanted = dict.fromkeys([*stated, *named])
    constants = names.look_up(store, wanted)
    absent = [text for text in wanted if text not in constants]
    names, added = names.extended(store, absent)
    constants |= added

    width = max([*(batch.width for batch in batches), *(len(fact.terms) for fact in program.facts)], default=0)
    base = term_ids.FIRST_NULL_BASE + term_ids.NULL_STEP * len(variables(program.facts))
    stated_width = max((len(fact.terms) for fact in program.facts), default=0)
    stated_rows = _stated(store, program.facts, ids, constants, stated_width)
    sources = [_SourceRows(stated_rows, {ids[fact.predicate] for fact in program.facts}, stated_width)]
    if unknown := [batch for batch in batches if batch.has_unknown]:
        rows, base = _with_unknowns(store, unknown, width, base)
        fed = [ids[predicate] for batch in unknown for predicate in batch.predicates]
        is_distinct = len(set(fed)) == len(fed) and all(batch.is_distinct for batch in unknown)
        sources.append(_SourceRows(rows, set(fed), width, is_distinct))
    sources += [_of_constants(batch, ids) for batch in batches if not batch.has_unknown]
    sizes: Counter[int] = Counter()
    for batch in batches:
        sizes.update({ids[predicate]: batch.rows_hint // len(batch.predicates) for predicate in batch.predicates})
    parts = [_distinct(group) for group in _overlapping(sources)]
    nulls = base > term_ids.FIRST_NULL_BASE
    table = store.write_facts(parts, "level", range(1), large=large_predicates(sizes), nulls=nulls)
    return Loaded(table, names, constants, base, absent)


class _SourceRows(NamedTuple):
    rows: Rows
    # By id, since a source and a stated fact can feed one under two names.
    predicates: set[int]
    width: int
    is_distinct: bool = False
    held: HeldFacts | None = None


def _of_constants(batch: Batch, ids: Mapping[str, int]) -> _SourceRows:
    predicates = {ids[predicate] for predicate in batch.predicates}
    return _SourceRows(_terms(batch, batch.width), predicates, batch.width, batch.is_distinct, batch.held)


def _terms(batch: Batch, width: int, *, with_labels: bool = False) -> Rows:
    terms = padded_terms(batch.width, width)
    if with_labels:
        terms[: batch.width] = [f"coalesce(null_c{i}, t{i}) AS t{i}" for i in range(batch.width)]
    return batch.rows.select("CAST(p AS BIGINT) AS p", *terms)


def _with_unknowns(store: TableIO, batches: Sequence[Batch], width: int, base: int) -> tuple[Rows, int]:
    """The rows with a null for each label and a fresh one for each unknown cell, and the next free base."""
    if labelled := [batch for batch in batches if batch.labels]:
        cells = union([batch.rows.stacked(term_columns(batch.width, "c"), "text") for batch in labelled])
        labels = cells.where(LABELLED.format("text")).distinct().numbered("serial")
        labels, base = _minted(store, labels, ["text"], base, 1)
        batches = [_with_labels(batch, labels) if batch.labels else batch for batch in batches]
    columns = term_columns(width)
    rows = union([_terms(batch, width, with_labels=batch.labels) for batch in batches])
    rows, base = _minted(store, rows.numbered("serial"), ["p", *columns], base, width)
    return rows.select(
        "p", *(f"coalesce({c}, {term_ids.later_null('minted', i)}) AS {c}" for i, c in enumerate(columns))
    ), base


def _minted(store: TableIO, rows: Rows, keep: list[str], base: int, per_row: int) -> tuple[Rows, int]:
    written = store.materialise(rows.select(*keep, f"{term_ids.first_null('serial', base, per_row)} AS minted"))
    least = written.aggregate([], "min(minted)").collect()[0][0]
    return written, base if least is None else term_ids.base_after(least, per_row)


def _with_labels(batch: Batch, labels: Rows) -> Batch:
    rows = batch.rows
    for column in term_columns(batch.width, "c"):
        rows = rows.join(labels.select(f"text AS {column}", f"minted AS null_{column}"), [column], "left")
    return batch._replace(rows=rows)


def _stated(
    store: TableIO, facts: Sequence[Atom], ids: Mapping[str, int], constants: Mapping[str, int], width: int
) -> Rows:
    unknown = {
        variable: -term_ids.FIRST_NULL_BASE - term_ids.NULL_STEP * number
        for number, variable in enumerate(variables(facts))
    }
    rows = [[unknown[t] if isinstance(t, Variable) else constants[t] for t in fact.terms] for fact in facts]
    columns = {"p": [ids[fact.predicate] for fact in facts]}
    for i, column in enumerate(term_columns(width)):
        columns[column] = [row[i] if i < len(row) else 0 for row in rows]
    return store.from_arrow(number_table(columns))


def _overlapping(sources: Sequence[_SourceRows]) -> list[list[_SourceRows]]:
    """Groups that share no predicate, so that each can drop its repeats on its own."""
    groups: list[list[_SourceRows]] = []
    for source in sources:
        meets = [any(source.predicates & other.predicates for other in group) for group in groups]
        joined = [other for group, met in zip(groups, meets, strict=True) if met for other in group]
        groups = [*(group for group, met in zip(groups, meets, strict=True) if not met), [*joined, source]]
    return groups


def _distinct(group: Sequence[_SourceRows]) -> FactRows:
    width = max(source.width for source in group)
    rows = union([source.rows.select("p", *padded_terms(source.width, width)) for source in group])
    predicates = {predicate for source in group for predicate in source.predicates}
    may_repeat = len(group) > 1 or not group[0].is_distinct
    only_predicate = min(predicates) if len(predicates) == 1 else None
    rows = new_rows(rows, predicates, width, None, distinct=may_repeat)
    return FactRows(rows, width, only_predicate, None if may_repeat else group[0].held)
