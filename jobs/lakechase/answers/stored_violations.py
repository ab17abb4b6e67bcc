"""A broken rule's rows in the store. Each cell has its text in c0, c1, ..., and a null's id or 0 in n0, n1, ..."""

from __future__ import annotations

from collections.abc import Mapping

from lakechase.answers.kept_nulls import KeptNulls
from lakechase.answers.matching import Evaluated, Matching
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns
from lakechase.store.table_io import TableIO


def write_violations(matching: Matching, found: Mapping[str, Evaluated], widths: Mapping[str, int]) -> dict[str, str]:
    """The path of a new table for each name. One pass over the dictionary serves all that an executor has found."""
    cells: dict[TableIO, list[Rows]] = {}
    for name, each in found.items():
        if not each.is_text:
            cells.setdefault(each.store, []).append(each.rows.stacked(term_columns(widths[name]), "id"))
    dictionary = matching.executor.dictionary
    texts = {store: store.materialise(dictionary.entries(store, union(ids).distinct())) for store, ids in cells.items()}
    paths = {}
    for name, (rows, store, *_) in found.items():
        width = widths[name]
        if not found[name].is_text:
            rows = rows.select("*", *(f"least(t{i}, 0L) AS n{i}" for i in range(width)))
            rows = rows.looked_up(texts[store], {f"t{i}": f"c{i}" for i in range(width)})
        rows = rows.select(*term_columns(width, "c"), *term_columns(width, "n"))
        paths[name] = store.write(rows, "violations", matching.facts.level)
    return paths


def read_violations(matching: Matching, path: str, width: int, kept: KeptNulls, store: TableIO) -> Rows:
    """The texts (c0, c1, ...), with the nulls written as `kept` says."""
    rows = store.read(path)
    cells = []
    for i in range(width):
        label = "NULL"
        if kept.labels:
            label = f"label{i}"
            rows = rows.join(kept.labels(store).select(f"id AS n{i}", f"text AS {label}"), [f"n{i}"], "left")
        cells.append(kept.cell(f"n{i}", f"IF(n{i} < 0, {label}, c{i})", matching.executor.input_base))
    return rows.select(*(f"{cell} AS c{i}" for i, cell in enumerate(cells)))
