import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pyspark
import pytest

from support import ROOT


@pytest.fixture
def spark_env(tmp_path):
    """The environment of Spark's own scripts, with everything on loopback."""
    if not any((ROOT / ".jars").glob("*.jar")):
        pytest.fail("these tests need Delta's jars; run `make jars`")
    scripts = Path(sys.executable).parent
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK_", "SPARK_"))}
    return clean | {
        "PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}",
        "SPARK_HOME": str(Path(pyspark.__file__).parent),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(tmp_path / "spill"),
        "PYSPARK_PYTHON": sys.executable,
    }


@pytest.fixture
def start(spark_env, tmp_path):
    """Starts a process in a group of its own, waits for a text in its log, and kills the group after the test."""
    started = []

    def start(name, until, *command):
        log = tmp_path / f"{name}.log"
        with log.open("w") as file:
            words = list(map(str, command))
            process = subprocess.Popen(words, stdout=file, stderr=file, env=spark_env, cwd=tmp_path, process_group=0)
        started.append(process)
        deadline = time.monotonic() + 300
        while until not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-3000:]
            time.sleep(0.1)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]
