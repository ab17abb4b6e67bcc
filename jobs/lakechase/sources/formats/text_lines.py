"""Text files as lines. An encoding is taken from the file's mark or from the user, never guessed."""

import codecs
import io
from collections import deque
from collections.abc import Generator

from chaseplan.errors import InputError, Place
from chaseplan.syntax.escapes import NUL_UNSUPPORTED
from lakechase.filesystem.data_files import DataFile
from lakechase.sources.part import Warn

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"PAR1\x15": "a Parquet file",
    b"version https://git-lfs": "a Git LFS pointer",
}
# A bad byte decodes to NUL and a surrogate that holds it, so one test of each line finds both faults.
_BAD = 0xDC00
_END_BYTES = 1 << 16
# The end of a gzipped file is reached only by reading all of it.
_MOST_ZIPPED_BYTES = 64 << 20


def _mark(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "\0" + chr(_BAD + error.object[error.start]), error.end


codecs.register_error("lakechase", _mark)


def encoding_of(file: DataFile, stated: str | None, warn: Warn) -> str:
    with file.open() as stream:
        start = stream.read(1 << 14)
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"is {kind}, not text", Place(file.location), "give plain or gzipped text, or set format")
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if stated:
        name = codecs.lookup(stated).name.removesuffix("-sig")
        if name in ("utf-16", "utf-32"):
            return f"{name}-be" if start[:1] == b"\0" else f"{name}-le"
        if name != "utf-8" and not start.isascii() and "\ufffd" not in start.decode(errors="replace")[:-1]:
            warn(f"{file.location}: is read as {stated}, as asked, but looks like UTF-8")
        return name
    if len(start) >= 4 and start[:4:2] == b"\0\0" and 0 not in start[1:4:2]:
        return "utf-16-be"
    if len(start) >= 4 and start[1:4:2] == b"\0\0" and 0 not in start[:4:2]:
        return "utf-16-le"
    return "utf-8"


def lines(file: DataFile, encoding: str) -> Generator[str, None, None]:
    """The lines with their own endings, which may be LF, CRLF or CR."""
    with file.open() as stream:
        for number, line in enumerate(io.TextIOWrapper(stream, encoding, "lakechase", newline=""), 1):
            if number == 1:
                line = line.lstrip("\ufeff")
            if "\0" in line:
                raise _bad_text(file, encoding, number, line)
            # DOS tools end a file with Ctrl-Z.
            if line != "\x1a":
                yield line


def last_lines(file: DataFile, encoding: str) -> tuple[list[str], bool]:
    """The whole lines among the file's last bytes, and whether they are all. A large gzipped file gives none."""
    if file.zipped and file.size > _MOST_ZIPPED_BYTES:
        return [], False
    with file.open() as stream:
        if not file.zipped:
            # No character of UTF-16 or UTF-32 is cut at a multiple of four.
            stream.seek(max(0, file.size - _END_BYTES) // 4 * 4)
        end = b"".join(deque(iter(lambda: stream.read(_END_BYTES), b""), maxlen=2))
        whole = stream.tell() == len(end)
    found = list(io.StringIO(end.decode(encoding, "replace").strip("\ufeff\x1a"), newline=""))
    return found[0 if whole else 1 :], whole


def _bad_text(file: DataFile, encoding: str, number: int, line: str) -> InputError:
    column = line.index("\0")
    place = Place(file.location, number, column + 1, line.rstrip("\r\n"))
    byte = ord(line[column + 1 : column + 2] or " ") - _BAD
    if not 0 <= byte < 256:
        return InputError(NUL_UNSUPPORTED, place, "remove it; if the file is UTF-16, give --encoding utf-16")
    hint = "name the file's encoding, such as --encoding cp1252 for Western European Windows, or save it as UTF-8"
    return InputError(f"byte 0x{byte:02x} is not {encoding.upper()}", place, hint)
