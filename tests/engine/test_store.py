"""Losing nothing: crashes, races, damage, versions and cleaning."""

import json
import logging
import shutil
import signal
import subprocess
import sys

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import lakechase
from crashes import Crash, around_each_write, crash_after_level, crash_at
from lakechase import Dlgp, InputError, LakechaseError
from lakechase.filesystem.folder import Folder
from lakechase.store.journal import Journal
from support import ROOT, cli_here, rows, snapshot, stored_facts

pytestmark = pytest.mark.quick_cases(3, frames=1)

MERGING = Dlgp("""
    boss(D,M), senior(M) :- dept(D).
    step(D,M) :- appointed(D,M).
    boss(D,M) :- step(D,M).
    M = N :- boss(D,M), boss(D,N).
    board(M) :- senior(M), shareholder(M).
    dept(toys). dept(tools). appointed(toys,mia). shareholder(mia). shareholder(noor).
    [q] ?(M) :- board(M).
""")
BOARD = {"q": {("mia",)}}
BLOCKED = Dlgp("""
    path(X,Z) :- path(X,Y), path(Y,Z).
    leg(X,T,U) :- path(X,Y).
    leg(X,U,V), seen(X) :- leg(X,T,U), path(X,Y).
    late(X) :- path(X,Y), not seen(Y).
    path(a,b). path(b,c).
    [q] ?(X) :- late(X), leg(X,T,U), leg(X,U,V).
""")
COMPUTING = Dlgp("d(a,0). e(a,b,1). e(b,c,1.5). d(Y,#min(D + W)) :- d(X,D), e(X,Y,W). [q] ?(D) :- d(c,D).")
REACH = Dlgp("path(X,Y) :- edge(X,Y). path(X,Z) :- path(X,Y), edge(Y,Z). [q] ?(Y) :- path(a,Y).")
ASK = Dlgp("[q] ?(Y) :- path(a,Y).")


def edges(folder, *pairs):
    (folder / "data").mkdir(exist_ok=True)
    (folder / "data/edge.csv").write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in pairs))
    return folder / "data"


def reached(result):
    return "".join(sorted(node for (node,) in rows(result)["q"]))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [(MERGING, BOARD), (BLOCKED, {"q": {("a",), ("b",)}}), (COMPUTING, {"q": {("2.5",)}})],
    ids=["merges", "stages", "values"],
)
@pytest.mark.slow
def test_a_crash_before_or_after_any_write_loses_nothing(spark, tmp_path, rules, expected):
    first, states = tmp_path / "clean", []

    def copy_what_a_kill_would_leave():
        states.append(snapshot(first))
        if first.exists() and states[-2:-1] != states[-1:]:
            shutil.copytree(first, tmp_path / f"killed-{len(states)}")

    with pytest.MonkeyPatch.context() as patch:
        around_each_write(patch, copy_what_a_kill_would_leave)
        clean = lakechase.run(rules, store=first, spark=spark)
    stores = list(tmp_path.glob("killed-*"))
    for store in stores:
        committed = {path: text for path, text in snapshot(store).items() if path.parent.name == "journal"}
        result = lakechase.run(rules, store=store, spark=spark)
        assert rows(result) == expected
        assert (result.complete, result.version, result.levels, result.facts) == (True, 1, clean.levels, clean.facts)
        assert committed.items() <= snapshot(store).items()
    assert len(states) > 30 and len(stores) > 15


def test_a_crash_cannot_hide_an_inconsistency(spark, tmp_path):
    rules = Dlgp("q(X) :- p(X). r(X) :- q(X). [c] ! :- q(a). p(a).")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 1)
        lakechase.run(rules, store=tmp_path, spark=spark)
    for _ in range(2):
        with pytest.raises(lakechase.InconsistentError, match=r"q\(a\)"):
            lakechase.run(rules, store=tmp_path, spark=spark)
    with pytest.raises(lakechase.InconsistentError):
        lakechase.query(tmp_path, Dlgp("? :- p(a)."), spark=spark)


def long_job(folder):
    (folder / "rules.dlgp").write_text(REACH.text.replace("path(a,Y)", "path(n0,Y)"))
    data = edges(folder, *((f"n{i}", f"n{i + 1}") for i in range(25)))
    return ["run", folder / "rules.dlgp", "--data", data, "--store", folder / "store", "--json"]


# The command, which writes the tables of level 9 but never commits them. Else it could end before a kill arrives.
STALLING = """
import time
from lakechase.cli import main
from lakechase.store.version import Version

commit = Version.commit_level
Version.commit_level = lambda self, level, *rest: time.sleep(600) if level.number == 9 else commit(self, level, *rest)
main()
"""


def started(arguments, launch=("-m", "lakechase")):
    command = [sys.executable, *launch, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.quick_cases(1, frames=0)
def test_the_same_command_resumes_after_kill_9(executor, tmp_path):
    with started(long_job(tmp_path), launch=("-c", STALLING)) as process:
        next(line for line in process.stderr if line.startswith("level 5:"))
        process.send_signal(signal.SIGKILL)
    done = cli_here(*long_job(tmp_path))
    assert "resuming version 1" in done.stderr and "level 5:" not in done.stderr
    assert json.loads(done.stdout)["queries"]["q"]["rows"] == 25


@pytest.mark.slow
def test_two_runs_at_once_cannot_corrupt_the_store(spark, tmp_path):
    arguments = long_job(tmp_path)
    ended = [(process.communicate()[1], process.returncode) for process in [started(arguments), started(arguments)]]
    assert 0 in [code for _, code in ended]
    assert all(code == 0 or (code == 1 and "another run" in errors) for errors, code in ended), ended
    assert len(stored_facts(spark, tmp_path / "store")) == 25 + 25 * 26 // 2


def test_a_run_that_is_overtaken_stops(spark, tmp_path, monkeypatch):
    append = Journal.append

    def overtaken(journal, entry):
        if entry["kind"] == "level" and entry["level"]["number"] == 1:
            monkeypatch.undo()
            lakechase.run(MERGING, store=tmp_path, spark=spark)
        return append(journal, entry)

    monkeypatch.setattr(Journal, "append", overtaken)
    with pytest.raises(LakechaseError, match="another run"):
        lakechase.run(MERGING, store=tmp_path, spark=spark)
    assert rows(lakechase.query(tmp_path, Dlgp("[q] ?(M) :- board(M)."), spark=spark)) == BOARD


def test_unchanged_input_does_no_work_and_changed_input_makes_a_version(spark, tmp_path):
    store, data = tmp_path / "store", edges(tmp_path, "ab", "bc")
    assert reached(lakechase.run(REACH, data=data, store=store, spark=spark)) == "bc"
    before = snapshot(store)
    assert reached(lakechase.run(REACH, data=data, store=store, spark=spark)) == "bc"
    assert reached(lakechase.query(store, ASK, spark=spark)) == "bc"
    assert snapshot(store) == before

    edges(tmp_path, "ab", "bd")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 1)
        lakechase.run(REACH, data=data, store=store, spark=spark)
    assert reached(lakechase.query(store, ASK, spark=spark)) == "bc"
    assert [version.state for version in lakechase.status(store)] == ["finished", "unfinished"]
    assert lakechase.run(REACH, data=data, store=store, spark=spark).version == 2
    assert reached(lakechase.query(store, ASK, spark=spark)) == "bd"
    assert reached(lakechase.query(store, ASK, spark=spark, version=1)) == "bc"
    assert lakechase.run([REACH, Dlgp("edge(d,e).")], data=data, store=store, spark=spark).version == 3


def test_a_delta_input_stays_at_the_version_first_read(spark, tmp_path):
    table, store = tmp_path / "edge", tmp_path / "store"
    write_deltalake(table, pa.table({"source": ["a"], "target": ["b"]}))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_at(patch, 4)
        lakechase.run(REACH, data={"edge": table}, store=store, spark=spark)
    write_deltalake(table, pa.table({"source": ["b"], "target": ["c"]}), mode="append")
    assert reached(lakechase.run(REACH, data={"edge": table}, store=store, spark=spark)) == "b"
    assert reached(lakechase.run(REACH, data={"edge": table}, store=store, spark=spark)) == "bc"


def test_a_folder_that_is_no_store_is_left_alone(spark, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for store in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(InputError, match=r"not a (lakechase )?store"):
            lakechase.run(MERGING, store=store, spark=spark)
    assert snapshot(tmp_path) == {tmp_path / "notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["with space", "ü%20#[1]*?", "o'x{a}"])
def test_a_path_is_text(spark, tmp_path, name):
    assert rows(lakechase.run(MERGING, store=tmp_path / name, spark=spark)) == BOARD
    assert [path.name for path in tmp_path.iterdir()] == [name]


def remove_level(store):
    shutil.rmtree(next(store.glob("versions/*/level-0002-*")))


def remove_data_files(store):
    for file in store.glob("versions/*/level-0002-*/*.parquet"):
        file.unlink()


def edit_entry(store):
    entry = store / "versions/000001/journal/000002.json"
    entry.write_text(entry.read_text().replace('"nulls":2', '"nulls":3'))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (remove_level, "level 2 is missing"),
        (remove_data_files, "a file of level-0002"),
        (edit_entry, "000002.json does not match its checksum"),
        (lambda store: (store / "versions/000001/journal/000001.json").unlink(), "000001.json is missing"),
        (lambda store: (store / "versions/000001/journal/000003.json").write_bytes(b'{"sha'), "journal is damaged"),
    ],
)
def test_damage_is_named_and_a_rebuild_mends_it(spark, tmp_path, damage, cause):
    lakechase.run(MERGING, store=tmp_path / "built", spark=spark)
    damage(store := shutil.copytree(tmp_path / "built", tmp_path / "store"))
    (tmp_path / "q.dlgp").write_text("?(D,M) :- boss(D,M).")
    done = cli_here("query", "--store", store, "--queries", tmp_path / "q.dlgp")
    assert done.returncode == 1 and cause in done.stderr
    assert rows(lakechase.run(MERGING, store=store, spark=spark, rebuild=True)) == BOARD


def test_a_newer_format_is_refused(sail, tmp_path):
    (tmp_path / "lakechase.json").write_text('{"format": 4}')
    with pytest.raises(LakechaseError, match="format version 4"):
        lakechase.run(MERGING, store=tmp_path, spark=sail)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_resumes(executor, tmp_path):
    arguments = long_job(tmp_path)
    edges(tmp_path, *((f"n{i}", f"m{i}") for i in range(40_000)))
    limited = ["bash", "-c", 'trap "" XFSZ; ulimit -f 100; exec "$@"', "-", sys.executable, "-m", "lakechase"]
    done = subprocess.run([*limited, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 1 and "the disk is full" in done.stderr and "Traceback" not in done.stderr
    assert json.loads(cli_here(*arguments).stdout)["version"] == 1


def test_cleaning_touches_only_what_the_store_wrote(spark, tmp_path):
    store = tmp_path / "store"
    for pairs in (["ab"], ["ac"], ["ad"]):
        lakechase.run(REACH, data=edges(tmp_path, *pairs), store=store, spark=spark)
    level, outside = next(store.glob("versions/000001/level-0001-*")), tmp_path / "outside"
    outside.mkdir()
    mine = [store / "notes.txt", store / "versions/000001/notes.txt", level / "notes.txt", outside / "part-0.parquet"]
    for file in mine:
        file.write_text("mine")
    (store / "versions/000001/level-0009-0123456789ab").symlink_to(outside)
    assert lakechase.clean(store, keep=2) == [1]
    assert all(file.exists() for file in mine) and list(level.iterdir()) == [level / "notes.txt"]
    assert reached(lakechase.query(store, ASK, spark=spark, version=2)) == "c"
    assert (lakechase.clean(store), lakechase.clean(store)) == ([2], [])
    assert [path.name for path in (store / "versions/000002").iterdir()] == ["journal"]
    assert [version.state for version in lakechase.status(store)] == ["dropped", "dropped", "finished"]
    assert reached(lakechase.query(store, ASK, spark=spark)) == "d"


def levels_by_deltalake(store):
    levels = lakechase.status(store)[-1].levels
    assert len(levels) > 2
    return [(DeltaTable(store / level.table).to_pyarrow_table().num_rows, level.facts) for level in levels]


def test_deltalake_reads_every_level(spark, tmp_path):
    lakechase.run(MERGING, store=tmp_path, spark=spark)
    assert all(read == recorded for read, recorded in levels_by_deltalake(tmp_path))


@pytest.mark.slow
def test_each_engine_resumes_and_reads_what_the_other_wrote(spark, apache, tmp_path):
    for name, first, second in (("a", spark, apache), ("b", apache, spark)):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
            crash_after_level(patch, 2)
            lakechase.run(MERGING, store=tmp_path / name, spark=first)
        assert rows(lakechase.run(MERGING, store=tmp_path / name, spark=second)) == BOARD
        assert rows(lakechase.query(tmp_path / name, Dlgp("[q] ?(M) :- board(M), boss(toys,M)."), spark=first)) == BOARD
        assert all(read == recorded for read, recorded in levels_by_deltalake(tmp_path / name))


def test_a_store_of_format_1_opens(spark):
    store = ROOT / "tests/fixtures/store-v1"
    before = snapshot(store)
    asked = "[boss] ?(D,M) :- boss(D,M). [line] ?(D) :- boss(D,M), mentor(M,A), mentor(A,B), mentor(B,C)."
    asked += "[lone] ?(D) :- lone(D)."
    result = lakechase.query(store, Dlgp(asked), spark=spark)
    assert rows(result) == {"boss": {("toys", "Mia Ø")}, "line": {("toys",), ("tools",)}, "lone": {("tools",)}}
    assert result.complete and snapshot(store) == before


def test_a_store_of_format_2_opens(spark):
    store = ROOT / "tests/fixtures/store-v2"
    before = snapshot(store)
    result = lakechase.query(
        store, Dlgp("[q] ?(P,Q) :- need(part = P, count = Q), Q > 1, not uses(P,_,_)."), spark=spark
    )
    assert rows(result) == {"q": {("spoke", "64"), ("tyre", "2")}}
    assert "#sum(64)" in lakechase.explain(store, "need(spoke,64)", spark=spark).text
    assert result.complete and snapshot(store) == before


def test_a_store_with_merged_names_and_violations_opens(spark):
    store = ROOT / "tests/fixtures/names-v2"
    result = lakechase.query(store, Dlgp("[q] ?(P,C) :- lives(k2,C), mail(P,m)."), spark=spark)
    assert rows(result) == {"q": {("k1", "oslo"), ("k1", "rome")}}
    assert len(result.violations["one_city"].to_arrow()) == 2
    assert "by EGD same" in lakechase.explain(store, "k2 ~ k1", spark=spark).text


def test_a_version_names_its_format_so_that_an_older_release_refuses_it(tmp_path):
    lakechase.run(MERGING, store=tmp_path)
    assert '"format":3,' in (tmp_path / "versions/000001/journal/000000.json").read_text()


@pytest.mark.quick_cases(1, frames=0)
def test_a_store_on_s3(executor, s3, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "lakechase")
    Folder(s3).create("data/edge.csv", b"source,target\na,b\nb,c\n")
    with lakechase.open_session() as spark:
        for rules, expected in ((MERGING, BOARD), (REACH, {"q": {("b",), ("c",)}})):
            assert rows(lakechase.run(rules, data=f"{s3}/data", store=f"{s3}/store", spark=spark)) == expected
        assert lakechase.clean(f"{s3}/store") == [1]
        assert reached(lakechase.query(f"{s3}/store", ASK, spark=spark)) == "bc"
        with pytest.raises(InputError, match="not a lakechase store"):
            lakechase.run(REACH, store=f"{s3}/data", spark=spark)
    store = Folder(f"{s3}/store")
    assert all("journal" in file.name for file in store.files("versions/000001"))
    written = caplog.text.encode() + b"".join(store.read(file.name) for file in store.files())
    assert b"dummy-key-id" not in written and b"dummy-secret-key" not in written
