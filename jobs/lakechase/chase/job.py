"""A run from start to finish: pick the version to reuse, resume or begin, load the data, and drive the chase."""

from __future__ import annotations

import hashlib
import json
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from chaseplan.completeness.prover import Prover
from chaseplan.errors import InputError, LakechaseError
from chaseplan.model.helper_names import cloud_kind
from chaseplan.model.program import Program
from chaseplan.normalize.passes import Phase, Setting, after_passes
from chaseplan.plan.run_plan import RunPlan
from chaseplan.plan.run_planner import chase_variant, plan_run
from chaseplan.procedures import prover_for
from chaseplan.stopwatch import working_on
from chaseplan.syntax.json_codec import dump_program, dump_rule
from chaseplan.syntax.loader import Files
from lakechase.chase.driver import Driver
from lakechase.chase.limits import Limits
from lakechase.chase.start import first_checkpoint
from lakechase.diagnostics.moved_columns import moved_columns
from lakechase.diagnostics.repeated_rows import counted_predicates
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.engines.error_messages import engine_failures
from lakechase.engines.executor_choice import ExecutorChoice
from lakechase.execution.executor import Executor
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.filesystem.folder import Folder
from lakechase.loading.loader import load_input
from lakechase.sources import Inputs, Source, resolve
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.entries import Abandon, Begin, Digests, Status
from lakechase.store.journal import FORMAT, Journal, StoreError, mark_as_store, now, version_numbers
from lakechase.store.revisions import revision_marks
from lakechase.store.version import State, Version, newest_first
from lakechase.store.version_tables import VersionTables

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger("lakechase")


@dataclass(frozen=True)
class Request:
    """The arguments of `run`, once they are read and checked."""

    files: Files
    sources: Sequence[Source]
    # The caller's own tables, by predicate.
    frames: Mapping[str, object]
    store: Folder
    variant: str
    depth: int | None
    limits: Limits
    rebuild: bool
    executor: ExecutorChoice
    warnings: WarningLog
    keep_going: bool = False


@dataclass(frozen=True)
class Prepared:
    """A request with its sources found. It is planned only if a chase or a proof needs the plan."""

    request: Request
    inputs: Inputs
    prover: Prover

    @cached_property
    def plan(self) -> RunPlan:
        return plan_run(self.prover, self.request.depth)

    def is_served_by(self, version: Version) -> bool:
        """A fixpoint serves any queries; a bounded chase only those that it was planned for."""
        if version.state is not State.FINISHED or version.begin.digests.theory != self._theory_digest:
            return False
        assert version.checkpoint is not None
        if not version.checkpoint.has_counted_repeats and counted_predicates(self.prover.program):
            # An aggregate must be able to warn of repeated rows, and they were not counted.
            return False
        same_request = version.begin.digests.request == self._request_digest
        if version.finish.broken or (version.finish.violation and self.request.keep_going):
            # One run stopped at the first violation, or may have, and the other did not.
            return same_request
        ran_to_the_end = version.finish.status is not Status.BOUNDED and not version.finish.guarantees.stopped
        if not ran_to_the_end and any(map(cloud_kind, version.begin.predicates)):
            # Another release may have cut the queries into other parts, which prove nothing to this one.
            return version.begin.digests == self._digests
        return same_request or ran_to_the_end

    def continues(self, version: Version) -> bool:
        # Another release may plan or store otherwise, and neither can change halfway.
        return version.state is State.UNFINISHED and version.begin.digests == self._digests

    def begin_entry(self) -> Begin:
        program = self.prover.program
        return Begin(
            digests=self._digests,
            program=program,
            predicates=tuple({**program.arities, **self.plan.helper_arities}),
            rules=self.plan.numbered_rules,
            pieces=len(self.prover.tgds),
            variant=self.prover.variant,
            stages=tuple(stage.reason for stage in self.plan.stages),
            origins=self.inputs.origins,
            columns=self.inputs.columns,
            stated=tuple(sorted({fact.predicate for fact in program.facts})),
            pins=self.inputs.pins,
            time=now(),
        )

    @cached_property
    def _digests(self) -> Digests:
        stages = [
            [(stage.procedure.name, stage.depth, len(stage.fired)) for stage in stratum.stages]
            for stratum in self.plan.strata
        ]
        rules = [dump_rule(rule, places=False) for rule in self.plan.numbered_rules]
        return Digests(self._theory_digest, self._request_digest, _digest([stages, rules, FORMAT]))

    @cached_property
    def _theory_digest(self) -> str:
        program = self.prover.program
        rules = [dump_rule(rule, places=False) for rule in program.rules]
        theory: list[object] = [rules, program.omitted, program.facts, self.prover.variant, self.request.depth]
        theory += revision_marks(program)
        if program.footprints or program.has_unions:
            # They decide which negations are read and which answers are complete.
            theory.append([program.footprints, program.has_unions])
        return _digest([*theory, self.inputs.fingerprint])

    @cached_property
    def _request_digest(self) -> str:
        queries = dump_program(Program(queries=self.prover.program.queries))["queries"]
        kept_going = ["keep going"] if self.request.keep_going else []
        return _digest([queries, asdict(self.request.limits), *kept_going])


class ChaseJob:
    def __init__(self, session: Callable[[], SparkSession], request: Request) -> None:
        self._session = session
        self._request = request
        # What this input warns of beside the last version's. The new version keeps it.
        self._since_last: list[str] = []

    def execute(self) -> tuple[Version, VersionTables, Prepared]:
        """The finished version that answers the request, with its tables."""
        latest = None if self._request.rebuild else self._latest()
        prepared = self._prepare_to_resume(latest) or self._prepare(pins={})
        self._since_last = moved_columns(self._request.store, prepared.prover.program, prepared.inputs.columns)
        self._request.warnings.warn_of_all(self._since_last)
        self._request.warnings.stop_if_strict()
        if latest and prepared.is_served_by(latest):
            log.info("version %d is up to date, so there is nothing to chase", latest.number)
            latest.check_tables()
            return latest, latest.open_tables(self._session, self._request.executor), prepared
        if latest and prepared.continues(latest):
            log.info("resuming version %d with %d level(s) committed", latest.number, len(latest.levels))
            latest.check_tables()
            version = latest
        else:
            version = self._begin(prepared)
        tables = version.open_tables(self._session, self._request.executor)
        try:
            self._drive(tables, version, prepared)
        finally:
            tables.release()
        return version, tables, prepared

    def _latest(self) -> Version | None:
        return next((version for version in newest_first(self._request.store) if version.state.has_tables), None)

    def _prepare_to_resume(self, version: Version | None) -> Prepared | None:
        """An unfinished version goes on with the Delta versions that it first read. None if it cannot."""
        if version is None or version.state is not State.UNFINISHED or not version.begin.pins:
            return None
        try:
            with engine_failures():
                prepared = self._prepare(version.begin.pins)
        except LakechaseError:
            return None
        return prepared if prepared.continues(version) else None

    def _prepare(self, pins: Mapping[str, int]) -> Prepared:
        request = self._request
        warn = request.warnings.warn
        inputs = resolve(self._session, request.sources, request.frames, request.files.program(), warn, pins)
        program = request.files.program(inputs.table_columns)
        inputs.check_arities(program)
        request.warnings.warn_of_all(request.files.idle_keys(program, inputs.arities))
        program = replace(program, arities={**inputs.arities, **program.arities})
        kept = [predicate for predicate, choice in inputs.repeats.items() if choice == "keep"]
        program = after_passes(program, Phase.PREDICATES_ARE_KNOWN, Setting(kept=kept))
        variant = chase_variant(program, request.variant)
        if request.depth is None:
            program = after_passes(program, Phase.CHASE_IS_PLANNED, Setting(loaded=inputs.arities, variant=variant))
        if variant != request.variant:
            log.info("using the semi-oblivious chase, which negation on invented values and disjunction need")
        return Prepared(request, inputs, prover_for(program, variant))

    def _begin(self, prepared: Prepared) -> Version:
        root = self._request.store
        entry = prepared.begin_entry()
        mark_as_store(root)
        while True:
            version = Version(Journal(root, max(version_numbers(root), default=0) + 1))
            if version.state is State.EMPTY:
                committed = version.try_commit(entry)
                if committed:
                    return version

    def _drive(self, tables: VersionTables, version: Version, prepared: Prepared) -> None:
        try:
            start = self._resume if version.checkpoint else self._start
            start(tables, version, prepared).run()
        except InputError as error:
            # The same input would fail the same way, so there is nothing to resume.
            with suppress(StoreError):
                version.commit(Abandon(str(error)))
                version.delete_unnamed()
            raise
        except StoreError:
            raise
        except Exception:
            version.require_unchanged()
            raise

    def _resume(self, tables: VersionTables, version: Version, prepared: Prepared) -> Driver:
        assert version.checkpoint is not None
        dictionary = Dictionary(version.dictionary)
        input_facts = version.checkpoint.input_facts
        texts = dict.fromkeys(version.begin.constants)
        constants = dictionary.look_up(tables.for_work(input_facts), texts)
        executor = Executor(tables, version.ids, dictionary, input_facts, constants, version.checkpoint.input_base)
        executor.follow_names()
        return self._driver(executor, version, prepared, version.checkpoint.copy())

    def _start(self, tables: VersionTables, version: Version, prepared: Prepared) -> Driver:
        """Load and commit level 0."""
        started = time.monotonic()
        with working_on("loading the input"):
            prover, inputs = prepared.prover, prepared.inputs
            counts_repeats = bool(counted_predicates(prover.program))
            loaded = tables.with_fallback(
                lambda: load_input(tables, version, prover.program, inputs, counts_repeats=counts_repeats)
            )
            dictionary, constants = Dictionary(loaded.dictionary), dict(loaded.constants)
            executor = Executor(tables, version.ids, dictionary, loaded.table.rows, constants, loaded.null_base)
            checkpoint = first_checkpoint(loaded, executor, version, prover, inputs, self._request.warnings)
            checkpoint.warnings = (*self._since_last, *checkpoint.warnings)
            driver = self._driver(executor, version, prepared, checkpoint)
            driver.commit_input(loaded.table, started)
        return driver

    def _driver(self, executor: Executor, version: Version, prepared: Prepared, at: Checkpoint) -> Driver:
        request = self._request
        return Driver(
            executor, version, prepared.prover, prepared.plan, request.limits, at, keep_going=request.keep_going
        )


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, check_circular=False).encode()).hexdigest()
