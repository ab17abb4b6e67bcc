"""Apache Spark with hadoop-aws, against moto on loopback."""

import subprocess

import pytest
from deltalake import DeltaTable

import lakechase
from deploy.emulators import as_flags, s3a_settings
from deploy.test_cluster import SMALL, check_answers, job
from lakechase.filesystem.folder import Folder
from support import ROOT, rows

pytestmark = [pytest.mark.deploy, pytest.mark.spark]


def test_sources_a_store_and_an_export(s3, s3_server, spark_env, tmp_path):
    submit = ["spark-submit", *SMALL, *as_flags(s3a_settings(s3_server))]

    def call(*arguments):
        command = [*submit, ROOT / "jobs/submit.py", *arguments, "--store", f"{s3}/store", "--executor", "frames"]
        done = subprocess.run(command, env=spark_env, cwd=tmp_path, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]

    job(tmp_path)
    for file in (tmp_path / "data").iterdir():
        Folder(s3).create(f"data/{file.name}", file.read_bytes())
    call("run", "rules.dlgp", "--data", f"{s3}/data", "--out", "out")
    check_answers(tmp_path)
    call("export", "--out", f"{s3}/tables")
    assert DeltaTable(f"{s3}/tables/path").count() == 200 * 6

    # The other executor copes with what Hadoop wrote, its folder markers included.
    ask = lakechase.Dlgp("[q] ?(X,Y) :- path(X,Y).")
    assert len(rows(lakechase.query(f"{s3}/store", ask, executor="local"))["q"]) == 200 * 6
    lakechase.export(f"{s3}/store", f"{s3}/tables", executor="local")
    assert DeltaTable(f"{s3}/tables/path").version() == 1
