"""`report`: one self-contained HTML page for a store or a rule set. It starts no engine."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from chaseplan.errors import InputError
from chaseplan.plan.statistics import Age
from lakechase.api.arguments import Location, Rules, load_program
from lakechase.api.rule_tools import checked
from lakechase.api.store_admin import status_of
from lakechase.filesystem.folder import without_secrets
from lakechase.store.journal import open_store
from lakechase.store.version import Version, finished_version


def report(
    *, store: Location | None = None, rules: Rules = (), version: int | None = None, merge_names: bool = False
) -> str:
    """The page's HTML, for either a store or rules."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    from chaseplan.analysis import summary
    from chaseplan.normalize.head_pieces import as_conjunctions
    from lakechase.html_report.predicate_graph import draw

    if (store is None) == (not rules):
        raise InputError("a report is for a store or for rules", hint="give one of the two")
    found = None if store is None else finished_version(open_store(store), version)
    program = found.begin.program if found else checked(load_program(rules, lenient=True, merge_names=merge_names))
    facts = dict.fromkeys(program.predicates, 0)
    if found:
        facts = {name: found.facts.counts[Age.ALL][found.ids[name]] for name in program.predicates}
    tgds = program.tgds + as_conjunctions(program.disjunctions)
    loader = FileSystemLoader(Path(__file__).parent.parent / "html_report")
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.filters["thousands"] = "{:,}".format
    return pages.get_template("page.html").render(
        program=program,
        analysis=summary.analyze(program),
        drawing=draw(tgds, facts),
        facts=sorted(facts.items(), key=lambda pair: (-pair[1], pair[0])),
        stored=_stored(found) if found else None,
    )


def _stored(version: Version) -> dict[str, Any]:
    """What the page shows about a store's version."""
    from chaseplan.procedures import prover_for
    from chaseplan.syntax.dlgp_printer import show
    from lakechase.html_report.charts import chart

    status = status_of(version)
    columns = {"Facts": "facts", "Nulls": "nulls", "Seconds": "seconds"}
    charts = [chart(title, [getattr(level, name) for level in status.levels]) for title, name in columns.items()]
    doubted = bool(prover_for(version.begin.program, version.begin.variant).doubt(version.finish.guarantees))
    return {
        "name": Path(version.root.path).name,
        "status": status,
        "complete": set(status.complete_for),
        "charts": charts,
        "violation": version.finish.violation,
        "broken": version.broken,
        "doubted": doubted,
        "queries": [(query.name, show(query)) for query in version.begin.program.queries],
        "sources": _sources(version),
    }


def _sources(version: Version) -> list[tuple[str, str, str]]:
    """Each input predicate, with where it was read and its columns."""
    begin = version.begin
    return [
        (name, without_secrets(", ".join(origins)), ", ".join(column for column, _ in begin.columns.get(name, ())))
        for name, origins in sorted(begin.origins.items())
    ]
