"""The store on an Apache Spark whose platform has its own defaults for Delta tables."""

import json
import shutil

import pyarrow.parquet as pq
import pytest

import lakechase
from lakechase import Dlgp, LakechaseError
from lakechase.execution import term_ids
from lakechase.filesystem.folder import Folder
from lakechase.relations.frame_rows import FrameRows
from lakechase.store.frame_tables import FrameTables
from lakechase.store.table_io import FactRows
from lakechase.store.version_tables import VersionTables
from platforms import DEFAULT, DEFAULTS, DELTA, configured
from support import rows

pytestmark = pytest.mark.slow

TIERS = Dlgp("tier(X,gold) :- customer(X). [q] ?(X) :- tier(X,gold).")
FACTS = [(n % 2, n) for n in range(40)]


def facts(spark):
    return spark.range(0, 40, 1, 4).selectExpr("id % 2 AS p", "id AS t0")


def tables_of(spark, folder):
    return VersionTables(lambda: spark, "frames", Folder(folder), "v")


def first_commit(table):
    lines = (table / f"_delta_log/{0:020}.json").read_text().splitlines()
    return {kind: content for line in lines for kind, content in json.loads(line).items()}


def read_back(spark, folder, path, version=0):
    stored = tables_of(spark, folder).frames.read(path, version)
    return sorted(map(tuple, stored.where("part IN (-1, 1)").select("p", "t0").collect()), key=lambda row: row[1])


def test_auto_compaction_loses_no_constant_of_the_rules(spark, apache, tmp_path):
    (tmp_path / "customer.csv").write_text("name\n" + "".join(f"c{n}\n" for n in range(300)))
    store = tmp_path / "store"
    expected = {"q": {(f"c{n}",) for n in range(300)}}
    with configured(apache, {f"{DELTA}autoCompact.enabled": "true", "spark.sql.shuffle.partitions": "64"}):
        result = lakechase.run(TIERS, data=tmp_path / "customer.csv", store=store, spark=apache)
        assert rows(result) == expected
    assert "OPTIMIZE" in next(store.glob(f"versions/*/dictionary-*/_delta_log/{1:020}.json")).read_text()
    for engine in (spark, apache):
        found = lakechase.query(store, Dlgp("[q] ?(X,T) :- tier(X,T), tier(X,gold)."), spark=engine)
        assert found.answers["q"].frame.where("T = 'gold'").count() == 300


@pytest.mark.parametrize("name", DEFAULTS)
def test_a_default_does_not_reach_the_stores_tables(spark, apache, tmp_path, name):
    tables = tables_of(apache, tmp_path)
    with configured(apache, DEFAULTS[name]):
        table = tables.frames.write_facts([FactRows(FrameRows(facts(apache)), 1)], "level", range(1), large=[1])
        assert {key: apache.conf.get(key) for key in DEFAULTS[name]} == DEFAULTS[name]
    assert table.counts == {0: 20, 1: 20}
    assert read_back(apache, tmp_path, table.path) == read_back(spark, tmp_path, table.path) == FACTS
    commit = first_commit(tmp_path / table.path)
    assert commit["protocol"] == {"minReaderVersion": 1, "minWriterVersion": 2}
    assert len(list(tmp_path.glob("v/*/part=*/*.parquet"))) >= 8, "each task wrote its own rows to both partitions"
    assert not list(tmp_path.glob("v/*/_delta_log/*.checkpoint.*"))
    tables.sweep(keep=())
    assert not list(tmp_path.glob("v/*"))


def test_a_run_under_all_defaults_at_once(spark, apache, tmp_path):
    rules = Dlgp("boss(D,M,head) :- dept(D). M = N :- boss(D,M,T), named(D,N). dept(a). dept(b). named(a,mia).")
    asked = Dlgp("[q] ?(D,M,T) :- boss(D,M,T). [any] ?(D) :- boss(D,M,head).")
    expected = {"q": {("a", "mia", "head")}, "any": {("a",), ("b",)}}
    with configured(apache, {key: value for settings in DEFAULTS.values() for key, value in settings.items()}):
        result = lakechase.run([rules, asked], store=tmp_path, spark=apache)
        assert result.complete and rows(result) == expected
    assert rows(lakechase.query(tmp_path, asked, spark=spark)) == expected


@pytest.mark.parametrize("name", ["column mapping by name", "column mapping by id", "random prefixes", "checkpoints"])
def test_a_table_with_other_properties_is_read_and_cleaned(apache, tmp_path, name):
    path = "v/level-0000-0123456789ab"
    frame = facts(apache).selectExpr("*", "IF(p = 1, 1, -1) AS part")
    with configured(apache, DEFAULTS[name]):
        frame.where("t0 < 30").write.format("delta").partitionBy("part").save(str(tmp_path / path))
        frame.where("t0 >= 30").write.format("delta").mode("append").save(str(tmp_path / path))
    if name == "checkpoints":
        (tmp_path / path / f"_delta_log/{0:020}.json").unlink()
    assert read_back(apache, tmp_path, path, 1) == FACTS
    data = next((tmp_path / path).glob("[!_]*/*.parquet"))
    (tmp_path / path / "backup").mkdir()
    mine = [shutil.copy(data, tmp_path / path / "backup"), shutil.copy(data, data.parent / "mine.parquet")]
    tables_of(apache, tmp_path).sweep(keep=(), also=[path])
    assert {str(file) for file in tmp_path.rglob("*") if file.is_file()} == set(map(str, mine))


def test_rows_that_a_deletion_vector_hides_are_not_read(apache, tmp_path):
    with configured(apache, DEFAULTS["deletion vectors"]):
        facts(apache).selectExpr("*", "-1 AS part").write.format("delta").save(str(tmp_path / "t"))
    apache.sql(f"DELETE FROM delta.`{tmp_path}/t` WHERE t0 = 0")
    assert list(tmp_path.glob("t/**/deletion_vector_*"))
    assert read_back(apache, tmp_path, "t", 1) == FACTS[1:]


def test_a_lost_file_is_never_passed_over(apache, tmp_path):
    path = tables_of(apache, tmp_path).frames.write(FrameRows(facts(apache)).select("*", "-1 AS part"), "level", 0)
    next((tmp_path / path).glob("*.parquet")).unlink()
    with (
        configured(apache, {"spark.sql.files.ignoreMissingFiles": "true"}),
        pytest.raises(Exception, match=r"NOT_EXIST|NOT_FOUND"),
    ):
        read_back(apache, tmp_path, path)


def test_deltas_reader_is_not_used_where_it_would_pass_over_files(apache, tmp_path):
    with configured(apache, DEFAULTS["column mapping by name"]):
        facts(apache).selectExpr("*", "-1 AS part").write.format("delta").save(str(tmp_path / "t"))
    with (
        configured(apache, {"spark.sql.files.ignoreCorruptFiles": "true"}),
        pytest.raises(LakechaseError, match="pass over lost files"),
    ):
        read_back(apache, tmp_path, "t")


def test_a_write_that_the_session_skips_is_an_error(apache, tmp_path):
    store = tables_of(apache, tmp_path).frames
    with configured(apache, {f"{DELTA}write.txnAppId": "nightly", f"{DELTA}write.txnVersion": "1"}):
        path = store.write(FrameRows(facts(apache)), "dictionary", 0)
        with pytest.raises(LakechaseError, match="does not show the one commit"):
            store.append(FrameRows(facts(apache)), path)


def test_a_table_made_in_two_commits_is_an_error(apache, tmp_path, monkeypatch):
    writer = type(facts(apache).write)
    save = writer.save

    def create_then_fill(_, url):
        save(facts(apache).limit(0).write.format("delta"), url)
        save(facts(apache).write.format("delta").mode("append"), url)

    monkeypatch.setattr(writer, "save", create_then_fill)
    with pytest.raises(LakechaseError, match="does not show the one commit"):
        tables_of(apache, tmp_path).frames.write(FrameRows(facts(apache)), "level", 0)


def test_no_shuffle_follows_the_minting_of_ids(apache, tmp_path, monkeypatch):
    """A retry replaces a task's whole file. That is safe if the file holds the ids of that task, and of no other."""
    write = FrameTables.write
    tasks_by_file = {}

    def minting_tasks(kind, content):
        if kind == "dictionary":
            return {(number - (1 << 62)) >> 33 for number in content["id"] if number >= 1 << 62}
        # The ids that one task mints are a multiple of 2^25 apart.
        nulls = content.get("t0" if kind == "triggers" else "t1", ())
        return {number % (1 << 25) for number in nulls if number < 0}

    def watched(store, frame, kind, *more):
        path = write(store, frame, kind, *more)
        # A later level only copies nulls that were written before.
        for file in (tmp_path / path).glob("*.parquet") if kind != "level" or more[0] == 0 else ():
            tasks = minting_tasks(kind, pq.read_table(file).to_pydict())
            if tasks:
                tasks_by_file.setdefault(kind, []).append(len(tasks))
        return path

    monkeypatch.setattr(FrameTables, "write", watched)
    monkeypatch.setattr(term_ids, "HASH_BITS", 4)
    works = apache.range(0, 60, 1, 4).selectExpr("concat('e', id) AS name", "IF(id % 2 = 0, NULL, 'toys') AS dept")
    settings = {f"{DELTA}optimizeWrite.enabled": "true", f"{DEFAULT}autoOptimize.optimizeWrite": "true"}
    # Several tasks must mint each kind of id.
    settings |= {"spark.sql.autoBroadcastJoinThreshold": "-1", "spark.sql.shuffle.partitions": "4"}
    settings["spark.sql.files.minPartitionNum"] = "4"
    with configured(apache, settings):
        result = lakechase.run(Dlgp("desk(E,K) :- works(E,D)."), data={"works": works}, store=tmp_path, spark=apache)
    assert result.facts == 120
    assert {kind: set(tasks) for kind, tasks in tasks_by_file.items()} == {
        "dictionary": {1},
        "level": {1},
        "triggers": {1},
    }
    assert min(map(len, tasks_by_file.values())) > 1, f"one task alone would prove nothing: {tasks_by_file}"
