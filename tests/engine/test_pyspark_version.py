"""A platform's own PySpark, and the Delta that fits it."""

import os
import subprocess
import sys

import pytest

from lakechase.engines.apache import _own_settings
from support import cli

EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"


def platform(folder, spark, delta=None):
    """An environment in which Python finds these versions first."""
    (folder / "site/pyspark").mkdir(parents=True)
    (folder / "site/pyspark/__init__.py").write_text(f"__version__ = {spark!r}" if spark else "import no_py4j")
    if delta:
        (info := folder / f"site/delta_spark-{delta}.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: delta-spark\nVersion: {delta}\n")
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder / "site"), *sys.path])}


def delta_package(env):
    return subprocess.run(
        [sys.executable, "-m", "lakechase.engines.delta_jars"], env=env, capture_output=True, text=True
    )


@pytest.mark.parametrize("engine", ["embedded", "spark", "spark-submit"])
@pytest.mark.parametrize(("spark", "told"), [("3.5.5-amzn-0", "is too old: lakechase needs 4.0"), (None, "no_py4j")])
@pytest.mark.quick_cases(1)
def test_a_session_is_refused_by_a_message(tmp_path, engine, spark, told):
    (tmp_path / "r.dlgp").write_text("p(a). [q] ?(X) :- p(X).")
    env = platform(tmp_path, spark) | ({"PYSPARK_GATEWAY_PORT": "0"} if engine == "spark-submit" else {})
    flags = [] if engine == "spark-submit" else ["--engine", engine]
    done = cli("run", "r.dlgp", "--store", "s", "--executor", "frames", *flags, cwd=tmp_path, env=env)
    assert done.returncode == 1 and told in done.stderr
    assert spark is None or f"PySpark {spark} in {tmp_path}/site/pyspark" in done.stderr


def test_a_run_with_no_session_does_not_import_pyspark(tmp_path):
    (tmp_path / "r.dlgp").write_text("p(a). [q] ?(X) :- p(X).")
    done = cli("run", "r.dlgp", "--store", "s", cwd=tmp_path, env=platform(tmp_path, None))
    assert done.returncode == 0 and "q: 1 row" in done.stdout


@pytest.mark.parametrize(
    ("spark", "delta", "package"),
    [
        ("4.0.0", None, "delta-spark_2.13:4.0.0"),
        ("4.0.1", None, "delta-spark_4.0_2.13:4.4.1"),
        ("4.2.0", None, "delta-spark_4.2_2.13:4.4.1"),
        ("4.0.1", "4.0.1", "delta-spark_2.13:4.0.1"),
        ("4.1.0.dev1", "4.1.0", "delta-spark_4.1_2.13:4.1.0"),
    ],
)
@pytest.mark.quick_cases(1)
def test_the_delta_spark_package_chooses_the_jar(tmp_path, spark, delta, package):
    done = delta_package(platform(tmp_path, spark, delta))
    assert (done.stdout, done.stderr) == (f"io.delta:{package}\n", "")


def test_a_newer_spark_gets_a_warning_and_no_guess_at_delta(tmp_path):
    done = delta_package(platform(tmp_path, "4.3.0"))
    assert done.returncode == 1 and "is newer than" in done.stderr and "install the delta-spark package" in done.stderr


def test_delta_joins_the_users_lists(monkeypatch):
    monkeypatch.delenv("LAKECHASE_JARS", raising=False)
    settings = _own_settings("local", {"spark.jars.packages": "a:b:1", "spark.sql.extensions": f"{EXTENSION}, X"})
    assert settings["spark.jars.packages"].startswith("a:b:1,io.delta:delta-spark")
    assert settings["spark.sql.extensions"] == f"{EXTENSION},X"


def test_a_delta_of_the_users_or_the_platforms_is_the_only_one(tmp_path, monkeypatch):
    monkeypatch.delenv("LAKECHASE_JARS", raising=False)
    own = "io.delta:delta-spark_2.13:4.0.1"
    assert _own_settings("local", {"spark.jars.packages": own})["spark.jars.packages"] == own
    (tmp_path / "jars").mkdir()
    (tmp_path / "jars/delta-spark_2.13-4.0.0.jar").touch()
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    assert "spark.jars.packages" not in _own_settings("local", {})
