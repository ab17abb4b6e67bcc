"""A partitioned table as Parquet files and a commit of our own, where the Delta writer would sort the rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lakechase.engines.urls import folder_url
from lakechase.filesystem import data_files
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.folder import Folder
from lakechase.store import delta_commits

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

# Sail's options. A large dictionary of ids costs more than it saves, and small row groups let tasks share a file.
_OPTIONS = {"compression": "snappy", "dictionaryPageSizeLimit": str(1 << 16), "maxRowGroupSize": str(1 << 17)}
_DELTA_TYPES = {"int32": "integer", "int64": "long"}


def write_partitioned(frame: DataFrame, root: Folder, path: str) -> bool:
    """For whole numbers whose last column is `part`. If there is no row, it makes no table and returns False."""
    import pyarrow.parquet as pq

    location = f"{root}/{path}"
    frame.write.mode("append").partitionBy("part").options(**_OPTIONS).parquet(
        folder_url(frame.sparkSession, root, path)
    )
    files = data_files.files_below(location) if root.exists(path) else []
    if not files:
        return False

    def footer(file: data_files.DataFile) -> pq.FileMetaData:
        with file.raw() as stream:
            return pq.read_metadata(stream)

    footers = for_each(footer, files, location)
    added = []
    for file, own in zip(files, footers, strict=True):
        folder = file.location.split("/")[-2]
        part = int(folder.removeprefix("part="))
        added.append(delta_commits.DataFile(f"{folder}/{file.name}", file.size, own.num_rows, part))
    columns = [(field.name, _DELTA_TYPES[str(field.type)]) for field in footers[0].schema.to_arrow_schema()]
    delta_commits.create_table(root, path, [*columns, ("part", "integer")], added)
    return True
