"""The commands on rules alone: analyze, rewrite, contains and translate."""

from dataclasses import asdict
from typing import Annotated, Literal

from typer import Option

import lakechase
from lakechase.api.job_file import read_job
from lakechase.api.rule_tools import Dialect
from lakechase.cli import options as o
from lakechase.cli.options import app, required
from lakechase.cli.output import exit_unless, log, print_json, printable


@app.command(epilog="Example: lakechase analyze rules.dlgp")
def analyze(
    rules: o.Rules = None,
    queries: o.Queries = None,
    plan: Annotated[bool, Option("--plan", help="Show a run's stages and each rule's plan.")] = False,
    merge_names: o.MergeNames = False,
    job: o.JobFile = None,
    as_json: o.Json = False,
) -> None:
    """Show the classes of the rules, and what a run can promise for them."""
    job_file = read_job(job)
    rules = required(rules or job_file.rules, "RULES")
    merge_names = merge_names or job_file.merge_names
    found = lakechase.analyze(rules, queries=queries or job_file.queries, plan=plan, merge_names=merge_names)
    if as_json:
        print_json(asdict(found))
        return
    for name, holds in found.classes.items():
        label = name.replace("_", " ")
        verdict = "yes" if holds else "no"
        witness = found.witnesses.get(name, "")
        print(printable(f"{label:<21} {verdict:<5}{witness}".rstrip()))
    if found.omitted:
        print(printable("\n  ".join([f"\n{len(found.omitted)} axiom(s) left out:", *found.omitted])))
    print(printable(f"\n{found.promise}"))
    if found.plan:
        print(printable(f"\n{found.plan}"))


@app.command(
    epilog="Example: lakechase rewrite rules.dlgp --queries queries.dlgp --format sql --dialect duckdb --data tables"
)
def rewrite(
    rules: o.Rules = None,
    queries: o.Queries = None,
    language: Annotated[Literal["dlgp", "sql"], Option("--format")] = "dlgp",
    dialect: Annotated[Dialect, Option(help="The dialect of the SQL.")] = "spark",
    data: o.Data = None,
    effort: o.Effort = 1,
    merge_names: o.MergeNames = False,
    job: o.JobFile = None,
    as_json: o.Json = False,
) -> None:
    """Rewrite queries so that they need no rules. With --data, the SQL uses those tables' names and columns."""
    job_file = read_job(job)
    rules = required(rules or job_file.rules, "RULES")
    sources = data or job_file.sources
    found = lakechase.rewrite(
        rules,
        queries or job_file.queries,
        dialect=dialect,
        data=sources,
        effort=effort,
        merge_names=merge_names or job_file.merge_names,
    )
    if as_json:
        print_json({"queries": {name: asdict(rewriting) for name, rewriting in found.items()}})
    for name, rewriting in found.items():
        if not rewriting.complete:
            log.warning("%s is not proven complete: %s", name, rewriting.reason)
        if not as_json:
            proven = "complete" if rewriting.complete else "NOT proven complete"
            title = f"{ascii(name)[1:-1]}: {rewriting.size} conjunctive queries, depth {rewriting.depth}, {proven}"
            print(f"% {title}\n{rewriting.dlgp}\n" if language == "dlgp" else f"-- {title}\n{rewriting.sql};\n")
    exit_unless(all(rewriting.complete for rewriting in found.values()))


@app.command(epilog="Example: lakechase contains rules.dlgp --queries queries.dlgp --inner managed --outer staff")
def contains(
    inner: Annotated[str, Option(metavar="NAME", help="The query that may be contained.")],
    outer: Annotated[str, Option(metavar="NAME", help="The query that may contain it.")],
    rules: o.Rules = None,
    queries: o.Queries = None,
    effort: o.Effort = 1,
    merge_names: o.MergeNames = False,
    as_json: o.Json = False,
) -> None:
    """Say whether one query is contained in another under the rules: yes, no, or unproven (exit 4)."""
    found = lakechase.contains(
        required(rules, "RULES"), inner, outer, queries=queries or (), effort=effort, merge_names=merge_names
    )
    if as_json:
        print_json(asdict(found))
    else:
        print(printable(f"{found.outcome}: {found.reason}"))
    exit_unless(found.outcome != "unproven")


@app.command(epilog="Example: lakechase translate rules.dlgp")
def translate(rules: o.Rules = None, merge_names: o.MergeNames = False) -> None:
    """Print rules as DLGP: the translation of an OWL ontology or a ChaseBench scenario."""
    print(lakechase.translate(required(rules, "RULES"), merge_names=merge_names), end="")
