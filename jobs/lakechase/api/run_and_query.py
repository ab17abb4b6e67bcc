"""The functions that compute: `run` and `query`. Heavy imports wait until they are called."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, get_args

from chaseplan.errors import InputError, did_you_mean
from chaseplan.stopwatch import planning_time
from lakechase.answers.results import Result, result_of
from lakechase.api.arguments import Data, Location, Rules, Variant, read_rules, readables, split_data, warnings_of
from lakechase.chase.limits import Limits
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.engines.error_messages import engine_failures
from lakechase.engines.executor_choice import ExecutorChoice, executor_choice
from lakechase.engines.frame_compat import is_data_frame
from lakechase.engines.session import session_opener
from lakechase.sources import table_columns
from lakechase.store.journal import open_store
from lakechase.store.revisions import warnings_for_old_meanings
from lakechase.store.version import finished_version

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from lakechase.answers.evaluator import QueryEvaluator
    from lakechase.chase.job import Request


def run(
    rules: Rules,
    *,
    store: Location,
    data: Data = (),
    queries: Rules = (),
    spark: SparkSession | None = None,
    variant: Variant = "restricted",
    depth: int | None = None,
    limits: Limits | None = None,
    rebuild: bool = False,
    executor: ExecutorChoice | None = None,
    strict: bool = False,
    keep_going: bool = False,
    keep_missing: bool = False,
    merge_names: bool = False,
) -> Result:
    """Chase the data into the store, or resume or reuse an earlier run, and answer the queries.

    Without `spark`, the session of the DataFrames in `data` is used, or else an embedded one, if one is needed.
    Raises `InputError` for bad input, or for any warning if `strict`, and `InconsistentError` for inconsistent data.
    With `keep_going`, such data gives a result, which lists all its violations.
    With `merge_names`, an ontology's functional properties and keys merge two names where they would fail.
    """
    from chaseplan.analysis.stratification import check_stratified

    if variant not in get_args(Variant):
        raise InputError(f"there is no variant {variant!r}", hint=did_you_mean(variant, get_args(Variant)))
    if depth is not None and depth < 0:
        raise InputError(f"the depth is {depth}", hint="give a number that is 0 or more")
    choice = executor_choice(executor)
    warnings = WarningLog(strict=strict)
    limits = limits or Limits()
    with planning_time(limits.seconds):
        files = read_rules(rules, queries, merge_names=merge_names)
        program = files.program()
        warnings.warn_of_all(warnings_of(program))
        root = open_store(store, may_be_new=True)
        check_stratified(program)
        sources, frames = split_data(data)
        sessions = (frame.sparkSession for frame in frames.values() if is_data_frame(frame))
        session = session_opener(spark or next(sessions, None))

        from lakechase.chase.job import Request

        request = Request(files, sources, frames, root, variant, depth, limits, rebuild, choice, warnings, keep_going)
        with engine_failures():
            return _chase_and_answer(session, request, keep_missing=keep_missing)


def _chase_and_answer(session: Callable[[], SparkSession], request: Request, *, keep_missing: bool) -> Result:
    from lakechase.answers.evaluator import QueryEvaluator, require_consistent
    from lakechase.chase.job import ChaseJob

    warnings = request.warnings
    version, tables, prepared = ChaseJob(session, request).execute()
    warnings.warn_of_all(version.finish.warnings)
    require_consistent(version, warnings.texts)
    prover = prepared.prover
    evaluator = QueryEvaluator(tables, version, prover.program, prover)
    if prover.program.queries or request.depth is not None:
        return result_of(evaluator, warnings, keep_missing=keep_missing)
    known = evaluator.known
    goals = prepared.plan.strata[-1].goals
    proven = all(prover.prove(goal, known).complete or prover.choices_cover(goal, known) for goal in goals)
    proven = proven and not prover.omissions.effect(known).active
    return result_of(evaluator, warnings, keep_missing=keep_missing, complete_without_queries=proven)


def query(
    store: Location,
    queries: Rules,
    *,
    spark: SparkSession | None = None,
    version: int | None = None,
    executor: ExecutorChoice | None = None,
    strict: bool = False,
    keep_missing: bool = False,
) -> Result:
    """Answer queries over the newest finished version of the store, or the one named. The store is only read."""
    with engine_failures(), planning_time(None):
        warnings = WarningLog(strict=strict)
        reader = open_reader(store, queries, spark, version, executor, warnings)
        if not reader.program.queries:
            raise InputError("no query was found in the files given", hint="write one as [name] ?(X) :- p(X).")
        warnings.warn_of_all(reader.version.finish.warnings)
        return result_of(reader, warnings, keep_missing=keep_missing)


def open_reader(
    store: Location,
    queries: Rules,
    spark: SparkSession | None,
    number: int | None,
    executor: ExecutorChoice | None = None,
    warnings: WarningLog | None = None,
) -> QueryEvaluator:
    from chaseplan.syntax.loader import THING, with_queries

    choice = executor_choice(executor)
    version = finished_version(open_store(store), number)
    tables = table_columns(version.begin.columns)
    program = with_queries(replace(version.begin.program, queries=()), readables(queries), tables)
    (warnings or WarningLog()).warn_of_all([*warnings_of(program), *warnings_for_old_meanings(version)])
    if THING in program.arities and THING not in version.begin.program.arities:
        raise InputError(
            "the store does not list owl:Thing", hint="give this query to `lakechase run`, or drop the atom"
        )

    from lakechase.answers.evaluator import QueryEvaluator, require_consistent

    require_consistent(version)
    return QueryEvaluator(version.open_tables(session_opener(spark), choice), version, program)
