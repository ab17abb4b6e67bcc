"""The names of an exported table's columns."""

import re
from collections.abc import Collection, Sequence

from chaseplan.errors import describe
from lakechase.filesystem.folder import Folder

# Delta's writer for Apache Spark takes these only under column mapping, which many readers lack.
SPECIAL = re.compile(r"[ ,;{}()=]")


def chosen_names(wanted: Sequence[str], earlier: Collection[str] = (), *, takes_special: bool = True) -> list[str]:
    """Each column's own name where the table can have it. `earlier` are the names in the table that is replaced.

    >>> chosen_names(["Net Amount", "X", "x", "", "x_2"])
    ['Net Amount', 'X', 'x_3', 'c3', 'x_2']
    >>> chosen_names(["Net Amount", "Tax (%)"], earlier=["Net_Amount"])
    ['Net_Amount', 'Tax (%)']
    """
    # Earlier releases wrote these names, and the table's readers rely on them.
    plain = _distinct([re.sub(r"[\s\x00-\x1f,;{}()=.`]+", "_", name.strip()) for name in wanted])
    if plain == list(earlier):
        return plain
    chosen = []
    for name, simplified in zip(wanted, plain, strict=True):
        was_simplified = simplified in earlier and simplified not in wanted
        is_refused = re.search(r"[\x00-\x1f]", name) or (SPECIAL.search(name) and not takes_special)
        chosen.append(simplified if name not in earlier and (was_simplified or is_refused) else name)
    return _distinct(chosen)


def renamings(table: Folder, wanted: Sequence[str], chosen: Sequence[str], earlier: Collection[str] = ()) -> list[str]:
    """One warning, or none."""
    changed = [(own, name) for own, name in zip(wanted, chosen, strict=True) if own != name]
    if not changed:
        return []
    hint = "the table cannot have such a name, or two that differ only in case; name the columns in a query"
    if any(name in earlier for _, name in changed):
        hint = "a table keeps the names of its earlier export; a table in another folder starts afresh"
    listed = ", ".join(f"{own!r} as {name!r}" for own, name in changed)
    return [describe(f"{table}: the export writes the column {listed}", hint=hint)]


def _distinct(names: Sequence[str]) -> list[str]:
    """None is empty, and no two differ only in case."""
    filled = [name or f"c{i}" for i, name in enumerate(names)]
    reserved = {name.casefold() for name in filled}
    chosen: dict[str, str] = {}
    for name in filled:
        unique = name
        number = 1
        while unique.casefold() in chosen or (number > 1 and unique.casefold() in reserved):
            number += 1
            unique = f"{name}_{number}"
        chosen[unique.casefold()] = unique
    return list(chosen.values())
