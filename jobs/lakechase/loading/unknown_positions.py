"""Where stored tables hold nulls, read from their term ranges."""

from collections.abc import Collection, Iterable, Mapping

from chaseplan.completeness.guarantees import UnknownPositions
from chaseplan.model.helper_names import Role, columns_of, helper_name, role_of, users_name
from chaseplan.model.terms import Position
from lakechase.store.fact_table import Table


def unknown_positions(
    tables: Iterable[Table], ids: Mapping[str, int], arities: Mapping[str, int], *, shared: Collection[str]
) -> UnknownPositions:
    """A table's NULL stands in one cell. Only the `shared` predicates may hold one null at several positions."""
    names = {number: name for name, number in ids.items() if name in arities}
    found: set[Position] = set()
    for table in tables:
        for number, (lowest, _) in table.ranges.items():
            if number in names:
                found.update((names[number], i) for i, least in enumerate(lowest) if least < 0)
    groups: dict[Position | None, list[Position]] = {}
    for position in sorted(found):
        origin = _origin(position, arities)
        groups.setdefault(None if origin[0] in shared else origin, []).append(position)
    together = groups.pop(None, None)
    return tuple(map(tuple, [*groups.values(), *([together] if together else [])]))


def _origin(position: Position, arities: Mapping[str, int]) -> Position:
    """A helper with a source's rows has that source's nulls, except in its last column."""
    name, i = position
    if role_of(name) is not Role.ROWS or i == arities[name] - 1:
        return position
    source = users_name(name)
    given = helper_name(Role.GIVEN, source)
    return given if given in arities else source, (columns_of(name) or range(arities[name]))[i]
