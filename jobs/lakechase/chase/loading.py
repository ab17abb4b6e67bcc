"""Loading a version's input, and finding out what there is to know and to warn of in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.errors import LakechaseError
from chaseplan.model.program import Program
from chaseplan.model.rules import head_atoms
from chaseplan.model.terms import constants, variables
from lakechase.answers import spelling_hints
from lakechase.answers.join_spellings import JoinSpellings
from lakechase.answers.number_spellings import has_twin_numbers
from lakechase.api.warning_log import WarningLog
from lakechase.chase.input_unknowns import unknown_positions
from lakechase.chase.repeated_rows import count_repeats, counted_predicates
from lakechase.engines.error_messages import engine_failures
from lakechase.execution.executor import Executor
from lakechase.execution.steps.input_level import Encoded, Loaded, load, stated_constants
from lakechase.execution.steps.session_input import encode_in_session
from lakechase.sources import Inputs
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import TableIO
from lakechase.store.version import Version
from lakechase.store.version_tables import VersionTables


def load_input(
    tables: VersionTables, version: Version, program: Program, inputs: Inputs, warnings: WarningLog
) -> tuple[Loaded, Executor, Checkpoint]:
    """Level 0, written but not committed; an executor for it; and where a run stands after it."""
    earlier = warnings.texts
    warnings.warn_of_all(spelling_hints.of_predicates(program.rules, program, {*inputs.arities, *version.begin.stated}))
    ids = {predicate: version.ids[program.stored_as(predicate)] for predicate in version.ids}
    with engine_failures(inputs.diagnose):
        store, encoded = _encoded(tables, inputs, ids, stated_constants(program))
        batches = encoded.batches
        loaded = load(store, encoded, program, ids, version.begin.constants)
        # In a session, counting takes another pass over the sources.
        counts_repeats = store.name == "local" or bool(counted_predicates(program))
        repeated = count_repeats(batches, program, loaded.table, version.ids) if counts_repeats else None
    if not inputs.unchanged():
        raise LakechaseError("a source changed while it was being read; run again")
    executor = Executor(tables, version.ids, loaded.dictionary, loaded.table.rows, loaded.constants, loaded.null_base)

    given = set(constants([*program.facts, *(atom for rule in program.rules for atom in head_atoms(rule))]))
    given.update(
        term for egd in program.egds if not egd.body.literals for term in (egd.left, egd.right) if isinstance(term, str)
    )
    given |= spelling_hints.only_operands(rule.body for rule in program.rules)
    absent = [text for text in loaded.absent if text not in given]
    warnings.warn_of_all(spelling_hints.of_constants(store, loaded.dictionary, absent))
    twin_numbers = has_twin_numbers(store, loaded.dictionary)
    spellings = JoinSpellings(executor, LevelSet((loaded.table,)), program, inputs.columns, version.begin.stated)
    warnings.warn_of_all(spellings.warnings(program.rules, absent=(), twin_numbers=twin_numbers))
    warnings.stop_if_strict()

    shared = {fact.predicate for fact in program.facts if variables([fact])}
    shared.update(program.stored_as(name) for batch in batches if batch.labels for name in batch.predicates)
    known = Guarantees(unknown=unknown_positions([loaded.table], version.ids, program.arities, shared=shared))
    checkpoint = Checkpoint(loaded.table.rows, loaded.null_base, loaded.null_base, known=known)
    checkpoint.warnings = warnings.texts[len(earlier) :]
    checkpoint.repeated = repeated
    checkpoint.with_empty_rows = tuple(map(program.stored_as, inputs.with_empty_rows()))
    checkpoint.twin_numbers = twin_numbers
    return loaded, executor, checkpoint


def _encoded(
    tables: VersionTables, inputs: Inputs, ids: Mapping[str, int], stated: Sequence[str]
) -> tuple[TableIO, Encoded]:
    """The executor that loads the input, and the input as ids. Only that executor's libraries are imported."""
    store = tables.pick(local=tables.choice != "frames" and inputs.fits_driver)
    if store.name == "local":
        from lakechase.execution.steps.driver_input import encode_on_driver

        return store, encode_on_driver(tables.local, inputs.read_on_driver(ids), ids, stated)
    return store, encode_in_session(tables.frames, inputs.read(ids, tables.frames.scratch_url), stated)
