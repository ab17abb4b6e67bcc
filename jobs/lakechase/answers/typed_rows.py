"""An answer as one typed Arrow table."""

from __future__ import annotations

import pyarrow as pa

from chaseplan.model.queries import Query
from lakechase.answers.arrow_values import has_arrow_type, keeps_texts, values
from lakechase.answers.column_types import typed_columns
from lakechase.answers.evaluator import QueryEvaluator
from lakechase.answers.matching import Evaluated


def typed_table(evaluator: QueryEvaluator, query: Query, found: Evaluated) -> pa.Table:
    """A column keeps its type unless that would change a value, as in an export."""
    columns = typed_columns(evaluator, [query])[query.name] or [("holds", "boolean")]
    table = evaluator.decoded(found, len(query.columns)).to_arrow()
    arrays = []
    for texts, (_, kind) in zip(table.columns, columns, strict=True):
        chunks = texts.cast(pa.string()).chunks or [pa.array([], pa.string())]
        if has_arrow_type(kind) and all(keeps_texts(chunk, kind) for chunk in chunks):
            chunks = [values(chunk, kind) for chunk in chunks]
        arrays.append(pa.chunked_array(chunks))
    return pa.Table.from_arrays(arrays, names=[name for name, _ in columns])
