"""`Group`: the aggregates of each group of matches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from chaseplan.model.expressions import COUNTS, Call, Expression, can_fail, variables_in
from chaseplan.model.terms import Variable
from chaseplan.values import numbers, scaled
from chaseplan.values.formulas import Value
from chaseplan.values.scaled import Scale, Scaled
from lakechase.execution.values.valued_rows import Column, ValuedRows
from lakechase.relations.rows import union

# No engine counts further.
_MOST_ROWS = 10**17


class Result(NamedTuple):
    """Where the rows of the groups have a variable's id and its value. They have at least one of the two."""

    id: str | None
    value: Value | None
    # The stored column that the id comes from.
    column: Column | None = None


class _Input(NamedTuple):
    """What one aggregate reads of each match. It is NULL where the aggregate skips the match."""

    value: Value
    # For a minimum or maximum of a stored variable: its column.
    column: Column | None = None
    # For one of texts: the text, and its id if it has one. The `value` is then their order key.
    carried: tuple[str, ...] = ()

    @property
    def cells(self) -> tuple[str, ...]:
        return (self.value.sql, *self.carried)


def prepared(matches: ValuedRows, aggregates: Sequence[Call]) -> list[_Input]:
    """Compute what the aggregates read, and drop the matches in which that meets a word or has no result."""
    inputs = [_input(matches, aggregate) for aggregate in aggregates]
    conditions = []
    for aggregate, read in zip(aggregates, inputs, strict=True):
        if can_fail(aggregate) and not _reads_stored_numbers(aggregate, matches):
            unknown = [f"{matches.value(variable).sql} IS NULL" for variable in _stored_in(aggregate, matches)]
            conditions.append(f"CASE WHEN {' OR '.join([f'{read.value.sql} IS NOT NULL', *unknown])} THEN true END")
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
        own = _totals(sources[0], call, read, [next(remaining) for _ in read.cells])
        places.append([context.new_name() for _ in own])
        totals += [f"{sql} AS {name}" for sql, name in zip(own, places[-1], strict=True)]
    rows = union(parts).aggregate(keys, *totals) if totals else union(parts).distinct()
    if context.keeps_unknown_results and not keys and any(call.function not in COUNTS for call in calls):
        # Only counts have a row for no match at all.
        matches = context.new_name()
        rows = union(parts).aggregate(keys, *totals, f"count(*) AS {matches}").where(f"{matches} > 0")
    groups = ValuedRows(context, rows, {})
    groups.most_rows = sources[0].most_rows
    results = [_key_result(sources[0], variable, key) for variable, key in zip(group, keys, strict=True)]
    fields = iter(names[len(group) :])
    for call, read, own in zip(calls, inputs[0], places, strict=True):
        results.append(_result(groups, call, read, own, [next(fields) for _ in read.cells]))
    return groups, results


def _stored_in(expression: Expression, matches: ValuedRows) -> list[Variable]:
    return [variable for variable in variables_in(expression) if variable in matches.ids]


def _key_result(matches: ValuedRows, variable: Variable, key: str) -> Result:
    if variable in matches.ids:
        return Result(key, None, matches.column_of(variable))
    return Result(None, matches.values[variable]._replace(sql=key))


def _reads_stored_numbers(aggregate: Call, matches: ValuedRows) -> bool:
    (argument,) = aggregate.arguments
    return isinstance(argument, Variable) and argument in matches.ids and matches.value(argument).is_number


def _input(matches: ValuedRows, aggregate: Call) -> _Input:
    if not aggregate.arguments:
        return _Input(Value("1"))
    (argument,) = aggregate.arguments
    own_id = matches.ids.get(argument) if isinstance(argument, Variable) else None
    column = matches.column_of(argument) if isinstance(argument, Variable) and own_id else None
    if aggregate.function in COUNTS:
        return _Input(Value(_if_known(own_id)) if own_id else matches.value_of(argument))
    if aggregate.function in ("#sum", "#avg"):
        return _Input(matches.formulas.as_number(matches.value_of(argument)))
    if own_id and column and (column.profile().is_numbers or column.profile().is_times):
        # Inline ids sort as their values do.
        return _Input(Value(_if_known(own_id)), column)
    value = matches.value_of(argument)
    if value.is_number or value.is_time:
        return _Input(value)
    key = value if value.is_word else Value(matches.formulas.key(value))
    return _Input(key, column, (value.sql, own_id) if own_id else (value.sql,))


def _if_known(own_id: str) -> str:
    return f"CASE WHEN {own_id} >= 0 THEN {own_id} END"


def _cells(source: ValuedRows, group: Sequence[Variable], inputs: Sequence[_Input]) -> list[str]:
    keys = [source.ids.get(variable) or source.values[variable].sql for variable in group]
    return [*keys, *(sql for read in inputs for sql in read.cells)]


def _totals(source: ValuedRows, call: Call, read: _Input, columns: Sequence[str]) -> list[str]:
    """The engine's aggregates that give this one."""
    first = columns[0]
    function = call.function.removeprefix("#")
    if call.function in COUNTS:
        return [f"count({first})" if call.function == "#count" else f"count(DISTINCT {first})"]
    if call.function in ("#sum", "#avg"):
        is_too_large = read.value.scale and _scale_of_sum(read.value, source.most_rows) is None
        return [f"sum(CAST({first} AS DECIMAL(18,0)))" if is_too_large else f"sum({first})", f"count({first})"]
    if not read.carried:
        return [f"{function}({first})"]
    if read.value.is_word:
        return [f"{function}({first})", *(f"{function}_by({own_id}, {first})" for own_id in columns[2:])]
    return [f"{function}(CASE WHEN {first} IS NOT NULL THEN {source.context.dialect.struct(columns)} END)"]


def _scale_of_sum(summand: Value, most_rows: int | None) -> Scale | None:
    """None unless the sum is sure to fit a BIGINT."""
    if summand.scale is None or most_rows is None or summand.scale.most * most_rows >= scaled.LIMIT:
        return None
    return Scale(summand.scale.places, summand.scale.most * most_rows)


def _result(groups: ValuedRows, call: Call, read: _Input, totals: Sequence[str], fields: Sequence[str]) -> Result:
    if call.function in COUNTS:
        return Result(None, _count(groups, totals[0]))
    if call.function in ("#sum", "#avg"):
        return Result(None, _sum_or_mean(groups, call, read.value, *totals))
    _keep_known(groups, f"{totals[0]} IS NOT NULL")
    if not read.carried and read.column:
        own_id, value = totals[:1], groups.formulas.of_inline(totals[0], read.column.profile())
    elif not read.carried or read.value.is_word:
        own_id, value = totals[1:], read.value._replace(sql=totals[0], constant=None)
    else:
        text, *own_id = (groups.columns.named(f"{totals[0]}.{field}") for field in fields[1:])
        value = Value(text)
    if not own_id or groups.context.keeps_unknown_results:
        return Result(None, value)
    return Result(own_id[0], value, read.column)


def _count(groups: ValuedRows, count: str) -> Value:
    return groups.formulas.of_integer(count, min(groups.most_rows or _MOST_ROWS, _MOST_ROWS))


def _sum_or_mean(groups: ValuedRows, call: Call, summand: Value, total: str, count: str) -> Value:
    """An overflow is a failure."""
    _keep_known(groups, f"{count} > 0")
    scale = _scale_of_sum(summand, groups.most_rows)
    if scale:
        result = groups.formulas.of_scaled(Scaled(f"CAST({total} AS BIGINT)", scale))
    else:
        exact = scaled.as_decimal(total, summand.scale.places) if summand.scale else total
        result = Value(numbers.in_range(groups.columns, exact), is_number=True)
    if call.function == "#avg":
        result = groups.formulas.arithmetic("/", [result, _count(groups, count)])
    if not scale:
        groups.require([f"CASE WHEN {result.sql} IS NOT NULL OR {count} = 0 THEN true END"])
    return result


def _keep_known(groups: ValuedRows, has_a_value: str) -> None:
    """A group whose values are all unknown has no sum, mean or extreme, and so as a rule no row."""
    if not groups.context.keeps_unknown_results:
        groups.keep(has_a_value)
