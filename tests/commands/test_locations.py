"""Locations with a scheme, and local names that only look so."""

import os
import sys
from pathlib import Path

import pytest

import lakechase
from lakechase import Dlgp, InputError, Source
from lakechase.api.job_file import read_job
from lakechase.cli import _exit_code
from lakechase.filesystem.folder import Folder
from lakechase.sources import parse_source
from support import cli_here, rows

RULES = "[q] ?(X) :- p(X)."


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("r.dlgp").write_text(RULES)
    Path("p.csv").write_text("name\nada\n")
    return tmp_path


@pytest.mark.parametrize(
    ("location", "meant"),
    [
        ("file:/x/y", "/x/y"),
        ("file:///x/y", "/x/y"),
        ("file:////x//y/", "/x/y"),
        ("file://localhost/x/y", "/x/y"),
        (Path("file:///x/y"), "/x/y"),
        ("file:/a%20b c?d#e@f", "/a%20b c?d#e@f"),
        ("s3a://bucket/a/b/", "s3://bucket/a/b"),
        ("s3://bucket", "s3://bucket"),
        ("gs://bucket/a/", "gs://bucket/a"),
        ("az://container/a", "az://container/a"),
        ("abfs://c@account.dfs.core.windows.net/a@b/", "abfss://c@account.dfs.core.windows.net/a@b"),
        ("abfss://w@onelake.dfs.fabric.microsoft.com", "abfss://w@onelake.dfs.fabric.microsoft.com"),
    ],
)
def test_what_a_location_means(location, meant):
    assert str(Folder(location)) == meant


@pytest.mark.parametrize("name", ["run-12:30", "run-12:30/store", "./a:b", "a:b", "./dbfs:/x", "a/s3://b"])
def test_a_colon_makes_no_scheme(here, name):
    assert Folder(name).path == str(here / name)


@pytest.mark.parametrize(
    ("location", "told"),
    [
        ("dbfs:/mnt/x", "scheme dbfs:"),
        ("dbfs:mnt", "scheme dbfs:"),
        ("hdfs://host:8020/x", "scheme hdfs:"),
        ("abfss://secret@account/x", "scheme abfss:"),
        ("my-fs.v2://host/x?key=secret", "scheme my-fs.v2:"),
        ("jdbc:pg://host/db;password=secret", "scheme jdbc:pg:"),
        ("S3://bucket/x", "scheme S3:"),
        ("FILE:/x", "scheme FILE:"),
        (Path("s3://bucket/x"), "scheme s3:"),
        ("s3:///x", "scheme s3:"),
        ("s3://key:a/secret@bucket/x", "credentials"),
        ("gs://secret@bucket/x", "credentials"),
        ("abfss://c:secret@account.dfs.core.windows.net/x", "credentials"),
        ("abfss://c@account.dfs.core.windows.net/x?sv=1&sig=secret", "credentials"),
        ("az://container/x?sig=secret", "credentials"),
        ("abfss://container/x", "container@account"),
        ("wasbs://c@account.blob.core.windows.net/x", "scheme wasbs:"),
        ("gs:/x", "scheme gs:"),
        ("file:x", "absolute path"),
        ("file://", "absolute path"),
        ("file://tmp/x", "another host"),
    ],
)
def test_refused_by_name_and_without_secrets(location, told):
    with pytest.raises(InputError, match=told) as raised:
        Folder(location)
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(
    "command",
    [
        "run r.dlgp --store @",
        "run r.dlgp --store s --out @",
        "run r.dlgp --store s --data @",
        "run r.dlgp --store s --data p=@",
        "run r.dlgp --store s --queries @",
        "run @ --store s",
        "run --job @",
        "run --job store.toml",
        "run --job out.toml",
        "run --job source.toml",
        "query r.dlgp --store @",
        "query r.dlgp --store s --out @",
        "export --store @ --out o",
        "export --store s --out @",
        "explain p(a) --store @",
        "status --store @",
        "clean --store @",
        "report r.dlgp --out @",
        "report --store @",
        "rewrite r.dlgp --data @",
        "analyze @",
        "init @",
    ],
)
def test_every_command_refuses_a_scheme_and_writes_nothing(here, monkeypatch, capsys, command):
    location = "dbfs:/mnt/x.html"
    Path("store.toml").write_text(f'rules = "r.dlgp"\nstore = "{location}"')
    Path("out.toml").write_text(f'rules = "r.dlgp"\nstore = "s"\nout = "{location}"')
    Path("source.toml").write_text(f'rules = "r.dlgp"\nstore = "s"\n[[sources]]\npath = "{location}"')
    before = sorted(os.listdir())
    monkeypatch.setattr(sys, "argv", ["lakechase", *command.replace("@", location).split()])
    monkeypatch.setattr("lakechase.engines.session.set_default", lambda opener: None)
    assert _exit_code() == 2
    assert "the scheme dbfs: is not supported" in capsys.readouterr().err
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("data", [Path("dbfs:/x"), Source("dbfs:/x"), {"p": "dbfs:/x"}])
def test_the_api_refuses_a_source_before_it_makes_a_store(here, data):
    with pytest.raises(InputError, match="scheme dbfs:"):
        lakechase.run(Dlgp(RULES), store="s", data=data)
    assert not Path("s").exists()


def test_rules_are_on_the_local_disk():
    with pytest.raises(InputError, match="s3: is not supported for rules"):
        lakechase.analyze("s3://bucket/r.dlgp")


def test_file_locations_lead_where_they_say(here):
    Path("job.toml").write_text(f'rules = "file:{here}/r.dlgp"\nstore = "file://localhost{here}/s%20t"')
    done = cli_here(
        "run", "--job", f"file://{here}/job.toml", "--data", f"file:{here}/p.csv", "--out", f"file:{here}/o"
    )
    assert done.returncode == 0 and Path("o/q.csv").read_text() == "X\nada\n"
    assert cli_here("report", "--store", "s%20t", "--out", f"file://{here}/r.html").returncode == 0
    assert cli_here("init", f"file://{here}/demo").returncode == 0
    assert sorted(os.listdir()) == ["demo", "job.toml", "o", "p.csv", "r.dlgp", "r.html", "s%20t"]


def test_a_folder_named_like_a_scheme_is_reached_with_a_dot(here, spark):
    lakechase.run("r.dlgp", data="p.csv", store=here / "dbfs:/mnt/x", spark=spark)
    assert rows(lakechase.query("./dbfs:/mnt/x", "r.dlgp", spark=spark)) == {"q": {("ada",)}}
    lakechase.export("./dbfs:/mnt/x", f"file:{here}/tables", format="csv", spark=spark)
    assert Path("tables/p.csv").read_text() == "name\nada\n"
    Path("dbfs:/job.toml").write_text('store = "mnt/x"')
    assert read_job("./dbfs:/job.toml").store == str(here / "dbfs:/mnt/x")
    with pytest.raises(InputError, match=r"start with \./"):
        lakechase.status("dbfs:/mnt/x")


@pytest.mark.parametrize("predicate", ["http://e/p", "urn:e:p", "ex:p", "gs:p", "file:///o.owl#p"])
def test_a_predicate_is_not_a_location(predicate):
    assert parse_source(f"{predicate}=hr.people") == Source("hr.people", predicate=predicate)
