"""The limits that a user can set, and their defaults."""

from dataclasses import dataclass

from chaseplan.errors import InputError

# Levels that invent nulls: the others cannot go on for ever.
UNPROVEN_LEVELS = 100
# After so many of them, a chase to a proven depth gives way to rewriting, if that answers every query.
DEEP_LEVELS = 100
# A level takes seconds on a cluster. So where only computed values can go on, the default time limit waits for so many.
COMPUTING_LEVELS = 200
# A bag takes two levels that invent values. Few chases need so many in a row, so the time limit waits for them.
CLOUD_LEVELS = 30
# Beyond so many bags, clouds keep only what the run's own rules and queries need.
WIDE_BAGS = 20_000


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A limit that is given holds for any chase. The defaults hold where nothing proves an end, or with blocking."""

    levels: int | None = None
    facts: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not value >= 0:
                raise InputError(f"the limit on {name} is {value}", hint="give a number that is 0 or more")


def unproven_seconds(input_facts: int) -> float:
    return 25 + input_facts / 10_000


def cloud_seconds(facts_before: int) -> float:
    """For a chase by clouds, from its first bag on, given how many facts it had by then."""
    return 40 + facts_before / 10_000


def endless_facts(input_facts: int) -> int:
    """The size at which a chase that may be infinite gives way to rewriting, or stops if nothing proves an end."""
    return 1_000_000 + 20 * input_facts


def tried_facts(input_facts: int) -> int:
    """The size at which a chase that was only tried gives way to the procedure after it."""
    return 1_000 + 12 * input_facts


def blocked_facts(facts_before: int) -> int:
    """The size at which a blocked chase stops, given how many facts it had before it first resumed."""
    return 1_000_000 + 20 * facts_before


def finite_facts(input_facts: int) -> int:
    """The size at which a finite chase gives way to rewriting, if that answers every query."""
    return 5_000_000 + 50 * input_facts
