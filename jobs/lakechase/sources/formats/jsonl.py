"""JSON Lines, read on the driver: the engines' readers round long numbers and skip what they cannot parse."""

import json
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from chaseplan.errors import InputError, Place, describe
from chaseplan.syntax.column_layout import folded
from lakechase.filesystem.data_files import DataFile
from lakechase.sources.formats import text_lines
from lakechase.sources.part import Chunk, FilePart, RuleExpectations, Warn, in_chunks, listed
from lakechase.sources.source import Source
from lakechase.sources.value_text_arrow import number_text

SAMPLE_OBJECTS = 1000
MAX_EXPONENT = 1000


def _number(text: str) -> str:
    if abs(int(text.lower().partition("e")[2] or 0)) > MAX_EXPONENT:
        raise ValueError(f"the number {text[:40]} is too long to write out")
    return number_text(Decimal(text))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("an object has the same key twice")
    return found


def _decoder(decimal_mark: str) -> json.JSONDecoder:
    return json.JSONDecoder(
        parse_float=lambda text: _number(text).replace(".", decimal_mark),
        parse_int=lambda text: "0" if text == "-0" else text,
        parse_constant=str,
        object_pairs_hook=_object,
    )


class JsonLines(FilePart):
    def __init__(self, file: DataFile, source: Source, expected: RuleExpectations, warn: Warn) -> None:
        super().__init__(file)
        self.encoding = text_lines.encoding_of(file, source.encoding, warn)
        # A JSON number is written as the strings beside it are, or its point would be read as a thousands separator.
        self._decoder = _decoder("," if source.decimal_comma else ".")
        self._chosen = source.columns is not None
        self._by_name = None if expected.by_name is None else set(map(folded, expected.by_name))
        self.rows_hint = file.size // 50 + 1
        orders: dict[tuple[str, ...], None] = {}
        keys: dict[str, None] = {}
        nested: set[str] = set()
        wanted = set(map(folded, source.columns or expected.by_name or ()))
        for count, (_, found) in enumerate(self._objects(), 1):
            keys.update(dict.fromkeys(found))
            if len(orders) < SAMPLE_OBJECTS:
                orders[tuple(found)] = None
            if self._by_name is not None:
                nested.update(key for key, value in found.items() if isinstance(value, list | dict))
            # A table that is read by name has no arity to say how many keys there are, and any may be nested.
            enough = file.content is None and self._by_name is None and len(keys) >= (expected.arity or 0)
            if count >= SAMPLE_OBJECTS and enough and wanted <= set(map(folded, keys)):
                break
        self.names = tuple(dict.fromkeys([*max(orders, key=len, default=()), *keys]))
        if expected.columns and sorted(expected.columns) == sorted(self.names):
            self.names = expected.columns
        elif not self._chosen and self._by_name is None and not _settled(self.names, list(orders)):
            message = f"its objects give their keys in no single order; the columns are taken as {listed(self.names)}"
            warn(describe(message, Place(self.origin), "state the order with `columns`"))
        # A nested value that a rule names is refused with its line, once it is read.
        unread = {key for key in nested if folded(key) not in (self._by_name or ())}
        self.types = tuple("nested" if name in unread else "string" for name in self.names)

    def stamp(self) -> str:
        return f"{super().stamp()} {self.encoding}"

    def line_of(self, column: int, text: str) -> int | None:
        return next((number for number, found in self._objects() if found.get(self.names[column]) == text), None)

    def _objects(self) -> Iterator[tuple[int, dict[str, Any]]]:
        hint = "JSON Lines has one whole object on each line, and no brackets around them"
        for number, line in enumerate(text_lines.lines(self.file, self.encoding), 1):
            if not line.strip():
                continue
            try:
                found = self._decoder.decode(line)
            except (ValueError, RecursionError) as error:
                place = Place(self.origin, number, min(getattr(error, "pos", 0) + 1, len(line)), line.rstrip())
                raise InputError(f"bad JSON: {getattr(error, 'msg', error)}", place, hint) from None
            if not isinstance(found, dict):
                raise InputError("this line is not an object", Place(self.origin, number, 1, line.rstrip()), hint)
            yield number, found

    def _rows(self, wanted: Sequence[int]) -> Iterator[list[str | None]]:
        names = [self.names[i] for i in wanted]
        known = set(self.names[: self.own])
        for number, found in self._objects():
            if not self._chosen and not known.issuperset(found):
                key = next(key for key in found if key not in known)
                hint = f"those have {listed(self.names)}; choose the keys to read with `columns`"
                raise InputError(f"the first objects have no key {key!r}", Place(self.origin, number), hint)
            yield [self._text(found.get(name), name, number) for name in names]

    def _text(self, value: object, key: str, line: int) -> str | None:
        if isinstance(value, str):
            if not value.isascii() and any("\ud800" <= character <= "\udfff" for character in value):
                raise InputError(
                    f"{key!r} holds half a surrogate pair", Place(self.origin, line), "mend the \\u escape"
                )
            return value
        if value is None:
            return None
        if isinstance(value, bool):
            return str(value).lower()
        if self._by_name is not None and folded(key) not in self._by_name:
            return json.dumps(value, sort_keys=True)
        hint = "leave it out with `columns`, or first flatten it"
        raise InputError(f"{key!r} holds a nested value, which is no constant", Place(self.origin, line), hint)

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        return in_chunks(self._rows(wanted), range(len(wanted)))


def _settled(names: tuple[str, ...], orders: list[tuple[str, ...]]) -> bool:
    """Whether one object has all the keys, and none has two of them the other way round."""
    return (names in orders or not orders) and all(keys == tuple(n for n in names if n in keys) for keys in orders)
