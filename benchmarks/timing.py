"""Whole processes, timed in turn."""

import csv
import json
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks import nemo
from chaseplan.syntax.loader import load

LAKECHASE = str(Path(sys.executable).with_name("lakechase"))


class Timed(NamedTuple):
    """What one process took, and what it printed."""

    seconds: float
    # The peak resident memory of the process, without a JVM that it starts.
    gigabytes: float
    output: str = ""

    @property
    def report(self) -> Any:
        return json.loads(self.output)


class OutOfTime(Exception):
    """A process was stopped at its time limit."""


def timed(*command: object, most_seconds: float | None = None, exit_code: int = 0) -> Timed:
    words = [sys.executable, Path(__file__).with_name("measure.py"), most_seconds or 0, *command]
    measured = json.loads(subprocess.check_output([str(word) for word in words]))
    if measured is None:
        raise OutOfTime
    if measured["exit"] != exit_code:
        raise SystemExit(f"exit {measured['exit']}: {' '.join(map(str, command))[:500]}")
    return Timed(measured["seconds"], measured["gigabytes"], measured["output"])


def middle(runs: Sequence[Timed]) -> Timed:
    """The median time, with the greatest memory."""
    return Timed(median(run.seconds for run in runs), max(run.gigabytes for run in runs), runs[-1].output)


def read_answer(file: Path) -> set[tuple[str, ...]]:
    with file.open(newline="", encoding="utf-8") as opened:
        return set(map(tuple, list(csv.reader(opened))[1:]))


@dataclass(frozen=True)
class Scenario:
    """Rules, data and queries that both engines run, and a folder for what they write."""

    rules: Path
    data: Path
    queries: Path
    work: Path

    @property
    def store(self) -> Path:
        return self.work / "store"

    def ours(self, *more: object) -> Timed:
        for folder in (self.store, self.work / "ours"):
            shutil.rmtree(folder, ignore_errors=True)
        inputs = (self.rules, "--data", self.data, "--queries", self.queries)
        return timed(LAKECHASE, "run", *inputs, "--store", self.store, "--out", self.work / "ours", "--json", *more)

    def theirs(self, *, whole: bool = True, most_seconds: float | None = None) -> Timed:
        program = load([self.rules], [self.queries])
        file = self.work / "program.rls"
        shutil.rmtree(self.work / "nemo", ignore_errors=True)
        self.work.mkdir(parents=True, exist_ok=True)
        file.write_text(nemo.to_nemo(program, self.data, whole=whole), encoding="utf-8")
        names = [query.name for query in program.queries]
        return timed(sys.executable, nemo.__file__, file, self.work / "nemo", *names, most_seconds=most_seconds)

    def side_by_side(self, repeats: int, *more: object, whole: bool = True) -> tuple[Timed, Timed]:
        """Ours and Nemo's. No time is returned unless the answers agree."""
        ours, theirs = zip(*((self.ours(*more), self.theirs(whole=whole)) for _ in range(repeats)), strict=True)
        merges = bool(load([self.rules]).egds)
        for name in ours[-1].report["queries"]:
            found = read_answer(self.work / f"ours/{name}.csv")
            expected = nemo.answers(self.work / f"nemo/{name}.csv")
            # EGDs, which Nemo lacks, can only add answers.
            agree = found >= expected if merges else found == expected
            if not agree:
                raise SystemExit(f"{self.rules.name} {name}: {len(found)} rows here, {len(expected)} from Nemo")
        return middle(ours), middle(theirs)
