"""The benchmarks' harness, at a tiny scale."""

import sys

import pytest
from benchmarks import __main__ as suite_module
from benchmarks import everyday, merges, peers
from benchmarks.timing import OutOfTime, Scenario, Timed, timed


@pytest.fixture
def suite(tmp_path):
    return suite_module.Suite(tmp_path / "inputs", tmp_path / "work", repeats=1, scale=0.005)


@pytest.mark.slow
def test_everyday_agrees_with_every_peer(suite):
    galen = {
        "dependencies/galen.t-tgds.txt": "main(?C) -> below(?C,Thing) .\n",
        "data/main.csv": "a\n",
        "queries/q.txt": "q(?A,?B) <- below(?A,?B) .\n",
    }
    for name, text in galen.items():
        path = suite.inputs / "galen" / name
        path.parent.mkdir(parents=True)
        path.write_text(text)
    rows = dict(suite.everyday())
    assert list(rows) == [*everyday.GENERATORS, "galen"]
    assert all(peers.LOOP in row and peers.NEMO in row for row in rows.values())
    assert [name for name, row in rows.items() if peers.RECURSIVE in row] == ["closure", "generation", "reach"]


@pytest.mark.slow
def test_strong_links_agree_with_their_finite_version(suite):
    ((_, row),) = suite.warded()
    assert "without the chains" in row


@pytest.mark.parametrize(("facts", "complaint"), [(26, "facts here"), (27, "rows here")])
@pytest.mark.slow
def test_no_time_is_given_for_another_result(suite, monkeypatch, facts, complaint):
    """A chain of 6 edges has 21 paths."""

    def wrong_run(scenario):
        (scenario.work / "ours").mkdir()
        (scenario.work / "ours/q.csv").write_text("Y\nn1\n")
        return Timed(1, 1, f'{{"facts": {facts}, "queries": {{"q": {{}}}}}}')

    monkeypatch.setattr(Scenario, "ours", wrong_run)
    with pytest.raises(SystemExit, match=complaint):
        peers.beside_peers(suite._everyday("doubling"), 1, [peers.LOOP])


def test_the_executors_are_chosen_by_flags(suite, monkeypatch):
    runs = []

    def noted(scenario, repeats, wanted, *flags):
        runs.append(" ".join([scenario.rules.parent.name, *flags]))
        return Timed(1, 1, '{"facts": 1}'), {peers.LOOP: Timed(2, 1)}

    monkeypatch.setattr(suite_module, "beside_peers", noted)
    assert len(list(suite.frames())) == 2
    assert runs == [
        "compatriots-0.005 --executor frames",
        "triangles-0.005 --executor frames",
    ]


@pytest.mark.slow
def test_merges_are_checked_even_if_the_peer_runs_out_of_time(suite, tmp_path, monkeypatch):
    (tmp_path / "graphframes.jar").touch()
    monkeypatch.setattr(merges, "GRAPHFRAMES", tmp_path)
    monkeypatch.setattr(merges, "_ON_SPARK", ())
    suite.scale, suite.peer_seconds = 0.0001, 0.01
    ((_, row),) = suite.spark_merges()
    assert row.endswith("GraphFrames not done in 0.01 s")
    (suite.work / "run-merges/ours/merges/names.csv").write_text("name,same_as\nr1,r0\n")
    monkeypatch.setattr(Scenario, "ours", lambda *_: Timed(1, 1))
    with pytest.raises(SystemExit, match="names: the 1 rows of lakechase"):
        list(suite.spark_merges())


def test_a_slow_peer_is_stopped():
    with pytest.raises(OutOfTime):
        timed(sys.executable, "-c", "import time; time.sleep(60)", most_seconds=0.2)


@pytest.mark.slow
def test_the_value_workloads_agree_with_their_sql(suite):
    rows = dict(suite.values())
    assert list(rows) == ["revenue", "distances", "control"]
    assert all("hand-written SQL" in row for row in rows.values())


@pytest.mark.slow
def test_the_table_workloads_agree_with_their_sql(suite):
    suite.scale = 0.02
    assert list(dict(suite.tables())) == ["report", "gate", "rollup"]
