"""Spark's standalone cluster on separate hosts, whose only shared storage is S3."""

import json
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pyspark

import cloud_variables
from deploy.emulators import as_flags, s3_on, s3a_settings
from deploy.hosts import network
from lakechase.filesystem.credentials import PREFIXES
from support import ROOT

_WORKERS = ("first", "second")
# Five JVMs share one machine, and none lives long enough to repay the optimising compiler.
_JAVA = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m -XX:+UseSerialGC -XX:-UsePerfData"
_SETTINGS = {
    "spark.driver.memory": "1g",
    "spark.executor.memory": "1g",
    # The first task waits for both workers.
    "spark.cores.max": len(_WORKERS),
    "spark.scheduler.minRegisteredResourcesRatio": 1,
    "spark.scheduler.maxRegisteredResourcesWaitingTime": "300s",
    "spark.sql.shuffle.partitions": 4,
    "spark.shuffle.io.retryWait": "1s",
    "spark.ui.enabled": "false",
    "spark.eventLog.enabled": "true",
    "spark.eventLog.compress": "false",
    "spark.eventLog.rolling.enabled": "false",
    # Only a full plan shows which stage mints nulls.
    "spark.sql.ui.explainMode": "formatted",
}


class Cluster:
    def __init__(self, hosts, s3):
        self.s3 = s3
        self.driver = hosts["driver"]
        self.workers = {hosts[name].address: hosts[name] for name in _WORKERS}
        self._master = hosts["master"]
        self._url = f"spark://{self._master.address}:7077"
        (self.driver.disk / "events").mkdir()
        own = {"spark.driver.host": self.driver.address, "spark.eventLog.dir": f"file://{self.driver.mount}/events"}
        self._settings = _SETTINGS | s3a_settings(s3.endpoint) | own

    def submit(self, *arguments, settings):
        """Starts lakechase on the driver's host, once the master and both workers are up."""
        if not self._master.is_busy:
            self._daemon(self._master, "master.Master", "--port", 7077).wait_for("ALIVE")
        # With one core, a worker starts a task only when the driver has the result of its last one.
        options = ["--cores", 1, "--memory", "2g", "--work-dir", self.driver.mount / "work", self._url]
        started = [self._daemon(host, "worker.Worker", *options) for host in self.workers.values() if not host.is_busy]
        for worker in started:
            worker.wait_for("Successfully registered")
        command = ["spark-submit", "--master", self._url, *as_flags(self._settings | settings), ROOT / "jobs/submit.py"]
        return self.driver.start(*command, *arguments, env=self._environment(self.driver))

    def events(self):
        """The event log of the last application."""
        with max((self.driver.disk / "events").glob("app-*")).open() as lines:
            return [json.loads(line) for line in lines]

    def _daemon(self, host, name, *options):
        command = ["spark-class", f"org.apache.spark.deploy.{name}", "--host", host.address, "--webui-port", 0]
        return host.start(*command, *options, env=self._environment(host))

    def _environment(self, host):
        """Of the object stores' variables, the tests have left only dummy keys and closed ports."""
        inherited = (*PREFIXES, "JAVA_HOME", "LANG", "PYTHONPATH", "LAKECHASE_RAISE_IN_CHECKS")
        return {
            **{name: value for name, value in os.environ.items() if name.startswith(inherited)},
            **cloud_variables.s3(self.s3.endpoint),
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(host.mount),
            "TMPDIR": str(host.mount),
            "JAVA_TOOL_OPTIONS": f"{_JAVA} -Djava.io.tmpdir={host.mount}",
            "PYSPARK_PYTHON": sys.executable,
            "SPARK_HOME": str(Path(pyspark.__file__).parent),
            "SPARK_LOCAL_IP": host.address,
            "SPARK_LOCAL_DIRS": str(host.mount / "spill"),
            "SPARK_DAEMON_MEMORY": "256m",
            "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        }


@contextmanager
def standalone_cluster(folder):
    with network(folder, ["storage", "master", "driver", *_WORKERS]) as hosts, s3_on(hosts["storage"]) as s3:
        yield Cluster(hosts, s3)
