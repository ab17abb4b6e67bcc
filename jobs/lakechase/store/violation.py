"""Why a version's data is inconsistent."""

from collections.abc import Mapping
from dataclasses import dataclass

from chaseplan.model.rules import Rule


@dataclass(frozen=True)
class ViolatingMatch:
    """A match of a constraint's or an EGD's body: each variable's term, by its id and as it is shown."""

    rule: Rule
    ids: Mapping[str, int]
    values: Mapping[str, str]


@dataclass(frozen=True)
class Violation:
    message: str
    # The labels of the rules that take part.
    rules: tuple[str, ...]
    matches: tuple[ViolatingMatch, ...]


@dataclass(frozen=True)
class BrokenRule:
    """How often the rules of one label are violated. With no columns, all that is known is that they are."""

    name: str
    columns: tuple[str, ...]
    rows: int
    # A few of the rows. None stands for an unknown value of the input.
    examples: tuple[tuple[str | None, ...], ...]
    # The table of all the rows. Formats 1 and 2 have none.
    path: str | None = None
