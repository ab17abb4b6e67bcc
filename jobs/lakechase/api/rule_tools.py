"""The functions that work on rules alone, and so start no Spark session."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from chaseplan.errors import InputError, did_you_mean
from chaseplan.stopwatch import doing, planning_time
from lakechase.api.arguments import Data, Rules, load_program, read_rules, split_data, warnings_of
from lakechase.diagnostics.warning_log import WarningLog

if TYPE_CHECKING:
    from chaseplan.model.program import Program
    from chaseplan.model.queries import Query
    from chaseplan.syntax.sql_printer import SqlTable
    from lakechase.sources import Described

Dialect = Literal["spark", "duckdb", "postgres"]


@dataclass(frozen=True)
class Analysis:
    classes: Mapping[str, bool]
    # For each class that fails, why, in the user's own rules.
    witnesses: Mapping[str, str]
    promise: str
    # Axioms of an ontology that no rule expresses.
    omitted: tuple[str, ...]
    # The stages of a run and the operators of each rule, if they were asked for.
    plan: str = ""


@dataclass(frozen=True)
class Rewriting:
    size: int
    depth: int
    complete: bool
    reason: str
    dlgp: str
    sql: str


@dataclass(frozen=True)
class Containment:
    # "yes", "no" or "unproven".
    outcome: str
    reason: str


@planning_time(None)
def analyze(rules: Rules, *, queries: Rules = (), plan: bool = False, merge_names: bool = False) -> Analysis:
    """The classes of the rules, and what a run can promise for them. With `plan`, also how a run would go."""
    from chaseplan.analysis import summary
    from chaseplan.normalize.passes import Phase, after_passes

    program = checked(load_program(rules, queries, lenient=True, merge_names=merge_names))
    found = summary.analyze(program)
    promise = found.promise
    split = after_passes(program, Phase.CHASE_IS_PLANNED)
    if split is not program:
        promise = (
            f"A run first splits the heads whose invented values a key determines. {summary.analyze(split).promise}"
        )
    return Analysis(found.classes, found.witnesses, promise, program.omitted, _plan_of(split) if plan else "")


@doing("writing the plan")
def _plan_of(program: Program) -> str:
    from chaseplan.plan.run_planner import chase_variant, plan_run
    from chaseplan.plan.run_printer import RunPrinter
    from chaseplan.procedures import prover_for

    prover = prover_for(program, chase_variant(program, "restricted"))
    return RunPrinter(prover, plan_run(prover)).text()


@planning_time(None)
def translate(rules: Rules, *, merge_names: bool = False) -> str:
    """The rules, facts and queries as DLGP, whatever they were read from."""
    files = read_rules(rules, merge_names=merge_names)
    WarningLog().warn_of_all(warnings_of(files.program()))
    return files.as_dlgp() + "\n"


@planning_time(None)
def rewrite(
    rules: Rules,
    queries: Rules = (),
    *,
    dialect: Dialect = "spark",
    data: Data = (),
    effort: float = 1,
    merge_names: bool = False,
) -> dict[str, Rewriting]:
    """Each query as a union of conjunctive queries over the input. `data` gives the SQL its tables and columns."""
    from chaseplan.rewriting.joined import unused_prefix
    from chaseplan.rewriting.without_store import Standalone
    from chaseplan.syntax.dlgp_printer import show
    from chaseplan.syntax.sql_printer import to_sql

    if dialect not in ("spark", "duckdb", "postgres"):
        raise InputError(f"there is no dialect {dialect!r}", hint="choose spark, duckdb or postgres")
    files = read_rules(rules, queries, merge_names=merge_names)
    WarningLog().warn_of_all(warnings_of(files.program()))
    described = _described(files.program(), data)
    columns = None if described is None else {name: table.columns for name, table in described.items()}
    program = checked(files.program(columns))
    if program.guessed:
        raise InputError(next(iter(program.guessed.values())).partition("\n")[0], hint="give the tables with --data")
    if not program.queries:
        raise InputError("no query was found in the files given", hint="name the queries with --queries")
    standalone = Standalone(program, effort)
    tables = _tables(program, described)
    found = {}
    for number, query in enumerate(program.queries, 1):
        union, depth, complete, reason, joined, multiplied_out = standalone.rewrite(query)
        if joined:
            sql = to_sql(query.columns, joined.union, tables, dialect, program.facts, joined.views)
        else:
            sql = to_sql(query.columns, union, tables, dialect, program.facts)
        if joined and not multiplied_out:
            size = len(joined.members)
            dlgp = joined.as_dlgp(query, unused_prefix(f"q{number}_part", program.arities), program.named)
        else:
            size = len(union)
            dlgp = show(replace(query, union=union), program.named)
        found[query.name] = Rewriting(size, depth, complete, reason, dlgp, sql)
    return found


@planning_time(None)
def contains(
    rules: Rules, inner: str, outer: str, *, queries: Rules = (), effort: float = 1, merge_names: bool = False
) -> Containment:
    """Whether every answer of the query named `inner` is one of `outer`, on any data that the rules allow."""
    from chaseplan import containment
    from chaseplan.rewriting import Budget

    program = checked(load_program(rules, queries, merge_names=merge_names))
    if program.guessed:
        return Containment("unproven", next(iter(program.guessed.values())).partition("\n")[0])
    first = _named(program, inner)
    second = _named(program, outer)
    if len(first.columns) != len(second.columns):
        raise InputError(
            f"{inner} has {len(first.columns)} column(s), but {outer} has {len(second.columns)}", second.place
        )
    found = containment.contains(program, first, second, Budget().scaled(effort))
    if found.outcome == "unproven" and containment.is_refutable(program, first, second):
        from lakechase.api.containment_runs import decided_by_runs

        found = decided_by_runs(program, first, second) or found
    return Containment(found.outcome, found.reason)


def checked(program: Program) -> Program:
    """The program with its top predicate defined, once it is known to be stratified."""
    from chaseplan.analysis.stratification import check_stratified
    from chaseplan.normalize.passes import Phase, after_passes

    program = after_passes(program, Phase.PREDICATES_ARE_KNOWN)
    check_stratified(program)
    return program


def _named(program: Program, name: str) -> Query:
    queries = {query.name: query for query in program.queries}
    if name not in queries:
        raise InputError(
            f"there is no query {name}", hint=did_you_mean(name, queries) or f"there are: {', '.join(queries)}"
        )
    return queries[name]


def _described(program: Program, data: Data) -> dict[str, Described] | None:
    from lakechase.sources import describe

    sources, frames = split_data(data)
    return describe(sources, frames, program) if sources or frames else None


def _tables(program: Program, described: Mapping[str, Described] | None) -> dict[str, SqlTable]:
    """With no data, every predicate has a table of its own name."""
    from chaseplan.syntax.iris import local_name
    from chaseplan.syntax.sql_printer import SqlTable

    if described is not None:
        return {predicate: SqlTable(table.name, table.sql_columns) for predicate, table in described.items()}
    local = [local_name(predicate) for predicate in program.arities]
    uses = Counter(local)
    return {
        predicate: SqlTable(
            (name if uses[name] == 1 else predicate,),
            program.named.get(predicate) or program.columns.get(predicate) or tuple(f"c{i + 1}" for i in range(arity)),
        )
        for name, (predicate, arity) in zip(local, program.arities.items(), strict=True)
    }
