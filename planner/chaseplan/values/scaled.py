"""Exact arithmetic in 64-bit integers, for numbers whose size and decimal places are known beforehand.

It gives the results of `numbers.py` many times as fast. Each operation returns None if it could overflow or would
have to round; the caller then uses decimals.
"""

from __future__ import annotations

from decimal import Decimal
from typing import NamedTuple

from chaseplan.values import numbers
from chaseplan.values.dialects import Dialect

# Every count of units is below this, so that a few can be added without an overflow.
LIMIT = 10**18


class Scale(NamedTuple):
    """A number is held as a count of units of 10^-places. No count is further from zero than `most`."""

    places: int
    most: int


class Scaled(NamedTuple):
    # SQL for the count, a BIGINT.
    sql: str
    scale: Scale

    @property
    def places(self) -> int:
        return self.scale.places

    @property
    def most(self) -> int:
        return self.scale.most


def checked(sql: str, places: int, most: int) -> Scaled | None:
    return Scaled(sql, Scale(places, most)) if most < LIMIT and places <= numbers.PLACES else None


def of_constant(text: str) -> Scaled | None:
    """
    >>> of_constant("-1.50")
    Scaled(sql='CAST(-15 AS BIGINT)', scale=Scale(places=1, most=15))
    """
    if not numbers.is_exact(text):
        return None
    whole, _, fraction = text.partition(".")
    fraction = fraction.rstrip("0")
    units = int(whole + fraction)
    return checked(f"CAST({units} AS BIGINT)", len(fraction), abs(units))


def with_places(number: Scaled, places: int) -> Scaled | None:
    """The same number with at least as many places as it has."""
    factor = 10 ** (places - number.places)
    return number if factor == 1 else checked(f"({number.sql} * {factor})", places, number.most * factor)


def aligned(left: Scaled, right: Scaled) -> tuple[Scaled, Scaled] | None:
    places = max(left.places, right.places)
    first = with_places(left, places)
    second = with_places(right, places)
    return (first, second) if first and second else None


def result(dialect: Dialect, function: str, operands: list[Scaled]) -> Scaled | None:
    """Of one of the arithmetic functions. `round` with a second argument goes to `rounded`."""
    first = operands[0]
    if len(operands) == 1:
        if function == "abs":
            return Scaled(f"abs({first.sql})", first.scale)
        return rounded(dialect, first, 0) if function == "round" else _whole(dialect, first, up=function == "ceil")
    second = operands[1]
    if function == "*":
        return checked(f"({first.sql} * {second.sql})", first.places + second.places, first.most * second.most)
    pair = aligned(first, second)
    if pair is None or function == "round":
        return None
    first, second = pair
    if function in ("+", "-"):
        return checked(f"({first.sql} {function} {second.sql})", first.places, first.most + second.most)
    divisor = f"nullif({second.sql}, 0)"
    if function == "mod":
        return Scaled(f"({first.sql} % {divisor})", first.scale)
    factor = 10**numbers.PLACES
    quotient = _nearest(dialect, f"({first.sql} * {factor})", divisor)
    return checked(quotient, numbers.PLACES, first.most * factor)


def rounded(dialect: Dialect, number: Scaled, places: int) -> Scaled | None:
    """Half away from zero."""
    if places >= number.places:
        return number
    if places < 0:
        return None
    unit = 10 ** (number.places - places)
    return checked(_nearest(dialect, number.sql, str(unit)), places, number.most // unit + 1)


def as_decimal(units: str, places: int) -> str:
    """For a count of up to 28 digits. The result has the type of `numbers.py`, unless it has over 20 whole digits."""
    whole = f"CAST({units} AS DECIMAL(28,0))"
    unit = f"CAST('{Decimal(1).scaleb(-places):f}' AS DECIMAL({places},{places}))"
    return f"{whole} * {unit}" if places else whole


def text_of(dialect: Dialect, units: str, places: int) -> str:
    """The canonical text."""
    if not places:
        return dialect.as_text(units)
    unit = 10**places
    sign = f"CASE WHEN {units} < 0 THEN '-' ELSE '' END"
    whole = dialect.as_text(dialect.divide(f"abs({units})", str(unit)))
    return f"({sign} || {whole} || {fraction_text(dialect, f'abs({units}) % {unit}', places)})"


def fraction_text(dialect: Dialect, units: str, places: int) -> str:
    """The point and the digits after it, without zeros at the end. It is empty for a count of 0."""
    digits = f"substr({dialect.as_text(f'{units} + {10**places}')}, 2)"
    return f"trim(TRAILING '.' FROM trim(TRAILING '0' FROM '.' || {digits}))"


def _nearest(dialect: Dialect, dividend: str, divisor: str) -> str:
    """The quotient, rounded half away from zero."""
    size = dialect.divide(f"(2 * abs({dividend}) + abs({divisor}))", f"(2 * abs({divisor}))")
    return f"(CASE WHEN ({dividend} < 0) = ({divisor} < 0) THEN 1 ELSE -1 END * {size})"


def _whole(dialect: Dialect, number: Scaled, *, up: bool) -> Scaled | None:
    unit = 10**number.places
    rest = f"{number.sql} % {unit}"
    step = f"CASE WHEN {rest} > 0 THEN 1 ELSE 0 END" if up else f"CASE WHEN {rest} < 0 THEN -1 ELSE 0 END"
    return checked(f"({dialect.divide(number.sql, str(unit))} + {step})", 0, number.most // unit + 1)
