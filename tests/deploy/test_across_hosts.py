"""The frames executor on a cluster that loses a worker or its driver.

The S3 emulator does the killing, between storing a certain object and replying, so no test depends on timing.
"""

import re
import signal
from collections import defaultdict

import pytest
from deltalake import write_deltalake

from deploy import host_jobs
from deploy.standalone import standalone_cluster
from lakechase.filesystem.folder import Folder
from lakechase.store.journal import Journal
from lakechase.store.table_io import table_paths
from lakechase.store.version import State, Version
from oracle import Null
from support import cli_here, stored_facts

pytestmark = [pytest.mark.deploy, pytest.mark.spark]

DATA_FILE = re.compile(r".*/(?P<table>(?P<kind>[a-z]+)-\d+-\w+)/(part=-?\d+/)?part-(?P<partition>\d+)-[^/]*\.parquet")
COMMIT = re.compile(r".*/(?P<kind>[a-z]+)-\d+-\w+/_delta_log/0+\.json")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with standalone_cluster(tmp_path_factory.mktemp("hosts")) as cluster:
        yield cluster


@pytest.fixture
def prepare(cluster, s3, tmp_path, monkeypatch):
    # For what runs in this process. The cluster has an environment of its own.
    monkeypatch.setenv("LAKECHASE_EXECUTOR", "local")
    yield lambda job: Run(cluster, job, s3, tmp_path)
    cluster.s3.on_write = None
    cluster.driver.kill()


class Run:
    """A job with its sources on S3, and the results of an undisturbed run on the local executor."""

    def __init__(self, cluster, job, bucket, folder):
        self._cluster = cluster
        self._bucket = bucket
        self._name = folder.name
        self.store = f"{bucket}/store"
        for name, table in job.tables.items():
            for half in table.to_batches(len(table) // 2):
                write_deltalake(folder / "data" / name, half, mode="append")
        for file in (folder / "data").rglob("*.*"):
            Folder(bucket).create(str(file.relative_to(folder)), file.read_bytes())
        (cluster.driver.disk / self._name).mkdir()
        for place in (folder, cluster.driver.disk / self._name):
            (place / "rules.dlgp").write_text(job.rules)

        done = cli_here("run", "rules.dlgp", "--data", "data", "--store", "store", "--out", "out", cwd=folder)
        assert done.returncode == 0, done.stderr
        self._answers = answers_in(folder / "out")
        self._facts = stored_facts(None, folder / "store")
        assert {name: len(rows) for name, rows in self._answers.items()} == job.answers
        assert len(places_of_nulls(self._facts)) == job.nulls

    def submit(self, settings=None):
        places = ["--data", f"{self._bucket}/data", "--store", self.store, "--out", f"{self._name}/out"]
        arguments = ["run", f"{self._name}/rules.dlgp", *places, "--executor", "frames"]
        return self._cluster.submit(*arguments, settings=settings or {})

    def version(self):
        return Version(Journal(Folder(self.store), 1))

    def check(self, process):
        """It ends with the undisturbed run's answers, and with its facts but for the nulls' ids."""
        assert process.wait() == 0, process.tail
        version = self.version()
        assert version.state is State.FINISHED
        assert {level.executor for level in version.levels} == {"frames"}
        assert tables_in(version) == version.paths()
        assert answers_in(self._cluster.driver.disk / self._name / "out") == self._answers
        differences = with_lasting_nulls(stored_facts(None, self.store)) ^ with_lasting_nulls(self._facts)
        assert not differences


def tables_in(version):
    """Those that have files. Hadoop's empty folder markers outlast a table."""
    paths = table_paths(version.root, version.journal.path)
    return {path for path in paths if any(file.size for file in version.root.files(path))}


def answers_in(folder):
    return {file.stem: sorted(file.read_text().splitlines()[1:]) for file in folder.glob("*.csv")}


def places_of_nulls(facts):
    """For each null, the columns that hold it, each with the constants of its fact."""
    places = defaultdict(set)
    for fact in facts:
        constants = tuple(None if isinstance(term, Null) else term for term in fact.terms)
        for column, term in enumerate(fact.terms):
            if isinstance(term, Null):
                places[term].add((fact.predicate, column, constants))
    return {null: frozenset(own) for null, own in places.items()}


def with_lasting_nulls(facts):
    """Each null is named by its places. One that is shared has the places of two, and one that is lost has none."""
    places = places_of_nulls(facts)
    assert len(set(places.values())) == len(places), "two nulls stand for the same value"
    return {(fact.predicate, *(places.get(term, term) for term in fact.terms)) for fact in facts}


class WorkerKiller:
    """Kills the first worker that stores files from two tasks in one table of this kind.

    The first task's rows then count. The second's file is complete, but Spark never hears of it.
    """

    def __init__(self, cluster, kind):
        self._workers = cluster.workers
        self._kind = kind
        self._partitions = defaultdict(set)
        self.victim = self.partition = None

    def __call__(self, write):
        file = DATA_FILE.fullmatch(write.path)
        if self.victim or not file or file["kind"] != self._kind:
            return
        written = self._partitions[write.sender, file["table"]]
        written.add(int(file["partition"]))
        if len(written) == 2:
            self.victim, self.partition = write.sender, int(file["partition"])
            self._workers[self.victim].kill()

    def retry(self, events):
        """The event of the task that minted the dead task's nulls again, on the other worker."""
        assert self.victim, "no worker wrote two files of one table"
        tasks = [event for event in events if event["Event"] == "SparkListenerTaskEnd"]
        (lost,) = (task for task in tasks if outcome(task) == "ExecutorLostFailure")
        assert (lost["Task Info"]["Host"], lost["Task Info"]["Partition ID"]) == (self.victim, self.partition)
        assert "monotonically_increasing_id" in plan_of_stage(events, lost["Stage ID"])
        done = [task for task in tasks if task["Stage ID"] == lost["Stage ID"] and outcome(task) == "Success"]
        assert {task["Task Info"]["Host"] for task in done} == set(self._workers)
        (retry,) = (task for task in done if task["Task Info"]["Partition ID"] == self.partition)
        assert retry["Task Info"]["Host"] != self.victim
        return retry


def outcome(task):
    return task["Task End Reason"]["Reason"]


def plan_of_stage(events, stage):
    job = next(event for event in events if event["Event"] == "SparkListenerJobStart" and stage in event["Stage IDs"])
    execution = int(job["Properties"]["spark.sql.execution.id"])
    return "".join(
        event.get("physicalPlanDescription", "") for event in events if event.get("executionId") == execution
    )


def test_a_worker_dies_while_the_unknown_values_of_an_ownership_job_get_their_nulls(cluster, prepare):
    run = prepare(host_jobs.ownership())
    killer = cluster.s3.on_write = WorkerKiller(cluster, "level")
    run.check(run.submit())
    assert killer.retry(cluster.events())["Task Info"]["Attempt"] > 0


def test_a_worker_dies_while_rules_invent_values(cluster, prepare):
    run = prepare(host_jobs.shipping())
    killer = cluster.s3.on_write = WorkerKiller(cluster, "triggers")
    # Spark would give so few triggers to a single task.
    run.check(run.submit({"spark.sql.adaptive.coalescePartitions.enabled": "false"}))
    # The worker took a part of the shuffled triggers with it, so the stage ran again, on a new shuffle.
    assert killer.retry(cluster.events())["Stage Attempt ID"] > 0


def test_the_driver_dies_in_a_round_of_merges_of_customers(cluster, prepare):
    run = prepare(host_jobs.customers())
    committed = []

    def kill_once_facts_are_rewritten(write):
        if commit := COMMIT.fullmatch(write.path):
            committed.append(commit["kind"])
            if commit["kind"] == "level" and "merges" in committed:
                cluster.s3.on_write = None
                cluster.driver.kill()

    cluster.s3.on_write = kill_once_facts_are_rewritten
    killed = run.submit()
    assert killed.wait() == -signal.SIGKILL, killed.tail
    before = run.version()
    assert before.state is State.UNFINISHED and not any(level.merges for level in before.levels)
    assert any("/merges-" in path for path in tables_in(before))

    again = run.submit()
    run.check(again)
    assert f"resuming version 1 with {len(before.levels)} level(s) committed" in again.log.read_text()
    assert run.version().levels[len(before.levels)].merges
