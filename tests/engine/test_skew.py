"""On a cluster, no frequent value sends a large share of the rows to one task."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lakechase
from lakechase import Dlgp
from lakechase.execution import term_ids
from lakechase.execution.steps import retired_facts
from lakechase.filesystem.folder import Folder
from lakechase.loading.session_input import SessionInput
from lakechase.relations.frame_rows import FrameRows, of_source
from lakechase.sources import Batch
from lakechase.sources.staging import text_forms
from lakechase.store.frame_tables import FrameTables
from platforms import configured

NO_BROADCAST = {"spark.sql.autoBroadcastJoinThreshold": "-1", "spark.sql.shuffle.partitions": "8"}


def executed_plan(frame):
    frame.collect()
    return frame._jdf.queryExecution().executedPlan().toString()


def test_the_merge_join_spreads_padding_and_constants(sail, tmp_path, monkeypatch):
    join = FrameRows.join
    most_for_one_key = []

    def watched(rows, other, on, how="inner", **options):
        if how == "left":
            most_for_one_key.append(max(count for _, count in rows.aggregate(on, "count(*)").collect()))
        return join(rows, other, on, how, **options)

    monkeypatch.setattr(FrameRows, "join", watched)
    # Few losers are broadcast, and then nothing is shuffled.
    monkeypatch.setattr(retired_facts, "BROADCAST_LOSERS", 0)
    narrow = "".join(f"narrow(N{n}). wide(k{n},same,N{n}). wide(k{n},same,c{n})." for n in range(50))
    rules = Dlgp(f"A = B :- wide(K,S,A), wide(K,S,B). wide(k,U,V). {narrow.replace('.', ',')} narrow(last).")
    result = lakechase.run(rules, store=tmp_path, spark=sail, executor="frames")
    assert result.facts == 102
    # The middle column holds no loser, so it needs no join.
    assert most_for_one_key == [1, 1]


@pytest.mark.slow
def test_decoding_splits_the_task_of_a_frequent_value(apache, tmp_path):
    rows = apache.range(0, 20_000, 1, 4).selectExpr("concat('e', id) AS name", "IF(id % 10 = 0, id, -1) AS dept")
    result = lakechase.run(Dlgp("[q] ?(E,D) :- works(E,D)."), data={"works": rows}, store=tmp_path, spark=apache)
    adaptive = {
        "spark.sql.adaptive.enabled": "true",
        "spark.sql.join.preferSortMergeJoin": "true",
        "spark.sql.adaptive.coalescePartitions.enabled": "false",
        "spark.sql.adaptive.skewJoin.skewedPartitionThresholdInBytes": "1kb",
        "spark.sql.adaptive.advisoryPartitionSizeInBytes": "1kb",
    }
    with configured(apache, NO_BROADCAST | adaptive):
        assert "skew=true" in executed_plan(result.answers["q"].frame)


@pytest.mark.slow
def test_a_hash_collision_shuffles_neither_the_input_nor_the_dictionary(apache, tmp_path, monkeypatch):
    monkeypatch.setattr(term_ids, "HASH_BITS", 6)
    texts = apache.range(40).selectExpr("concat('e', id) AS c0")
    batch = Batch(texts.selectExpr("0 AS p", "c0"), text_forms(1), ("p",), 40)
    encoded = SessionInput(FrameTables(apache, Folder(tmp_path), "version"), [batch], {}, [])
    assert encoded.dictionary.table.collisions
    with configured(apache, NO_BROADCAST):
        encoded = encoded.with_ids(batch, of_source(batch.frame), None).select("t0").frame
        assert "hashpartitioning" not in executed_plan(encoded)
    assert len(set(encoded.collect())) == 40


def test_a_column_with_one_value_throughout_a_large_file_is_loaded(sail, tmp_path, large):
    pq.write_table(pa.table({"name": [f"e{n}" for n in range(99)], "land": ["nl"] * 99}), tmp_path / "lives.parquet")
    rules = Dlgp("dutch(X) :- lives(X,nl).")
    result = lakechase.run(rules, data=tmp_path / "lives.parquet", store=tmp_path / "s", spark=sail, executor="frames")
    assert result.facts == 2 * 99
