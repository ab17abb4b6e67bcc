"""Input files, on the local disk or on an object store."""

from __future__ import annotations

import gzip
import hashlib
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from chaseplan.errors import InputError, Place
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.credentials import PREFIXES
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.locations import is_remote

if TYPE_CHECKING:
    pass

_GZIP = b"\x1f\x8b"


@dataclass
class DataFile:
    """One file, as it was when it was listed."""

    location: str
    size: int
    # The time of the last change, or the etag.
    version: str
    # A small file is read once, so its rows are those of its fingerprint.
    content: bytes | None = field(default=None, compare=False, repr=False)

    @property
    def name(self) -> str:
        return self.location.rpartition("/")[2]

    @property
    def remote(self) -> bool:
        return is_remote(self.location)

    def load(self) -> None:
        with self.raw() as stream:
            self.content = stream.read()

    def in_memory(self) -> DataFile:
        """A copy that holds the unzipped bytes. This file's stamp stays as it is."""
        with self.open() as stream:
            return replace(self, content=stream.read())

    def text_bytes(self, limit: int) -> int:
        """The unzipped size, or any number above `limit` if it is larger."""
        if self.size > limit or not self.zipped:
            return self.size
        # The size in a gzip trailer covers only the last member, and wraps at 4 GB.
        total = 0
        with self.open() as stream:
            while total <= limit:
                block = stream.read(1 << 20)
                if not block:
                    break
                total += len(block)
        return total

    def stamp(self) -> str:
        """A text that changes with the content."""
        if self.content is None:
            return f"{self.location} {self.size} {self.version}"
        return hashlib.sha256(self.content).hexdigest()

    def same_as(self, now: DataFile | None) -> bool:
        """Whether the file is unchanged. One that was read whole may have been rewritten with the same bytes."""
        if now == self:
            return True
        if now is None or self.content is None or now.size != self.size:
            return False
        now.load()
        return now.content == self.content

    def start(self, count: int) -> bytes:
        """The first bytes, as stored."""
        if self.content is not None:
            return self.content[:count]
        with self.raw() as stream:
            return stream.read(count)

    @cached_property
    def zipped(self) -> bool:
        return self.start(2) == _GZIP

    @contextmanager
    def raw(self) -> Iterator[BinaryIO]:
        try:
            if self.content is not None:
                yield io.BytesIO(self.content)
            else:
                with (
                    io.BufferedReader(_RemoteStream(self), 1 << 18)
                    if self.remote
                    else open(self.location, "rb") as stream
                ):
                    yield stream
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"damaged gzip data: {error}", Place(self.location), "copy the file again") from None
        except OSError as error:
            raise _unreadable(self.location, error) from None

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """The bytes, unzipped."""
        with self.raw() as stream:
            zipped = stream.read(2) == _GZIP
            # Whoever asks later is spared a request.
            self.zipped = zipped
            stream.seek(0)
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stream)) if zipped else stream


def _unreadable(location: str, error: OSError) -> InputError:
    return InputError(f"cannot be read: {error.strerror or error}", Place(location), "check the file and its rights")


@lru_cache(maxsize=16)
def _bucket(root: str, settings: tuple[tuple[str, str], ...]) -> Folder:
    return Folder(root)


def _in_bucket(location: str) -> tuple[Folder, str]:
    """A client is slow to make, so one is kept for each bucket while the settings stay."""
    scheme, _, rest = location.partition("://")
    name, _, key = rest.partition("/")
    settings = tuple(item for item in os.environ.items() if item[0].startswith(PREFIXES))
    return _bucket(f"{scheme}://{name}", settings), key


class _RemoteStream(io.RawIOBase):
    """An object as a file that can be read at any position."""

    def __init__(self, file: DataFile) -> None:
        self._folder, self._key = _in_bucket(file.location)
        self._size = file.size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position))

    def readinto(self, buffer: Any) -> int:
        end = min(self._size, self._position + len(buffer))
        if end <= self._position:
            return 0
        with self._folder._failures():
            content = bytes(self._folder._objects.get_range(self._key, start=self._position, end=end))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


def file_at(location: str) -> DataFile | None:
    """The file there, or None for a folder or nothing."""
    if is_remote(location):
        folder, key = _in_bucket(location)
        with folder._failures():
            try:
                found = folder._objects.head(key) if key else None
            except FileNotFoundError:
                return None
        # On Azure, a folder's marker is an empty object with the folder's own name.
        if not found or (not found["size"] and folder.children(key)):
            return None
        return DataFile(location, found["size"], found["e_tag"] or "")
    try:
        status = os.stat(location)
    except OSError as error:
        if isinstance(error, PermissionError) or os.path.islink(location):
            raise _unreadable(location, error) from None
        return None
    if stat.S_ISDIR(status.st_mode):
        return None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is a pipe or a device", Place(location), "save the data in a file, which can be read twice")
    return DataFile(location, status.st_size, str(status.st_mtime_ns))


def is_folder(location: str) -> bool:
    folder, key = _in_bucket(location) if is_remote(location) else (Folder(location), "")
    return folder.exists(key)


def children(location: str) -> list[str]:
    if is_remote(location):
        folder, key = _in_bucket(location)
        return folder.children(key)
    try:
        return sorted(os.listdir(location)) if os.path.isdir(location) else []
    except OSError as error:
        raise _unreadable(location, error) from None


def files_below(location: str, above: tuple[str, ...] = ()) -> list[DataFile]:
    """Every file at any depth, following links."""
    if is_remote(location):
        folder, key = _in_bucket(location)
        listed = [DataFile(f"{folder}/{file.name}", file.size, file.etag) for file in folder.files(key)]
        # Some tools keep an empty object for each folder. That of an empty folder is not found under its listed name.
        folders = {file.location[: cut.start()] for file in listed for cut in re.finditer("/", file.location)}
        empty = [file.location for file in listed if not file.size and file.location not in folders]
        found_empty = {file.location for file in for_each(file_at, empty, location) if file}
        return [file for file in listed if file.size or file.location in found_empty]
    real = os.path.realpath(location)
    if real in above:
        raise InputError("is a link to a folder above it", Place(location), "remove the link")
    found: list[DataFile] = []
    for name in children(location):
        file = file_at(f"{location}/{name}")
        if file:
            found.append(file)
        else:
            found += files_below(f"{location}/{name}", (*above, real))
    return found
