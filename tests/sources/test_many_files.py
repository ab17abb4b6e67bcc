"""A table of many files on S3 costs few jobs, and its requests do not wait for each other."""

import threading

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from moto.moto_server.werkzeug_app import DomainDispatcherApplication

from lakechase import LakechaseError
from lakechase.filesystem.folder import Folder
from lakechase.sources import Source
from lakechase.sources.formats.csv import fast_path_check
from lakechase.store.table_cleanup import delete_table

FILES = 12


class Server:
    """Notes the requests that moto gets. `before` may delay one, or give a status with which to refuse it."""

    def __init__(self):
        self.methods = []
        self.before = lambda request: None


@pytest.fixture
def server(s3, monkeypatch):
    watched = Server()
    serve = DomainDispatcherApplication.__call__

    def noting(application, request, respond):
        watched.methods.append(request["REQUEST_METHOD"])
        refusal = watched.before(request)
        if refusal:
            respond(refusal, [("Content-Length", "0")])
            return []
        return serve(application, request, respond)

    monkeypatch.setattr(DomainDispatcherApplication, "__call__", noting)
    return watched


@pytest.fixture
def checks(monkeypatch):
    """The number of files in each job that checks CSV."""
    sizes = []
    check = fast_path_check._check_by_engine

    def counting(spark, files, *rest):
        sizes.append(len(files))
        return check(spark, files, *rest)

    monkeypatch.setattr(fast_path_check, "_check_by_engine", counting)
    return sizes


def upload(s3, files):
    client = boto3.client("s3")
    for name, content in files.items():
        client.put_object(Bucket=s3.removeprefix("s3://"), Key=name, Body=content)


def csv_parts():
    return {f"p/part-{i:02}.csv": f"key,value\nk{i:02},v\n".encode() for i in range(FILES)}


def parquet_parts():
    content = pa.BufferOutputStream()
    pq.write_table(pa.table({"key": ["k"], "value": ["v"]}), content)
    return {f"p/part-{i:02}.parquet": content.getvalue().to_pybytes() for i in range(FILES)}


def test_one_job_checks_all_csv_files(load, large, s3, checks):
    upload(s3, csv_parts())
    assert load(f"{s3}/p", p=2) == {"p": [(f"k{i:02}", "v") for i in range(FILES)]}
    assert checks == [FILES]


def test_an_irregular_file_among_many_is_found(load, large, s3, checks):
    upload(s3, csv_parts() | {"p/part-99.csv": b'key,value\nz,"two\nlines"\n'})
    rows = load(f"{s3}/p", p=2)["p"]
    assert rows == [*((f"k{i:02}", "v") for i in range(FILES)), ("z", "two\nlines")]
    assert checks[0] == FILES + 1
    assert len(load.batches) == 2


def test_a_bad_byte_among_many_files_is_reported(load, large, s3):
    upload(s3, csv_parts() | {"p/part-99.csv": b"key,value\n" + b"a,b\n" * 200 + b"\xff,b\n"})
    with pytest.raises(LakechaseError, match=r"(?s)part-99.csv.*0xff"):
        load(f"{s3}/p", p=2)


@pytest.mark.slow
def test_apache_spark_checks_all_csv_files_in_one_job(load_apache, large, checks, monkeypatch):
    monkeypatch.setattr(fast_path_check, "MAX_DRIVER_BYTES", -1)
    for name, content in csv_parts().items():
        load_apache.write(name, content)
    inputs = load_apache.resolve(load_apache.folder / "data/p", p=2)
    tracker = load_apache.spark.sparkContext.statusTracker()
    before = set(tracker.getJobIdsForGroup())
    inputs.read({"p": 0}, load_apache.scratch)
    assert len(set(tracker.getJobIdsForGroup()) - before) <= 1
    assert checks == [FILES]
    load_apache.write("p/part-99.csv", b'key,value\nz,"two\nlines"\n')
    assert load_apache(load_apache.folder / "data/p", p=2)["p"][-1] == ("z", "two\nlines")


@pytest.mark.parametrize("parts", [csv_parts, parquet_parts])
def test_files_are_opened_concurrently(load, any_size, s3, server, parts):
    upload(s3, parts())
    asked = set()
    all_asked = threading.Event()
    waits = []

    def wait_for_the_others(request):
        if "part-" in request["PATH_INFO"]:
            asked.add(request["PATH_INFO"])
            if len(asked) == FILES:
                all_asked.set()
            waits.append(all_asked.wait(5))

    server.before = wait_for_the_others
    load.resolve(f"{s3}/p", p=2)
    assert waits and all(waits)


def test_warnings_keep_the_order_of_the_files(load, large, s3):
    upload(s3, {name: content + b" a,b\n" for name, content in csv_parts().items()})
    load.resolve(Source(f"{s3}/p", header=True), p=2)
    assert len(load.warnings) == FILES
    assert load.warnings == sorted(load.warnings)


def test_a_table_is_deleted_with_one_request(s3, server):
    upload(s3, {f"store/{name}": content for name, content in parquet_parts().items()} | {"store/p/mine.txt": b"x"})
    root = Folder(f"{s3}/store")
    server.methods.clear()
    delete_table(root, "p")
    assert [method for method in server.methods if method != "GET"] == ["POST"]
    assert [file.name for file in root.files()] == ["p/mine.txt"]


def test_a_server_that_refuses_to_delete(s3, server):
    upload(s3, parquet_parts())
    server.before = lambda request: "403 Forbidden" if request["REQUEST_METHOD"] != "GET" else None
    with pytest.raises(LakechaseError):
        delete_table(Folder(s3), "p")
    assert len(Folder(s3).files()) == FILES
