"""What each level cost Apache Spark, from its event log."""

import json
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path


@dataclass
class LevelCost:
    jobs: int = 0
    tasks: int = 0
    shuffled_bytes: int = 0
    shuffled_rows: int = 0


def logging_flags(folder: Path) -> list[str]:
    """With these, a run is on Apache Spark with DataFrames, and writes its event log into the new folder."""
    (folder / "events").mkdir(parents=True)
    settings = {"enabled": "true", "dir": (folder / "events").as_uri(), "compress": "false", "rolling.enabled": "false"}
    lines = [f'"spark.eventLog.{name}" = {json.dumps(value)}' for name, value in settings.items()]
    (folder / "job.toml").write_text(
        "\n".join(["[engine]", 'name = "spark"', "[engine.settings]", *lines]), encoding="utf-8"
    )
    return ["--job", str(folder / "job.toml"), "--executor", "frames"]


def level_costs(folder: Path, store: Path) -> list[LevelCost]:
    """For the store's only version, by level. A job counts for the first level that was committed after its start."""
    entries = sorted(store.glob("versions/*/journal/*.json"))
    ends = [
        entry.stat().st_mtime * 1000 for entry in entries if json.loads(entry.read_bytes())["entry"]["kind"] == "level"
    ]
    costs = [LevelCost() for _ in range(len(ends) + 1)]
    (log,) = (file for file in (folder / "events").iterdir() if not file.name.startswith("."))
    with log.open(encoding="utf-8") as lines:
        for event in map(json.loads, lines):
            if event["Event"] == "SparkListenerJobStart":
                costs[bisect_left(ends, event["Submission Time"])].jobs += 1
            elif event["Event"] == "SparkListenerTaskEnd":
                cost = costs[bisect_left(ends, event["Task Info"]["Launch Time"])]
                written = event["Task Metrics"]["Shuffle Write Metrics"]
                cost.tasks += 1
                cost.shuffled_bytes += written["Shuffle Bytes Written"]
                cost.shuffled_rows += written["Shuffle Records Written"]
    return costs[:-1]
