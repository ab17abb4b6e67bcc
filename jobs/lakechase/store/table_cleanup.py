"""Deleting a table: all that its writer made, and nothing else."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from lakechase.filesystem.folder import Folder
from lakechase.store import delta_log

# What Delta and Parquet writers put in a table's folder, apart from data under random prefixes.
_WRITTEN = re.compile(
    rf"(part=-?\d+/)?\.?{delta_log.DATA_FILE}(\.crc|#\d+)?"
    r"|_delta_log/(_staged_commits/|_commits/|_sidecars/)?\.*(\d{20}\.[\w.#-]+|_last_[\w.]+)"
    r"|_symlink_format_manifest/(part=-?\d+/)?\.?manifest(\.crc)?"
)
_PREFIXED = re.compile(r"(?P<prefix>[A-Za-z0-9]+)/part-\d+-[0-9a-f-]{36}[\w.-]*\.parquet")
_DEFAULT_PREFIX_LENGTH = 2


def delete_table(root: Folder, path: str) -> None:
    """Links are never followed."""
    names = [file.name.removeprefix(f"{path}/") for file in root.files(path)]
    is_scratch = path.rpartition("/")[2].startswith("scratch-")
    written = [name for name in names if is_scratch or _WRITTEN.fullmatch(name)]
    if len(written) < len(names):
        # These go first, since it takes the log to tell them.
        _delete(root, path, _under_random_prefixes(root, path, names))
    _delete(root, path, written)
    root.prune(path)


def _delete(root: Folder, path: str, names: Sequence[str]) -> None:
    located = [f"{path}/{name}" for name in names]
    root.delete([name for name in located if not root.through_link(name)])


def _under_random_prefixes(root: Folder, path: str, names: Sequence[str]) -> list[str]:
    """The data files that the log names, and those that a task wrote beside them but did not commit."""
    commits = list(delta_log.commits(root, path))
    logged = {unquote(added["path"]) for commit in commits for added in delta_log.actions(commit, "add")}
    length = _prefix_length(commits[0]) if commits else _DEFAULT_PREFIX_LENGTH
    found = []
    for name in names:
        # Hadoop keeps the checksum of a/b in a/.b.crc.
        data_file = re.sub(r"/\.([^/]+)\.crc$", r"/\1", name)
        prefixed = _PREFIXED.fullmatch(data_file)
        if prefixed and (data_file in logged or len(prefixed["prefix"]) == length):
            found.append(name)
    return found


def _prefix_length(first: delta_log.Commit) -> int | None:
    """None if the table's files have no random prefixes. Column mapping gives them some, too."""
    properties = delta_log.properties(first)
    is_mapped = properties.get("delta.columnmapping.mode", "none") != "none"
    if is_mapped or properties.get("delta.randomizefileprefixes") == "true":
        return int(properties.get("delta.randomprefixlength", _DEFAULT_PREFIX_LENGTH))
    return None
