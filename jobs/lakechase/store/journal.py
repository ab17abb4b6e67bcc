"""A store's versions and their journals. Creating the next journal entry is the only commit there is."""

import hashlib
import json
import os
import re
import secrets
from datetime import UTC, datetime

from chaseplan.errors import InputError, LakechaseError, Place
from chaseplan.syntax.json_codec import Json
from lakechase.filesystem.folder import Folder

# The format that is written. Only a version's first entry says so, which makes an older release refuse that version.
FORMAT = 3
_MARKER = "lakechase.json"


class StoreError(LakechaseError):
    """The store cannot be read or written as it is."""


class Journal:
    """The entries of one version, numbered from 0 without gaps."""

    def __init__(self, root: Folder, number: int) -> None:
        self.root = root
        self.number = number
        self.path = f"versions/{number:06d}"
        self._length = 0

    def read(self) -> list[Json]:
        names = [name for name in self.root.children(f"{self.path}/journal") if re.fullmatch(r"\d{6,}\.json", name)]
        self._length = len(names)
        return [self._entry(number) for number in range(len(names))]

    def append(self, entry: Json) -> bool:
        """Commit the entry after those read or written so far. False if another run got there first."""
        # By the nonce, a writer knows its own entry from another run's that says the same.
        entry = {"format": 1, "time": now(), **entry, "nonce": secrets.token_hex(8)}
        text = json.dumps(entry, separators=(",", ":"), check_circular=False)
        content = f'{{"sha256":"{_digest(text)}","entry":{text}}}\n'
        created = self.root.create(self._name(self._length), content.encode(), commit=True)
        if created:
            self._length += 1
        return created

    def has_grown(self) -> bool:
        """Whether another run has added an entry since this one last read or wrote."""
        return self.root.read(self._name(self._length)) is not None

    def _name(self, number: int) -> str:
        return f"{self.path}/journal/{number:06d}.json"

    def _entry(self, number: int) -> Json:
        content = self.root.read(self._name(number))
        found = re.fullmatch(rb'\{"sha256":"(\w+)","entry":(.*)\}\s*', content or b"", re.DOTALL)
        if found is None or _digest(found[2].decode(errors="replace")) != found[1].decode():
            cause = "is missing" if content is None else "does not match its checksum"
            hint = "restore the file, or run again with --rebuild to build a new version"
            raise StoreError(f"the journal is damaged: {self.root}/{self._name(number)} {cause}\n  hint: {hint}")
        entry: Json = json.loads(found[2])
        _check_format(self.root, entry["format"])
        return entry


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def open_store(location: str | os.PathLike[str], *, may_be_new: bool = False) -> Folder:
    """The store's folder. An empty or absent folder may become a store; any other is left alone."""
    root = Folder(location)
    if root.bucket is None and os.path.lexists(root.path) and not os.path.isdir(root.path):
        raise InputError("is a file, not a store", Place(str(root)), "name a new or empty folder")
    if root.bucket is not None and not re.fullmatch(r"[\w./=-]*", root.path, re.ASCII):
        raise InputError("is no safe key for a store", Place(str(root)), "keep to letters, digits and _ . / = -")
    # Listed first: whatever a racing run adds after this, it adds after the marker.
    others = [name for name in root.children() if not re.fullmatch(rf"{_MARKER}(#\d+)?", name)]
    marker = root.read(_MARKER)
    if marker is None and (others or not may_be_new):
        problem = f"is not a lakechase store: it has no {_MARKER}" if others else "holds no store"
        hint = (
            "name a new or empty folder; this one was left as it is" if may_be_new else "build one with `lakechase run`"
        )
        raise InputError(problem, Place(str(root)), hint)
    if marker is None:
        return root
    try:
        _check_format(root, json.loads(marker)["format"])
    except (ValueError, KeyError, TypeError):
        raise StoreError(f"the store is damaged: {root}/{_MARKER} does not give a format version") from None
    return root


def mark_as_store(root: Folder) -> None:
    root.create(_MARKER, json.dumps({"format": 1}).encode(), commit=True)


def version_numbers(root: Folder) -> list[int]:
    return sorted(int(name) for name in root.children("versions") if re.fullmatch(r"\d{6,}", name))


def _check_format(root: Folder, found: int) -> None:
    if found > FORMAT:
        raise StoreError(
            f"{root} has store format version {found}, newer than the {FORMAT} that this release reads\n"
            "  hint: upgrade lakechase"
        )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
