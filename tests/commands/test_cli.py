"""The command line: exit codes, messages, job files and the examples."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from lakechase import InputError
from lakechase.api.job_file import read_job
from lakechase.cli.options import app
from support import ROOT, cli, cli_here, messages

pytestmark = pytest.mark.quick_cases(3, frames=0)

COMMANDS = [command.callback.__name__ for command in app.registered_commands]


@pytest.fixture
def examples(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("store", "tables"))


def lines(file):
    return file.read_text(encoding="utf-8").splitlines()


def test_every_command_has_an_example():
    assert len(COMMANDS) == 12
    assert all(f"Example: lakechase {name}" in cli_here(name, "--help").stdout for name in COMMANDS)


@pytest.mark.parametrize(
    "arguments", [["--help"], ["analyze", "rules.dlgp"], ["rewrite", "rules.dlgp"], ["report", "rules.dlgp"]]
)
def test_commands_on_rules_load_no_engine(tmp_path, arguments):
    (tmp_path / "rules.dlgp").write_text("q(X,Y) :- p(X). ?(X) :- q(X,Y).")
    command = [sys.executable, "-X", "importtime", "-m", "lakechase", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (
        done.returncode == 0 and "typer" in done.stderr and "pyspark" not in done.stderr and "pysail" not in done.stderr
    )


@pytest.mark.quick_cases(frames=1)
def test_the_ontology_example(executor, examples):
    done = cli("run", "--job", "ontology/job.toml", "--out", "out", "--json", cwd=examples)
    report = json.loads(done.stdout)
    assert (done.returncode, report["status"], report["complete"]) == (0, "bounded", True)
    assert lines(examples / "out/has_second_tier_supplier.csv") == ["P", "cell-18650", "magnet-n52", "motor-a1"]
    said = messages(done.stderr.splitlines())
    assert all(line.startswith(("level ", "chasing ", *report["queries"])) for line in said)


@pytest.mark.quick_cases(frames=1)
def test_the_integration_example(executor, examples):
    assert cli_here("run", "--job", "integration/job.toml", "--out", "out", cwd=examples).returncode == 0
    assert lines(examples / "out/accounts.csv")[1:] == ["Ada Okafor,1001", "Bo Lindqvist,1002", "Bo Lindqvist,1003"]
    assert cli_here("export", "--job", "integration/job.toml", cwd=examples).returncode == 0
    assert any((examples / "integration/tables").glob("account*"))


def test_the_ownership_example(executor, examples):
    assert cli_here("run", "--job", "ownership/job.toml", "--out", "out", "--strict", cwd=examples).returncode == 0
    assert lines(examples / "out/beneficial_owners.csv")[-1] == "Noor,Quay Logistics,50.5"
    assert "Atoll Trust,Reef Trading" in lines(examples / "out/same_owner.csv")


def test_the_customers_example(executor, examples):
    assert cli_here("run", "--job", "customers/job.toml", "--out", "out", "--strict", cwd=examples).returncode == 0
    assert lines(examples / "out/spent.csv") == ["customer,total", "crm-1,39.5", "crm-3,8", "shop-2,30"]
    assert lines(examples / "out/merges/names.csv") == ["name,same_as", "crm-2,crm-1", "shop-1,crm-1"]
    flags = ["--out", "tables", "--format", "csv", "--merged-names"]
    assert cli_here("export", "--job", "customers/job.toml", *flags, cwd=examples).returncode == 0
    assert sorted(lines(examples / "tables/merges/names.csv")) == ["crm-2,crm-1", "name,same_as", "shop-1,crm-1"]


def test_the_quality_example(executor, examples):
    done = cli_here("run", "quality/rules.dlgp", "--data", "quality/data", "--store", "first", "--json", cwd=examples)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (3, "inconsistent")
    assert all(word in done.stderr for word in ("one_payee", "rules.dlgp:6:", "p-103", "Reef Trading"))
    done = cli_here("run", "--job", "quality/job.toml", "--json", cwd=examples)
    counts = {"no_self_dealing": 1, "known_payee": 2, "one_payee": 2}
    assert (done.returncode, json.loads(done.stdout)["violations"]) == (3, counts)
    steps = json.loads(cli_here("explain", "--job", "quality/job.toml", "--json", cwd=examples).stdout)["steps"]
    assert 'payment("p-103","Reef Trading","Ivo")' in [step["fact"] for step in steps if step["kind"] == "input"]


def test_the_job_file_in_conf_runs(examples):
    shutil.copytree(ROOT / "conf", examples.parent / "conf")
    assert [cli_here(name, "--job", examples.parent / "conf/job.toml").returncode for name in ("run", "export")] == [
        0,
        0,
    ]
    assert len(lines(examples.parent / "build/job/answers/accounts.csv")) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rules = "a"\nstoer = "s"', r"(?s)job.toml:2:1: unknown key 'stoer'.*did you mean 'store'"),
        ('[[sources]]\npath = "a"\ncolums = []', "did you mean 'columns'"),
        ('depth = "3"', "depth must be a whole number"),
        ("[[sources]]\npredicate = 'p'", "either a path or a table"),
        ("store = \n", r"job.toml:1:\d+: is not valid TOML"),
    ],
)
def test_mistakes_in_a_job_file(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_job(tmp_path / "job.toml")


def test_answers_without_a_proof_are_written_with_exit_4(executor, tmp_path):
    rules = ROOT / "tests/cases/infinite/no_known_class.dlgp"
    done = cli_here("run", rules, "--store", "s", "--out", "o", "--max-levels", 3, "--json", cwd=tmp_path)
    assert done.returncode == 4 and not json.loads(done.stdout)["queries"]["cycle"]["complete"]
    assert (lines(tmp_path / "o/pairs.csv"), lines(tmp_path / "o/cycle.csv")) == (["X,Y", "a,b"], ["holds", "false"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "bad.dlgp", "--store", "s"], "bad.dlgp:1:"),
        (["run", "absent.dlgp", "--store", "s"], "absent.dlgp"),
        (["run", "good.dlgp"], "--store is missing"),
        (["run", "good.dlgp", "--store", "s", "--data", "nowhere"], "nowhere"),
        (["query", "--store", "s", "--queries", "good.dlgp"], "holds no store"),
        (["report", "good.dlgp", "--out", "good.dlgp"], "left as it is"),
        (["init", "."], "is not empty"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, message):
    (tmp_path / "bad.dlgp").write_text("p(X :- q(X).")
    (tmp_path / "good.dlgp").write_text("p(X) :- q(X).")
    done = cli_here(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and len(list(tmp_path.iterdir())) == 2


@pytest.mark.executors("frames")
@pytest.mark.slow
def test_a_run_that_outgrows_its_memory_stops_with_advice_and_resumes(executor, tmp_path):
    (tmp_path / "rules.dlgp").write_text(
        "m(X) :- n(X). p(X,Y) :- m(X), m(Y), m(Z)." + "".join(f"n({i})." for i in range(3500))
    )
    done = cli("run", "rules.dlgp", "--store", "s", cwd=tmp_path, env=os.environ | {"LAKECHASE_MEMORY_MB": "550"})
    assert done.returncode == 1 and "--engine spark" in done.stderr
    done = cli("run", "rules.dlgp", "--store", "s", "--json", cwd=tmp_path)
    assert "resuming version 1" in done.stderr and json.loads(done.stdout)["facts"] == 3500 * 3502


def test_output_is_utf_8_in_any_locale_and_an_empty_rule_file_is_pointed_out(tmp_path):
    (tmp_path / "a.dlgp").write_text('city("Zürich").', encoding="utf-8")
    (tmp_path / "b.dlgp").touch()
    done = cli("translate", "a.dlgp", "b.dlgp", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.stdout == 'city("Zürich").\n' and "b.dlgp: the file is empty" in done.stderr


def test_a_query_may_ask_for_owl_thing(examples):
    (examples / "all.dlgp").write_text("[all] ?(X) :- <http://www.w3.org/2002/07/owl#Thing>(X).")
    assert cli_here("run", "--job", "ontology/job.toml", cwd=examples).returncode == 0
    assert cli_here("query", "--job", "ontology/job.toml", "--queries", "all.dlgp", cwd=examples).returncode == 2
    done = cli_here("run", "--job", "ontology/job.toml", "--queries", "all.dlgp", "--json", cwd=examples)
    assert json.loads(done.stdout)["queries"]["all"]["rows"] == 5


def test_plans_are_printed_on_request(tmp_path):
    (tmp_path / "rules.dlgp").write_text("[step] p(X,Z) :- p(X,Y), e(Y,Z). p(a,b). e(b,c). e(c,d).")
    assert "    insert distinct into p\n" in cli_here("analyze", "rules.dlgp", "--plan", cwd=tmp_path).stdout
    assert "insert" not in cli_here("analyze", "rules.dlgp", cwd=tmp_path).stdout
    verbose = cli_here("run", "rules.dlgp", "--store", "s", "--verbose", cwd=tmp_path).stderr
    assert "plan of level 2:" in verbose and "scan new p(X,Y)  1 row" in verbose
    assert "plan of" not in cli_here("run", "rules.dlgp", "--store", "quiet", cwd=tmp_path).stderr
