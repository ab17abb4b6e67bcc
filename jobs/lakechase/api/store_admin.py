"""`status` and `clean`: looking after a store. Neither starts an engine."""

from dataclasses import dataclass, replace

from chaseplan.errors import InputError
from lakechase.answers.previews import counted
from lakechase.api.arguments import Location
from lakechase.store.entries import Drop, Level, Status
from lakechase.store.journal import Journal, StoreError, open_store, version_numbers
from lakechase.store.table_cleanup import delete_table
from lakechase.store.table_io import table_paths
from lakechase.store.version import State, Version


@dataclass(frozen=True)
class LevelStatus:
    level: int
    # The facts that the level holds now; later merges move some to later levels.
    facts: int
    nulls: int
    merges: int
    seconds: float
    # One of its Delta tables, relative to the store.
    table: str
    # Where it ran: "local" or "frames".
    executor: str = "frames"


@dataclass(frozen=True)
class VersionStatus:
    version: int
    # "finished", "unfinished", "abandoned", "dropped" or "damaged".
    state: str
    # "fixpoint", "bounded" or "inconsistent", once finished.
    status: str | None = None
    started: str | None = None
    facts: int = 0
    levels: tuple[LevelStatus, ...] = ()
    # In plain words.
    guarantees: tuple[str, ...] = ()
    # The predicates whose stored facts over constants are proven to be all that there are.
    complete_for: tuple[str, ...] = ()


def status(store: Location) -> list[VersionStatus]:
    """Every version, oldest first. Readers see the last one that is finished."""
    root = open_store(store)
    found = []
    for number in version_numbers(root):
        try:
            version = Version(Journal(root, number))
            if version.state.has_tables:
                version.check_tables()
        except StoreError as error:
            found.append(VersionStatus(number, "damaged", guarantees=(str(error),)))
            continue
        if version.state is not State.EMPTY:
            found.append(status_of(version))
    return found


def status_of(version: Version) -> VersionStatus:
    found = VersionStatus(version.number, version.state.value, started=version.begin.time)
    if not version.state.has_tables:
        return found
    levels = tuple(_level_status(version, level) for level in version.levels)
    if version.state is State.UNFINISHED:
        return replace(found, facts=sum(level.facts for level in levels), levels=levels)
    return replace(
        found,
        status=version.finish.status.value,
        facts=version.finish.facts,
        levels=levels,
        guarantees=tuple(_guarantees(version)),
        complete_for=version.finish.complete_for,
    )


def _level_status(version: Version, level: Level) -> LevelStatus:
    tables = version.facts.of_level(level.number)
    rows = sum(table.rows for table in tables)
    path = next(table.path for table in tables if not table.stored_as)
    return LevelStatus(level.number, rows, level.nulls, level.merged, level.seconds, path, level.executor)


def _guarantees(version: Version) -> list[str]:
    finish = version.finish
    if finish.violation:
        broken = [f"{rule.name} has {counted(rule.rows, 'violation')}." for rule in finish.broken]
        return [finish.violation.message, *broken]
    known = finish.guarantees
    program = version.begin.program
    lines = [f"Planned to chase {reason}." for reason in version.begin.stages]
    if known.stopped:
        lines.append(f"Stopped early: {known.stopped}.")
    lines += [f"Warning: {warning.splitlines()[0]}" for warning in finish.warnings]
    doubt = known.merges_open or known.constraints_open
    counts = f"{len(finish.complete_for)} of {len(program.predicates)}"
    if doubt and not (program.has_unions and known.only_choices_open):
        lines.append(f"Nothing is proven complete: {doubt}.")
    elif doubt or program.omitted:
        from chaseplan.procedures import prover_for

        if program.omitted:
            lines.append(f"{len(program.omitted)} axiom(s) were left out. No query that they may affect is complete.")
        doubt = prover_for(program, version.begin.variant).doubt(known)
        lines.append(f"The data is not proven consistent: {doubt}." if doubt else "The data is consistent.")
        lines.append(f"On consistent data, the stored facts over constants are complete for {counts} predicates.")
    elif finish.status is Status.FIXPOINT and not program.disjunctions:
        lines.append("The chase reached its fixpoint and the data is consistent, so every query is complete.")
    else:
        lines.append(f"The data is consistent. The stored facts over constants are complete for {counts} predicates.")
        lines.append("A query is complete if its rules ended or can be rewritten; each answer gives its own reason.")
    return lines


def clean(store: Location, *, keep: int = 1) -> list[int]:
    """Delete the tables of all versions before the last `keep` finished ones, and return their numbers."""
    if keep < 1:
        raise InputError(f"keep is {keep}", hint="at least the version that readers see must stay")
    root = open_store(store)
    versions = status(store)
    kept = [found.version for found in versions if found.state == State.FINISHED][-keep:]
    old = [found for found in versions if kept and found.version < kept[0]]
    for found in old:
        journal = Journal(root, found.version)
        if found.state in (State.FINISHED, State.UNFINISHED):
            Version(journal).commit(Drop())
        for path in table_paths(root, journal.path):
            delete_table(root, path)
    return [found.version for found in old if found.state != State.DROPPED]
