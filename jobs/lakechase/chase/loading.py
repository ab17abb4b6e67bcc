"""Loading a version's input, and finding out what there is to know and to warn of in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.errors import LakechaseError
from chaseplan.model.terms import variables
from lakechase.chase.input_unknowns import unknown_positions
from lakechase.diagnostics.checks import BEFORE_THE_CHASE, diagnose
from lakechase.diagnostics.evidence import Evidence, rule_readers
from lakechase.diagnostics.file_notes import note_files
from lakechase.diagnostics.guard import skippable
from lakechase.diagnostics.repeated_rows import count_repeats, count_repeats_with_nulls, counted_predicates
from lakechase.diagnostics.warning_log import WarningLog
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
    tables: VersionTables, version: Version, prover: Prover, inputs: Inputs, warnings: WarningLog
) -> tuple[Loaded, Executor, Checkpoint]:
    """Level 0, written but not committed; an executor for it; and where a run stands after it."""
    program = prover.program
    earlier = warnings.texts
    ids = {predicate: version.ids[program.stored_as(predicate)] for predicate in version.ids}
    with engine_failures(inputs.diagnose):
        store, encoded = _encoded(tables, inputs, ids, stated_constants(program))
        batches = encoded.batches
        loaded = load(store, encoded, program, ids, version.begin.constants)

    shared = {fact.predicate for fact in program.facts if variables([fact])}
    shared.update(program.stored_as(name) for batch in batches if batch.labels for name in batch.predicates)
    known = Guarantees(unknown=unknown_positions([loaded.table], version.ids, program.arities, shared=shared))
    checkpoint = Checkpoint(loaded.table.rows, loaded.null_base, loaded.null_base, known=known)
    checkpoint.with_empty_rows = tuple(map(program.stored_as, inputs.with_empty_rows()))
    # In a session, counting takes another pass over the sources.
    if store.name == "local" or counted_predicates(program):
        with skippable("repeated rows", tables, loaded.table.rows, warnings.warn):
            tables.pick(local=store.name == "local")
            checkpoint.repeated = count_repeats(batches, program, loaded.table, version.ids)
            checkpoint.repeated_with_nulls = count_repeats_with_nulls(batches, version.ids)
    with skippable("rows of totals and thousands points", tables, loaded.table.rows, warnings.warn):
        checkpoint.column_notes = note_files(inputs, program)
    if not inputs.unchanged():
        raise LakechaseError("a source changed while it was being read; run again")

    executor = Executor(tables, version.ids, loaded.dictionary, loaded.table.rows, loaded.constants, loaded.null_base)
    facts = LevelSet((loaded.table,))
    readers = rule_readers(program.rules)
    evidence = Evidence(readers, executor, facts, prover, known, version.begin, checkpoint, loaded.absent)
    warnings.warn_of_all(diagnose(BEFORE_THE_CHASE, evidence))
    warnings.stop_if_strict()
    checkpoint.warnings = warnings.texts[len(earlier) :]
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
