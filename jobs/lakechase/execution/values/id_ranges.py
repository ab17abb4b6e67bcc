"""Comparisons with constants as ranges of inline ids, by which a scan drops rows before any join."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TypeAlias

from chaseplan.model.body import Builtin
from chaseplan.model.expressions import ORDERS
from chaseplan.model.terms import Variable
from chaseplan.values import inline, inline_numbers, inline_times
from chaseplan.values.profile import Profile

# For some variables, the least and the greatest id that a match can have.
IdRanges: TypeAlias = Mapping[Variable, tuple[int, int]]
NO_RANGES: IdRanges = MappingProxyType({})


def id_ranges(
    builtins: Sequence[Builtin], profiles: Mapping[Variable, Callable[[], Profile]], texts: Mapping[str, str | None]
) -> IdRanges:
    """They may let more rows pass than the conditions do. `texts` has the constants that stand for another."""
    ranges: dict[Variable, tuple[int, int]] = {}
    for builtin in builtins:
        if builtin.template.function not in ORDERS:
            continue
        # Sorted so that the first is the smaller one.
        sides = builtin.call.arguments[:: 1 if builtin.template.function in ("<", "<=") else -1]
        for place, (variable, limit) in enumerate([sides, sides[::-1]]):
            if not isinstance(variable, Variable) or variable not in profiles or not isinstance(limit, str):
                continue
            term = None if limit in texts else inline.id_of(limit)
            if term is not None and _is_alike(profiles[variable](), term):
                low, high = ranges.get(variable, (inline.FIRST, inline.END))
                # A date and its midnight are one id apart.
                ranges[variable] = (max(low, term - 1), high) if place else (low, min(high, term + 1))
    return ranges


def _is_alike(profile: Profile, term: int) -> bool:
    if inline_times.FIRST <= term < inline_numbers.FIRST:
        return profile.is_times
    return profile.is_numbers
