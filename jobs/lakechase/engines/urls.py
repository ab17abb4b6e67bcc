"""How each engine wants a location to be spelt."""

from __future__ import annotations

import hashlib
import os
import re
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from lakechase.engines.capabilities import capabilities_of
from lakechase.filesystem.clients import azure_account
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.locations import is_remote

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def folder_url(spark: SparkSession, folder: Folder, name: str = "") -> str:
    """The folder, or something in it, as the session's engine spells it."""
    return engine_url(spark, f"{folder}/{name}" if name else str(folder))


def engine_url(spark: SparkSession, location: str) -> str:
    """An absolute path or a location on an object store, as the engine's readers and writers take it."""
    hadoop = capabilities_of(spark).uses_hadoop_paths
    if is_remote(location):
        return _hadoop_url(location) if hadoop else location
    return f"file://{location}" if hadoop else plain_path(location)


def _hadoop_url(location: str) -> str:
    scheme, _, rest = location.partition("://")
    if scheme == "az":
        container, slash, key = rest.partition("/")
        return f"abfss://{container}@{azure_account(location)}.dfs.core.windows.net{slash}{key}"
    return f"s3a://{rest}" if scheme == "s3" else location


def pattern(spark: SparkSession, location: str) -> str:
    """What the engine's file readers take for exactly this location, and not for a glob."""
    url = folder_url(spark, Folder(location))
    if capabilities_of(spark).uses_hadoop_paths:
        return re.sub(r"[\\\[\]{}*?]", r"\\\g<0>", url)
    return url


def engine_sees(spark: SparkSession, location: str) -> bool:
    """Whether the engine finds this file. It passes over some names, and takes others for patterns or URLs."""
    name = location.rpartition("/")[2]
    if name.startswith(("_", ".")) or name.endswith("._COPYING_") or not location.isprintable():
        return False
    path = location.split("/", 3)[-1] if is_remote(location) else location
    if capabilities_of(spark).uses_hadoop_paths:
        return not re.search(r"[:\\]", path)
    return not is_remote(location) or re.fullmatch(r"[A-Za-z0-9_./=:-]+", path) is not None


def plain_path(path: str) -> str:
    """A plain name for a local path, through a link. Sail reads a path as a URL or a pattern, and DuckDB as a glob."""
    odd = re.match(r".*[^A-Za-z0-9_./=-][^/]*", path, re.DOTALL)
    if odd is None:
        return path
    name = hashlib.sha256(os.fsencode(odd[0])).hexdigest()[:16]
    link = Path(_links().name, name + "".join(re.findall(r"\.[A-Za-z0-9]+", Path(odd[0]).name)))
    if not os.path.exists(odd[0]):
        os.makedirs(odd[0], exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(odd[0])
    return str(link) + path[odd.end() :]


@cache
def _links() -> tempfile.TemporaryDirectory[str]:
    plain = re.fullmatch(r"[A-Za-z0-9_./-]+", tempfile.gettempdir())
    return tempfile.TemporaryDirectory(prefix="lakechase-", dir=None if plain else "/tmp")
