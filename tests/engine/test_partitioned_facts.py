"""On Apache Spark, a level shuffles its new facts and not the store."""

from contextlib import contextmanager
from itertools import pairwise

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lakechase
from chaseplan.plan import statistics
from lakechase.chase.driver import Driver
from lakechase.store import partitioned_facts
from support import rows, run_text, shape, stored_levels

pytestmark = pytest.mark.slow

STORED = 20_000


@pytest.fixture
def totals(apache, monkeypatch):
    """The bytes that the session had shuffled, and had read, at the end of each level."""
    context = apache.sparkContext._jsc.sc()
    noted = {"shuffled": [], "read": []}
    commit = Driver._commit

    def noting(driver, draft):
        commit(driver, draft)
        context.listenerBus().waitUntilEmpty()
        executor = context.statusStore().executorList(True).head()
        noted["shuffled"].append(executor.totalShuffleWrite())
        noted["read"].append(executor.totalInputBytes())

    monkeypatch.setattr(Driver, "_commit", noting)
    return noted


def by_level(totals):
    return [after - before for before, after in pairwise(totals)]


@contextmanager
def settings(spark, *, as_on_a_cluster=False):
    """Left to itself, Spark would broadcast a store this small."""
    chosen = {"spark.sql.autoBroadcastJoinThreshold": "-1"}
    if as_on_a_cluster:
        chosen |= {"spark.sql.adaptive.enabled": "true", "spark.sql.join.preferSortMergeJoin": "true"}
    before = {name: spark.conf.get(name) for name in chosen}
    try:
        for name, value in chosen.items():
            spark.conf.set(name, value)
        yield
    finally:
        for name, value in before.items():
            spark.conf.set(name, value)


def holds_nothing(spark):
    return spark._jsparkSession.sharedState().cacheManager().isEmpty()


@pytest.mark.parametrize(
    ("threshold", "cluster"), [("LEAST_KEPT_ROWS", False), ("LEAST_KEPT_ROWS", True), ("LEAST_SPARED_ROWS", True)]
)
def test_a_small_level_does_not_shuffle_the_store(apache, totals, tmp_path, monkeypatch, threshold, cluster):
    monkeypatch.setattr(partitioned_facts, threshold, 1000)
    monkeypatch.setattr(partitioned_facts, "_MOST_LISTED_KEYS", 0)
    unreached = range(2 * STORED, 3 * STORED)
    edges = {"a": [*range(STORED - 1, STORED + 3), *unreached], "b": [*range(STORED, STORED + 4), *unreached]}
    (tmp_path / "data").mkdir()
    pq.write_table(pa.table(edges), tmp_path / "data/edge.parquet")
    pq.write_table(pa.table({"a": range(STORED), "b": [7] * STORED}), tmp_path / "data/seen.parquet")
    text = f"seen(Y,C) :- seen(X,C), edge(X,Y). [q] ?(X) :- seen(X,7), X >= {STORED}."
    with settings(apache, as_on_a_cluster=cluster):
        result = run_text(apache, text, tmp_path, data=tmp_path / "data")
    assert holds_nothing(apache)
    assert rows(result) == {"q": {(str(STORED + i),) for i in range(4)}}
    first, _, _, fourth, *_ = by_level(totals["shuffled"])
    assert fourth < first / 50


def test_a_tiny_level_reads_only_the_pages_that_can_hold_its_keys(apache, totals, tmp_path, monkeypatch):
    monkeypatch.setattr(partitioned_facts, "LEAST_SPARED_ROWS", 1000)
    size = 30 * STORED
    pq.write_table(pa.table({"a": range(size), "b": range(size // 2, size // 2 + size)}), tmp_path / "edge.parquet")
    text = "seen(5). seen(Y) :- seen(X), edge(X,Y). [q] ?(X) :- seen(X)."
    result = run_text(apache, text, tmp_path, data=tmp_path / "edge.parquet")
    assert rows(result) == {"q": {("5",), (str(5 + size // 2),), (str(5 + size),)}}
    stored = sum(file.stat().st_size for file in tmp_path.rglob("level-0000*/*/*.parquet"))
    assert 0 < by_level(totals["read"])[1] < stored / 5


def test_a_recursive_minimum_shuffles_neither_its_values_nor_the_dictionary(apache, totals, tmp_path, monkeypatch):
    monkeypatch.setattr(partitioned_facts, "LEAST_SPARED_ROWS", 1000)
    (tmp_path / "data").mkdir()
    names = [f"n{i}" for i in range(STORED + 4)]
    roads = {"a": names[:-1], "b": names[1:], "length": ["1.50"] * (STORED + 3)}
    pq.write_table(pa.table(roads), tmp_path / "data/road.parquet")
    pq.write_table(pa.table({"a": names[:STORED]}), tmp_path / "data/start.parquet")
    text = """
        far(X,0) :- start(X).
        far(Y, #min(D + W)) :- far(X,D), road(X,Y,W).
        [q] ?(X,D) :- far(X,D), D > 4.
    """
    with settings(apache):
        result = run_text(apache, text, tmp_path, data=tmp_path / "data")
    assert rows(result) == {"q": {(names[-2], "4.5"), (names[-1], "6")}}
    shuffled = by_level(totals["shuffled"])
    assert shuffled[3] < max(shuffled) / 50 and holds_nothing(apache)


def test_kept_facts_follow_merges_and_ages(apache, tmp_path, monkeypatch):
    """The key buries a fact at level 2, after the table that holds it was persisted."""
    monkeypatch.setattr(partitioned_facts, "LEAST_KEPT_ROWS", 1)
    monkeypatch.setattr(partitioned_facts, "_MOST_RUNS", 1)
    monkeypatch.setattr(statistics, "LARGE_ROWS", 3)
    text = "".join(f"e(u{i},v{i}). " for i in range(20))
    text += """
        e(a,b). e(b,c). e(c,d). e(d,N), named(N). e(z,y). at(a,a).
        at(Y,X) :- at(X,W), e(X,Y).
        N = z :- at(c,b), named(N).
        g(1,2). g(2,3). g(3,4). on(1). closed(4).
        on(Y) :- on(X), g(X,Y), not closed(Y).
    """
    stores = {}
    for executor in ("local", "frames"):
        lakechase.run(lakechase.Dlgp(text), store=tmp_path / executor, spark=apache, executor=executor)
        stores[executor] = {shape(fact): level for fact, level in stored_levels(apache, tmp_path / executor).items()}
    assert stores["frames"] == stores["local"]
    assert {("at", ("y", "z")), ("on", ("3",))} <= stores["frames"].keys() and ("on", ("4",)) not in stores["frames"]
    assert holds_nothing(apache)
