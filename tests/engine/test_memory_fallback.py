"""A step that runs out of memory in the driver is done again in the session."""

import duckdb
import pytest

import lakechase
from lakechase.filesystem.folder import Folder
from lakechase.relations.database import Database
from lakechase.store.version_tables import VersionTables
from support import cli_here, rows, run_text

RULES = """p(k = 1, v = a). p(k = 1, v = N). p(k = 2, v = b). p(k = 2, v = c). @key p(k)
r(K, concat(V,"!")) :- p(K,V). [q] ?(K,W) :- r(K,W)."""
ANSWER = {("1", "a!"), ("2", "b!"), ("2", "c!")}


def run_out_of_memory(monkeypatch, wanted):
    """At the n-th table that DuckDB is to fill. Gives the list of those that it was asked for."""
    asked = []
    create = Database.create

    def failing(database, query):
        asked.append(query)
        if len(asked) == wanted + 1:
            raise duckdb.OutOfMemoryException("Out of Memory Error: could not allocate a block")
        return create(database, query)

    monkeypatch.setattr(Database, "create", failing)
    return asked


@pytest.mark.slow
def test_any_step_of_a_command_may_fail(sail, tmp_path, monkeypatch):
    (tmp_path / "rules.dlgp").write_text(RULES)

    def outcome(name, wanted):
        with monkeypatch.context() as patch:
            asked = run_out_of_memory(patch, wanted)
            patch.delenv("LAKECHASE_RAISE_IN_CHECKS")
            done = cli_here("run", "rules.dlgp", "--store", name, "--out", f"{name}-out", "--keep-going", cwd=tmp_path)
        files = {file.name: file.read_text() for file in (tmp_path / f"{name}-out").rglob("*.csv")}
        return len(asked), done.returncode, files

    steps, *expected = outcome("plain", -1)
    assert expected[0] == 3 and set(expected[1]) == {"q.csv", "p_key.csv"}
    for wanted in range(steps - 1, -1, -2):
        assert list(outcome(f"s{wanted}", wanted)[1:]) == expected, wanted


def test_an_answer_is_found_again(sail, tmp_path, monkeypatch):
    result = run_text(sail, RULES, tmp_path, keep_going=True)
    assert rows(result) == {"q": ANSWER}

    def failing(*_):
        raise duckdb.OutOfMemoryException("Out of Memory Error")

    monkeypatch.setattr(Database, "to_arrow", failing)
    assert sorted(result.answers["q"].to_arrow()["W"].to_pylist()) == ["a!", "b!", "c!"]


def test_more_memory_keeps_larger_steps_local(sail, tmp_path, monkeypatch):
    def chosen(megabytes):
        monkeypatch.setenv("LAKECHASE_MEMORY_MB", str(megabytes))
        return VersionTables(lambda: sail, "auto", Folder(str(tmp_path)), "v").for_work(50_000_000).name

    assert (chosen(2000), chosen(8000)) == ("frames", "local")


def test_spilled_tables_can_still_be_read():
    database = Database()
    name, count = database.create("FROM range(1000)")
    limit = database.run("SELECT current_setting('memory_limit')")
    database.release_memory()
    assert database.run(f"SELECT count(*), current_setting('memory_limit') FROM {name}") == [(count, *limit[0])]


def test_a_run_that_must_stay_local_says_that_memory_ran_out(sail, tmp_path, monkeypatch):
    run_out_of_memory(monkeypatch, 5)
    with pytest.raises(lakechase.LakechaseError, match="ran out of memory"):
        run_text(sail, RULES, tmp_path, keep_going=True, executor="local")
