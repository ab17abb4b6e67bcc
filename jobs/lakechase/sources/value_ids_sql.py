"""Typed columns as inline ids in an engine, with no text in between. Only a value that gets no id becomes a text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Flag, auto
from typing import TYPE_CHECKING

from chaseplan.values import inline_numbers, inline_times
from chaseplan.values.dialects import SPARK
from chaseplan.values.numbers import PLACES
from chaseplan.values.scaled import Scale, Scaled
from lakechase.sources.part import numbered
from lakechase.sources.value_text_sql import base_type, text_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_INTEGER_BITS = {"tinyint": 7, "smallint": 15, "int": 31, "bigint": 63}
_LONG_DIGITS = 18
# No two decimals of so many digits round to the same float.
_FLOAT_DIGITS = {"float": 6, "double": 15}


class Form(Flag):
    """How a batch holds its column i. A cell with neither an id nor a text is an unknown value."""

    # As an inline id, in the column v{i}.
    IDS = auto()
    # As a text that is never inline, in the column c{i}.
    WORDS = auto()
    # As any text, in the column c{i}.
    TEXTS = auto()


def form_of(kind: str) -> Form:
    match base_type(kind):
        case "date" | "timestamp" | "timestamp_ntz":
            return Form.IDS
        case "float" | "double":
            return Form.IDS | Form.TEXTS
        case "boolean":
            return Form.WORDS
    scale = _scale_of(kind)
    if scale is None:
        return Form.TEXTS
    return Form.IDS if inline_numbers.always_fits(scale) else Form.IDS | Form.WORDS


def cell_columns(forms: Sequence[Form]) -> dict[str, str]:
    """The names and types of the columns that hold such cells."""
    texts = {f"c{i}": "string" for i, form in enumerate(forms) if form != Form.IDS}
    return texts | {f"v{i}": "bigint" for i, form in enumerate(forms) if Form.IDS in form}


def as_cells(frame: DataFrame, picks: Sequence[int], types: Sequence[str]) -> DataFrame:
    """The picked columns in the forms of their types. Dates and timestamps must lie in the years 1 to 9999."""
    forms = [form_of(types[i]) for i in picks]
    frame = frame.toDF(*(f"s{name}" for name in numbered(len(types))))
    ids = {at: f"{_id_of(f'sc{i}', types[i])} AS v{at}" for at, i in enumerate(picks) if Form.IDS in forms[at]}
    if ids:
        frame = frame.selectExpr("*", *ids.values())
    texts = {at: text_of(f"sc{i}", types[i]) for at, i in enumerate(picks) if forms[at] != Form.IDS}
    texts |= {at: f"CASE WHEN v{at} IS NULL THEN {text} END" for at, text in texts.items() if at in ids}
    # The cast gives them all one of Sail's types of string, which a union of many tables needs.
    cast = (f"CAST({text} AS STRING) AS c{at}" for at, text in texts.items())
    return frame.selectExpr(*cast, *(f"v{at}" for at in ids))


def _scale_of(kind: str) -> Scale | None:
    if kind in _INTEGER_BITS:
        return Scale(0, 1 << _INTEGER_BITS[kind])
    decimal = re.fullmatch(r"decimal\((\d+),(\d+)\)", kind)
    return Scale(int(decimal[2]), 10 ** int(decimal[1]) - 1) if decimal else None


def _id_of(value: str, kind: str) -> str:
    match base_type(kind):
        case "date":
            return inline_times.id_of_day(f"unix_date({value})")
        case "timestamp":
            return inline_times.id_of_micros(f"unix_micros({value})")
        case "timestamp_ntz":
            # A cast to a timestamp would look at the session's time zone.
            hours = f"CAST(unix_date(CAST({value} AS DATE)) AS BIGINT) * 24 + hour({value})"
            seconds = f"CAST(extract(SECOND FROM {value}) * 1000000 AS BIGINT)"
            return inline_times.id_of_micros(f"((({hours}) * 60 + minute({value})) * 60000000 + {seconds})")
        case "float" | "double":
            return _id_of_float(value, kind)
    scale = _scale_of(kind)
    assert scale is not None
    if kind in _INTEGER_BITS:
        return inline_numbers.id_of_scaled(SPARK, Scaled(f"CAST({value} AS BIGINT)", scale))
    digits = len(str(scale.most))
    if digits <= _LONG_DIGITS and scale.places <= PLACES:
        return inline_numbers.id_of_scaled(SPARK, Scaled(f"CAST({value} * {10**scale.places} AS BIGINT)", scale))
    places = min(scale.places, PLACES)
    short = SPARK.cast(value, f"DECIMAL({min(digits - scale.places, _LONG_DIGITS) + places},{places})")
    identifier = inline_numbers.id_of_decimal(SPARK, short)
    return identifier if places == scale.places else f"CASE WHEN {short} = {value} THEN {identifier} END"


def _id_of_float(value: str, kind: str) -> str:
    """A float's text is the shortest decimal that rounds to it. So one of few digits that does is that text."""
    wide = f"CAST({value} AS DOUBLE)"
    most = 10 ** _FLOAT_DIGITS[kind]
    branches = []
    for places in (2, 4, PLACES):
        units = SPARK.cast(f"floor({wide} * 1e{places}D + 0.5D)", "BIGINT")
        is_short = f"abs({wide}) < {most / 10**places:e}D"
        is_same = f"CAST(CAST({units} AS DOUBLE) / 1e{places}D AS {kind}) = {value}"
        identifier = inline_numbers.id_of_scaled(SPARK, Scaled(units, Scale(places, most)))
        branches.append(f"WHEN CASE WHEN {is_short} THEN {is_same} END THEN {identifier}")
    return f"CASE {' '.join(branches)} END"
