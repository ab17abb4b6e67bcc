"""Which rows with nulls an answer keeps, and how their cells are written."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from lakechase.execution import term_ids
from lakechase.store.fact_table import term_columns

if TYPE_CHECKING:
    from lakechase.relations.rows import Rows
    from lakechase.store.table_io import TableIO


class KeptNulls(NamedTuple):
    # Unknown values of the input, as NULL.
    missing: bool = False
    # All other nulls, as labels.
    labelled: bool = False
    # Gives the rows (id, text) of those labels. A null that it lacks shows its id.
    labels: Callable[[TableIO], Rows] | None = None
    # Just the rows that `missing` adds.
    only_missing: bool = False
    # With `missing`: rows that come as text also have n0, n1, ..., the id of a null or else 0.
    with_ids: bool = False

    @property
    def any(self) -> bool:
        return self.missing or self.labelled

    def filtered(self, rows: Rows, width: int, input_base: int) -> Rows:
        columns = term_columns(width)
        if self.labelled or not width:
            return rows
        tests = (term_ids.is_older_than(column, input_base) if self.missing else f"{column} >= 0" for column in columns)
        rows = rows.where(" AND ".join(tests))
        return rows.where(" OR ".join(f"{column} < 0" for column in columns)) if self.only_missing else rows

    def cell(self, term: str, text: str, input_base: int) -> str:
        """SQL for the cell, given the id and the text that was found for it."""
        cell = text
        if self.labelled:
            cell = f"coalesce({cell}, IF({term} < 0, concat('_:n', CAST(-{term} AS STRING)), NULL))"
        if self.labelled and self.missing:
            cell = f"IF({term} < 0 AND {term_ids.is_older_than(term, input_base)}, NULL, {cell})"
        return cell


NO_NULLS = KeptNulls()
