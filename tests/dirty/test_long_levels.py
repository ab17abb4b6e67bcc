"""A level that would take far longer than anybody waits. None of these tests ends unless the level is cut off."""

import json
import signal
import subprocess
import sys

import pytest

import lakechase
from crashes import Crash, crash_after_level
from lakechase.cli import interrupt_watch
from support import cli, cli_here, messages, rows

# A billion million matches, each of which has to be tested.
RULES = "one(X) :- c(X). slow(A) :- one(A), one(B), one(C), A + B + C < 0."


def command_after(preparation, *arguments):
    """The command, in a process that first runs this Python. `preexec_fn` can abort beside gRPC's threads."""
    launcher = f"import os, resource, signal, sys; {preparation}; os.execv(sys.executable, sys.argv[1:])"
    return [sys.executable, "-c", launcher, sys.executable, "-m", "lakechase", *arguments]


@pytest.fixture
def job(tmp_path):
    (tmp_path / "rules.dlgp").write_text(RULES)
    (tmp_path / "c.csv").write_text("id\n" + "\n".join(map(str, range(100_000))))
    return ["run", "rules.dlgp", "--data", "c.csv", "--store", "s"]


@pytest.mark.slow
def test_max_seconds_holds_inside_a_level(executor, job, tmp_path):
    """In a process of its own, since the embedded engine goes on with a job that nobody waits for."""
    done = cli(*job, "--max-seconds", "15", cwd=tmp_path)
    assert "s: level 2" in done.stderr and "stopping: reached the limit of 15 seconds" in done.stderr
    assert "bounded at level 1" in done.stdout
    later = lakechase.query(tmp_path / "s", lakechase.Dlgp("[q] ?(X) :- one(X), X < 2."), executor="local")
    assert rows(later) == {"q": {("0",), ("1",)}}


@pytest.mark.spark
@pytest.mark.slow
def test_max_seconds_holds_on_apache_spark(job, tmp_path):
    """In a process of its own too, since a task that is deep in generated code does not notice that it is cancelled."""
    # A new JVM would spend most of the time on the short levels.
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Crash):
        crash_after_level(patch, 1)
        cli_here(*job, "--executor", "local", "--max-seconds", "35", cwd=tmp_path)
    done = cli(*job, "--engine", "spark", "--max-seconds", "35", cwd=tmp_path)
    assert "resuming version 1 with 2 level(s)" in done.stderr
    assert "stopping: reached the limit of 35 seconds" in done.stderr and "bounded at level 1" in done.stdout


@pytest.mark.parametrize(
    "engine",
    [["--executor", "local"], ["--executor", "frames"], pytest.param(["--engine", "spark"], marks=pytest.mark.spark)],
)
@pytest.mark.quick_cases(1)
def test_ctrl_c_ends_a_run_that_can_resume(job, tmp_path, engine):
    # A suite that runs in the background would pass on that it ignores the signal.
    command = command_after("signal.signal(signal.SIGINT, signal.SIG_DFL)", *job, *engine)
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("s: level 2" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert messages(process.stderr) == [interrupt_watch.MESSAGE + "\n"]
        finally:
            process.kill()
    (version,) = json.loads(cli_here("status", "--store", "s", "--json", cwd=tmp_path).stdout)["versions"]
    assert (version["state"], len(version["levels"])) == ("unfinished", 2)
    with subprocess.Popen(command[: -len(engine)], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        first_line = next(line for line in process.stderr if messages([line]))
        process.kill()
    assert "resuming version 1 with 2 level(s)" in first_line


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("megabytes", [300, 1000, 2000, 4000])
@pytest.mark.slow
def test_a_small_address_space(executor, tmp_path, megabytes):
    assert cli_here("init", tmp_path / "demo").returncode == 0
    limit = f"resource.setrlimit(resource.RLIMIT_AS, ({megabytes << 20}, {megabytes << 20}))"
    command = command_after(limit, "run", "--job", tmp_path / "demo/job.toml")
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    if done.returncode:
        assert (done.returncode, len(messages(done.stderr.splitlines()))) == (1, 1), done.stderr
        assert "ulimit -v" in done.stderr
    assert done.returncode == 0 or executor == "frames" or megabytes < 4000
