import gc
import os
import shutil
import uuid
from pathlib import Path

import pytest

import cloud_variables
from chaseplan.normalize import redundant_rules
from chaseplan.plan import chains, join_order, statistics
from lakechase.engines.apache import shipped_settings
from lakechase.engines.session import open_session
from lakechase.execution import term_ids
from lakechase.execution.steps import components, merged_levels, retired_facts
from lakechase.relations import array_rows
from lakechase.sources import source_tables
from lakechase.store import fact_indexes, level_set
from source_loader import Loader, load_as_if_large
from tiers import beyond_the_quick_cases

ROOT = Path(__file__).parent.parent
JAVA_OPTIONS = "spark.driver.defaultJavaOptions"
if any((ROOT / ".jars").glob("*.jar")):
    os.environ.setdefault("LAKECHASE_JARS", str(ROOT / ".jars"))

cloud_variables.seal()
os.environ.pop("LAKECHASE_EXECUTOR", None)
os.environ["LAKECHASE_RAISE_IN_CHECKS"] = "1"


def pytest_generate_tests(metafunc):
    if "executor" not in metafunc.fixturenames:
        return
    if any("executor" in marker.args[0] for marker in metafunc.definition.iter_markers("parametrize")):
        return
    names = ["frames", "local"]
    if marker := metafunc.definition.get_closest_marker("executors"):
        names = marker.args
    elif "apache" in metafunc.fixturenames or metafunc.definition.get_closest_marker("spark"):
        names = ["frames"]
    metafunc.parametrize("executor", names, indirect=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in beyond_the_quick_cases(items):
        item.add_marker(pytest.mark.slow)
    for item in items:
        if "apache" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.spark)
        if item.get_closest_marker("spark"):
            # One worker runs them all, so only one JVM starts.
            item.add_marker(pytest.mark.xdist_group("spark"))
        if item.get_closest_marker("spark") and not shutil.which("java") and os.environ.get("CI") != "true":
            item.add_marker(pytest.mark.skip(reason="Apache Spark needs Java, and there is none on PATH"))


def pytest_collection_finish():
    # The modules and the tests stay to the end, so the garbage collector need not walk them again and again.
    gc.freeze()


@pytest.fixture
def executor(request):
    """The test runs once on each executor, and so do the commands that it starts."""
    # A test may undo its own `monkeypatch`.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LAKECHASE_EXECUTOR", request.param)
        yield request.param


@pytest.fixture(autouse=True)
def frames_on_apache_spark(request):
    """Left to choose, a run as small as a test's would never reach the session."""
    with pytest.MonkeyPatch.context() as patch:
        if request.node.get_closest_marker("spark") and "executor" not in request.fixturenames:
            patch.setenv("LAKECHASE_EXECUTOR", "frames")
        yield


@pytest.fixture(scope="session")
def sail():
    """The embedded session, for a test that runs no plan or chooses the executor itself."""
    with open_session("embedded") as session:
        yield session


@pytest.fixture
def spark(sail, executor):
    """The embedded session. A test that takes it runs on both executors."""
    return sail


@pytest.fixture(scope="session")
def apache():
    # Queries this small never repay the JVM's optimising compiler.
    java = (
        shipped_settings("spark-local.conf")[JAVA_OPTIONS] + " -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"
    )
    settings = {"spark.sql.shuffle.partitions": "2", "spark.driver.memory": "3g", JAVA_OPTIONS: java}
    with open_session("spark", settings=settings) as session:
        yield session


@pytest.fixture(scope="session")
def s3_server():
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    os.environ.update(cloud_variables.s3(endpoint))
    yield endpoint
    server.stop()


@pytest.fixture
def s3(s3_server):
    """The s3:// URL of a new bucket on a local server."""
    import boto3

    bucket = f"test-{uuid.uuid4().hex[:12]}"
    boto3.client("s3", endpoint_url=s3_server).create_bucket(Bucket=bucket)
    return f"s3://{bucket}"


@pytest.fixture
def rules_as_written(monkeypatch):
    """For a test that picks a program by its class. Without a redundant rule, another procedure might serve it."""
    monkeypatch.setattr(redundant_rules, "without_redundant_rules", lambda program, *_: program)


@pytest.fixture
def load(sail, tmp_path):
    return Loader(sail, tmp_path)


@pytest.fixture
def load_apache(apache, tmp_path):
    return Loader(apache, tmp_path)


@pytest.fixture
def large(monkeypatch):
    """Every file takes the path of a large one."""
    monkeypatch.setattr(source_tables, "SMALL_TABLE_BYTES", -1)


@pytest.fixture(params=["small", "large"])
def any_size(request):
    if request.param == "large":
        request.getfixturevalue("large")


@pytest.fixture(params=["small", "large"])
def scale(request, monkeypatch):
    """`large` sends tiny inputs down the paths for large ones."""
    if request.param == "large":
        monkeypatch.setattr(statistics, "LARGE_ROWS", 3)
        monkeypatch.setattr(join_order, "RISKY_ROWS", 0)
        monkeypatch.setattr(chains, "EXPLODING_ROWS", 0)
        monkeypatch.setattr(chains, "EXPLODING_FACTOR", 0)
        monkeypatch.setattr(level_set, "MAX_TABLES", 1)
        monkeypatch.setattr(level_set, "_MAX_LISTED", 1)
        monkeypatch.setattr(fact_indexes, "SCANS_FOR_A_SORT", 0)
        monkeypatch.setattr(array_rows, "MOST_ROWS", 12)
        monkeypatch.setattr(merged_levels, "MOST_BURIED", 0.7)
        monkeypatch.setattr(merged_levels, "MOST_UNUSED", 0.9)
        monkeypatch.setattr(retired_facts, "BROADCAST_LOSERS", 1)
        monkeypatch.setattr(components, "DRIVER_EDGES", 1)
        monkeypatch.setattr(term_ids, "HASH_BITS", 2)
        load_as_if_large(monkeypatch)
    return request.param
