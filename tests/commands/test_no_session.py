"""A command whose inputs are all small starts no Spark session, and so opens no port."""

import os
import subprocess
import sys

import pytest

# The command line, which ends by naming the engines' packages that it imported.
WATCHED = """
import atexit, sys
from lakechase.cli import main
atexit.register(lambda: print("imported:", *sorted({"pyspark", "pysail"} & set(sys.modules))))
main()
"""
STORE = ["--store", "demo/store"]
QUERIES = ["--queries", "demo/queries.dlgp"]
COMMANDS = {
    "run": ["run", "--job", "demo/job.toml", "--rebuild"],
    "query": ["query", *STORE, *QUERIES],
    "query to files": ["query", *STORE, *QUERIES, "--out", "answers"],
    "explain": ["explain", "works_in(X, Y)", *STORE],
    **{
        f"export {format}": ["export", *STORE, "--out", "tables", "--format", format]
        for format in ("delta", "parquet", "csv")
    },
}


def imported(folder, *arguments):
    env = {name: value for name, value in os.environ.items() if name != "LAKECHASE_EXECUTOR"}
    command = [sys.executable, "-c", WATCHED, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=env, timeout=600)
    assert done.returncode == 0, done.stderr
    label, *packages = done.stdout.splitlines()[-1].split()
    assert label == "imported:"
    return packages


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    imported(folder, "init", "demo")
    imported(folder, "run", "--job", "demo/job.toml")
    return folder


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.quick_cases(1)
def test_only_the_frames_executor_imports_an_engine(folder, name):
    assert imported(folder, *COMMANDS[name]) == []
    assert imported(folder, *COMMANDS[name], "--executor", "frames") == ["pysail", "pyspark"]


@pytest.mark.parametrize("options", [[], ["--out", "answers"]], ids=["preview", "file"])
@pytest.mark.slow
def test_a_large_answer_of_small_inputs_needs_no_session(tmp_path, options):
    facts = "".join(f"p(a{number}). " for number in range(1500))
    (tmp_path / "rules.dlgp").write_text(f"{facts} [pairs] ?(X, Y) :- p(X), p(Y).")
    assert imported(tmp_path, "run", "rules.dlgp", "--store", "store", *options) == []
    if options:
        lines = (tmp_path / "answers/pairs.csv").read_bytes().splitlines()
        assert len(set(lines)) == len(lines) == 1500**2 + 1
