"""Where stored tables hold nulls, read from their term ranges."""

from collections.abc import Collection, Iterable, Mapping

from chaseplan.completeness.guarantees import UnknownPositions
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
    groups: list[tuple[Position, ...]] = [(position,) for position in sorted(found) if position[0] not in shared]
    if together := tuple(position for position in sorted(found) if position[0] in shared):
        groups.append(together)
    return tuple(groups)
