"""Warning of a table that is read by position, and whose columns have moved since the last version."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from chaseplan.errors import describe
from chaseplan.model.program import Program
from chaseplan.model.rules import head_atoms
from lakechase.filesystem.folder import Folder
from lakechase.store.journal import Journal, StoreError, version_numbers

SourceColumns = Mapping[str, Sequence[tuple[str, str]]]


def moved_columns(store: Folder, program: Program, columns: SourceColumns) -> list[str]:
    used = {atom.predicate for each in program.bodies for atom in each.body.atoms}
    used.update(atom.predicate for rule in program.rules for atom in head_atoms(rule))
    by_position = [name for name in columns if name in used and name not in program.only_named]
    last = _last_finished(store) if by_position else None
    if last is None:
        return []
    number, earlier = last
    warnings = []
    for predicate in by_position:
        now = [name for name, _ in columns[predicate]]
        then = [name for name, _ in earlier.get(predicate, ())]
        places = {name.casefold(): place for place, name in enumerate(then)}
        if len(places) == len(then) and any(places.get(name.casefold(), i) != i for i, name in enumerate(now)):
            message = f"the columns of {predicate} are now {', '.join(now)}, but were {', '.join(then)}"
            message += f" in version {number}, and it is read by position"
            warnings.append(describe(message, hint="name its columns in the rules, or list `columns` in its source"))
    return warnings


def _last_finished(store: Folder) -> tuple[int, SourceColumns] | None:
    # A damaged journal must not stand in the way of --rebuild.
    with suppress(StoreError):
        for number in reversed(version_numbers(store)):
            entries = Journal(store, number).read()
            if entries and entries[-1]["kind"] == "finish":
                return number, entries[0]["columns"]
    return None
