"""Where a run stands once its input is loaded, and what there is to warn of in that input."""

from __future__ import annotations

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from lakechase.diagnostics.checks import BEFORE_THE_CHASE, diagnose
from lakechase.diagnostics.evidence import Evidence, rule_readers
from lakechase.diagnostics.file_notes import note_files
from lakechase.diagnostics.guard import skippable
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.execution.executor import Executor
from lakechase.loading.loaded_input import LoadedInput
from lakechase.sources import Inputs
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.level_set import LevelSet
from lakechase.store.version import Version


def first_checkpoint(
    loaded: LoadedInput, executor: Executor, version: Version, prover: Prover, inputs: Inputs, warnings: WarningLog
) -> Checkpoint:
    program = prover.program
    earlier = warnings.texts
    known = Guarantees(unknown=loaded.unknown)
    checkpoint = Checkpoint(loaded.table.rows, loaded.null_base, loaded.null_base, known=known)
    checkpoint.with_empty_rows = tuple(map(program.stored_as, inputs.with_empty_rows()))
    if loaded.repeats:
        checkpoint.repeated, checkpoint.repeated_with_nulls = (
            {name: counts[p] for name, p in version.ids.items() if p in counts} for counts in loaded.repeats
        )
    with skippable("rows of totals and thousands points", executor.tables, loaded.table.rows, warnings.warn):
        checkpoint.column_notes = note_files(inputs, program)
    facts = LevelSet((loaded.table,))
    readers = rule_readers(program.rules)
    evidence = Evidence(readers, executor, facts, prover, known, version.begin, checkpoint, loaded.absent)
    warnings.warn_of_all(diagnose(BEFORE_THE_CHASE, evidence))
    warnings.stop_if_strict()
    checkpoint.warnings = warnings.texts[len(earlier) :]
    return checkpoint
