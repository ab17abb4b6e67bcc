"""A folder on the local disk or on an object store, used through the operations that both have."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from chaseplan.errors import LakechaseError
from lakechase.filesystem import hard_links
from lakechase.filesystem.clients import remote_client
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.credentials import without_secrets
from lakechase.filesystem.locations import parse_location

if TYPE_CHECKING:
    from obstore.store import ObjectStore

__all__ = ["DISK_FULL", "NO_SPACE", "File", "Folder", "without_secrets"]

NO_SPACE = r"No space left|os error 28|Disk quota|File too large|os error 27"
DISK_FULL = "the disk is full; free some space and run again to resume"
_CREATE_ATTEMPTS = 3


class File(NamedTuple):
    name: str
    size: int
    etag: str


class Folder:
    """A local folder, or a prefix on an object store. Names in it are relative, with `/`."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        target = parse_location(location)
        self.bucket = target.bucket
        self.root = target.root
        self.path = os.path.abspath(target.path) if target.bucket is None else target.path

    def __str__(self) -> str:
        return self.path if self.bucket is None else f"{self.root}/{self.path}".rstrip("/")

    def __truediv__(self, name: str) -> Folder:
        return Folder(f"{self}/{name}")

    def files(self, below: str = "") -> list[File]:
        """Every file at any depth, sorted, and named relative to this folder."""
        if self._absent():
            return []
        with self._failures():
            found = self._objects.list(below or None).collect()
        files = (File(item["path"], item["size"], item["e_tag"] or "") for item in found)
        return sorted(file for file in files if not self._is_marker(file.name, below))

    def children(self, below: str = "") -> list[str]:
        """The names of the files and folders directly inside."""
        with self._failures():
            if self.bucket is None:
                local = Path(self.path, below)
                return sorted(os.listdir(local)) if local.is_dir() else []
            found = self._objects.list_with_delimiter(below or None)
        paths = [*found["common_prefixes"], *(item["path"] for item in found["objects"])]
        return sorted({path.rpartition("/")[2] for path in paths if not self._is_marker(path, below)})

    def exists(self, below: str = "") -> bool:
        """Whether there is such a folder, even an empty one. An object store has those only by a marker."""
        if self.bucket is None:
            return os.path.isdir(Path(self.path, below))
        with self._failures():
            found = self._objects.list_with_delimiter(below or None)
        return bool(found["common_prefixes"] or found["objects"])

    def _is_marker(self, listed: str, below: str) -> bool:
        """Consoles and Hadoop keep an empty object `a/` for the folder a. It is listed in a, without its slash."""
        return self.bucket is not None and listed == below.strip("/")

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is none."""
        if self._absent():
            return None
        with self._failures(), suppress(FileNotFoundError):
            return bytes(self._objects.get(name).bytes())
        return None

    def create(self, name: str, content: bytes, *, commit: bool = False) -> bool:
        """Write a whole file at once unless it exists. Of two writers with different contents, exactly one gets True.

        A mount with no hard links cannot promise that, so there a `commit` is refused.
        """
        if self.bucket is not None:
            return self._create_remote(name, content)
        try:
            with self._failures():
                return hard_links.create_by_link(f"{self}/{name}", content)
        except LakechaseError:
            if not hard_links.are_missing(os.path.dirname(f"{self}/{name}")):
                raise
        if commit:
            raise hard_links.refusal(str(self))
        with self._failures():
            return hard_links.create_without_link(f"{self}/{name}", content)

    def _create_remote(self, name: str, content: bytes) -> bool:
        """A write whose reply is lost fails, or its retry meets its own file. So the file is read back."""
        for _ in range(_CREATE_ATTEMPTS):
            failure = None
            try:
                if self._put_if_absent(name, content):
                    return True
            except LakechaseError as error:
                failure = error
            try:
                found = self.read(name)
            except LakechaseError as error:
                raise failure or error from None
            if found is not None:
                return found == content
            if failure:
                raise failure
            # S3 also refuses a write while another to the same key is under way, and that one may have failed.
        raise LakechaseError(f"{self}/{name}: the server refuses to create it as if it existed, but does not have it")

    def _put_if_absent(self, name: str, content: bytes) -> bool:
        from obstore.exceptions import AlreadyExistsError

        with self._failures(), suppress(AlreadyExistsError):
            self._objects.put(name, content, mode="create")
            return True
        return False

    def delete(self, names: Sequence[str]) -> None:
        """Delete the files that exist, in no particular order. On S3, one request takes up to a thousand."""
        from obstore.exceptions import BaseError

        if self.bucket is not None and len(names) > 1:
            # Not every server deletes in bulk. Any other failure comes again below.
            with suppress(BaseError, OSError):
                self._objects.delete(list(names))
                return
        for_each(self._delete_one, names, str(self))

    def _delete_one(self, name: str) -> None:
        with self._failures(), suppress(FileNotFoundError):
            self._objects.delete(name)

    def prune(self, below: str) -> None:
        """Remove the empty folders there, which only a local disk has."""
        if self.bucket is None and not self.through_link(below):
            for folder, _, _ in os.walk(Path(self.path, below), topdown=False):
                with suppress(OSError):
                    os.rmdir(folder)

    def through_link(self, name: str) -> bool:
        """Whether the name leads through a symbolic link, and so perhaps out of the folder."""
        return self.bucket is None and Path(self.path, name).resolve() != Path(self.path).resolve() / name

    def _absent(self) -> bool:
        return self.bucket is None and not os.path.isdir(self.path)

    @cached_property
    def _objects(self) -> ObjectStore:
        from obstore.store import LocalStore

        return LocalStore(self.path) if self.bucket is None else remote_client(self.root, self.path)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        from obstore.exceptions import BaseError

        try:
            yield
        except (BaseError, OSError) as error:
            cause = without_secrets(str(error).partition("Debug source")[0].strip())
            raise LakechaseError(f"{self}: {DISK_FULL if re.search(NO_SPACE, cause) else cause}") from None
