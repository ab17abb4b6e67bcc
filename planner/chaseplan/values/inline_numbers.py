"""Numbers that stand in their ids. A greater number has a greater id.

An id is ZERO plus or minus an offset. The offset counts units of the last place that the number's tier keeps.
"""

import re
from fractions import Fraction
from typing import NamedTuple

from chaseplan.values import numbers, scaled
from chaseplan.values.dialects import Dialect
from chaseplan.values.scaled import Scale, Scaled

FIRST = 1 << 61
ZERO = 3 << 60
END = 1 << 62
# The canonical texts that may fit.
WHOLE = r"\A(?:0|-?[1-9][0-9]{0,17})\z"
FRACTION = r"\A-?(?:0|[1-9][0-9]{0,12})[.][0-9]{0,8}[1-9]\z"
_CANONICAL = re.compile(f"{WHOLE}|{FRACTION}".replace("\\z", "\\Z"))


class Tier(NamedTuple):
    """The numbers that are nearer to zero than `below`, too large for the tier before, and have these places."""

    below: int
    places: int
    first_offset: int

    @property
    def end_offset(self) -> int:
        return int(self.first_offset + self.below * 10**self.places)


TIERS = (Tier(10**8, 9, 0), Tier(10**13, 4, 10**17), Tier(9 * 10**17, 0, 2 * 10**17))


def id_of(text: str) -> int | None:
    """None unless the text is the canonical one of a number that fits.

    >>> [id_of(text) is not None for text in ("7", "-0.5", "007", "1.50", "-0", "100000000.00001")]
    [True, True, False, False, False, False]
    """
    if not _CANONICAL.match(text):
        return None
    whole, _, fraction = text.removeprefix("-").partition(".")
    tier = next((tier for tier in TIERS if int(whole) < tier.below), None)
    if tier is None or len(fraction) > tier.places:
        return None
    offset = tier.first_offset + int(whole + fraction.ljust(tier.places, "0"))
    return ZERO - offset if text.startswith("-") else ZERO + offset


def value_of(term: int) -> Fraction:
    """A decimal would be rounded to the precision that the caller has set."""
    tier = _tiers_up_to(abs(term - ZERO))[-1]
    units = abs(term - ZERO) - tier.first_offset
    return Fraction(units if term >= ZERO else -units, 10**tier.places)


def text_of(term: int) -> str:
    """
    >>> [text_of(id_of(text)) for text in ("0", "-0.000000001", "100000000.25", "899999999999999999")]
    ['0', '-0.000000001', '100000000.25', '899999999999999999']
    """
    tier = _tiers_up_to(abs(term - ZERO))[-1]
    whole, fraction = divmod(abs(term - ZERO) - tier.first_offset, 10**tier.places)
    sign = "-" if term < ZERO else ""
    return f"{sign}{whole}.{fraction:0{tier.places}d}".rstrip("0").removesuffix(".")


def always_fits(scale: Scale) -> bool:
    return any(scale.places <= tier.places and scale.most < tier.below * 10**scale.places for tier in TIERS)


# SQL. An id is NULL for a number that does not fit.


def id_of_scaled(dialect: Dialect, number: Scaled) -> str:
    units, (places, most) = number
    branches: list[str] = []
    for tier in TIERS:
        factor = 10 ** abs(tier.places - places)
        if places <= tier.places:
            identifier = _id_in(tier, units, f"{units} * {factor}")
        else:
            identifier = _id_in(tier, units, dialect.divide(units, str(factor)))
            identifier = f"CASE WHEN {units} % {factor} = 0 THEN {identifier} END"
        limit = tier.below * 10**places
        if most < limit:
            return f"CASE {' '.join(branches)} ELSE {identifier} END" if branches else identifier
        branches.append(f"WHEN {units} > -{limit} AND {units} < {limit} THEN {identifier}")
    return f"CASE {' '.join(branches)} END"


def id_of_decimal(dialect: Dialect, number: str) -> str:
    """For a decimal with at most 9 places."""
    branches = []
    for tier in TIERS:
        kept = dialect.cast(number, f"DECIMAL(18,{tier.places})")
        units = dialect.cast(f"{kept} * CAST({10**tier.places} AS DECIMAL(19,0))", "BIGINT")
        identifier = _id_in(tier, number, units)
        if tier.places < numbers.PLACES:
            identifier = f"CASE WHEN {kept} = {number} THEN {identifier} END"
        branches.append(f"WHEN abs({number}) < {tier.below} THEN {identifier}")
    return f"CASE {' '.join(branches)} END"


def id_of_text(dialect: Dialect, text: str) -> str:
    whole = id_of_scaled(dialect, Scaled(dialect.cast(text, "BIGINT"), Scale(0, scaled.LIMIT - 1)))
    fraction = id_of_decimal(dialect, dialect.cast(text, "DECIMAL(22,9)"))
    is_whole = dialect.matches(text, WHOLE)
    return f"CASE WHEN {is_whole} THEN {whole} WHEN {dialect.matches(text, FRACTION)} THEN {fraction} END"


def places_of_id(term: str) -> str:
    """At least as many decimal places as the number has, from a short list."""
    offset = f"({term} - {ZERO})"
    small, large, _ = TIERS
    of_small = " ".join(f"WHEN {offset} % {10 ** (small.places - n)} = 0 THEN {n}" for n in (0, 2, 4, 6))
    of_large = f"WHEN abs({offset}) >= {large.end_offset} OR {offset} % {10**large.places} = 0 THEN 0"
    return (
        f"CASE WHEN abs({offset}) < {small.end_offset} THEN CASE {of_small} ELSE {small.places} END"
        f" {of_large} ELSE {large.places} END"
    )


def scaled_of_id(dialect: Dialect, term: str, low: int, high: int, places: int) -> Scaled | None:
    """For ids from `low` to `high`, of numbers with at most so many places. It is NULL for any other term."""
    farthest = max(ZERO - low, high - ZERO)
    branches = []
    for tier in _tiers_up_to(farthest):
        units = _units_in(tier, term)
        factor = 10 ** abs(places - tier.places)
        own = f"{units} * {factor}" if places >= tier.places else dialect.divide(units, str(factor))
        reach = min(farthest, tier.end_offset - 1)
        branches.append(f"WHEN {term} BETWEEN {ZERO - reach} AND {ZERO + reach} THEN {own}")
    return scaled.checked(f"CASE {' '.join(branches)} END", places, int(value_of(ZERO + farthest) * 10**places))


def decimal_of_id(term: str) -> str:
    """NULL for a term that is no number."""
    branches = []
    for tier in TIERS:
        value = f"CAST({scaled.as_decimal(_units_in(tier, term), tier.places)} AS {numbers.TYPE})"
        branches.append(
            f"WHEN {term} BETWEEN {ZERO - tier.end_offset + 1} AND {ZERO + tier.end_offset - 1} THEN {value}"
        )
    return f"CASE {' '.join(branches)} END"


def text_of_id(dialect: Dialect, term: str) -> str:
    """For the id of a number. Every column of an answer needs this, and Sail plans long SQL slowly."""
    offset = f"abs({term} - {ZERO})"
    small, large, whole = TIERS
    is_small = f"{offset} < {large.first_offset}"
    is_large = f"{offset} < {whole.first_offset}"
    before_point = (
        f"CASE WHEN {is_small} THEN {dialect.divide(offset, str(10**small.places))}"
        f" WHEN {is_large} THEN {dialect.divide(f'({offset} - {large.first_offset})', str(10**large.places))}"
        f" ELSE {offset} - {whole.first_offset} END"
    )
    after_point = (
        f"CASE WHEN {is_small} THEN {offset} % {10**small.places}"
        f" WHEN {is_large} THEN {offset} % {10**large.places} * {10 ** (small.places - large.places)} ELSE 0 END"
    )
    sign = f"CASE WHEN {term} < {ZERO} THEN '-' ELSE '' END"
    return f"({sign} || {dialect.as_text(before_point)} || {scaled.fraction_text(dialect, after_point, small.places)})"


def _tiers_up_to(offset: int) -> list[Tier]:
    return [tier for tier in TIERS if tier.first_offset <= offset]


def _id_in(tier: Tier, number: str, units: str) -> str:
    return f"({_origin(tier, f'{number} < 0')} + {units})"


def _units_in(tier: Tier, term: str) -> str:
    return f"({term} - {_origin(tier, f'{term} < {ZERO}')})"


def _origin(tier: Tier, is_negative: str) -> str:
    """The id from which the tier counts its units."""
    if not tier.first_offset:
        return str(ZERO)
    return f"CASE WHEN {is_negative} THEN {ZERO - tier.first_offset} ELSE {ZERO + tier.first_offset} END"
