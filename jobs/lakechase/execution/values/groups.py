"""`Group`: the aggregates of each group of matches."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from chaseplan.model.expressions import COUNTS, Call, Expression, can_fail, variables_in
from chaseplan.model.terms import Variable
from chaseplan.values import numbers
from chaseplan.values.formulas import Value
from lakechase.execution.values.valued_rows import ValuedRows
from lakechase.relations.rows import union


class Result(NamedTuple):
    """Where the rows of the groups have a variable's id and its value. They have at least one of the two."""

    id: str | None
    value: Value | None


class _Input(NamedTuple):
    """What one aggregate reads of each match. It is NULL where the aggregate skips the match."""

    sql: str
    is_number: bool = False
    # For a minimum or maximum of texts: the text, and its id if it has one. `sql` is then their order key.
    # If `sql` is a number, only the id is carried.
    carried: tuple[str, ...] = ()


def prepared(matches: ValuedRows, aggregates: Sequence[Call], by_number: Collection[Variable] = ()) -> list[_Input]:
    """Compute what the aggregates read, and drop the matches in which that meets a word or has no result.

    The variables `by_number` hold only numbers, and no two that are the same double.
    """
    inputs = [_input(matches, aggregate, by_number) for aggregate in aggregates]
    conditions = []
    for aggregate, read in zip(aggregates, inputs, strict=True):
        if can_fail(aggregate):
            unknown = [f"{matches.value(variable).sql} IS NULL" for variable in _stored_in(aggregate, matches)]
            conditions.append(f"CASE WHEN {' OR '.join([f'{read.sql} IS NOT NULL', *unknown])} THEN true END")
    matches.compute(keep_unknown=True)
    matches.require(conditions)
    return inputs


def grouped(
    sources: Sequence[ValuedRows], inputs: Sequence[Sequence[_Input]], group: Sequence[Variable], calls: Sequence[Call]
) -> tuple[ValuedRows, list[Result]]:
    """The groups' rows, which have no variables yet, and the results for the group and then the aggregates."""
    context = sources[0].context
    cells = [_cells(source, group, own) for source, own in zip(sources, inputs, strict=True)]
    names = [context.new_name() for _ in cells[0]]
    parts = []
    for source, own_cells in zip(sources, cells, strict=True):
        selected = [f"{cell} AS {name}" for cell, name in zip(own_cells, names, strict=True)]
        parts.append(source.rows.select(*selected or ["1 AS one"]))
    keys = names[: len(group)]
    remaining = iter(names[len(group) :])
    totals: list[str] = []
    places = []
    for call, read in zip(calls, inputs[0], strict=True):
        own = _totals(sources[0], call, read, [next(remaining) for _ in (read.sql, *read.carried)])
        places.append([context.new_name() for _ in own])
        totals += [f"{sql} AS {name}" for sql, name in zip(own, places[-1], strict=True)]
    rows = union(parts).aggregate(keys, *totals) if totals else union(parts).distinct()
    if context.keeps_unknown_results and not keys and any(call.function not in COUNTS for call in calls):
        # Only counts have a row for no match at all.
        matches = context.new_name()
        rows = union(parts).aggregate(keys, *totals, f"count(*) AS {matches}").where(f"{matches} > 0")
    groups = ValuedRows(context, rows, {})
    results = [
        Result(key, None) if variable in sources[0].ids else Result(None, sources[0].values[variable]._replace(sql=key))
        for variable, key in zip(group, keys, strict=True)
    ]
    fields = iter(names[len(group) :])
    for call, read, own in zip(calls, inputs[0], places, strict=True):
        results.append(_result(groups, call, read, own, [next(fields) for _ in (read.sql, *read.carried)]))
    return groups, results


def _stored_in(expression: Expression, matches: ValuedRows) -> list[Variable]:
    return [variable for variable in variables_in(expression) if variable in matches.ids]


def _input(matches: ValuedRows, aggregate: Call, by_number: Collection[Variable]) -> _Input:
    if not aggregate.arguments:
        return _Input("1")
    (argument,) = aggregate.arguments
    own_id = matches.ids.get(argument) if isinstance(argument, Variable) else None
    if aggregate.function in COUNTS and own_id:
        return _Input(_if_known(own_id))
    value = matches.value_of(argument)
    if aggregate.function in ("#sum", "#avg"):
        return _Input(matches.formulas.number(value), is_number=True)
    if aggregate.function in ("#min", "#max") and own_id and argument in by_number:
        double = matches.columns.named(numbers.double_if_exact(matches.context.dialect, value.sql))
        return _Input(double, is_number=True, carried=(_if_known(own_id),))
    if aggregate.function in ("#min", "#max") and not value.is_number:
        return _Input(matches.formulas.key(value), carried=(value.sql, own_id) if own_id else (value.sql,))
    return _Input(value.sql, value.is_number)


def _if_known(own_id: str) -> str:
    return f"CASE WHEN {own_id} >= 0 THEN {own_id} END"


def _cells(source: ValuedRows, group: Sequence[Variable], inputs: Sequence[_Input]) -> list[str]:
    keys = [source.ids.get(variable) or source.values[variable].sql for variable in group]
    return [*keys, *(sql for read in inputs for sql in (read.sql, *read.carried))]


def _totals(source: ValuedRows, call: Call, read: _Input, columns: Sequence[str]) -> list[str]:
    """The engine's aggregates that give this one."""
    first = columns[0]
    if read.carried and read.is_number:
        return [f"{call.function.removeprefix('#')}_by({columns[1]}, {first})"]
    if read.carried:
        ordered = source.context.dialect.struct(columns)
        return [f"{call.function.removeprefix('#')}(CASE WHEN {first} IS NOT NULL THEN {ordered} END)"]
    return {
        "#count": [f"count({first})"],
        "#count_distinct": [f"count(DISTINCT {first})"],
        "#sum": [f"sum({first})", f"count({first})"],
        "#avg": [f"sum({first})", f"count({first})"],
        "#min": [f"min({first})"],
        "#max": [f"max({first})"],
    }[call.function]


def _result(groups: ValuedRows, call: Call, read: _Input, totals: Sequence[str], fields: Sequence[str]) -> Result:
    """An overflow is a failure."""
    columns = groups.columns
    if call.function in COUNTS:
        return Result(None, Value(numbers.of_integer(columns, totals[0]), is_number=True))
    if call.function in ("#sum", "#avg"):
        _keep_known(groups, f"{totals[1]} > 0")
        result = numbers.in_range(columns, totals[0])
        if call.function == "#avg":
            result = numbers.quotient(columns, result, numbers.of_integer(columns, totals[1]))
        groups.require([f"CASE WHEN {result} IS NOT NULL OR {totals[1]} = 0 THEN true END"])
        return Result(None, Value(result, is_number=True))
    if read.carried and read.is_number:
        groups.keep(f"{totals[0]} IS NOT NULL")
        return Result(totals[0], None)
    _keep_known(groups, f"{totals[0]} IS NOT NULL")
    if not read.carried:
        return Result(None, Value(totals[0], is_number=True))
    text, *own_id = (columns.named(f"{totals[0]}.{field}") for field in fields[1:])
    if not own_id or groups.context.keeps_unknown_results:
        return Result(None, Value(text))
    return Result(own_id[0], Value(text))


def _keep_known(groups: ValuedRows, has_a_value: str) -> None:
    """A group whose values are all unknown has no sum, mean or extreme, and so as a rule no row."""
    if not groups.context.keeps_unknown_results:
        groups.keep(has_a_value)
