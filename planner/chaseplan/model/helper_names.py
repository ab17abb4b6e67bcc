"""The names of the helper predicates that stand in for one of the user's."""

import hashlib
import json
from enum import StrEnum

from chaseplan.model.body import KNOWN, NAMES
from chaseplan.model.terms import HIDDEN, Atom

_OF_CLOUDS = f"{HIDDEN}cloud "
# The kinds of helper by which a chase by clouds notes that a negation may be read.
MARKERS = ("quiet", "final")


class Role(StrEnum):
    # In the cycle of an aggregate: the predicate's input, its facts while values improve, and a sum's contributions.
    GIVEN = "given"
    RUNNING = "running"
    SHARES = "shares"
    # Some of its columns, for a negation with `_`.
    SOME = "some"
    # Its facts in a chase by clouds that reads negations, which keeps its invented values to itself.
    COPY = "copy"
    # A source's rows, one by one.
    ROWS = "rows"


def helper_name(role: Role, predicate: str, detail: str = "") -> str:
    return f"{HIDDEN}{role}{detail}: {predicate}"


def cloud_name(kind: str, definition: object = "") -> str:
    """For a predicate of the chase by clouds. One definition has one name, in any stage and in any process."""
    return f"{_OF_CLOUDS}{kind} {digest_of(definition)}"


def digest_of(definition: object) -> str:
    return hashlib.sha256(json.dumps(definition).encode()).hexdigest()[:24]


def is_of_clouds(name: str) -> bool:
    return bool(cloud_kind(name)) or role_of(name) is Role.COPY


def uncopied(atom: Atom) -> Atom:
    """An atom of a copy as one of the user's predicate."""
    return Atom(users_name(atom.predicate), atom.terms) if role_of(atom.predicate) is Role.COPY else atom


def cloud_kind(name: str) -> str | None:
    return name.removeprefix(_OF_CLOUDS).partition(" ")[0] if name.startswith(_OF_CLOUDS) else None


def role_of(name: str) -> Role | None:
    if not name.startswith(HIDDEN):
        return None
    return next((role for role in Role if name.startswith(f"{HIDDEN}{role}")), None)


def columns_of(name: str) -> list[int]:
    """Those that a helper of the role SOME or ROWS keeps."""
    return [int(word) for word in name.partition(": ")[0].split() if word.isdigit()]


def users_name(name: str) -> str:
    """The name to show for a predicate.

    >>> users_name(helper_name(Role.SOME, "ex: p", " 0 2")), users_name("p")
    ('ex: p', 'p')
    """
    if name == KNOWN:
        return "#known"
    if name == NAMES:
        return "a name that a built-in reads"
    return users_name(name.partition(": ")[2]) if role_of(name) else name
