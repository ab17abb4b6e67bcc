"""The chase on Apache Spark's DataFrames: its time beside a plain loop, and what a level costs."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.generate import once
from benchmarks.peers import SPARK_LOOP, beside_peers
from benchmarks.spark_events import LevelCost, level_costs, logging_flags
from benchmarks.timing import Scenario, Timed

NEW_FACTS = 10_000
_SMALL_LEVELS = 6


def beside_the_loop(scenario: Scenario, repeats: int) -> str:
    log = scenario.work / "log"
    runs = []
    for _ in range(repeats):
        shutil.rmtree(log, ignore_errors=True)
        runs.append(beside_peers(scenario, 1, [SPARK_LOOP], *logging_flags(log)))
    ours = median(run.seconds for run, _ in runs)
    theirs = median(peer.seconds for _, peers in runs if (peer := peers[SPARK_LOOP]))
    jobs = [level.jobs for level in level_costs(log, scenario.store)[1:]]
    times = f"{ours:.1f} s; {SPARK_LOOP} {theirs:.1f} s, ratio {ours / theirs:.2f}"
    return f"{times}; {len(jobs)} levels of {min(jobs)} to {max(jobs)} jobs, median {median(jobs):g}"


def small_levels(scale: float, work: Path) -> Iterator[tuple[str, str]]:
    """The same levels over two stores, of which one is ten times the other."""
    new = round(NEW_FACTS * scale)
    shuffled = []
    for stored in (200 * new, 2000 * new):
        took, (loading, first, *later) = _run(_chains(stored, new, work / f"chains-{stored}"), new)
        shuffled.append(max(level.shuffled_bytes for level in later))
        small = f"at most {shuffled[-1] / 1e6:.2f} MB, {max(level.tasks for level in later)} tasks"
        large = f"loading shuffles {_of_all(loading)}, and the first level {_of_all(first)}"
        size = sum(file.stat().st_size for file in (work / f"run-chains-{stored}/store").rglob("*.parquet"))
        result = f"{small}; {large}; the store has {size / 1e6:.0f} MB; {took.seconds:.0f} s in all"
        yield f"a level of {new:,} new facts over {stored:,} stored", result
    yield "its shuffle over the larger store, to that over the smaller", f"{shuffled[1] / shuffled[0]:.2f}"


def _of_all(cost: LevelCost) -> str:
    return f"{cost.shuffled_bytes / 1e6:.0f} MB in {cost.shuffled_rows:,} rows and {cost.tasks} tasks"


def _run(folder: Path, new: int) -> tuple[Timed, list[LevelCost]]:
    work = folder.with_name(f"run-{folder.name}")
    shutil.rmtree(work, ignore_errors=True)
    scenario = Scenario(folder / "rules.dlgp", folder / "data", folder / "queries.dlgp", work)
    took = scenario.ours(*logging_flags(work / "log"))
    if took.report["queries"]["q"]["rows"] != new:
        raise SystemExit(f"{took.report['queries']['q']['rows']} chains were followed to their ends, not {new}")
    return took, level_costs(work / "log", scenario.store)


def _chains(stored: int, new: int, target: Path) -> Path:
    """Half of the facts are nodes that are seen, and half are edges. Only `new` chains of edges lead to other nodes."""
    half = stored // 2
    on_chains = new * _SMALL_LEVELS
    tables = {
        "seen": f"SELECT i AS node FROM range({half}) AS numbers(i)",
        "edge": f"""
            SELECT IF(i < {new}, i, {half} + i - {new}) AS origin, {half} + i AS target
            FROM range({on_chains}) AS numbers(i)
            UNION ALL SELECT {stored} + i, {stored} + (i * 7919) % {half} FROM range({half - on_chains}) AS numbers(i)
        """,
    }

    def fill(folder: Path) -> None:
        (folder / "data").mkdir()
        for name, query in tables.items():
            duckdb.connect().sql(query).write_parquet(str(folder / f"data/{name}.parquet"))
        (folder / "rules.dlgp").write_text("seen(Y) :- seen(X), edge(X,Y).\n", encoding="utf-8")
        ends = f"[q] ?(X) :- seen(X), X >= {half + on_chains - new}.\n"
        (folder / "queries.dlgp").write_text(ends, encoding="utf-8")

    return once(target, fill)
