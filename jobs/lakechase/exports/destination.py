"""Telling an earlier export from somebody else's files.

Each export has a record in `.lakechase-exports/` beside it, which lists the files that were written.
A Delta table is known by its id instead, since others may compact it, vacuum it and expire its log.
"""

import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

from chaseplan.errors import InputError, LakechaseError, Place
from lakechase.exports import delta_identity
from lakechase.filesystem import hard_links
from lakechase.filesystem.data_files import DataFile, file_at, files_below
from lakechase.filesystem.folder import Folder

RECORDS = ".lakechase-exports"
# A key of the record that is no file's name.
_TABLE_ID = "/table id"


class Destination:
    """Where one exported table goes: a file or a folder directly inside `out`."""

    def __init__(self, out: Folder, name: str) -> None:
        self._out = out
        self._name = name
        self.folder = out / name
        self._record = f"{RECORDS}/{name}.json"
        # This stands while an export is under way, so that the next one may clear up after a crash.
        # It holds the id of the Delta table that is there, or else a mark for the commit that will create one.
        self._begun = f"{RECORDS}/{name}.begun"

    def __str__(self) -> str:
        return str(self.folder)

    def _present(self) -> dict[str, DataFile]:
        file = file_at(str(self))
        files = [file] if file else files_below(str(self))
        return {each.location[len(str(self._out)) + 1 :]: each for each in files}

    def files(self) -> list[str]:
        """The files that are there now, named from `out`."""
        return list(self._present())

    def _stamps(self) -> dict[str, str]:
        return {name: f"{file.size} {file.version}" for name, file in self._present().items()}

    @contextmanager
    def claimed(self, keeps_history: bool) -> Iterator[None]:
        """What the block writes there is recorded as an export's, even if it fails."""
        self._check(keeps_history)
        if keeps_history:
            self._require_hard_links()
        mark = delta_identity.table_id(self.folder) or f"lakechase export {uuid.uuid4().hex}"
        self._out.create(self._begun, mark.encode())
        try:
            yield
        finally:
            record = self._stamps()
            table_id = delta_identity.table_id(self.folder)
            if table_id is not None:
                record[_TABLE_ID] = table_id
            self._out.delete([self._record])
            self._out.create(self._record, json.dumps(record).encode())
            self._out.delete([self._begun])

    def _require_hard_links(self) -> None:
        """Delta's writers would only find out at their commit, and not say why it failed."""
        if self._out.bucket is None:
            folder = Path(self._out.path, RECORDS)
            # If this fails, so does the first write, which gives the cause.
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
            if hard_links.are_missing(str(folder)):
                raise hard_links.refusal(str(self))

    def mark_for_new_table(self) -> str | None:
        """Once claimed: what the commit that creates a Delta table here must carry. None if there is a table."""
        return None if delta_identity.table_id(self.folder) else self._mark()

    def _mark(self) -> str | None:
        """None unless an export is under way or was cut short."""
        content = self._out.read(self._begun)
        return None if content is None else content.decode(errors="replace")

    def _check(self, keeps_history: bool) -> None:
        """Refuse unless all that is there is an earlier export's."""
        hint = "move it away, or export to another folder"
        if file_at(str(self._out)):
            raise InputError("is a file, not a folder", Place(str(self._out)), hint)
        if self._out.through_link(self._name) or self._out.through_link(RECORDS):
            raise InputError("is behind a link, which may lead out of the folder", Place(str(self)), hint)
        recorded = self._recorded()
        present = self._stamps()
        foreign = [name for name, stamp in present.items() if recorded.get(name) != stamp]
        if any(map(delta_identity.is_commit_or_checkpoint, present)):
            # Others may add files to an exported table, and overwriting it deletes none.
            if keeps_history and self._is_exported_table(recorded, present):
                return
        elif self._mark() is not None:
            foreign = [name for name in foreign if not self._from_engine(name, keeps_history)]
        foreign = [name for name in foreign if not name.endswith(("/.DS_Store", "/Thumbs.db"))]
        if foreign:
            cause = "was changed since it was exported" if foreign[0] in recorded else "was not written by an export"
            raise InputError(f"{cause}, so it is not replaced", Place(f"{self._out}/{foreign[0]}"), hint)

    def _is_exported_table(self, recorded: dict[str, str], present: dict[str, str]) -> bool:
        table_id = delta_identity.table_id(self.folder)
        if table_id is None:
            return False
        mark = self._mark()
        if mark and (mark == table_id or delta_identity.has_commit_marked(self.folder, mark)):
            return True
        if _TABLE_ID in recorded:
            return recorded[_TABLE_ID] == table_id
        return self._continues_recorded_files(recorded, present)

    def _continues_recorded_files(self, recorded: dict[str, str], present: dict[str, str]) -> bool:
        """For a record with no table id: whether the table still rests on a file that the export left, untouched."""
        untouched = {name for name, stamp in recorded.items() if present.get(name) == stamp}
        if any(map(delta_identity.is_commit_or_checkpoint, untouched)):
            return True
        # With a first commit of its own, this is a new table, even if it was made from the export's files.
        if f"{self._name}/_delta_log/{0:020}.json" in present:
            return False
        return any(f"{self._name}/{file}" in untouched for file in delta_identity.data_files(self.folder))

    def _from_engine(self, name: str, is_delta: bool) -> bool:
        """Whether an export that was cut short may have left this file."""
        inside = name[len(self._name) + 1 :]
        # Delta may put its data files under random prefixes.
        if is_delta and re.match(r"[A-Za-z0-9]+/\.?part-\d", inside):
            return True
        return re.match(r"[_.]|part-\d|[A-Za-z0-9]{16}_\d+\.", inside) is not None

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
        with self._whole_file(self._name) as file:
            file.writelines(blocks)

    def new_part(self, name: str) -> AbstractContextManager[IO[bytes]]:
        """A file in the table's folder, which appears once the block has written all of it."""
        return self._whole_file(f"{self._name}/{name}")

    def move_in(self, file: DataFile, name: str) -> None:
        """Move a file of the workspace into the table's folder."""
        with self._out._failures():
            self._out._objects.rename(file.location[len(str(self._out)) + 1 :], f"{self._name}/{name}")

    @contextmanager
    def _whole_file(self, name: str) -> Iterator[IO[bytes]]:
        if self._out.bucket is not None:
            with tempfile.NamedTemporaryFile() as spool, self._out._failures():
                yield spool
                spool.flush()
                self._out._objects.put(name, Path(spool.name))
            return
        unfinished = f"{self._out}/{RECORDS}/{self._name}.new"
        try:
            with open(unfinished, "wb") as file:
                yield file
            target = Path(self._out.path, name)
            target.parent.mkdir(exist_ok=True)
            os.replace(unfinished, target)
        except OSError as error:
            raise LakechaseError(f"{self}: cannot be written: {error.strerror or error}") from None
        finally:
            self._out.delete([f"{RECORDS}/{self._name}.new"])

    @contextmanager
    def workspace(self) -> Iterator[Folder]:
        """A folder for temporary files, which is removed after the block."""
        name = f"{RECORDS}/work-{uuid.uuid4().hex}"
        try:
            yield self._out / name
        finally:
            self._out.delete([file.name for file in self._out.files(name)])
            self._out.prune(name)
