"""Answers that are too large to fetch are decoded by their executor."""

import csv
import json

import pytest

import lakechase
from chaseplan.errors import InputError
from lakechase.answers import large_answers
from lakechase.answers.answer_folder import answer_folder
from lakechase.answers.csv_files import write_files
from lakechase.answers.fetched_rows import Fetched, fetch
from lakechase.engines import urls
from lakechase.filesystem.folder import Folder
from lakechase.relations.database import Database

pytestmark = pytest.mark.quick_cases(3, frames=1)

CELLS = ['a,"b"', "line\r\nbreak", "\n", "", " é ", "back\\slash", "null", "#", "\ufeff"]
ROWS = sorted([first, second] for first in CELLS for second in CELLS)


@pytest.fixture
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


def answers_of(session, folder, executor=None):
    """All pairs of cells, a query that holds, and one that does not."""
    facts = "".join(f"p({json.dumps(cell, ensure_ascii=False)}). " for cell in CELLS)
    text = facts + "[q] ?(X, Y) :- p(X), p(Y). [yes] ? :- p(X). [no] ? :- p(absent)."
    return list(lakechase.run(lakechase.Dlgp(text), store=folder, spark=session, executor=executor).answers.values())


@pytest.fixture
def in_session(sail, folder):
    return answers_of(sail, folder, "frames")[0]


def written(answer, out, workspace=None, rows=None):
    paths = write_files([answer], [Fetched(rows or len(ROWS), None)], out, workspace)
    assert list(out.iterdir()) == [paths["q"]]
    with paths["q"].open(newline="", encoding="utf-8") as file:
        header, *found = csv.reader(file, strict=True)
    assert header == ["X", "Y"]
    return sorted(found)


@pytest.fixture
def no_streaming(monkeypatch):
    monkeypatch.setattr(large_answers, "_streamed", None)


def test_each_executor_writes_the_same_cells(executor, sail, folder, tmp_path, no_streaming):
    answer = answers_of(sail, folder)[0]
    assert answer._evaluated.store.name == executor
    assert written(answer, tmp_path / "out [1] 100%") == ROWS


def test_streamed_lines_are_those_of_a_fetched_answer(executor, sail, folder, tmp_path, monkeypatch):
    monkeypatch.setattr("lakechase.relations.database._BATCH_ROWS", 7)
    answers = answers_of(sail, folder)
    small = write_files(answers, fetch(answers), tmp_path / "small")
    large = write_files(answers, fetch(answers, most_cells=0), tmp_path / "large")
    for name, path in small.items():
        assert sorted(large[name].read_bytes().split(b"\r\n")) == sorted(path.read_bytes().split(b"\r\n"))


def test_the_preview_shows_rows_of_the_answer(executor, sail, folder):
    shown = answers_of(sail, folder)[0]._first_rows(10)
    rows = {(row["X"], row["Y"]) for row in shown.to_pylist()}
    assert len(rows) == 10 and rows <= set(map(tuple, ROWS))


def test_the_local_executor_computes_a_large_answer_once(folder, tmp_path, monkeypatch):
    answer = answers_of(None, folder, "local")[0]
    monkeypatch.setattr(answer._evaluator, "together", lambda proofs: [])
    join = answer._evaluated.rows.source
    queries = []
    for name in ("run", "to_arrow", "batches"):
        method = getattr(Database, name)
        monkeypatch.setattr(Database, name, lambda self, sql, method=method: queries.append(sql) or method(self, sql))
    assert fetch([answer], most_cells=20) == [Fetched(len(ROWS), None)]
    assert written(answer, tmp_path) == ROWS
    assert sum(join in query for query in queries) == 1


@pytest.mark.slow
def test_apache_spark_writes_the_same_cells(apache, folder, tmp_path, no_streaming):
    assert written(answers_of(apache, folder, "frames")[0], tmp_path / "out [1] 100%") == ROWS


def test_a_workspace_on_s3_is_left_empty(in_session, tmp_path, s3, no_streaming):
    assert written(in_session, tmp_path, Folder(f"{s3}/work")) == ROWS
    assert Folder(s3).files() == []


def test_rows_are_streamed_if_the_engine_sees_another_disk(in_session, tmp_path, monkeypatch, caplog):
    elsewhere = tmp_path / "elsewhere"
    monkeypatch.setattr(urls, "engine_url", lambda spark, location: f"{elsewhere}{location}")
    assert written(in_session, tmp_path / "out") == ROWS
    assert "LAKECHASE_WORKSPACE" in caplog.text
    assert not elsewhere.exists()


def test_rows_are_streamed_if_a_file_does_not_arrive(in_session, tmp_path, monkeypatch, caplog):
    files_below = large_answers.files_below
    monkeypatch.setattr(large_answers, "files_below", lambda location: files_below(location)[1:])
    assert written(in_session, tmp_path) == ROWS
    assert "streamed" in caplog.text


def test_a_file_that_would_lack_rows_is_not_written(executor, sail, folder, tmp_path):
    with pytest.raises(RuntimeError, match="came from the engine"):
        written(answers_of(sail, folder)[0], tmp_path, rows=len(ROWS) + 1)
    assert list(tmp_path.iterdir()) == []


def test_a_workspace_in_the_store_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("LAKECHASE_WORKSPACE", str(tmp_path / "store/work"))
    with pytest.raises(InputError, match="lies in the store"):
        answer_folder(str(tmp_path / "out"), str(tmp_path / "store"))
    assert answer_folder(str(tmp_path / "out"), str(tmp_path / "stor")) == tmp_path / "out"
