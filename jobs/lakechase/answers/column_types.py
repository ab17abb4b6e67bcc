"""The names and types of an answer's columns, from the source columns that feed them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from chaseplan.analysis.column_lineage import lineage, of_answer
from chaseplan.analysis.value_types import ValueTypes
from chaseplan.model.helper_names import Role, columns_of, role_of, users_name
from chaseplan.model.queries import Query

if TYPE_CHECKING:
    from lakechase.answers.evaluator import QueryEvaluator


def typed_columns(reader: QueryEvaluator, queries: Sequence[Query]) -> dict[str, list[tuple[str, str]]]:
    """A column takes the name and the type of the source columns that feed it, where they agree."""
    program = reader.program
    sources = {program.stored_as(name): columns for name, columns in reader.version.begin.columns.items()}
    for name in program.arities:
        if role_of(name) is Role.ROWS and (columns := reader.version.begin.columns.get(users_name(name))):
            sources[name] = [*(columns[i] for i in columns_of(name) or range(len(columns))), ("row", "string")]
    rules = reader.prover.with_choices
    names = lineage(rules, {predicate: [name for name, _ in columns] for predicate, columns in sources.items()})
    types = ValueTypes(rules, {predicate: [kind for _, kind in columns] for predicate, columns in sources.items()})
    typed: dict[str, list[tuple[str, str]]] = {}
    for query in queries:
        own = [name for name, _ in reader.version.begin.columns.get(query.name, ())]
        own = own or list(program.named.get(query.name) or program.columns.get(query.name, ()))
        typed[query.name] = []
        for i, asked in enumerate(query.columns):
            name = asked or (own[i] if own else _agreed(of_answer(query.union, i, names), f"c{i + 1}"))
            typed[query.name].append((name, types.of_answer(query.union, i)))
    return typed


def _agreed(values: Collection[str], otherwise: str) -> str:
    return next(iter(values)) if len(values) == 1 else otherwise
