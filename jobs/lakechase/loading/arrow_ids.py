"""The inline ids of a column in Arrow, as `chaseplan.values.inline` defines them. A cell that has none gets NO_ID."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from chaseplan.values import inline_numbers, inline_times
from chaseplan.values.inline_numbers import TIERS, ZERO
from lakechase.relations.arrow_arrays import as_flags, int64_array

Numbers = npt.NDArray[np.int64]

NO_ID = 0
_MOST_PLACES = TIERS[0].places
_MICROS = {"s": 10**6, "ms": 10**3, "us": 1}
# No two decimals of so many digits round to the same float.
_FLOAT_DIGITS = {32: 6, 64: 15}
_LONGEST_TEXT = len("9999-12-31T23:59:59.999999Z")
_LONGEST_WHOLE = 18
_DATE_LENGTH = len("9999-12-31")


def ids_of_values(column: pa.Array) -> Numbers:
    """For a typed column. A value with NO_ID may still have a text that is inline, and a NULL gets any number."""
    kind = column.type
    if pa.types.is_integer(kind):
        whole = values_of(column, f"{'i' if pa.types.is_signed_integer(kind) else 'u'}{kind.byte_width}")
        if kind == pa.uint64():
            whole = np.minimum(whole, np.uint64(TIERS[-1].below))
        return _of_scaled(whole.astype(np.int64, copy=False), 0)
    if pa.types.is_decimal128(kind) and kind.scale >= 0:
        return _of_decimals(column)
    if pa.types.is_floating(kind) and kind.bit_width in _FLOAT_DIGITS:
        return _of_floats(values_of(column, f"f{kind.byte_width}"), _FLOAT_DIGITS[kind.bit_width])
    if pa.types.is_date32(kind):
        return values_of(column, "i4").astype(np.int64) * (2 * inline_times.DAY_MICROS) + inline_times.EPOCH
    if pa.types.is_timestamp(kind):
        return _of_timestamps(values_of(column, "i8"), kind.unit)
    return np.zeros(len(column), np.int64)


def ids_of_texts(texts: pa.Array) -> Numbers | None:
    """For strings with no NULL. None if none of them is inline, which a word's first byte shows."""
    offsets = np.frombuffer(texts.buffers()[1] or bytes(4), np.int32, len(texts) + 1, 4 * texts.offset)
    content = np.frombuffer(texts.buffers()[2] or b"", np.uint8)
    if not len(content):
        return None
    first = content.take(offsets[:-1], mode="clip")
    is_open = (first >= ord("-")) & (first <= ord("9"))
    if not is_open.any():
        return None
    lengths = np.diff(offsets)
    is_open &= (lengths > 0) & (lengths <= _LONGEST_TEXT)
    ids = np.zeros(len(texts), np.int64)

    def read(chosen: npt.NDArray[np.bool_], kind: pa.DataType, pattern: str | None = None) -> None:
        places = np.flatnonzero(chosen)
        own = texts if len(places) == len(texts) else texts.take(int64_array(places))
        if pattern:
            matches = pc.match_substring_regex(own, pattern)
            own, places = own.filter(matches), places[as_flags(matches)]
        ids[places if len(places) < len(ids) else slice(None)] = ids_of_values(own.cast(kind))

    # Most are digits alone, and need no pattern.
    is_digits = as_flags(pc.ascii_is_decimal(texts))
    read(is_digits & (lengths <= _LONGEST_WHOLE) & ((first != ord("0")) | (lengths == 1)), pa.int64())
    is_open &= ~is_digits
    if is_open.any():
        is_time = (lengths >= _DATE_LENGTH) & (content.take(offsets[:-1] + 4, mode="clip") == ord("-"))
        is_date = lengths == _DATE_LENGTH
        read(is_open & is_time & is_date, pa.date32(), inline_times.CANONICAL)
        read(is_open & is_time & ~is_date, pa.timestamp("us", "UTC"), inline_times.CANONICAL)
        is_open &= ~is_time
        has_point = as_flags(pc.match_substring(texts, "."))
        read(is_open & ~has_point & (first == ord("-")), pa.int64(), inline_numbers.WHOLE)
        read(is_open & has_point, pa.decimal128(38, _MOST_PLACES), inline_numbers.FRACTION)
    return ids if ids.any() else None


def values_of(column: pa.Array, kind: str, words: int = 1) -> npt.NDArray[Any]:
    """The numbers behind a column, with no copy."""
    size = np.dtype(kind).itemsize * words
    return np.frombuffer(
        column.buffers()[1] or b"", kind, len(column) * words, column.offset * size * bool(len(column))
    )


def _of_scaled(units: Numbers, places: int) -> Numbers:
    """For counts of units of 10^-places."""
    limit = TIERS[0].below * 10**places
    if not len(units) or (-limit < units.min() and units.max() < limit):
        ids: Numbers = units * 10 ** (_MOST_PLACES - places)
        ids += ZERO
        return ids
    ids = np.zeros(len(units), np.int64)
    # The least 64-bit number has no positive counterpart, and stays negative.
    sizes = np.abs(units)
    wholes = sizes // 10**places
    least = 0
    for tier in TIERS:
        fits = (wholes >= least) & (wholes < tier.below)
        least = tier.below
        factor = 10 ** abs(tier.places - places)
        if places > tier.places:
            fits &= sizes % factor == 0
        offsets = (sizes * factor if places <= tier.places else sizes // factor) + tier.first_offset
        np.copyto(ids, ZERO + offsets * np.sign(units), where=fits)
    return ids


def _of_decimals(column: pa.Array) -> Numbers:
    ids = np.zeros(len(column), np.int64)
    # With fewer places, a larger number has room in 64 bits.
    for places in sorted({min(column.type.scale, tier.places) for tier in TIERS}, reverse=True):
        short = column if places == column.type.scale else column.cast(pa.decimal128(38, places), safe=False)
        low, high = values_of(short, "i8", 2).reshape(-1, 2).T
        fits = high == low >> 63
        is_last = fits.all()
        if short is not column:
            fits &= as_flags(pc.equal(short.cast(column.type), column))
        np.copyto(ids, _of_scaled(low, places), where=fits)
        if is_last:
            break
    return ids


def _of_floats(values: npt.NDArray[np.floating], digits: int) -> Numbers:
    """A float's text is the shortest decimal that rounds to it. So one of few digits that does is that text."""
    ids = np.zeros(len(values), np.int64)
    places_left: Numbers = np.arange(len(values))
    with np.errstate(all="ignore"):
        for places in (2, 0, 4, 6, _MOST_PLACES):
            units = np.rint(values.astype(np.float64) * 10**places)
            fits = np.abs(units) < (10**digits if places else TIERS[-1].below)
            fits &= units.astype(values.dtype) / values.dtype.type(10**places) == values
            ids[places_left[fits]] = _of_scaled(units[fits].astype(np.int64), places)
            values, places_left = values[~fits], places_left[~fits]
    return ids


def _of_timestamps(units: Numbers, unit: str) -> Numbers:
    if unit == "ns":
        micros, rest = np.divmod(units, 1000)
        return np.where(rest == 0, _of_timestamps(micros, "us"), NO_ID)
    ids = units * (2 * _MICROS[unit])
    ids += inline_times.EPOCH + 1
    return ids
