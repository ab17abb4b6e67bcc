"""Numbers: reading them from text, decimal arithmetic, and their canonical text. NULL stands for no result.

No step needs more than 38 digits, the most that the engines share, and none leaves a rounding to an engine's taste.
"""

import re
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

from chaseplan.values.columns import Columns
from chaseplan.values.dialects import Dialect

WHOLE_DIGITS = 20
PLACES = 9
TYPE = f"DECIMAL({WHOLE_DIGITS + PLACES},{PLACES})"
NO_NUMBER = f"CAST(NULL AS {TYPE})"
_LIMIT = f"CAST('{10**WHOLE_DIGITS}' AS DECIMAL({WHOLE_DIGITS + 1},0))"
SPELLING = r"\A[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]{1,8})?\z"
# The spellings that a cast reads exactly.
EXACT = rf"\A-?[0-9]{{1,{WHOLE_DIGITS}}}(?:[.][0-9]{{1,{PLACES}}})?\z"
# An order key starts with 0 for a negative number, 1 for zero and 2 for a positive one. Other texts get more.
ABOVE_KEYS = "3"
_KEY_BIAS = 1_500_000_000
_MOST_WRITTEN_ZEROS = 400


class _Parts(NamedTuple):
    """A number as 0.digits times ten to the power of `point`. The digits have no zero at either end."""

    is_negative: str
    digits: str
    point: str


def is_spelt_as_number(text: str) -> bool:
    return re.match(SPELLING.replace("\\z", "\\Z"), text) is not None


def is_exact(text: str) -> bool:
    return re.match(EXACT.replace("\\z", "\\Z"), text) is not None


def of_constant(text: str) -> str:
    """As `parsed`, for a text that is known beforehand."""
    if not is_spelt_as_number(text) or (Decimal(text) and Decimal(text).adjusted() >= WHOLE_DIGITS):
        return NO_NUMBER
    number = Decimal(text).quantize(Decimal(1).scaleb(-PLACES), ROUND_HALF_UP, Context(prec=60, Emin=-(10**9)))
    return f"CAST('{number:f}' AS {TYPE})" if number.adjusted() < WHOLE_DIGITS else NO_NUMBER


def key_of_constant(text: str) -> str:
    """As `key`.

    >>> sorted(["1e3", "-2", "007", "0.0", "-2.5", "1.50"], key=key_of_constant)
    ['-2.5', '-2', '0.0', '1.50', '007', '1e3']
    """
    number = Decimal(text)
    digits = "".join(map(str, number.as_tuple().digits)).strip("0")
    if not digits:
        return "1"
    point = number.adjusted() + 1
    if number > 0:
        return f"2{_KEY_BIAS + point}{digits}"
    return f"0{_KEY_BIAS - point}{digits.translate(str.maketrans('0123456789', '9876543210'))}~"


def cast_if_exact(columns: Columns, text: str) -> str:
    dialect = columns.dialect
    return columns.named(f"CASE WHEN {dialect.matches(text, EXACT)} THEN {dialect.cast(text, TYPE)} END")


def double_if_exact(dialect: Dialect, text: str) -> str:
    """It keeps the order of the numbers, but may give two of them the same value."""
    return f"CASE WHEN {dialect.matches(text, EXACT)} THEN {dialect.cast(text, dialect.double_type)} END"


def parsed(columns: Columns, text: str) -> str:
    """The number that the text spells, rounded to the places that arithmetic has."""
    most = WHOLE_DIGITS + PLACES
    one_place_more = _cut(columns, _unusual(columns, text), PLACES + 1)
    rounded = f"CAST({one_place_more} AS DECIMAL({most + 1},{PLACES}))"
    return in_range(columns, f"coalesce({cast_if_exact(columns, text)}, {rounded})")


def compared(columns: Columns, number: str, text: str) -> str:
    """-1, 0 or 1 as the number is less than, equal to or greater than the one that the text spells. -2 for a word."""
    parts = _unusual(columns, text)
    cut = columns.named(f"coalesce({cast_if_exact(columns, text)}, {_cut(columns, parts, PLACES)})")
    away = f"CASE WHEN {parts.is_negative} THEN 1 ELSE -1 END"
    # What decides if the number equals the text's first places, or the text has no such places.
    beyond = columns.named(
        f"CASE WHEN {parts.digits} <> '' AND ({cut} IS NULL OR length({parts.digits}) > {parts.point} + {PLACES})"
        f" THEN {away} WHEN {cut} IS NOT NULL THEN 0 WHEN {text} IS NOT NULL THEN -2 END"
    )
    by_first_places = f"WHEN {number} < {cut} THEN -1 WHEN {number} > {cut} THEN 1"
    return f"CASE {by_first_places} WHEN {number} IS NOT NULL THEN {beyond} END"


def compared_if_exact(columns: Columns, number: str, text: str) -> str:
    """As `compared`, for a text that is a word unless a cast reads it exactly."""
    other = cast_if_exact(columns, text)
    by_value = f"WHEN {number} < {other} THEN -1 WHEN {number} > {other} THEN 1 WHEN {number} = {other} THEN 0"
    return f"CASE {by_value} WHEN {number} IS NOT NULL AND {text} IS NOT NULL THEN -2 END"


def is_inexact(dialect: Dialect, text: str) -> str:
    """Whether the text spells a number that no cast reads exactly, such as 1e3."""
    is_unusual = f"NOT {dialect.matches(text, EXACT)} AND {dialect.matches(text, SPELLING)}"
    # Outside the CASE, the range skips parts of files. Inside, it spares words the patterns.
    return f"{starts_like_a_number(text)} AND CASE WHEN {starts_like_a_number(text)} THEN {is_unusual} ELSE false END"


def starts_like_a_number(text: str) -> str:
    """As a range, by which an engine passes over the parts of a file that hold only words. Texts sort by code point."""
    return f"{text} >= '+' AND {text} < ':'"


def key(columns: Columns, text: str) -> str:
    """A text that sorts as the number does, however long it is. NULL unless the text is spelt as a number."""
    dialect = columns.dialect
    parts = _parts(columns, only_numbers(columns, text))
    reversed_digits = f"translate({parts.digits}, '0123456789', '9876543210')"
    negative = f"'0' || {dialect.as_text(f'{_KEY_BIAS} - {parts.point}')} || {reversed_digits} || '~'"
    positive = f"'2' || {dialect.as_text(f'{_KEY_BIAS} + {parts.point}')} || {parts.digits}"
    return f"CASE WHEN {parts.digits} = '' THEN '1' WHEN {parts.is_negative} THEN {negative} ELSE {positive} END"


def only_numbers(columns: Columns, text: str) -> str:
    """The text if it is spelt as a number, else NULL."""
    return columns.named(f"CASE WHEN {columns.dialect.matches(text, SPELLING)} THEN {text} END")


def respelt(columns: Columns, text: str) -> str:
    """The canonical text of the number that the text spells, with all its digits."""
    is_negative, digits, point = _parts(columns, only_numbers(columns, text))
    unsigned = (
        f"CASE WHEN {point} <= 0 THEN '0.' || repeat('0', -{point}) || {digits}"
        f" WHEN {point} >= length({digits}) THEN rpad({digits}, {point}, '0')"
        f" ELSE substr({digits}, 1, {point}) || '.' || substr({digits}, {point} + 1) END"
    )
    return columns.named(
        f"CASE WHEN {digits} = '' THEN '0' WHEN abs({point}) <= {_MOST_WRITTEN_ZEROS}"
        f" THEN CASE WHEN {is_negative} THEN '-' ELSE '' END || {unsigned} END"
    )


def text_of(dialect: Dialect, number: str) -> str:
    if dialect.writes_all_places:
        return f"rtrim(rtrim({dialect.as_text(f'CAST({number} AS {TYPE})')}, '0'), '.')"
    # Apache Spark may write a small decimal with an exponent.
    small = f"CASE WHEN {number} < 0 THEN '-0' ELSE '0' END || substr({dialect.as_text(f'abs({number}) + 1')}, 2)"
    written = f"CASE WHEN abs({number}) < 1 THEN {small} ELSE {dialect.as_text(number)} END"
    return dialect.extract(written, "^(-?[0-9]+(?:[.][0-9]*[1-9])?)")


def in_range(columns: Columns, sql: str) -> str:
    """An exact result as a number, or NULL if it overflows."""
    result = columns.named(sql)
    return columns.named(f"CASE WHEN abs({result}) < {_LIMIT} THEN {columns.dialect.cast(result, TYPE)} END")


def of_integer(columns: Columns, sql: str) -> str:
    return columns.named(f"CAST({sql} AS {TYPE})")


def as_integer(columns: Columns, number: str) -> str:
    """A whole number as an INT, or NULL. One that is too large for that counts as a billion."""
    bounded = f"CASE WHEN {number} > 1000000000 THEN 1000000000 WHEN {number} < -1000000000 THEN -1000000000"
    return columns.named(
        f"CASE WHEN {number} % 1 = 0 THEN {bounded} ELSE {columns.dialect.cast(number, 'INT')} END END"
    )


def product(columns: Columns, left: str, right: str) -> str:
    """From the whole parts and the fractions. All four products have one sign, so only the last needs rounding."""
    left_whole, left_fraction = _split(columns, left)
    right_whole, right_fraction = _split(columns, right)
    pieces = (
        f"{left_whole} * {right_whole}",
        f"{left_whole} * {right_fraction}",
        f"{left_fraction} * {right_whole}",
        f"CAST({left_fraction} AS DECIMAL(19,{PLACES})) * {right_fraction}",
    )
    total = " + ".join(columns.dialect.cast(piece, f"DECIMAL(32,{PLACES})") for piece in pieces)
    double = columns.dialect.double_type
    estimate = f"abs(CAST({left} AS {double}) * CAST({right} AS {double}))"
    return in_range(columns, f"CASE WHEN {estimate} < 1e21 THEN {total} END")


def quotient(columns: Columns, left: str, right: str) -> str:
    """Long division in whole numbers: the whole part, five places, and four more."""
    dialect = columns.dialect

    def wide(sql: str) -> str:
        return columns.named(f"CAST({sql} AS {dialect.wide_type})")

    billion = "CAST(1000000000 AS DECIMAL(10,0))"
    divisor = wide(f"CASE WHEN {right} <> 0 THEN abs({right}) END * {billion}")
    first = wide(f"abs({left}) * {billion}")
    second = wide(f"CAST({first} % {divisor} AS DECIMAL(29,0)) * 100000")
    third = wide(f"CAST({second} % {divisor} AS DECIMAL(29,0)) * 10000")
    whole = columns.named(dialect.quotient(first, divisor))
    rounding = f"CASE WHEN {third} % {divisor} * 2 >= {divisor} THEN 1 ELSE 0 END"
    billionths = (
        f"CAST({dialect.quotient(second, divisor)} AS INT) * 10000"
        f" + CAST({dialect.quotient(third, divisor)} AS INT) + {rounding}"
    )
    fraction = f"CAST({billionths} AS DECIMAL(10,0)) * CAST('0.000000001' AS DECIMAL(10,9))"
    size = columns.named(f"CASE WHEN {whole} < {_LIMIT} THEN {dialect.cast(whole, 'DECIMAL(22,0)')} + {fraction} END")
    return in_range(columns, f"CASE WHEN ({left} < 0) = ({right} < 0) THEN {size} ELSE 0 - {size} END")


def remainder(columns: Columns, left: str, right: str) -> str:
    """With the sign of the left side, as in SQL."""
    divisor = columns.named(f"CASE WHEN {right} <> 0 THEN {right} END")
    return columns.named(f"CAST({left} % {divisor} AS {TYPE})")


def rounded(columns: Columns, number: str, places: str) -> str:
    """Half away from zero. `places` is an INT, and may be negative."""
    after = f"'0.' || repeat('0', least({places}, {PLACES}) - 1) || '1'"
    written = (
        f"CASE WHEN {places} > 0 THEN {after} WHEN {places} > -{WHOLE_DIGITS} THEN rpad('1', 1 - {places}, '0') END"
    )
    unit = columns.named(columns.dialect.cast(written, TYPE))
    rest = columns.named(f"{number} % {unit}")
    away = f"CASE WHEN abs({rest}) * 2 < {unit} THEN 0 WHEN {number} < 0 THEN 0 - {unit} ELSE {unit} END"
    return in_range(columns, f"{number} - {rest} + {away}")


def floor(columns: Columns, number: str) -> str:
    whole, fraction = _split(columns, number)
    return in_range(columns, f"{whole} - CASE WHEN {fraction} < 0 THEN 1 ELSE 0 END")


def ceiling(columns: Columns, number: str) -> str:
    whole, fraction = _split(columns, number)
    return in_range(columns, f"{whole} + CASE WHEN {fraction} > 0 THEN 1 ELSE 0 END")


def _split(columns: Columns, number: str) -> tuple[str, str]:
    fraction = columns.named(f"CAST({number} % 1 AS DECIMAL({PLACES + 1},{PLACES}))")
    return columns.named(f"CAST({number} - {fraction} AS DECIMAL({WHOLE_DIGITS},0))"), fraction


def _unusual(columns: Columns, text: str) -> _Parts:
    """Of a number that no cast reads exactly. They are NULL for most texts, and so cost little."""
    is_number = columns.dialect.matches(text, SPELLING)
    only = f"CASE WHEN {cast_if_exact(columns, text)} IS NOT NULL THEN NULL WHEN {is_number} THEN {text} END"
    return _parts(columns, columns.named(only))


def _cut(columns: Columns, parts: _Parts, places: int) -> str:
    """The number without its further places, or NULL if it has too many whole digits."""
    width = WHOLE_DIGITS + places
    zeros = f"repeat('0', least(greatest({WHOLE_DIGITS} - {parts.point}, 0), {width}))"
    fits = f"{parts.point} <= {WHOLE_DIGITS} OR {parts.digits} = ''"
    fixed = columns.named(f"CASE WHEN {fits} THEN rpad({zeros} || {parts.digits}, {width}, '0') END")
    sign = f"CASE WHEN {parts.is_negative} THEN '-' ELSE '' END"
    written = f"{sign} || substr({fixed}, 1, {WHOLE_DIGITS}) || '.' || substr({fixed}, {WHOLE_DIGITS + 1})"
    return columns.dialect.cast(written, f"DECIMAL({width},{places})")


def _parts(columns: Columns, text: str) -> _Parts:
    dialect = columns.dialect
    # Without its leading zeros, and so perhaps starting at the point.
    mantissa = columns.named(dialect.extract(text, "^[+-]?0*([0-9.]*)"))
    digits = columns.named(dialect.extract(f"replace({mantissa}, '.', '')", "([1-9](?:[0-9]*[1-9])?)"))
    whole_digits = f"position('.' IN {mantissa} || '.') - 1"
    zeros_after_point = f"length({dialect.extract(mantissa, '^[.](0*)')})"
    exponent = dialect.cast(dialect.extract(f"{text} || 'e0'", "[eE][+]?(-?[0-9]+)"), "INT")
    point = columns.named(f"CAST({whole_digits} - {zeros_after_point} + {exponent} AS INT)")
    return _Parts(f"substr({text}, 1, 1) = '-'", digits, point)
