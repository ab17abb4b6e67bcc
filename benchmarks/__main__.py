"""python -m benchmarks [NAME...]: times lakechase beside Nemo and DuckDB, and prints a Markdown table."""

import argparse
import gc
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import median

import lakechase
from benchmarks import everyday, generate, merges, spark_levels, table_workloads, value_workloads
from benchmarks.peers import LOOP, NEMO, NEMO_SECONDS, RECURSIVE, beside_peers
from benchmarks.strong_links import endless_beside_finite
from benchmarks.timing import LAKECHASE, Scenario, Timed, middle, read_answer, timed
from benchmarks.values import beside_sql
from chaseplan.analysis.separability import why_not_separable
from chaseplan.budget import Budget
from chaseplan.model.queries import CQ, Query, atomic_query
from chaseplan.syntax.dlgp_printer import show
from chaseplan.syntax.loader import load, parse_dlgp

Rows = Iterator[tuple[str, str]]


@dataclass
class Suite:
    """Each public method is one benchmark, and yields rows of the table."""

    inputs: Path
    work: Path
    repeats: int
    # The size of the generated everyday workloads.
    scale: float = 1.0
    # How long GraphFrames may take.
    peer_seconds: float = merges.PEER_SECONDS

    def _chasebench(self, name: str, data: Path, queries: str = "queries") -> Scenario:
        folder = self.inputs / "chasebench" / name
        return Scenario(folder, data, folder / queries, self.work / f"run-{name}-{data.name}")

    def _lubm(self, copies: int) -> Scenario:
        source = self.inputs / "chasebench/LUBM/data"
        if copies > 1:
            source = generate.lubm(source, copies, self.work / f"lubm-{copies}")
        return self._chasebench("LUBM", source)

    def _generated(self, folder: Path) -> Scenario:
        return Scenario(folder / "rules.txt", folder / "data", folder / "queries.txt", self.work / f"run-{folder.name}")

    def _everyday(self, name: str) -> Scenario:
        if name == "galen":
            folder = self.inputs / "galen"
            return Scenario(folder, folder / "data", folder / "queries", self.work / "run-galen")
        return self._generated(everyday.write(name, self.scale, self.work / f"{name}-{self.scale:g}"))

    def _alone(self, scenario: Scenario) -> Timed:
        return middle([scenario.ours() for _ in range(self.repeats)])

    @cached_property
    def _hundred(self) -> tuple[Timed, Timed]:
        return self._lubm(100).side_by_side(self.repeats)

    def everyday(self) -> Rows:
        for name in (*everyday.GENERATORS, "galen"):
            yield name, _ratios(*beside_peers(self._everyday(name), self.repeats, [LOOP, RECURSIVE, NEMO]))

    def _beside_sql(self, names: Iterable[str], *flags: str) -> Rows:
        for name in names:
            ours, theirs = beside_sql(name, self.scale, self.work, self.repeats, *flags)
            yield " ".join([name, *flags]), _ratios(ours, {"hand-written SQL": theirs})

    def values(self) -> Rows:
        return self._beside_sql(value_workloads.WORKLOADS)

    def tables(self) -> Rows:
        return self._beside_sql(table_workloads.WORKLOADS)

    def tables_on_frames(self) -> Rows:
        return self._beside_sql(table_workloads.WORKLOADS, "--executor", "frames")

    def warded(self) -> Rows:
        endless, finite = endless_beside_finite(int(100_000 * self.scale), self.work, self.repeats)
        yield "strong links with endless chains of control", _ratios(endless, {"without the chains": finite})

    def frames(self) -> Rows:
        for name in ("compatriots", "triangles"):
            ours, peers = beside_peers(self._everyday(name), self.repeats, [LOOP], "--executor", "frames")
            yield f"{name} on DataFrames", _ratios(ours, peers)

    def spark_levels(self) -> Rows:
        for name in ("andersen", "closure"):
            yield f"{name} on Apache Spark", spark_levels.beside_the_loop(self._everyday(name), self.repeats)

    def spark_shuffle(self) -> Rows:
        return spark_levels.small_levels(self.scale, self.work)

    def spark_merges(self) -> Rows:
        records = int(merges.RECORDS * self.scale)
        ours, theirs = merges.beside_graphframes(records, self.work, self.repeats, self.peer_seconds)
        peer = f"not done in {self.peer_seconds:g} s"
        if theirs:
            peer = f"{theirs.seconds:.1f} s, ratio {ours.seconds / theirs.seconds:.2f}"
        merged = f"{ours.report['merged_names']:,} names merged"
        yield f"`~` over {records:,} records on Apache Spark", f"{ours.seconds:.1f} s, {merged}; GraphFrames {peer}"

    def lubm(self) -> Rows:
        yield "LUBM-001 x 100", _beside(*self._hundred)

    def scaling(self) -> Rows:
        ours, theirs = self._lubm(10).side_by_side(self.repeats)
        yield "LUBM-001 x 10", _beside(ours, theirs)
        yield "LUBM x 10 to x 100", f"{self._hundred[0].seconds / ours.seconds:.1f} times the time"

    def selective(self) -> Rows:
        whole = self._hundred[0]
        scenario = self._lubm(100)
        for name in ("q01", "q04", "q10"):
            out = scenario.work / "later"
            command = ("query", "--store", scenario.store, "--queries", scenario.queries / f"{name}.txt", "--out", out)
            took = middle([timed(LAKECHASE, *command) for _ in range(self.repeats)]).seconds
            if read_answer(out / f"{name}.csv") != read_answer(scenario.work / f"ours/{name}.csv"):
                raise SystemExit(f"{name} differs when asked later")
            yield f"{name} on the stored LUBM x 100", f"{took:.2f} s, {took / whole.seconds:.3f} of the run"

    def small(self) -> Rows:
        yield "LUBM-001", _beside(*self._lubm(1).side_by_side(self.repeats))

    def deep(self) -> Rows:
        scenario = self._chasebench("deep-200", self.inputs / "chasebench/deep-100/data")
        yield "Deep-200", _beside(*scenario.side_by_side(self.repeats))

    def doctors(self) -> Rows:
        data = generate.disjoint(self.inputs / "chasebench/doctors/data/100k", 10, self.work / "doctors-10")
        ours, theirs = self._chasebench("doctors", data, "queries/100k").side_by_side(self.repeats)
        yield "Doctors 100k x 10; Nemo without the EGDs", _beside(ours, theirs)

    def chain(self) -> Rows:
        scenario = self._generated(generate.chain(500, self.work / "chain-500"))
        yield "closure of a 500-node chain", _beside(*scenario.side_by_side(self.repeats))
        seconds = [level.seconds for level in lakechase.status(scenario.store)[-1].levels]
        first = sum(seconds[2:22]) / 20
        last = sum(seconds[-20:]) / 20
        yield (
            "its last 20 levels to its first 20",
            f"{last * 1000:.0f} ms to {first * 1000:.0f} ms a level: {last / first:.2f}",
        )

    def key(self) -> Rows:
        for rows in (250_000, 1_000_000, 4_000_000):
            took = self._alone(self._generated(generate.hot_key(rows, self.work / f"key-{rows}")))
            if took.report["queries"]["staff"]["rows"] != rows:
                raise SystemExit(f"the shared key gave {took.report['queries']['staff']['rows']} rows, not {rows}")
            yield f"one key shared by {rows:,} rows", _ours(took)

    def explain(self) -> Rows:
        whole = self._hundred[0]
        scenario = self._lubm(100)
        for name in ("q09", "q12"):
            answer = (f"--answer={value}" for value in max(read_answer(scenario.work / f"ours/{name}.csv")))
            command = ("explain", "--store", scenario.store, "--query", name, *answer)
            took = middle([timed(LAKECHASE, *command) for _ in range(self.repeats)]).seconds
            yield f"explaining an answer of {name} there", f"{took:.2f} s, {took / whole.seconds:.2f} of the run"

    def pruned(self) -> Rows:
        scenario = self._chasebench("deep-200", self.inputs / "chasebench/deep-100/data")
        ours, theirs = scenario.side_by_side(self.repeats, whole=False)
        yield "Deep-200; Nemo skips the rules that no query needs", _beside(ours, theirs)

    def separability(self) -> Rows:
        for arity in range(4, 10):
            program = parse_dlgp(generate.permuted_key(arity))
            start = time.monotonic()
            why = why_not_separable(program.tgds, program.egds, Budget().scaled(1000))
            if why:
                raise SystemExit(why)
            yield f"separability at arity {arity}, one run", f"{time.monotonic() - start:.2f} s"

    def spark(self) -> Rows:
        ours, theirs = self._lubm(100).side_by_side(self.repeats, "--engine", "spark")
        yield (
            "LUBM-001 x 100 on Apache Spark",
            f"{ours.seconds:.0f} s; Nemo {theirs.seconds:.1f} s; ratio {ours.seconds / theirs.seconds:.2f}",
        )

    def huge(self) -> Rows:
        yield "LUBM-001 x 500, one run", _ours(self._lubm(500).ours())

    def deep300(self) -> Rows:
        took = self._alone(self._chasebench("deep-300", self.inputs / "chasebench/deep-100/data"))
        yield "Deep-300, proven complete", f"{_ours(took)}, {took.report['queries']['q']['rows']} rows"

    def guarded(self) -> Rows:
        times = [self._guarded(file).seconds for file in sorted((self.inputs / "guarded").glob("*.dlp"))]
        yield (
            f"{len(times)} guarded rule sets, 100,000 facts, one run each",
            f"median {median(times):.1f} s, slowest {max(times):.1f} s",
        )

    def _guarded(self, rules: Path) -> Timed:
        """Every one-atom query: for each predicate, each choice of answer variables. Exit 0 says all are complete."""
        program = load([rules])
        work = self.work / f"run-{rules.stem}"
        forbidden = {atom.predicate for constraint in program.constraints for atom in constraint.body.atoms}
        arities = {name: arity for name, arity in program.arities.items() if name not in forbidden}
        data = generate.random_facts(arities, 100_000, self.work / f"guarded-{rules.stem}")
        queries: list[str] = []
        for name, arity in program.arities.items():
            terms, body = atomic_query(name, arity)
            for mask in range(2**arity):
                answer = tuple(term for i, term in enumerate(terms) if mask >> i & 1)
                queries.append(show(Query(f"q{len(queries)}", (), (CQ(answer, body),))))
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir()
        (work / "queries.dlgp").write_text("\n".join(queries), encoding="utf-8")
        sources = [f"--data=<{name}>={data}/p{number}.csv" for number, name in enumerate(arities)]
        outputs = ("--store", work / "store", "--out", work / "ours")
        return timed(LAKECHASE, "run", rules, *sources, "--no-header", "--queries", work / "queries.dlgp", *outputs)


def _ours(took: Timed) -> str:
    return f"{took.seconds:.1f} s, {took.gigabytes:.2f} GB, {took.report['facts']:,} facts"


def _beside(ours: Timed, theirs: Timed) -> str:
    ratio = ours.seconds / theirs.seconds
    return f"{_ours(ours)}; Nemo {theirs.seconds:.2f} s, {theirs.gigabytes:.2f} GB; ratio {ratio:.2f}"


def _ratios(ours: Timed, peers: Mapping[str, Timed | None]) -> str:
    """A ratio is our time to the peer's, so above 1 the peer wins."""
    pieces = [_ours(ours)]
    for peer, theirs in peers.items():
        if theirs is None:
            pieces.append(f"{peer} over {NEMO_SECONDS} s")
        else:
            pieces.append(f"{peer} {theirs.seconds:.2f} s, ratio {ours.seconds / theirs.seconds:.2f}")
    return "; ".join(pieces)


def main() -> None:
    usual = [
        "everyday",
        "values",
        "tables",
        "warded",
        "lubm",
        "scaling",
        "selective",
        "explain",
        "small",
        "deep",
        "doctors",
        "chain",
        "key",
    ]
    known = [
        *usual,
        "frames",
        "tables_on_frames",
        "spark_levels",
        "spark_shuffle",
        "spark_merges",
        "pruned",
        "separability",
        "deep300",
        "guarded",
        "spark",
        "huge",
    ]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default the first {len(usual)}")
    parser.add_argument(
        "--inputs", type=Path, required=True, help="the folder that holds chasebench/, galen/ and guarded/"
    )
    parser.add_argument("--work", type=Path, default=Path(tempfile.gettempdir(), "lakechase-bench"))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks the generated workloads")
    parser.add_argument("--peer-seconds", type=float, default=merges.PEER_SECONDS, help="when to stop GraphFrames")
    given = parser.parse_args()
    unknown = set(given.names) - set(known)
    if unknown:
        parser.error(f"there is no benchmark {unknown.pop()}")
    # Comparing answers makes millions of rows, and looking for cycles among them would take minutes.
    gc.disable()
    suite = Suite(given.inputs.resolve(), given.work.resolve(), given.repeats, given.scale, given.peer_seconds)
    print("| work | result |\n|---|---|")
    for name in given.names or usual:
        benchmark: Callable[[], Rows] = getattr(suite, name)
        for work, result in benchmark():
            print(f"| {work} | {result} |", flush=True)


if __name__ == "__main__":
    main()
