"""Timing a Datalog scenario beside its peers. No time is given unless the results agree."""

import json
import shutil
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from benchmarks import duckdb_job, nemo
from benchmarks.timing import OutOfTime, Scenario, Timed, middle, read_answer, timed
from chaseplan.syntax.loader import load

LOOP = "DuckDB loop"
RECURSIVE = "DuckDB's recursive query"
SPARK_LOOP = "plain loop on Spark"
NEMO = "Nemo"
NEMO_SECONDS = 100

_METHODS = {LOOP: "loop", RECURSIVE: "recursive"}
_DUCKDB_SCRIPT = Path(__file__).with_name("duckdb_peer.py")


def beside_peers(
    scenario: Scenario, repeats: int, peers: Sequence[str], *flags: str
) -> tuple[Timed, dict[str, Timed | None]]:
    """Our time and each peer's, taken in turn.

    A peer that ran out of time has None, and one that does not apply is left out.
    """
    job = duckdb_job.to_job(load([scenario.rules], [scenario.queries]), scenario.data)
    scenario.work.mkdir(parents=True, exist_ok=True)
    (scenario.work / "duckdb.json").write_text(json.dumps(job), encoding="utf-8")
    taking_part = [peer for peer in peers if peer != RECURSIVE or job["recursive"]]
    ours = []
    theirs = defaultdict(list)
    too_slow = set()
    for _ in range(repeats):
        ours.append(scenario.ours(*flags))
        for peer in taking_part:
            if peer in too_slow:
                continue
            try:
                theirs[peer].append(_checked_run(scenario, peer, ours[-1]))
            except OutOfTime:
                too_slow.add(peer)
    return middle(ours), {peer: None if peer in too_slow else middle(theirs[peer]) for peer in taking_part}


def _checked_run(scenario: Scenario, peer: str, ours: Timed) -> Timed:
    names = ours.report["queries"]
    if peer == NEMO:
        # Nemo does not say how many facts it has.
        took = scenario.theirs(most_seconds=NEMO_SECONDS)
        answers = {name: nemo.answers(scenario.work / f"nemo/{name}.csv") for name in names}
    else:
        out = scenario.work / _METHODS.get(peer, "spark")
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir()
        if peer == SPARK_LOOP:
            took = timed(
                sys.executable, "-m", "benchmarks.spark_peer", scenario.rules, scenario.queries, scenario.data, out
            )
        else:
            took = timed(sys.executable, _DUCKDB_SCRIPT, _METHODS[peer], scenario.work / "duckdb.json", out)
        answers = {name: read_answer(out / f"{name}.csv") for name in names}
        if took.report["facts"] != ours.report["facts"]:
            raise SystemExit(f"{scenario.rules}: {ours.report['facts']} facts here, {took.report['facts']} from {peer}")
    for name, expected in answers.items():
        found = read_answer(scenario.work / f"ours/{name}.csv")
        if found != expected:
            raise SystemExit(f"{scenario.rules} {name}: the {len(found)} rows here are not {peer}'s {len(expected)}")
    return took
