"""Writing a Delta export as Parquet files and a commit of our own, where an engine's Delta writer will not do.

Apache Spark's refuses a name such as `Net Amount`, and Sail's gives bounds that pass over NaN. This commit gives no
bounds at all, because `deltalake` finds no rows by a column that lacks them while another has them.
"""

from __future__ import annotations

import json
import time
import uuid
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from chaseplan.errors import LakechaseError
from chaseplan.syntax.json_codec import Json
from lakechase.engines.urls import folder_url
from lakechase.exports import delta_identity, local_delta_writer
from lakechase.exports.destination import Destination
from lakechase.filesystem.data_files import DataFile, files_below
from lakechase.filesystem.folder import Folder
from lakechase.sources.formats.delta_snapshot import opened_log

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# Sail's option for Parquet files without bounds. Apache Spark ignores it.
NO_BOUNDS = {"statisticsEnabled": "none"}


def can_overwrite(table: Folder) -> bool:
    """Whether the table is new, or has nothing that such a commit would have to respect."""
    from deltalake.exceptions import DeltaError

    if delta_identity.newest_version(table) is None:
        return True
    try:
        with opened_log(str(table), None) as earlier:
            return not local_delta_writer.extras(earlier)
    except (DeltaError, OSError):
        return False


def overwrite(frame: DataFrame, destination: Destination) -> None:
    table = destination.folder
    now = time.time_ns() // 1_000_000
    about: Json = {"timestamp": now, "operation": "WRITE", "operationParameters": {"mode": "Overwrite"}}
    if mark := destination.mark_for_new_table():
        about["userMetadata"] = mark
    fields = [field.jsonValue() | {"nullable": True, "metadata": {}} for field in frame.schema]
    version, actions = _replacing(table, fields, now)
    with destination.workspace() as workspace:
        frame.write.mode("append").options(**NO_BOUNDS).parquet(folder_url(frame.sparkSession, workspace))
        for file in files_below(str(workspace)):
            if file.name.endswith(".parquet"):
                name = f"part-00000-{uuid.uuid4()}.parquet"
                actions.append(_addition(file, name, now))
                destination.move_in(file, name)
    content = "".join(f"{json.dumps(action)}\n" for action in ({"commitInfo": about}, *actions))
    if not table.create(f"_delta_log/{version:020d}.json", content.encode(), commit=True):
        raise LakechaseError(f"{table}: something else wrote the table during the export; export again")


def _replacing(table: Folder, fields: Sequence[Json], now: int) -> tuple[int, list[Json]]:
    """The next version, and the actions that leave the table empty with these fields."""
    metadata: Json = {"id": str(uuid.uuid4()), "configuration": {}, "createdTime": now}
    version, paths, features = 0, [], []
    if delta_identity.newest_version(table) is not None:
        with opened_log(str(table), None) as earlier:
            own = earlier.metadata()
            metadata = {"id": own.id, "name": own.name, "description": own.description}
            metadata |= {"configuration": own.configuration, "createdTime": own.created_time}
            version = earlier.version() + 1
            paths = pa.table(earlier.get_add_actions(flatten=True))["path"].to_pylist()
            features = earlier.protocol().writer_features or []
    metadata |= {"format": {"provider": "parquet", "options": {}}, "partitionColumns": []}
    actions: list[Json] = [{"metaData": metadata | {"schemaString": json.dumps({"type": "struct", "fields": fields})}}]
    if any(field["type"] == "timestamp_ntz" for field in fields) and "timestampNtz" not in features:
        needed = {"readerFeatures": ["timestampNtz"], "writerFeatures": sorted(local_delta_writer.KNOWN_FEATURES)}
        actions.append({"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **needed}})
    elif version == 0:
        actions.append({"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}})
    return version, actions + [{"remove": {"path": p, "deletionTimestamp": now, "dataChange": True}} for p in paths]


def _addition(file: DataFile, name: str, now: int) -> Json:
    with file.raw() as stream:
        stats = json.dumps({"numRecords": pq.read_metadata(stream).num_rows})
    added = {"path": name, "partitionValues": {}, "size": file.size, "modificationTime": now, "dataChange": True}
    return {"add": added | {"stats": stats}}
