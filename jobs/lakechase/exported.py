"""Telling an earlier export from somebody else's files.

Each export has a record in `.lakechase-exports/` beside it, which lists the files that were written.
"""

import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from chaseplan.errors import InputError, LakechaseError, Place
from lakechase.folder import Folder
from lakechase.sources.files import DataFile, file_at, files_below

RECORDS = ".lakechase-exports"


class Destination:
    """A file or a folder directly inside `out`."""

    def __init__(self, out: Folder, name: str) -> None:
        self._out, self._name = out, name
        self.folder = out / name
        self._record = f"{RECORDS}/{name}.json"
        # This stands while an export is under way, so that the next one may clear up after a crash.
        self._begun = f"{RECORDS}/{name}.begun"

    def __str__(self) -> str:
        return str(self.folder)

    def _present(self) -> dict[str, DataFile]:
        file = file_at(str(self))
        return {each.location[len(str(self._out)) + 1 :]: each for each in ([file] if file else files_below(str(self)))}

    def files(self) -> list[str]:
        """Named from `out`."""
        return list(self._present())

    def _stamps(self) -> dict[str, str]:
        return {name: f"{file.size} {file.version}" for name, file in self._present().items()}

    @contextmanager
    def claimed(self, keeps_history: bool) -> Iterator[None]:
        """What the block writes there is recorded as an export's, even if it fails."""
        self._check(keeps_history)
        self._out.create(self._begun, b"")
        try:
            yield
        finally:
            self._out.delete([self._record])
            self._out.create(self._record, json.dumps(self._stamps()).encode())
            self._out.delete([self._begun])

    def _check(self, keeps_history: bool) -> None:
        """Refuse unless all that is there is an earlier export's."""
        hint = "move it away, or export to another folder"
        if file_at(str(self._out)):
            raise InputError("is a file, not a folder", Place(str(self._out)), hint)
        if self._out.through_link(self._name) or self._out.through_link(RECORDS):
            raise InputError("is behind a link, which may lead out of the folder", Place(str(self)), hint)
        recorded, present = self._recorded(), self._stamps()
        foreign = [name for name, stamp in present.items() if recorded.get(name) != stamp]
        first = f"{self._name}/_delta_log/{0:020}.json"
        # Others may compact or vacuum an exported Delta table, and overwriting it deletes nothing.
        same_table = keeps_history and first in recorded and present.get(first, recorded[first]) == recorded[first]
        if same_table and any("/_delta_log/" in name for name in present):
            foreign = []
        if self._out.read(self._begun) is not None:
            foreign = [name for name in foreign if not self._from_engine(name)]
        if foreign := [name for name in foreign if not name.endswith(("/.DS_Store", "/Thumbs.db"))]:
            cause = "was changed since it was exported" if foreign[0] in recorded else "was not written by an export"
            raise InputError(f"{cause}, so it is not replaced", Place(f"{self._out}/{foreign[0]}"), hint)

    def _from_engine(self, name: str) -> bool:
        """Whether an export that was cut short may have left this file."""
        return re.match(r"[_.]|part-\d|[A-Za-z0-9]{16}_\d+\.", name[len(self._name) + 1 :]) is not None

    def _recorded(self) -> dict[str, str]:
        try:
            record = json.loads(self._out.read(self._record) or b"{}")
        except ValueError:
            return {}
        return record if isinstance(record, dict) else {}

    def remove(self, names: Sequence[str]) -> None:
        self._out.delete([name for name in names if name != self._name and not name.endswith("_SUCCESS")])

    def make_folder(self) -> None:
        if file_at(str(self)):
            self._out.delete([self._name])

    def replace_file(self, blocks: Iterator[bytes]) -> None:
        """Readers see the old file or the new one, never a part of either."""
        if file_at(str(self)) is None:
            self._out.delete(self.files())
            self._out.prune(self._name)
        if self._out.bucket is not None:
            with tempfile.NamedTemporaryFile() as spool, self._out._failures():
                spool.writelines(blocks)
                spool.flush()
                self._out._objects.put(self._name, Path(spool.name))
            return
        unfinished = f"{self._out}/{RECORDS}/{self._name}.new"
        try:
            with open(unfinished, "wb") as file:
                file.writelines(blocks)
            os.replace(unfinished, str(self))
        except OSError as error:
            self._out.delete([f"{RECORDS}/{self._name}.new"])
            raise LakechaseError(f"{self}: cannot be written: {error.strerror}") from None

    @contextmanager
    def workspace(self) -> Iterator[Folder]:
        name = f"{RECORDS}/work-{uuid.uuid4().hex}"
        try:
            yield self._out / name
        finally:
            self._out.delete([file.name for file in self._out.files(name)])
            self._out.prune(name)
