"""Statements in the form in which they were written, with whole IRIs."""

from collections.abc import Iterable

from chaseplan.model.expressions import Call, Expression
from chaseplan.syntax.dlgp_printer import as_readable, show, show_column, show_expression, show_label, show_predicate
from chaseplan.syntax.written import (
    Condition,
    Equality,
    SameThing,
    StatementPart,
    WrittenAtom,
    WrittenKey,
    WrittenQuery,
    WrittenStatement,
)


def show_written(statement: WrittenStatement) -> str:
    if isinstance(statement, WrittenKey):
        columns = ", ".join(show_column(column.name) for column in statement.columns)
        return f"@{statement.directive} {show_predicate(statement.predicate)}({columns})"
    body = _parts(statement.body)
    if isinstance(statement, WrittenQuery):
        return f"{show_label(statement.name)} ?({_arguments(statement.answer, statement.columns)}) :- {body}."
    if len(statement.heads) > 1:
        head = " | ".join(_parts(head) if len(head) == 1 else f"({_parts(head)})" for head in statement.heads)
    else:
        head = _parts(statement.heads[0]) if statement.heads else "!"
    return f"{show_label(statement.label)} {head} :- {body}." if statement.label else f"{head}."


def _parts(parts: Iterable[StatementPart]) -> str:
    return ", ".join(map(_part, parts))


def _part(part: StatementPart) -> str:
    if isinstance(part, Condition):
        return show_expression(as_readable(part.call))
    if isinstance(part, SameThing):
        return f"{show(part.left)} ~ {show(part.right)}"
    if isinstance(part, Equality):
        return show_expression(Call("=", part))
    if isinstance(part, WrittenAtom):
        arguments = _arguments(part.arguments, [column.name for column in part.columns])
        return f"{'not ' if part.negated else ''}{show_predicate(part.predicate)}({arguments})"
    return show(part)


def _arguments(arguments: Iterable[Expression], columns: Iterable[str]) -> str:
    shown = [show_expression(argument) for argument in arguments]
    named = [f"{show_column(column)} = {value}" for column, value in zip(columns, shown, strict=False)]
    return ", ".join(named) or ",".join(shown)
