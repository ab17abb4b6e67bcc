"""The tables that a version has beside its answers: the violations of each rule, and the names that were merged."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from chaseplan.completeness.proof import Proof
from chaseplan.model.queries import Query
from lakechase.answers.evaluator import QueryEvaluator
from lakechase.answers.kept_nulls import KeptNulls
from lakechase.answers.matching import Evaluated
from lakechase.answers.stored_violations import read_violations
from lakechase.answers.violation_tables import violation_tables
from lakechase.relations.arrow_arrays import text_table
from lakechase.store.table_io import TableIO
from lakechase.store.violation import BrokenRule

_NO_PROOF = Proof((), False, "")


class Listing(NamedTuple):
    """The query only names the table and its columns, and says where their types come from."""

    query: Query
    rows: Callable[[KeptNulls, TableIO | None], Evaluated]


def violation_listings(reader: QueryEvaluator, *, also_empty: bool = False) -> list[Listing]:
    broken = {rule.name: rule for rule in reader.version.finish.broken}
    if not broken and not also_empty:
        return []
    tables = {table.query.name: table for table in violation_tables(reader.program)}
    listings = []
    for name in tables | broken if also_empty else broken:
        if name not in broken:
            query = tables[name].query
            listings.append(Listing(query, partial(_fixed_rows, reader, len(query.columns), 0)))
        elif broken[name].path:
            listings.append(Listing(tables[name].query, partial(_stored_rows, reader, broken[name])))
        elif broken[name].columns:
            listings.append(Listing(tables[name].query, partial(tables[name].rows, reader)))
        else:
            listings.append(Listing(Query(name, (), ()), partial(_fixed_rows, reader, 0, 1)))
    return listings


def names_listing(reader: QueryEvaluator) -> Listing:
    def rows(kept: KeptNulls, store: TableIO | None) -> Evaluated:
        store = store or reader.executor.dictionary_store()
        if not reader.names.table.names:
            return _fixed_rows(reader, 2, 0, kept, store)
        return Evaluated(reader.names.name_pairs(store).select("loser AS t0", "winner AS t1"), store, _NO_PROOF)

    return Listing(Query("names", ("name", "same_as"), ()), rows)


def _stored_rows(reader: QueryEvaluator, rule: BrokenRule, kept: KeptNulls, store: TableIO | None) -> Evaluated:
    assert rule.path is not None
    store = store or reader.tables.for_work(rule.rows)
    return Evaluated(read_violations(reader, rule.path, len(rule.columns), kept, store), store, _NO_PROOF, is_text=True)


def _fixed_rows(reader: QueryEvaluator, width: int, count: int, kept: KeptNulls, store: TableIO | None) -> Evaluated:
    store = store or reader.tables.for_work(0)
    rows = store.from_arrow(text_table("p", [""] * count))
    if width:
        rows = rows.select(*(f"p AS c{i}" for i in range(width)))
    return Evaluated(rows, store, _NO_PROOF, is_text=bool(width))
