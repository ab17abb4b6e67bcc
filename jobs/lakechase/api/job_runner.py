"""`run_job`: a job file from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING

from chaseplan.errors import InputError, Place
from lakechase.answers.answer_folder import answer_folder
from lakechase.answers.result_files import deliver, stale_on_failure
from lakechase.answers.results import Result
from lakechase.api.arguments import Location, read_rules
from lakechase.api.job_file import read_job
from lakechase.api.run_and_query import run
from lakechase.engines.error_messages import engine_failures
from lakechase.engines.session import is_provided, lasting_session

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def run_job(job: Location, *, spark: SparkSession | None = None, rebuild: bool = False, strict: bool = False) -> Result:
    """Do what `lakechase run --job` does, and give the result. `spark` takes the place of the job's engine."""
    given = read_job(job)
    if not given.rules or not given.store:
        raise InputError("a job needs `rules` and a `store`", Place(str(job)), "add the one that is missing")
    folder = answer_folder(given.out, given.store)
    if not is_provided(spark) and (given.engine not in (None, "embedded") or given.master or given.settings):
        spark = lasting_session(given.engine, given.master, tuple(given.settings.items()))
    with stale_on_failure(folder, given.store, lambda: read_rules(given.rules, given.queries).program()):
        result = run(
            given.rules,
            store=given.store,
            data=given.sources,
            queries=given.queries,
            spark=spark,
            variant=given.variant or "restricted",
            depth=given.depth,
            limits=given.limits,
            rebuild=rebuild,
            executor=given.executor,
            strict=strict or given.strict,
            keep_going=given.keep_going,
            keep_missing=given.keep_missing,
            merge_names=given.merge_names,
        )
        if folder:
            with engine_failures():
                deliver(result, folder, given.store)
    return result
