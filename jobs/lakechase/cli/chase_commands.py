"""The commands that compute with an engine: run, query and export."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Annotated, Any, Literal

from typer import Exit, Option

import lakechase
from lakechase.answers.answer_folder import answer_folder
from lakechase.answers.result_files import stale_on_failure
from lakechase.api.arguments import Variant, read_rules
from lakechase.api.export_tables import Format
from lakechase.api.job_file import read_job
from lakechase.cli import options as o
from lakechase.cli.answer_output import exit_as_proven, report_answers
from lakechase.cli.engine import choose_engine
from lakechase.cli.options import app, either, required
from lakechase.cli.output import exit_unless, log, print_json, printable
from lakechase.sources import parse_source


@app.command(
    epilog="Example: lakechase run rules.dlgp --data tables --queries queries.dlgp --store store --out answers"
)
def run(
    rules: o.Rules = None,
    data: o.Data = None,
    queries: o.Queries = None,
    store: o.Store = None,
    out: o.Out = None,
    depth: Annotated[int | None, Option(min=0, metavar="N", help="Chase N levels. By default the run chooses.")] = None,
    variant: Annotated[Variant | None, Option(help="The default is restricted.")] = None,
    max_levels: Annotated[int | None, Option(min=0, metavar="N", help="Stop after this level.")] = None,
    max_facts: Annotated[int | None, Option(min=0, metavar="N", help="Stop before the store outgrows this.")] = None,
    max_seconds: Annotated[float | None, Option(min=0, metavar="S", help="Stop planning and chasing by then.")] = None,
    header: Annotated[bool | None, Option("--header/--no-header", help="Whether CSV files have a header row.")] = None,
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="What separates the cells of CSV files.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The encoding of text data, such as cp1252.")] = None,
    skip_rows: Annotated[int | None, Option(min=0, metavar="N", help="Rows to skip above the header.")] = None,
    date_format: Annotated[str | None, Option(metavar="FORMAT", help="Of text files' dates, such as %d.%m.%Y.")] = None,
    decimal_comma: Annotated[
        bool | None, Option("--decimal-comma/--decimal-point", help="Whether text files write 1234.5 as 1.234,5.")
    ] = None,
    repeats: Annotated[
        Literal["keep", "drop"] | None, Option(help="Whether a source's equal rows all count in an aggregate.")
    ] = None,
    rebuild: Annotated[bool, Option("--rebuild", help="Build a new version even if nothing changed.")] = False,
    verbose: Annotated[bool, Option("--verbose", help="Show the plan of each level.")] = False,
    keep_going: Annotated[
        bool, Option("--keep-going", help="Finish in spite of violations, and list them all. The exit code is 3.")
    ] = False,
    keep_missing: o.KeepMissing = False,
    merge_names: o.MergeNames = False,
    strict: o.Strict = False,
    engine: o.Engine = None,
    master: o.Master = None,
    executor: o.Executor = None,
    job: o.JobFile = None,
    as_json: o.Json = False,
) -> None:
    """Chase the data into a store and answer the queries."""
    if verbose:
        log.setLevel(logging.DEBUG)
    job_file = read_job(job)
    choose_engine(engine, master, job_file)
    store = required(store or job_file.store, "--store")
    folder = answer_folder(out or job_file.out, store)
    csv_options = _given(header=header, delimiter=delimiter, encoding=encoding, skip_rows=skip_rows)
    csv_options |= _given(date_format=date_format, decimal_comma=decimal_comma, repeats=repeats)
    sources = map(parse_source, data) if data else job_file.sources
    rules = required(rules or job_file.rules, "RULES")
    queries = queries or job_file.queries
    with stale_on_failure(folder, store, lambda: read_rules(rules, queries).program()), inconsistency_reported(as_json):
        result = lakechase.run(
            rules,
            store=store,
            data=[replace(source, **csv_options) for source in sources],
            queries=queries,
            variant=variant or job_file.variant or "restricted",
            depth=either(depth, job_file.depth),
            limits=replace(job_file.limits, **_given(levels=max_levels, facts=max_facts, seconds=max_seconds)),
            rebuild=rebuild,
            executor=executor or job_file.executor,
            strict=strict or job_file.strict,
            keep_going=keep_going or job_file.keep_going,
            merge_names=merge_names or job_file.merge_names,
            keep_missing=keep_missing or job_file.keep_missing,
        )
        report_answers(result, folder, store, as_json=as_json)
    exit_as_proven(result)


@app.command(epilog="Example: lakechase query --store store --queries queries.dlgp --out answers")
def query(
    more: o.MoreQueries = None,
    store: o.Store = None,
    queries: o.Queries = None,
    out: o.Out = None,
    keep_missing: o.KeepMissing = False,
    strict: o.Strict = False,
    version: o.Version = None,
    engine: o.Engine = None,
    master: o.Master = None,
    executor: o.Executor = None,
    job: o.JobFile = None,
    as_json: o.Json = False,
) -> None:
    """Answer queries over a finished store, which is only read."""
    job_file = read_job(job)
    choose_engine(engine, master, job_file)
    store = required(store or job_file.store, "--store")
    folder = answer_folder(out or job_file.out, store)
    paths = required([*(queries or ()), *(more or ())] or job_file.queries, "--queries")
    with stale_on_failure(folder, store, lambda: read_rules((), paths).program()), inconsistency_reported(as_json):
        result = lakechase.query(
            store,
            paths,
            version=version,
            executor=executor or job_file.executor,
            strict=strict or job_file.strict,
            keep_missing=keep_missing or job_file.keep_missing,
        )
        report_answers(result, folder, store, as_json=as_json)
    exit_as_proven(result)


@app.command(epilog="Example: lakechase export --store store --out tables --format parquet --predicate employee")
def export(
    store: o.Store = None,
    out: Annotated[str | None, Option(metavar="DIR", help="The folder or remote location for the tables.")] = None,
    predicate: Annotated[list[str] | None, Option(metavar="NAME", help="By default, all predicates.")] = None,
    queries: o.Queries = None,
    table_format: Annotated[Format | None, Option("--format", help="The default is delta.")] = None,
    keep_nulls: Annotated[bool, Option("--keep-nulls", help="Keep rows with nulls, and write their labels.")] = False,
    keep_missing: o.KeepMissing = False,
    violations: Annotated[bool, Option("--violations", help="Write each rule's violations below DIR.")] = False,
    merged_names: Annotated[bool, Option("--merged-names", help="Write the names that ~ merged below DIR.")] = False,
    escape_formulas: Annotated[
        bool, Option("--escape-formulas", help="Make CSV safe to open in a spreadsheet.")
    ] = False,
    version: o.Version = None,
    engine: o.Engine = None,
    master: o.Master = None,
    executor: o.Executor = None,
    job: o.JobFile = None,
    as_json: o.Json = False,
) -> None:
    """Write predicates or queries as ordinary tables."""
    job_file = read_job(job)
    choose_engine(engine, master, job_file)
    wanted = job_file.export | _given(
        out=out, predicates=predicate or None, queries=queries or None, format=table_format
    )
    wanted |= _given(keep_nulls=keep_nulls or None, escape_formulas=escape_formulas or None)
    wanted |= _given(
        keep_missing=keep_missing or None, violations=violations or None, merged_names=merged_names or None
    )
    wanted |= _given(executor=executor or job_file.executor)
    target = required(wanted.pop("out", None), "--out")
    with inconsistency_reported(as_json):
        tables = lakechase.export(required(store or job_file.store, "--store"), target, version=version, **wanted)
    if as_json:
        print_json({"tables": {name: asdict(table) for name, table in tables.items()}})
    else:
        for name, table in tables.items():
            doubt = "" if table.complete else f"; NOT proven complete: {table.reason}"
            missing = f"; {table.left_out:,} left out for a NULL (--keep-missing writes them)" if table.left_out else ""
            print(printable(f"{name}: {table.location}{missing}{doubt}"))
    if not all(table.consistent for table in tables.values()):
        raise Exit(lakechase.InconsistentError.exit_code)
    exit_unless(all(table.complete for table in tables.values()))


@contextmanager
def inconsistency_reported(as_json: bool) -> Iterator[None]:
    """With --json, print an inconsistency as the command's JSON object before it ends the command."""
    try:
        yield
    except lakechase.InconsistentError as error:
        if as_json:
            violation = {"message": str(error), "rules": error.rules, "witnesses": error.witnesses}
            counts = {"levels": error.levels, "facts": error.facts}
            print_json(
                {"status": "inconsistent", **counts, "queries": {}, "violation": violation, "warnings": error.warnings}
            )
        raise


def _given(**values: Any) -> dict[str, Any]:
    """The options that the user gave."""
    return {name: value for name, value in values.items() if value is not None}
