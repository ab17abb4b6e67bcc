"""Writing an export as a Delta table with no session, where the table is plain enough to be sure of the result."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING

from chaseplan.errors import LakechaseError
from lakechase.answers.arrow_values import NeedsSession
from lakechase.exports import delta_identity
from lakechase.filesystem.credentials import safe_cause, without_secrets
from lakechase.filesystem.folder import DISK_FULL, NO_SPACE, Folder

if TYPE_CHECKING:
    import pyarrow as pa
    from deltalake import DeltaTable

# deltalake takes a path for a URL. With other characters, it may fail or write to another folder.
_PLAIN_PATH = re.compile(r"[\w ./=:@+,()~'&!$;-]*")
_PLAIN_KEY = re.compile(r"[A-Za-z0-9_./=-]*")
# The first two are those of writer version 2, and do nothing unless a property or a column turns them on.
KNOWN_FEATURES = {"appendOnly", "invariants", "timestampNtz"}
# Each with the values under which deltalake writes what a session would.
_KNOWN_PROPERTIES = {
    "delta.appendonly": "false",
    "delta.dataskippingnumindexedcols": "32",
    "delta.logretentionduration": ".*",
    "delta.deletedfileretentionduration": ".*",
}


def overwrite(rows: pa.RecordBatchReader, table: Folder, mark: str | None) -> None:
    """`mark` goes into the commit, as its user metadata."""
    from deltalake import CommitProperties, PostCommitHookProperties, write_deltalake
    from deltalake.exceptions import DeltaError

    location = _location(table)
    target = location if delta_identity.newest_version(table) is None else _plain_table(location)
    try:
        write_deltalake(
            target,
            rows,
            mode="overwrite",
            schema_mode="overwrite",
            commit_properties=CommitProperties(custom_metadata={"userMetadata": mark} if mark else None),
            # The history is its owner's to expire.
            post_commithook_properties=PostCommitHookProperties(cleanup_expired_logs=False),
        )
    except (DeltaError, OSError) as error:
        cause = DISK_FULL if re.search(NO_SPACE, str(error)) else without_secrets(str(error).strip())
        raise LakechaseError(f"{table}: cannot be written: {cause}") from safe_cause(error)


def _location(table: Folder) -> str:
    if table.bucket is not None and _PLAIN_KEY.fullmatch(table.path):
        return str(table)
    # deltalake follows links before it makes a URL.
    path = os.path.realpath(table.path)
    if table.bucket is None and _PLAIN_PATH.fullmatch(path):
        return path
    raise NeedsSession("its path has a special character")


def _plain_table(location: str) -> DeltaTable:
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    try:
        table = DeltaTable(location)
        found = extras(table)
    except (DeltaError, OSError) as error:
        raise NeedsSession("deltalake cannot read its Delta log") from safe_cause(error)
    if found:
        raise NeedsSession(f"its Delta table has {', '.join(found)}")
    return table


def extras(table: DeltaTable) -> list[str]:
    """What the table has beyond those that an export creates."""
    protocol = table.protocol()
    metadata = table.metadata()
    found = sorted({*(protocol.reader_features or ()), *(protocol.writer_features or ())} - KNOWN_FEATURES)
    if protocol.min_reader_version not in (1, 3) or protocol.min_writer_version not in (1, 2, 7):
        found.append(f"writer version {protocol.min_writer_version}")
    found += sorted(key for key, value in metadata.configuration.items() if not _is_known(key.lower(), value.lower()))
    if metadata.partition_columns:
        found.append("partitions")
    if any(field.metadata or not field.nullable for field in table.schema().fields):
        found.append("a column with a constraint or a comment")
    return found


def _is_known(key: str, value: str) -> bool:
    if key in _KNOWN_PROPERTIES:
        return re.fullmatch(_KNOWN_PROPERTIES[key], value) is not None
    return not key.startswith("delta.")
