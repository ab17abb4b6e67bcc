"""The values of stored columns that the local executor keeps between levels."""

import pyarrow as pa
import pytest

from lakechase.relations.database import Database
from lakechase.relations.rows import union
from lakechase.relations.sql_rows import SqlRows
from lakechase.store import column_entries
from lakechase.store.column_entries import ColumnEntries
from lakechase.store.table_io import ColumnKey, StoredColumn
from support import rows, run_text

# The ids of each table. One below zero is a null.
TABLES = {"a": [1, 2, 2], "b": [2, 3, -5], "c": [4]}
KEY = ColumnKey(7, "t0")


class Asking:
    def __init__(self):
        self.database = Database()
        self.entries = ColumnEntries(self.database)
        self.read = []

    def texts(self, paths, key=KEY):
        def ids_in(chosen):
            self.read += sorted(chosen)
            return union([SqlRows(self.database, f"unnest({TABLES[path]}) AS ids(id)") for path in chosen])

        dictionary = SqlRows(self.database, "(SELECT range AS id, 'text ' || range AS text FROM range(9))")
        found = self.entries.of(StoredColumn(key, frozenset(paths), ids_in), dictionary).collect()
        assert all(text == f"text {number}" for number, text in found)
        return sorted(number for number, _ in found)

    def end_levels(self, count):
        for _ in range(count):
            self.entries.end_level()
            self.database.drop_scratch()


def test_each_table_is_read_once():
    asking = Asking()
    assert asking.texts("a") == [1, 2]
    asking.end_levels(1)
    assert asking.texts("b") == asking.texts("ab") == [1, 2, 3]
    assert asking.read == ["a", "b"]


def test_many_values_are_not_given_for_a_table_that_lacks_them(monkeypatch):
    monkeypatch.setattr(column_entries, "_FEW", 1)
    asking = Asking()
    assert asking.texts("a") == [1, 2]
    assert not asking.entries.are_few(KEY)
    assert asking.texts("c") == [4]
    assert asking.texts("abc") == [1, 2, 3, 4]
    assert asking.read == ["a", "c", "b", "c"]
    asking.end_levels(column_entries._LEVELS_KEPT + 1)
    assert asking.texts("c") == [4]
    assert not asking.entries.are_few(KEY)


@pytest.mark.parametrize("is_idle", [True, False])
def test_an_idle_or_forgotten_column_is_dropped(is_idle):
    asking = Asking()
    asking.texts("a")
    if is_idle:
        asking.end_levels(column_entries._LEVELS_KEPT)
    else:
        asking.entries.forget()
    asking.end_levels(1)
    assert asking.database.run("SHOW TABLES") == []
    assert asking.texts("b") == [2, 3]


def test_what_the_loader_offers_serves_only_its_own_table_and_column():
    asking = Asking()
    asking.entries.offer(KEY, "a", pa.table({"id": [1, 2, 1], "text": ["text 1", "text 2", "text 1"]}))
    assert asking.texts("b", KEY._replace(column="t1")) == [2, 3]
    assert asking.texts("a") == [1, 2]
    assert asking.read == ["b"]


@pytest.mark.executors("local")
def test_atoms_with_other_constants_keep_their_own_values(spark, scale, tmp_path):
    table = pa.table({"kind": [*"aabb"], "low": ["1", "2", "3", "a"], "high": ["5", "2", "7", "a"]})
    text = """
        [a] ?(#sum(X)) :- t(a,X,Y).  [b] ?(#max(X)) :- t(b,X,Y).  [same] ?(#min(X)) :- t(K,X,X).
        [high] ?(#min(Y)) :- t(K,X,Y).  [low] ?(#min(X)) :- t(K,X,Y).
    """
    expected = {"a": "3", "b": "a", "same": "2", "high": "2", "low": "1"}
    assert rows(run_text(spark, text, tmp_path, data={"t": table})) == {q: {(x,)} for q, x in expected.items()}
