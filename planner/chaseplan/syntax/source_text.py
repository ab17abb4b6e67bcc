"""Rule files as text: decoding, places, and syntax errors."""

import codecs
import re
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, cached_property
from importlib.resources import files
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

from lark import Lark, Token, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from chaseplan.errors import InputError, Place
from chaseplan.syntax.escapes import NUL_UNSUPPORTED, BadText, unescape

MAX_FILE_BYTES = 32 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPOKEN = {
    "_DOT": "'.'",
    "_IF": "the arrow before the body",
    "_THEN": "'->'",
    "COMMA": "','",
    "LPAR": "'('",
    "RPAR": "')'",
    "RSQB": "']'",
    "SEMICOLON": "';'",
    "RBRACE": "'}'",
    "EQUAL": "'='",
    "NAME": "a name",
    "WORD": "a name",
    "VARIABLE": "a ?variable",
    "STRING": "a quoted text",
    "IRI": "an <IRI>",
    "COLUMN": "a column such as name : STRING",
}
# Common slips: patterns for the line before the error and from it on, and the hint.
_SLIPS = (
    (r"@(key|unique)\b[^(]*\([^()]*\)\s*$", r"\.", "a directive takes no dot"),
    (r"#count\(\s*$", r"\*", "write #count()"),
    (r"\bnot\s+(\w+(\([^()]*\))?\s*)?$", r"\(?\s*\w*\s*(<|>|!?=)", "`not` takes no comparison; write the opposite one"),
)
_reader: ContextVar[object] = ContextVar("reader")

T = TypeVar("T")


class Text:
    """The text of one file, which knows where its tokens stand. In `content`, every line ends in LF."""

    def __init__(self, content: str, file: str) -> None:
        self.content = content.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
        self.file = file
        # Kept for long strings, whose line breaks are part of their value.
        self._line_ends: list[str] = re.findall(r"\r\n?|\n", content) if "\r" in content else []

    @cached_property
    def _lines(self) -> list[str]:
        return self.content.split("\n")

    def place(self, token: Token) -> Place:
        return self.at(token.line or 1, token.column or 1)

    def at(self, line: int, column: int) -> Place:
        return Place(self.file, line, column, self._lines[line - 1])

    def read(self, reader: Callable[[str], T], token: Token, quotes: int = 0) -> T:
        """What the reader makes of the token as it is written, without so many quotes on each side."""
        written = self._as_written(token)
        try:
            return reader(written[quotes : len(written) - quotes])
        except BadText as error:
            before = re.split(r"\r\n?|\n", written[: quotes + error.offset])
            start = self.place(token)
            first_column = start.column if len(before) == 1 else 1
            place = self.at(start.line + len(before) - 1, first_column + len(before[-1]))
            raise InputError(str(error), place, error.hint) from None

    def string(self, token: Token) -> str:
        """The value of a text between one or three quotes."""
        quotes = 3 if token.startswith(('"""', "'''")) else 1
        return self.read(unescape, token, quotes)

    def _as_written(self, token: Token) -> str:
        if not self._line_ends or "\n" not in token:
            return str(token)
        indexes = count(self.place(token).line - 1)
        return re.sub("\n", lambda _: self._line_ends[next(indexes)], token)

    def parse(self, grammar: str, reader: object, lead: str = "") -> None:
        """Run the reader over the statements, in order. It has a method for each rule of the grammar.

        The message of a syntax error starts with `lead`.
        """
        if "\0" in self.content:
            raise InputError(NUL_UNSUPPORTED, self.first("\0"), "remove it")
        methods = tuple(name for name in vars(type(reader)) if not name.startswith("_"))
        before = _reader.set(reader)
        try:
            _parser(grammar, methods).parse(self.content)
        except (UnexpectedCharacters, UnexpectedToken) as error:
            raise self._syntax_error(error, lead) from None
        finally:
            _reader.reset(before)

    def first(self, character: str) -> Place:
        before = self.content.partition(character)[0].split("\n")
        return self.at(len(before), len(before[-1]) + 1)

    def _syntax_error(self, error: UnexpectedCharacters | UnexpectedToken, lead: str) -> InputError:
        if isinstance(error, UnexpectedCharacters):
            found = error.char
            expected = error.allowed
        elif error.token.type == "$END":
            place = self.at(error.token.end_line or 1, error.token.end_column or 1)
            return InputError(f"{lead}the file ends inside a statement", place, _hint("", error.expected))
        else:
            found = str(error.token)
            if error.token.type == "PLAIN_RULE":
                # Only its first name is unexpected.
                found = found[: found.index(">") + 1] if found.startswith("<") else found.partition("(")[0]
            expected = error.expected
        place = self._where(error)
        if found == ":-" and re.search(r"\[[^\]]*\([^\]]*\]\s*$", place.text[: place.column - 1]):
            hint = "square brackets hold a label; write alternatives with |, as in sail(X) | motor(X) :- boat(X)."
            return InputError(f"{lead}this rule has no head", place, hint)
        hint = _hint_for_a_slip(place) or _hint(found, expected)
        return InputError(f"{lead}unexpected {found[:40]!r}", place, hint)

    def _where(self, error: UnexpectedInput) -> Place:
        return self.at(max(error.line, 1), max(error.column, 1))


@cache
def _parser(grammar: str, methods: tuple[str, ...]) -> Lark:
    """Building a parser costs more than reading most files, so all readers of a grammar share one."""

    def passed_on(name: str) -> Callable[[list[Any]], Any]:
        return lambda children: getattr(_reader.get(), name)(*children)

    callbacks: Any = SimpleNamespace(**{name: passed_on(name) for name in methods})
    rules = files("chaseplan.syntax").joinpath(grammar).read_text(encoding="utf-8")
    return Lark(rules, parser="lalr", transformer=callbacks)


def _hint_for_a_slip(place: Place) -> str | None:
    for before, after, hint in _SLIPS:
        if re.search(before, place.text[: place.column - 1]) and re.match(after, place.text[place.column - 1 :]):
            return hint
    return None


def _hint(found: str, expected: set[str]) -> str:
    if found and found in "\u201c\u201d\u2018\u2019\u201e":
        return 'use plain quotes (") instead of typographic ones'
    if found in ('"', "'"):
        return "close the quoted text on the line where it starts"
    wanted = [spoken for name, spoken in _SPOKEN.items() if name in expected]
    hint = "expected " + " or ".join(wanted) if wanted else "check the statement's syntax"
    return f"{hint}; quote a constant that holds {found!r}" if found in ("-", "/", "@", "#") else hint


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", Place(str(path)), "check the path") from None
    if len(content) > MAX_FILE_BYTES:
        message = f"is larger than {MAX_FILE_BYTES >> 20} MiB, the limit for a rule file"
        raise InputError(message, Place(str(path)), "give large sets of facts as tables, with --data")
    return content


def decode(content: bytes, file: str) -> Text:
    """UTF-8, UTF-16 or UTF-32. A code page is refused, since the file cannot say which one it is."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = Text(content.decode(encoding), file)
    except UnicodeDecodeError as error:
        text = Text(content.decode(encoding, errors="replace"), file)
        message = f"byte 0x{error.object[error.start]:02x} is not {encoding.removesuffix('-sig').upper()}"
        hint = "save the file as UTF-8 text; its encoding may be a Windows code page"
        raise InputError(message, text.first("\ufffd"), hint) from None
    if "\0" in text.content:
        raise InputError(NUL_UNSUPPORTED, text.first("\0"), "remove it, and save the file as UTF-8 text")
    return text
