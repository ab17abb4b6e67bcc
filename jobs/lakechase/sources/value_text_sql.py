"""The one text of a typed value, as SQL that both engines evaluate alike whatever the session's time zone.

`value_text_arrow` gives the same texts on the driver.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from lakechase.sources.part import Part, numbered

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_AS_CAST = ("string", "varchar", "char", "tinyint", "smallint", "int", "bigint", "boolean", "date", "void")
_COMPUTED = ("decimal", "float", "double", "timestamp", "timestamp_ntz")
# Below this, a whole float is written out exactly, so that it meets the integer of the same value.
WHOLE_LIMIT = 2.0**63
_MICROSECONDS = "'yyyy-MM-dd HH:mm:ss.SSSSSS'"
_JSON_OPTIONS = f"map('timestampFormat', {_MICROSECONDS}, 'timestampNTZFormat', {_MICROSECONDS})"


def base_type(kind: str) -> str:
    return re.split(r"[(< ]", kind)[0]


def has_text(kind: str) -> bool:
    return base_type(kind) in _AS_CAST + _COMPUTED


def check_types(part: Part) -> None:
    for i in part.picks:
        if not has_text(part.types[i]):
            message = f"column {part.names[i]!r} is of type {part.types[i][:60]}, which has no text as a constant"
            hint = "read the table only by name, leave it out with `columns`, or first turn it into a string"
            raise InputError(message, Place(part.origin), hint)


def literal(text: str | None) -> str:
    """SQL for any text. Hexadecimal digits mean the same under every setting of the parser."""
    if text is None:
        return "CAST(NULL AS STRING)"
    if re.fullmatch(r"[^'\\$\x00-\x1f]*", text):
        return f"'{text}'"
    return f"CAST(X'{text.encode().hex()}' AS STRING)"


def as_text(frame: DataFrame, picks: Sequence[int], types: Sequence[str]) -> DataFrame:
    """The picked columns as canonical texts, named c0, c1, ..."""
    frame = frame.toDF(*numbered(len(types)))
    return frame.selectExpr(*(f"{text_of(f'c{i}', types[i])} AS c{at}" for at, i in enumerate(picks)))


def text_of(value: str, kind: str) -> str:
    text = f"CAST({value} AS STRING)"
    match base_type(kind):
        case "decimal":
            return _decimal(text)
        case "float" | "double":
            return _floating(value, kind)
        case "timestamp":
            return _instant(f"unix_micros({value})")
        case "binary":
            return f"hex({value})"
        case "array" | "struct" | "map":
            # No rule reads it. Its text only tells its row from others.
            return f"to_json({value}, {_JSON_OPTIONS})"
        case "timestamp_ntz":
            return f"concat(replace({text}, ' ', 'T'), 'Z')"
    return text


def _decimal(text: str) -> str:
    """Without ANSI mode, Apache Spark writes a small decimal with an exponent."""
    plain = f"regexp_replace(regexp_replace({text}, '([.][0-9]*?)0*$', '$1'), '[.]$', '')"
    return f"CASE WHEN {text} LIKE '0E%' THEN '0' WHEN {text} LIKE '%E%' THEN {_written_out(text)} ELSE {plain} END"


def _floating(value: str, kind: str) -> str:
    wide = f"CAST({value} AS DOUBLE)"
    text = f"CAST({value} AS STRING)"
    # Before version 19, Java prints some numbers with more digits than they need: 2e23 as 1.9999999999999998E23.
    # Its exponent follows a capital E. The embedded engine's follows a small one, and its digits are the shortest.
    precisions = (5, 6, 7) if kind == "float" else (14, 15)
    tries = (f"format_string('%.{digits}e', {wide})" for digits in precisions)
    shortest = " ".join(f"WHEN try_cast({each} AS {kind}) = {value} THEN {each}" for each in tries)
    # Any Java prints at least two digits, which is one too many for the few least numbers: 5e-324 as 4.9E-324.
    least = "1e-42D" if kind == "float" else "1e-320D"
    one_digit = f"format_string('%.0e', {wide})"
    return (
        f"CASE WHEN {value} IS NULL THEN NULL WHEN isnan({wide}) THEN 'NaN'"
        f" WHEN abs({wide}) = CAST('Infinity' AS DOUBLE) THEN IF({wide} > 0, 'Infinity', '-Infinity')"
        f" WHEN abs({wide}) < {WHOLE_LIMIT:.17e}D AND abs({wide}) % 1 = 0"
        f" THEN CAST(try_cast({wide} AS BIGINT) AS STRING)"
        f" WHEN upper({text}) NOT LIKE '%E%' THEN {text}"
        f" WHEN {text} LIKE '%e%' OR abs({wide}) BETWEEN 1 AND 1e16D THEN {_written_out(text)}"
        f" WHEN abs({wide}) < {least} AND try_cast({one_digit} AS {kind}) = {value} THEN {_written_out(one_digit)}"
        f" ELSE {_written_out(f'CASE {shortest} ELSE {text} END')} END"
    )


def _written_out(scientific: str) -> str:
    """d.ddEn without its exponent."""
    whole = f"(try_cast(regexp_extract({scientific}, '[eE][+]?(-?[0-9]+)', 1) AS INT) + 1)"
    digits = f"regexp_replace({scientific}, '[.]?0*[eE].*|[-.]', '')"
    return (
        f"concat(IF({scientific} LIKE '-%', '-', ''),"
        f" CASE WHEN {whole} <= 0 THEN concat('0.', repeat('0', -{whole}), {digits})"
        f" WHEN {whole} >= length({digits}) THEN rpad({digits}, {whole}, '0')"
        f" ELSE concat(left({digits}, {whole}), '.', substr({digits}, {whole} + 1)) END)"
    )


def _instant(micros: str) -> str:
    """By arithmetic, since every function that formats a timestamp looks at the session's time zone."""
    within = f"pmod({micros}, 86400000000)"
    day = f"date_add(DATE'1970-01-01', CAST(({micros} - {within}) DIV 86400000000 AS INT))"

    def padded(number: str, digits: int) -> str:
        return f"lpad(CAST({number} AS STRING), {digits}, '0')"

    clock = ", ':', ".join(padded(f"({within} DIV {unit}000000) % 60", 2) for unit in (3600, 60, 1))
    fraction = f"regexp_replace(concat('.', {padded(f'{within} % 1000000', 6)}), '[.]?0*$', '')"
    return f"concat(CAST({day} AS STRING), 'T', {clock}, {fraction}, 'Z')"
