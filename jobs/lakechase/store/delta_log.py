"""Reading a Delta log without an engine, as far as it is plain enough to be sure of."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple
from urllib.parse import unquote

from chaseplan.syntax.json_codec import Json
from lakechase.filesystem.folder import Folder

# A commit's actions, each as {kind: content}.
Commit = list[Json]

# The name of a data file. Sail's Parquet writer starts it with random letters and digits.
DATA_FILE = r"(?:part-[\w.-]+|[A-Za-z0-9]{16}\.\w*)\.parquet"
_KNOWN_ACTIONS = {"commitInfo", "protocol", "metaData", "add", "remove", "txn"}


class PlainTable(NamedTuple):
    """A table whose rows are exactly those of these Parquet files, named from the table's folder."""

    schema: Json
    # With the number of rows in each, where the log has it.
    files: dict[str, int | None]


def commit_name(table: str, version: int) -> str:
    return f"{table}/_delta_log/{version:020d}.json"


def read_commit(root: Folder, table: str, version: int) -> Commit | None:
    return parse_commit(root.read(commit_name(table, version)))


def parse_commit(content: bytes | None) -> Commit | None:
    """None if the file is missing, empty or no list of actions."""
    try:
        commit = [json.loads(line) for line in (content or b"").splitlines() if line.strip()]
    except ValueError:
        return None
    if not commit or not all(isinstance(action, dict) for action in commit):
        return None
    return commit


def commits(root: Folder, table: str) -> Iterator[Commit]:
    """From commit 0 up to the first that is missing."""
    for version in count():
        commit = read_commit(root, table, version)
        if commit is None:
            return
        yield commit


def actions(commit: Commit, kind: str) -> list[Json]:
    return [action[kind] for action in commit if action.get(kind)]


def properties(commit: Commit) -> dict[str, str]:
    """The table properties that the commit sets, in lower case."""
    settings = (metadata.get("configuration") or {} for metadata in actions(commit, "metaData"))
    return {key.lower(): str(value).lower() for setting in settings for key, value in setting.items()}


def changes_rows(commit: Commit) -> bool:
    """A compaction adds and removes files too, but marks them as no change of data."""
    return any(file.get("dataChange", True) for file in (*actions(commit, "add"), *actions(commit, "remove")))


def last_write(root: Folder, table: str) -> int | None:
    """The version that created the table or last changed its rows. None if there is no table."""
    writes = [version for version, commit in enumerate(commits(root, table)) if version == 0 or changes_rows(commit)]
    return max(writes, default=None)


def plain_table(root: Folder, table: str, version: int) -> PlainTable | None:
    """The table at that version, or None if anything in its log takes Delta's own reader."""
    files: dict[str, Json] = {}
    metadata: Json = {}
    has_protocol = False
    for number in range(version + 1):
        commit = read_commit(root, table, number)
        # Without every commit, the table's state is in a checkpoint.
        if commit is None or not _is_understood(commit):
            return None
        for removed in actions(commit, "remove"):
            files.pop(unquote(removed["path"]), None)
        for added in actions(commit, "add"):
            files[unquote(added["path"])] = added
        for changed in actions(commit, "metaData"):
            metadata = changed
        has_protocol = has_protocol or bool(actions(commit, "protocol"))
    if not (has_protocol and metadata):
        return None
    if not all(_lies_in_its_partition(name, added, metadata["partitionColumns"]) for name, added in files.items()):
        return None
    rows = {name: json.loads(added.get("stats") or "{}").get("numRecords") for name, added in files.items()}
    return PlainTable(json.loads(metadata["schemaString"]), rows)


def _is_understood(commit: Commit) -> bool:
    if any(kind not in _KNOWN_ACTIONS for action in commit for kind in action):
        return False
    # Every feature that changes how files are read raises the reader version.
    if any(protocol.get("minReaderVersion") != 1 for protocol in actions(commit, "protocol")):
        return False
    if properties(commit).get("delta.columnmapping.mode", "none") != "none":
        return False
    if any(metadata["format"]["provider"] != "parquet" for metadata in actions(commit, "metaData")):
        return False
    return not any(file.get("deletionVector") for file in (*actions(commit, "add"), *actions(commit, "remove")))


def _lies_in_its_partition(name: str, added: Json, partition_columns: Sequence[str]) -> bool:
    """A Parquet reader takes partition values from the folders' names, and Delta takes them from the log."""
    folders = "".join(f"{column}={added['partitionValues'].get(column)}/" for column in partition_columns)
    return re.fullmatch(re.escape(folders) + DATA_FILE, name) is not None
