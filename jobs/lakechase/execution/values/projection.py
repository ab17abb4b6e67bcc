"""`Project` and `Union` over values. A computed value has no id yet, so it travels as text beside the ids."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from chaseplan.plan.batching import padded
from chaseplan.plan.operators import Project
from chaseplan.values import numbers
from chaseplan.values.dialects import Dialect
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


def computes_only_numbers(matches: ValuedRows, project: Project) -> bool:
    """A number that `~` may have replaced can be any text."""
    computed = [output for output in project.outputs if not isinstance(output, int) and not matches.id_of(output)]
    are_numbers = all(matches.value(output).is_number for output in computed)
    return not computed or (are_numbers and matches.context.merged_names is None)


def projected(
    matches: ValuedRows, project: Project, width: int, *, is_stored: bool, as_numbers: bool = False
) -> Projection:
    """`as_numbers`, which `computes_only_numbers` must allow, x0, x1, ... are numbers that have yet to be written."""
    cells = [f"{project.tag}L AS p"]
    texts = {}
    for i, output in enumerate(padded(project.outputs, width)):
        own_id = f"{output}L" if isinstance(output, int) else matches.id_of(output)
        if own_id is None and not isinstance(output, int):
            value = matches.standing_for(matches.value(output), numbers=is_stored)
            texts[i] = f"CAST({value.sql} AS {numbers.TYPE})" if as_numbers else matches.formulas.text(value)
            if matches.context.keeps_unknown_results:
                own_id = f"IF({texts[i]} IS NULL, {term_ids.UNKNOWN_RESULT}L, 0L)"
        cells.append(f"{own_id or '0L'} AS t{i}")
    matches.compute()
    return Projection(matches.rows.select(*cells, *(f"{text} AS x{i}" for i, text in texts.items())), list(texts))


def with_texts(parts: Sequence[Projection], width: int, dialect: Dialect, *, as_numbers: bool = False) -> Projection:
    """The union of the parts, each with the texts that any of them has."""
    computed = sorted({i for part in parts for i in part.computed})
    if not computed:
        return Projection(union([part.rows for part in parts]), [])
    nothing = numbers.NO_NUMBER if as_numbers else dialect.as_text("NULL")
    widened = []
    for rows, own, _ in parts:
        texts = [f"x{i}" if i in own else f"{nothing} AS x{i}" for i in computed]
        widened.append(rows.select("p", *term_columns(width), *texts))
    return Projection(
        union(widened), computed, frozenset(i for i in computed for part in parts if i not in part.computed)
    )
