"""What the engine's tests share."""

import io
import logging
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import lakechase
import lakechase.cli
from chaseplan.model.terms import HIDDEN, Atom
from chaseplan.values import inline
from lakechase.answers.fetched_rows import fetch
from lakechase.api.run_and_query import open_reader
from oracle import Null

ROOT = Path(__file__).parent.parent
CHASEBENCH = ROOT.parent / "shared/data/chasebench"


def run_text(spark, text, folder, **options):
    """A run of DLGP text into a new store under the folder."""
    return lakechase.run(lakechase.Dlgp(text), store=tempfile.mkdtemp(dir=folder), spark=spark, **options)


def rows(result):
    """Each query's answers as a set. A Boolean query that holds has the empty row."""
    answers = list(result.answers.values())
    found = {}
    for answer, (count, table) in zip(answers, fetch(answers), strict=True):
        listed = list(zip(*table.to_pydict().values(), strict=True)) if answer.columns else [()] * count
        assert len(set(listed)) == len(listed), f"{answer.name} repeats a row"
        found[answer.name] = set(listed)
    return found


def stored_levels(spark, store):
    """The level of every stored fact, with the oracle's nulls. No fact may be stored twice."""
    reader = open_reader(store, (), spark, None)
    names = {number: name for name, number in reader.version.ids.items() if not name.startswith(HIDDEN)}
    arities = reader.program.arities
    tables = reader.tables.for_work(0)
    found = reader.version.facts.rows(tables, names, max(arities.values()), level=True)
    texts = dict(reader.names.rows(tables).select("id", "text").collect())
    facts = [
        (
            Atom(
                names[p],
                tuple(
                    Null(-t) if t < 0 else texts[t] if t in texts else inline.text_of(t)
                    for t in terms[: arities[names[p]]]
                ),
            ),
            level,
        )
        for p, *terms, level in ([] if found is None else found.collect())
        if p in names
    ]
    assert len(facts) == len(dict(facts)) == reader.version.finish.facts
    return dict(facts)


def stored_facts(spark, store):
    return set(stored_levels(spark, store))


def shape(fact):
    """The same for facts that differ only in the names of their nulls."""
    return fact.predicate, tuple(term if isinstance(term, str) else fact.terms.index(term) for term in fact.terms)


def messages(lines):
    """Without the signs of life, which only a slow machine prints."""
    return [line for line in lines if not line.startswith(("still working", "still planning"))]


def cli(*arguments, cwd=None, env=None):
    """A command in a process of its own, which costs a second or two."""
    command = [sys.executable, "-m", "lakechase", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=600)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_here(*arguments, cwd="."):
    """A command in this process, for a test that is not about the process, its environment or the engine's start."""
    out, errors, log = io.StringIO(), io.StringIO(), logging.getLogger("lakechase")
    level = log.level
    with pytest.MonkeyPatch.context() as patch, chdir(cwd), redirect_stdout(out), redirect_stderr(errors):
        patch.setattr(sys, "argv", ["lakechase", *map(str, arguments)])
        # All such commands share the default session.
        patch.setattr("lakechase.cli.engine.set_default_engine", lambda *_: None)
        patch.setattr(log, "handlers", [lakechase.cli._StandardErrorHandler()])
        log.setLevel(logging.INFO)
        try:
            code = lakechase.cli._exit_code()
        finally:
            log.setLevel(level)
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), errors.getvalue())


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
