"""Opening a version of a Delta table with `deltalake`, and finding what that library gets wrong in its log."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from chaseplan.syntax.json_codec import Json
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.folder import Folder
from lakechase.store import delta_log

if TYPE_CHECKING:
    from deltalake import DeltaTable


@contextmanager
def opened_log(location: str, version: int | None) -> Iterator[DeltaTable]:
    """The table, for its log only, and only within the block."""
    from deltalake import DeltaTable

    folder = Folder(location)
    if folder.bucket is not None:
        yield DeltaTable(f"{folder.root}/{quote(folder.path, safe='/=')}", version=version)
    elif re.fullmatch(r"[\w ./=-]*", os.path.realpath(location), re.ASCII):
        yield DeltaTable(Path(location).as_uri(), version=version)
    else:
        # deltalake decodes a path twice, so it would look for "a%20b" in "a b". It first follows a link to the table.
        with tempfile.TemporaryDirectory(prefix="lakechase-") as plain:
            Path(plain, "_delta_log").symlink_to(Path(location, "_delta_log"))
            yield DeltaTable(Path(plain).as_uri(), version=version)


def files_in_doubt(location: str, version: int) -> dict[str, bool]:
    """The files that their last commit both removes and adds, and for each whether it adds it last.

    The protocol forbids such a commit, and readers differ on it. A checkpoint settles the commits before it.
    """
    folder = Folder(location)
    checkpoints = (int(name[:20]) for name in folder.children("_delta_log") if re.match(r"\d{20}\.checkpoint", name))
    first = max((number + 1 for number in checkpoints if number <= version), default=0)
    names = [f"_delta_log/{number:020d}.json" for number in range(first, version + 1)]
    doubted: dict[tuple[str, str], bool] = {}
    for content in for_each(folder.read, names, location):
        if not doubted and b'"remove"' not in (content or b""):
            continue
        kinds: dict[tuple[str, str], list[str]] = {}
        for action in delta_log.parse_commit(content) or ():
            for kind in ("add", "remove"):
                if action.get(kind):
                    kinds.setdefault(_identity(action[kind]), []).append(kind)
        doubted = {file: is_added for file, is_added in doubted.items() if file not in kinds}
        doubted |= {file: own[-1] == "add" for file, own in kinds.items() if len(set(own)) > 1}
    return {path: is_added for (path, _), is_added in doubted.items()}


def _identity(file: Json) -> tuple[str, str]:
    """With another deletion vector, it counts as another file."""
    vector = file.get("deletionVector") or {}
    return unquote(file["path"]), f"{vector.get('pathOrInlineDv')}@{vector.get('offset')}"
