"""`Project` and `Union` over values. A computed value that has no id yet travels as text beside the ids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from chaseplan.plan.batching import padded
from chaseplan.plan.operators import Project
from chaseplan.values import inline_numbers
from chaseplan.values.dialects import Dialect
from chaseplan.values.formulas import Formulas, Value
from lakechase.execution import term_ids
from lakechase.execution.values.valued_rows import ValuedRows
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns


class Projection(NamedTuple):
    """Rows (p, t0, ...). Each of the `computed` places also has a text x0, x1, ..., which counts if not NULL."""

    rows: Rows
    computed: list[int]
    # Those of them where some rows have an id and no text.
    sometimes_stored: frozenset[int] = frozenset()


def projected(matches: ValuedRows, project: Project, width: int, *, is_stored: bool) -> Projection:
    """In rows that are to be stored, a computed value gets its inline id if it has one."""
    cells = [f"{project.tag}L AS p"]
    texts = {}
    for i, output in enumerate(padded(project.outputs, width)):
        own_id = f"{output}L" if isinstance(output, int) else matches.id_of(output)
        if own_id is None and not isinstance(output, int):
            value = matches.standing_for(matches.value(output), numbers=is_stored)
            assert matches.context.dictionary.table.inline or not is_stored, "an older format is only read"
            own_id, text = _id_or_text(matches.formulas, value) if is_stored else ("0L", matches.formulas.text(value))
            if text is not None:
                texts[i] = text
            if matches.context.keeps_unknown_results:
                own_id = f"IF({text} IS NULL, {term_ids.UNKNOWN_RESULT}L, 0L)"
        cells.append(f"{own_id} AS t{i}")
    matches.compute()
    return Projection(matches.rows.select(*cells, *(f"{text} AS x{i}" for i, text in texts.items())), list(texts))


def _id_or_text(formulas: Formulas, value: Value) -> tuple[str, str | None]:
    """SQL for the inline id or 0, and for the text of a value that has none. No such SQL if all have one."""
    if value.is_word:
        return "0L", value.sql
    own_id = formulas.inline_id(value)
    if value.is_time or (value.scale and inline_numbers.always_fits(value.scale)):
        return own_id, None
    # Writing a number is slow, so it is done only in the rows that need it.
    return f"coalesce({own_id}, 0L)", f"CASE WHEN {own_id} IS NULL THEN {formulas.text_sql(value)} END"


def with_texts(parts: Sequence[Projection], width: int, dialect: Dialect) -> Projection:
    """The union of the parts, each with the texts that any of them has."""
    computed = sorted({i for part in parts for i in part.computed})
    if not computed:
        return Projection(union([part.rows for part in parts]), [])
    widened = []
    for rows, own, _ in parts:
        texts = [f"x{i}" if i in own else f"{dialect.as_text('NULL')} AS x{i}" for i in computed]
        widened.append(rows.select("p", *term_columns(width), *texts))
    return Projection(
        union(widened), computed, frozenset(i for i in computed for part in parts if i not in part.computed)
    )
