"""`~` over records that share mail addresses, on Apache Spark, beside GraphFrames."""

import random
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from networkx.utils import UnionFind

from benchmarks.generate import once, write_rows
from benchmarks.timing import OutOfTime, Scenario, Timed, middle, read_answer, timed

RECORDS = 5_000_000
PEER_SECONDS = 900
# What `make build/graphframes` fills.
GRAPHFRAMES = Path(__file__).parent.parent / "build/graphframes"

_PEER_SCRIPT = Path(__file__).with_name("graphframes_peer.py")
_ON_SPARK = ("--engine", "spark", "--executor", "frames")

RowSet = set[tuple[str, ...]]


def shared_addresses(records: int, target: Path) -> Path:
    """A fifth of the records have two addresses, which chains their groups. A tenth of the rows have the same one."""

    def rows() -> Iterator[tuple[str, str]]:
        chance = random.Random(0)
        yield "id", "mail"
        for record in range(records):
            for _ in range(2 if chance.random() < 0.2 else 1):
                user = "nobody" if chance.random() < 0.1 else f"user{chance.randrange(records // 2)}"
                yield f"r{record}", f"{user}@example.org"

    def fill(folder: Path) -> None:
        (folder / "data").mkdir()
        write_rows(folder / "data/mail.csv", rows())
        (folder / "rules.dlgp").write_text("A ~ B :- mail(A,M), mail(B,M).\n")
        (folder / "queries.dlgp").write_text("[addresses] ?(A,M) :- mail(A,M).\n")

    return once(target, fill)


def beside_graphframes(records: int, work: Path, repeats: int, peer_seconds: float) -> tuple[Timed, Timed | None]:
    """Our time, and the peer's or None if it ran out of time. Both must give what a union-find in Python does."""
    if not any(GRAPHFRAMES.glob("*.jar")):
        raise SystemExit("this benchmark needs GraphFrames; get it with `make build/graphframes`")
    folder = shared_addresses(records, work / f"merges-{records}")
    scenario = Scenario(folder / "rules.dlgp", folder / "data", folder / "queries.dlgp", work / "run-merges")
    ours = []
    theirs: list[Timed] | None = []
    for _ in range(repeats):
        ours.append(scenario.ours(*_ON_SPARK))
        if theirs is not None:
            shutil.rmtree(scenario.work / "peer", ignore_errors=True)
            arguments = (GRAPHFRAMES, scenario.data / "mail.csv", scenario.work / "peer")
            try:
                theirs.append(timed(sys.executable, _PEER_SCRIPT, *arguments, most_seconds=peer_seconds))
            except OutOfTime:
                theirs = None
    for name, expected in _expected(read_answer(scenario.data / "mail.csv")).items():
        _require(expected, name, "lakechase", (scenario.work / "ours").rglob(f"{name}.csv"))
        if theirs:
            _require(expected, name, "GraphFrames", (scenario.work / "peer" / name).glob("*.csv"))
    return middle(ours), middle(theirs) if theirs else None


def _expected(mail: RowSet) -> dict[str, RowSet]:
    groups: UnionFind[str] = UnionFind()
    first_with: dict[str, str] = {}
    for record, address in mail:
        groups.union(record, first_with.setdefault(address, record))
    same_as: dict[str, str] = {}
    for group in groups.to_sets():
        same_as.update(dict.fromkeys(group, min(group)))
    return {
        "names": {(record, least) for record, least in same_as.items() if record != least},
        "addresses": {(same_as[record], address) for record, address in mail},
    }


def _require(expected: RowSet, name: str, engine: str, files: Iterator[Path]) -> None:
    found = {row for file in files for row in read_answer(file)}
    if found != expected:
        raise SystemExit(f"merges, {name}: the {len(found)} rows of {engine} are not the {len(expected)} expected")
