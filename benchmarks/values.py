"""Rules with built-ins beside hand-written SQL."""

import shutil
import sys
from decimal import Decimal
from functools import partial
from pathlib import Path

from benchmarks import sql_jobs
from benchmarks.generate import once
from benchmarks.timing import LAKECHASE, Timed, middle, read_answer, timed
from chaseplan.values.numbers import is_exact


def beside_sql(name: str, scale: float, work: Path, repeats: int, *flags: str) -> tuple[Timed, Timed]:
    """Ours and DuckDB's. No time is returned unless the answers agree."""
    folder = once(work / f"{name}-{scale:g}", partial(sql_jobs.write, name, scale))
    out = work / f"run-{name}"
    has_violations = sql_jobs.WORKLOADS[name].has_violations
    command = [LAKECHASE, "run", folder / "rules.dlgp", "--data", folder / "data", "--store", out / "store", *flags]
    command += ["--out", out / "ours", "--json", *(["--keep-going"] if has_violations else [])]
    ours = []
    theirs = []
    for _ in range(repeats):
        shutil.rmtree(out, ignore_errors=True)
        ours.append(timed(*command, exit_code=3 if has_violations else 0))
        theirs.append(timed(sys.executable, "-m", sql_jobs.__name__, name, folder / "data", out / "sql"))
    for file in (out / "sql").rglob("*.csv"):
        answer = file.relative_to(out / "sql")
        expected = _by_value(file)
        # A table of violations has further columns.
        found = {row[:1] if has_violations else row for row in _by_value(out / "ours" / answer)}
        if found != expected or not found:
            counts = f"{len(found)} rows here, {len(expected)} from DuckDB, {len(found & expected)} in both"
            raise SystemExit(f"{name}, {answer}: {counts}")
    return middle(ours), middle(theirs)


def _by_value(file: Path) -> set[tuple[str | Decimal, ...]]:
    """DuckDB writes a decimal with all its places."""
    return {tuple(Decimal(cell) if is_exact(cell) else cell for cell in row) for row in read_answer(file)}
