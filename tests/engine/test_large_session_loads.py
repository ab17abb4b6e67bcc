"""What the embedded engine does otherwise for large tables: its scans for the dictionary, and partitioned writes."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lakechase
from lakechase import Dlgp
from lakechase.execution import term_ids
from lakechase.filesystem.folder import Folder
from lakechase.loading import session_input
from lakechase.sources.formats.delta_snapshot import opened_log
from lakechase.store.delta_log import plain_table
from lakechase.store.frame_tables import FrameTables
from lakechase.store.table_cleanup import delete_table
from lakechase.store.table_io import FactRows


@pytest.mark.parametrize("count", [0, 140])
@pytest.mark.parametrize("place", ["tmp_path", pytest.param("s3", marks=pytest.mark.slow)])
def test_a_partitioned_table_is_a_plain_delta_table_that_can_be_deleted(sail, request, place, count):
    root = Folder(f"{request.getfixturevalue(place)}/store")
    store = FrameTables(sail, root, "version")
    rows = store.numbers(count).select("id % 70 AS p", "id AS t0")
    table = store.write_facts([FactRows(rows, 1)], "level", range(1), large=range(64))
    expected = [(n % 70, n, n % 70 if n % 70 < 64 else -1) for n in range(count)]
    assert sorted(store.read(table.path).select("p", "t0", "part").collect()) == sorted(expected)
    assert len(plain_table(root, table.path, 0).files) == (65 if count else 0)
    with opened_log(f"{root}/{table.path}", None) as log:
        assert log.count() == count
    delete_table(root, table.path)
    assert root.files() == []


def test_columns_that_are_scanned_apart_keep_their_texts_when_hashes_collide(sail, tmp_path, large, monkeypatch):
    monkeypatch.setattr(session_input, "_ROWS_PER_PLANNED_COLUMN", 0)
    monkeypatch.setattr(term_ids, "HASH_BITS", 4)
    rows = [(f"e{n}", "nl", str(n), f"e{n + 9}", f"note {n}" if n else None) for n in range(30)]
    pq.write_table(pa.table(list(zip(*rows, strict=True)), list("abcde")), tmp_path / "wide.parquet")
    options = {"spark": sail, "executor": "frames"}
    lakechase.run(Dlgp("named(X) :- wide(a = X)."), data=tmp_path / "wide.parquet", store=tmp_path / "s", **options)
    later = lakechase.query(tmp_path / "s", Dlgp("[q] ?(A,B,C,D,E) :- wide(A,B,C,D,E), #known(E)."), **options)
    assert sorted(map(tuple, later.answers["q"].frame.collect())) == sorted(rows[1:])
