"""Which Delta logs the store reads by itself, which it leaves to Delta, and which it calls damaged."""

import json
import shutil

import pytest

import lakechase
from chaseplan.plan import statistics
from lakechase import Dlgp, LakechaseError
from lakechase.filesystem.folder import Folder
from lakechase.store.delta_log import last_write, plain_table
from lakechase.store.table_cleanup import delete_table

PROTOCOL = {"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}
TIERS = Dlgp("tier(X,gold) :- customer(X). customer(ada). [q] ?(X) :- tier(X,gold).")


def metadata(**changes):
    plain = {"format": {"provider": "parquet"}, "schemaString": "{}", "partitionColumns": [], "configuration": {}}
    return {"metaData": plain | changes}


def file_action(kind, path, **more):
    return {kind: {"path": path, "partitionValues": {"part": "1"}, "dataChange": True, **more}}


def write_commit(table, version, actions):
    (table / "_delta_log").mkdir(parents=True, exist_ok=True)
    (table / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def test_a_compaction_replaces_files_and_is_no_write(tmp_path):
    def compaction(old, new):
        return [file_action("add", new, dataChange=False), file_action("remove", old, dataChange=False)]

    write_commit(tmp_path / "t", 0, [PROTOCOL, metadata(), file_action("add", "part-a.parquet")])
    write_commit(tmp_path / "t", 1, compaction("part-a.parquet", "part-b.parquet"))
    assert last_write(Folder(tmp_path), "t") == 0
    write_commit(tmp_path / "t", 2, [file_action("add", "part-c.parquet")])
    write_commit(tmp_path / "t", 3, compaction("part-c.parquet", "part-d.parquet"))
    assert last_write(Folder(tmp_path), "t") == 2
    assert list(plain_table(Folder(tmp_path), "t", 2).files) == ["part-b.parquet", "part-c.parquet"]


@pytest.mark.parametrize(
    "action",
    [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": ["new"]}},
        {"somethingNew": {"path": "part-a.parquet"}},
        metadata(configuration={"delta.columnMapping.mode": "name"}),
        metadata(format={"provider": "orc"}),
        metadata(partitionColumns=["part"]),
        file_action("add", "part-a.parquet", deletionVector={"cardinality": 1}),
        file_action("add", "file:/elsewhere/part-b.parquet"),
        file_action("add", "x7/part-b.parquet"),
        "no action",
    ],
)
def test_anything_unfamiliar_is_left_to_delta(tmp_path, action):
    write_commit(tmp_path / "t", 0, [PROTOCOL, metadata(), file_action("add", "part-a.parquet")])
    write_commit(tmp_path / "t", 1, [action])
    assert list(plain_table(Folder(tmp_path), "t", 0).files) == ["part-a.parquet"]
    assert plain_table(Folder(tmp_path), "t", 1) is None


def test_files_under_random_prefixes_go_even_if_they_were_never_committed(tmp_path):
    data = "part-00000-6b1700cc-ab6f-4870-b9bb-3ac3aece9e37-c000.snappy.parquet"
    for name in (f"x7/{data}", f"x7/.{data}.crc", f"backup/{data}"):
        Folder(tmp_path).create(f"level-0001-0123456789ab/{name}", b"")
    delete_table(Folder(tmp_path), "level-0001-0123456789ab")
    assert [file.name for file in Folder(tmp_path).files()] == [f"level-0001-0123456789ab/backup/{data}"]


def check_damaged(spark, store, cause):
    with pytest.raises(LakechaseError, match=f"damaged.*{cause}"):
        lakechase.query(store, Dlgp("?(X) :- tier(X,gold)."), spark=spark)
    with pytest.raises(LakechaseError, match=f"damaged.*{cause}"):
        lakechase.run(TIERS, store=store, spark=spark)
    assert [version.state for version in lakechase.status(store)] == ["damaged"]
    assert lakechase.run(TIERS, store=store, spark=spark, rebuild=True).answers["q"].frame.count() == 1


def test_a_journal_that_names_a_compaction_of_the_dictionary_is_damaged(spark, tmp_path):
    lakechase.run(TIERS, store=tmp_path, spark=spark)
    table = next(tmp_path.glob("versions/*/dictionary-*"))
    shutil.move(table / f"_delta_log/{1:020}.json", table / f"_delta_log/{2:020}.json")
    (name,) = plain_table(Folder(table.parent), table.name, 0).files
    shutil.copy(table / name, table / "part-compacted.parquet")
    removed = file_action("remove", name, dataChange=False)
    write_commit(table, 1, [removed, file_action("add", "part-compacted.parquet", dataChange=False)])
    check_damaged(spark, tmp_path, "which wrote no rows")


def test_partitions_under_random_prefixes_are_damage(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(statistics, "LARGE_ROWS", 1)
    lakechase.run(TIERS, store=tmp_path, spark=spark)
    commit = next(tmp_path.glob("versions/*/level-*/part=*")).parent / f"_delta_log/{0:020}.json"
    actions = [json.loads(line) for line in commit.read_text().splitlines()]
    (described,) = (action["metaData"] for action in actions if "metaData" in action)
    described["configuration"]["delta.randomizeFilePrefixes"] = "true"
    write_commit(commit.parent.parent, 0, actions)
    check_damaged(spark, tmp_path, "random file prefixes")
