"""How `run` and `query` hand over their answers: as files, as a preview or as JSON."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from chaseplan.stopwatch import planning_time, working_on
from lakechase.answers.inconsistency import InconsistentError
from lakechase.answers.previews import SHOWN_ROWS, cell_text, counted, headline
from lakechase.answers.result_files import Delivered, Written, deliver
from lakechase.answers.results import Answer, Result
from lakechase.cli.output import exit_unless, log, print_json, print_table, printable
from lakechase.engines.error_messages import engine_failures
from lakechase.store.entries import Status

if TYPE_CHECKING:
    from lakechase.answers.fetched_rows import Fetched


def report_answers(result: Result, out: Path | None, store: str, *, as_json: bool) -> None:
    """Write or show the answers, the violations and the merged names."""
    with engine_failures(), planning_time(None), working_on("finding the answers"):
        delivered = deliver(result, out, store, only_counts=as_json and not out)
        for answer in result.answers.values():
            rows = delivered.answers.fetched[answer.name].rows
            where = _where(answer, delivered.answers)
            line = headline(answer.name, rows, answer.complete, answer.reason, where, answer.left_out)
            _report(line, answer, delivered.answers, as_json)
        for table in result.violations.values():
            violations = counted(delivered.violations.fetched[table.name].rows, "violation")
            line = f"{table.name}: {violations}{_where(table, delivered.violations)}"
            _report(line, table, delivered.violations, as_json)
        if result.merged_names:
            table = result.merged_names
            names = counted(delivered.merges.fetched[table.name].rows, "name")
            _report(f"{names} gave way to another{_where(table, delivered.merges)}", table, delivered.merges, as_json)
    if result.filled_nulls:
        line = f"a key or another equality filled {counted(result.filled_nulls, 'NULL')} of the input"
        (log.info if as_json else print)(line)
    if not result.answers and not result.complete:
        unproven = "the stored facts are right, but not proven complete; give queries, which need less to be proven"
        log.warning("%s", result.doubt or unproven)
    if as_json:
        print_json(_as_json(result, delivered))
    else:
        print(f"{result.status} at level {result.levels}, with {result.facts:,} facts in version {result.version}")


def exit_as_proven(result: Result) -> None:
    if result.status == Status.INCONSISTENT:
        raise typer.Exit(InconsistentError.exit_code)
    exit_unless(result.complete)


def _where(table: Answer, written: Written) -> str:
    return f" in {written.paths[table.name]}" if written.paths else ""


def _report(line: str, table: Answer, written: Written, as_json: bool) -> None:
    if as_json:
        log.info("%s", line)
        return
    print(printable(line))
    fetched = written.fetched[table.name]
    if not written.paths and (fetched.rows or not table.columns):
        _print_first_rows(table, fetched)


def _print_first_rows(answer: Answer, fetched: Fetched) -> None:
    rows, table = fetched
    shown = answer._first_rows(SHOWN_ROWS) if table is None else table.slice(0, SHOWN_ROWS)
    print_table(
        shown.column_names, (list(map(cell_text, row)) for row in zip(*shown.to_pydict().values(), strict=True))
    )
    if rows > SHOWN_ROWS:
        print(f" ... {rows - SHOWN_ROWS:,} more; --out writes them all")
    print()


def _as_json(result: Result, delivered: Delivered) -> dict[str, Any]:
    queries: dict[str, dict[str, Any]] = {}
    for name, answer in result.answers.items():
        rows = delivered.answers.fetched[name].rows
        queries[name] = {
            "rows": rows,
            "left_out": answer.left_out,
            "complete": answer.complete,
            "reason": answer.reason,
        }
        if name in delivered.answers.paths:
            queries[name]["file"] = str(delivered.answers.paths[name])
    consistent = "unproven" if result.doubt else "proven"
    return {
        "status": result.status,
        "levels": result.levels,
        "facts": result.facts,
        "version": result.version,
        "complete": result.complete,
        "consistent": "violated" if result.violations else consistent,
        "queries": queries,
        "violations": {name: fetched.rows for name, fetched in delivered.violations.fetched.items()},
        "merged_names": sum(fetched.rows for fetched in delivered.merges.fetched.values()),
        "filled_nulls": result.filled_nulls,
        "warnings": result.warnings,
    }
