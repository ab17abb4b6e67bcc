"""`export`: predicates and queries of a store as ordinary tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from chaseplan.errors import InputError, did_you_mean
from chaseplan.model.queries import Query, atomic_query
from chaseplan.stopwatch import planning_time, working_on
from lakechase.api.arguments import Location, Rules
from lakechase.api.run_and_query import open_reader
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.engines.error_messages import engine_failures
from lakechase.engines.executor_choice import ExecutorChoice
from lakechase.engines.session import is_provided
from lakechase.filesystem.folder import Folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from lakechase.answers.evaluator import QueryEvaluator

Format = Literal["delta", "parquet", "csv"]


@dataclass(frozen=True)
class Exported:
    """A table that was written, and whether its rows are proven complete."""

    location: str
    complete: bool
    reason: str
    # The rows that hold a NULL of the input, unless they were kept.
    left_out: int = 0
    # False if the run kept going in spite of violations.
    consistent: bool = True


def export(
    store: Location,
    out: Location,
    *,
    predicates: Sequence[str] = (),
    queries: Rules = (),
    format: Format = "delta",
    keep_nulls: bool = False,
    escape_formulas: bool = False,
    spark: SparkSession | None = None,
    version: int | None = None,
    executor: ExecutorChoice | None = None,
    keep_missing: bool = False,
    violations: bool = False,
    merged_names: bool = False,
) -> dict[str, Exported]:
    """Write one table for each predicate and query named; if none is, for every predicate that can hold a fact.

    Rows with nulls are left out. `keep_missing` writes a NULL of the input as NULL, and `keep_nulls` others as labels.
    `violations` asks for a table for each constraint and EGD, and `merged_names` for that of `~`.
    """
    from lakechase.answers.answer_folder import MERGES, VIOLATIONS
    from lakechase.answers.kept_nulls import KeptNulls
    from lakechase.answers.listings import names_listing, violation_listings
    from lakechase.exports.exporter import Exporter
    from lakechase.exports.null_labels import stable_labels

    if format not in ("delta", "parquet", "csv"):
        raise InputError(f"there is no format {format!r}", hint="choose delta, parquet or csv")
    if f"{Folder(out)}/".startswith(f"{Folder(store)}/"):
        raise InputError("the output folder lies inside the store", hint="name another folder")
    with engine_failures(), planning_time(None), working_on("exporting"):
        reader = open_reader(store, queries, spark, version, executor)
        chosen = _queries_to_export(reader, predicates, by_default=not (violations or merged_names))
        listings = {
            VIOLATIONS: violation_listings(reader, also_empty=True) if violations else [],
            MERGES: [names_listing(reader)] if merged_names else [],
        }
        short_names = list(_short_names(chosen).values())
        for name in short_names:
            if listings.get(name.casefold()):
                raise InputError(
                    f"{name} names a table and a folder of tables", hint="export them to different folders"
                )
        WarningLog().warn_of_all(reader.warnings_of_values(reader.program.queries))
        # A platform's session gives new tables its own default properties, which their readers may need.
        keeps_to_the_session = reader.tables.choice == "auto" and is_provided(spark)
        exporter = Exporter(reader, Folder(out), format, escape_formulas, keeps_to_the_session)
        consistent = not reader.version.broken
        done = {}
        with stable_labels(reader, Folder(out)) as labels:
            kept = KeptNulls(keep_missing, keep_nulls, labels if keep_nulls else None)
            written = exporter.write_answers(chosen, short_names, kept)
            for query, (path, proof) in zip(chosen, written, strict=True):
                left_out = 0 if kept.any else reader.left_out(query, proof)
                done[query.name] = Exported(path, proof.complete, proof.reason, left_out, consistent)
            doubt = reader.prover.doubt(reader.known)
            for below, listed in listings.items():
                for name, path in exporter.write_listings(listed, below, KeptNulls(True, True, labels)).items():
                    done[f"{below}/{name}"] = Exported(
                        path, not doubt, doubt or "the data is consistent", 0, consistent
                    )
        return done


def _queries_to_export(reader: QueryEvaluator, predicates: Sequence[str], *, by_default: bool) -> list[Query]:
    """The queries to export, with one for each predicate that is named."""
    from chaseplan.syntax.loader import resolve_predicate

    program = reader.program
    names = [resolve_predicate(name, program) for name in predicates]
    for name in names:
        if name not in program.predicates:
            raise InputError(f"the store has no predicate {name}", hint=did_you_mean(name, program.predicates))
        if name in {query.name for query in program.queries}:
            raise InputError(f"{name} names both a predicate and a query", hint="export them to different folders")
    if by_default and not names and not program.queries:
        possible = _predicates_that_can_hold_facts(reader)
        names = [name for name in program.predicates if name in possible]
    unnamed = [(name, program.arities[name]) for name in dict.fromkeys(names)]
    return [*(Query(name, ("",) * arity, (atomic_query(name, arity),)) for name, arity in unnamed), *program.queries]


def _predicates_that_can_hold_facts(reader: QueryEvaluator) -> set[str]:
    from chaseplan.analysis.dependencies import derived_by

    return {*reader.version.begin.origins, *reader.version.begin.stated, *derived_by(reader.prover.with_choices)}


def _short_names(chosen: Sequence[Query]) -> dict[str, str]:
    """An IRI goes by its local name, where no other table does."""
    from chaseplan.syntax.iris import local_name

    local = [local_name(query.name) if "://" in query.name else query.name for query in chosen]
    return {q.name: name if local.count(name) == 1 else q.name for q, name in zip(chosen, local, strict=True)}
