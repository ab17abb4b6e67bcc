"""A plain Delta table's rows, read from the Parquet files that its log lists."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING
from urllib.parse import unquote

from chaseplan.errors import InputError, Place
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.data_files import file_at
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.locations import scheme_of
from lakechase.sources.formats.delta_snapshot import files_in_doubt
from lakechase.sources.formats.parquet import Parquet
from lakechase.sources.part import Chunk, Part
from lakechase.sources.text_size import total_text_bytes
from lakechase.sources.value_checks import check_column, has_dates
from lakechase.sources.value_text_arrow import texts

if TYPE_CHECKING:
    import pyarrow as pa
    from deltalake import DeltaTable

# With any other feature, such as deletion vectors or column mapping, the files alone do not give the rows.
_HARMLESS_FEATURES = {"timestampNtz", "vacuumProtocolCheck"}
# The log holds partition values as text, and the meaning of a timestamp's text depends on a time zone.
_PARTITION_TYPES = {"string", "tinyint", "smallint", "int", "bigint", "boolean", "date"}
_MOST_FILES = 1000


class _DeltaFile(Parquet):
    def _corrected(self, column: pa.Array, name: str) -> pa.Array:
        """Delta's timestamps are microseconds, whatever a file holds."""
        import pyarrow as pa

        if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
            column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
        return super()._corrected(column, name)


class DeltaFiles:
    """The files of one version. `part` gives the table's columns."""

    def __init__(self, part: Part, location: str, table: DeltaTable) -> None:
        import pyarrow as pa

        self._part = part
        self._location = location
        self._added = pa.RecordBatchReader.from_stream(table.get_add_actions(flatten=True)).read_all()
        self._protocol = table.protocol()
        self._partition_columns = table.metadata().partition_columns
        fields = table.schema().fields
        self._stored_names = [field.metadata.get("delta.columnMapping.physicalName", field.name) for field in fields]
        in_doubt = files_in_doubt(location, table.version())
        for path, is_added_last in in_doubt.items():
            if not is_added_last:
                raise ValueError(f"one commit adds and then removes {path}, and readers differ on its rows")
        # deltalake leaves out a file that one commit removes and then adds. The engines keep it.
        self._is_listed_whole = not in_doubt

    @property
    def rows_hint(self) -> int:
        sizes = zip(self._added["num_records"].to_pylist(), self._added["size_bytes"].to_pylist(), strict=True)
        return sum(size // 10 if rows is None else rows for rows, size in sizes)

    def text_bytes(self, limit: int) -> int | None:
        """None if only an engine reads the table faithfully."""
        return self._measured(limit, lambda files: total_text_bytes(files, limit, self._location))

    def loaded_bytes(self, limit: int) -> int | None:
        return self._measured(limit, lambda files: sum(file.loaded_bytes(limit) for file in files))

    def _measured(self, limit: int, measure: Callable[[list[Parquet]], int | None]) -> int | None:
        if not self._is_plain() or len(self._added) > _MOST_FILES:
            return None
        stored: int = sum(self._added["size_bytes"].to_pylist())
        if stored > limit:
            return stored
        files = self.plain_files()
        # Apache Spark can rebase some timestamps that the driver cannot.
        if files is None or any(file.columns_to_rebase(self._wanted) for file in files):
            return None
        return measure(files)

    def chunks(self, *, typed: bool) -> Iterator[Chunk]:
        for chunks in for_each(lambda file: file.on_driver(typed=typed), self._files, self._location):
            yield from chunks

    def plain_files(self) -> list[Parquet] | None:
        """The files, if they alone give the table's rows."""
        return self._files if self._is_plain() and all(map(self._agrees, self._files)) else None

    def peculiarity(self) -> str | None:
        """What the table has that not every engine's Delta reader knows, if anything."""
        for name, kind in zip(self._part.names, self._part.types, strict=True):
            if re.search(r"(?:^|[<,:])void\b", kind):
                return f"column {name!r} is of type {kind[:60]}"
        if any(map(_is_absolute, self._added["path"].to_pylist())):
            return "it has files outside its folder, as a shallow clone does"
        if has_dates(self._part):
            names = {self._stored_names[i]: self._part.names[i] for i in self._part.picks}
            for early in for_each(lambda file: file.columns_to_rebase(names), self._files, self._location):
                if early:
                    return f"column {names[min(early)]!r} holds early dates in Spark's legacy calendar"
        return None

    @property
    def _wanted(self) -> list[str]:
        return [self._part.names[i] for i in self._part.picks]

    def _is_plain(self) -> bool:
        version = self._protocol.min_reader_version
        features = set(self._protocol.reader_features or ())
        if version != 1 and not (version == 3 and features <= _HARMLESS_FEATURES):
            return False
        types = dict(zip(self._part.names, self._part.types, strict=True))
        return self._is_listed_whole and all(types.get(name) in _PARTITION_TYPES for name in self._partition_columns)

    def _agrees(self, file: Parquet) -> bool:
        """Whether the file stores each column under the table's name and type."""
        if len({name.casefold() for name in file.names}) < len(file.names):
            return False
        pairs = zip(file.picks, self._part.picks, strict=True)
        return all(at >= file.own or file.types[at] == self._part.types[i] for at, i in pairs)

    @cached_property
    def _files(self) -> list[Parquet]:
        columns = self._partition_columns if self._is_plain() else ()
        typed = {name: self._added[f"partition.{name}"].combine_chunks() for name in columns}
        for name in typed.keys() & self._wanted:
            check_column(typed[name], name, self._part.origin)
        values = {name: texts(column) for name, column in typed.items()}
        listed = []
        for i, path in enumerate(self._added["path"].to_pylist()):
            # In the log, an empty partition value stands for NULL.
            partition = {name: column[i].as_py() or None for name, column in values.items()}
            listed.append((path, partition))
        return for_each(lambda entry: self._file(*entry), listed, self._location)

    def _file(self, path: str, partition: dict[str, str | None]) -> Parquet:
        # A path with no scheme is on the table's own disk or bucket.
        base = "" if scheme_of(path) else Folder(self._location).root if path[0] == "/" else f"{self._location}/"
        location = str(Folder(base + unquote(path)))
        found = file_at(location)
        if found is None:
            raise InputError("is in the Delta table's log, but is missing", Place(location), "restore the file")
        file = _DeltaFile(found)
        # A column that was added after the file was written is NULL in all its rows.
        absent = [name for name in self._wanted if name not in file.names]
        file.add_partition(dict.fromkeys(absent) | partition)
        places = {name: at for at, name in enumerate(file.names)}
        file.picks = tuple(places[name] for name in self._wanted)
        return file


def _is_absolute(path: str) -> bool:
    return path.startswith("/") or scheme_of(path) is not None
