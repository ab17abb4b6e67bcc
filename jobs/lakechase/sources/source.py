"""What the user says about one input."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from chaseplan.errors import InputError, did_you_mean
from lakechase.filesystem.locations import parse_location
from lakechase.sources.cell_formats import DateFormat

FORMATS = ("csv", "tsv", "jsonl", "parquet", "delta", "ntriples", "table")
TYPES = ("string", "int", "bigint", "float", "double", "boolean", "date", "timestamp")
_SPOKEN_TYPES = {"decimal": "decimal(38,9)", "integer": "bigint", "long": "bigint", "bool": "boolean", "text": "string"}
_SIMPLE_OPTIONS = {
    "predicate": str, "delimiter": str, "encoding": str, "date_format": str, "header": bool, "decimal_comma": bool,
}  # fmt: skip
_SPOKEN_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class Source:
    """A path, a location on an object store or a catalog table's name, and how to read it.

    With no predicate, it is a folder with a file or table per predicate, one file named after its predicate,
    or an N-Triples file. `columns` chooses and orders columns, by name or by position from 1.
    `skip_rows` counts the lines above the header. What is left as None is found out from the file.
    `types` gives columns a type, so that their cells get its texts, and cells among the `nulls` are unknown values.
    `date_format`, such as "%d.%m.%Y", and `decimal_comma` say how a text file writes its dates and numbers.
    If `repeats` is "keep", an aggregate counts every row. If it is "drop", equal rows are one, also with a NULL.
    """

    location: str
    _: KW_ONLY
    predicate: str | None = None
    format: str | None = None
    columns: Sequence[str] | None = None
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    types: Mapping[str, str] | None = field(default=None, hash=False)
    nulls: Sequence[str] | None = None
    date_format: str | None = None
    decimal_comma: bool | None = None
    repeats: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.location, str | os.PathLike) or not self.location or "\0" in str(self.location):
            raise InputError("a source needs a location", hint="give a path or a table's name")
        object.__setattr__(self, "location", os.fspath(self.location))
        for name, kind in _SIMPLE_OPTIONS.items():
            value = getattr(self, name)
            if value is not None and (not isinstance(value, kind) or value == ""):
                raise InputError(f"{name} cannot be {value!r}", hint=f"give {'a text' if kind is str else 'a Boolean'}")
        if self.format is not None and self.format not in FORMATS:
            hint = did_you_mean(str(self.format), FORMATS) or f"choose one of {', '.join(FORMATS)}"
            raise InputError(f"there is no format {self.format!r}", hint=hint)
        if self.repeats not in (None, "keep", "drop"):
            raise InputError(f"repeats cannot be {self.repeats!r}", hint="choose keep or drop")
        if self.skip_rows is not None and (type(self.skip_rows) is not int or self.skip_rows < 0):
            raise InputError(f"skip_rows cannot be {self.skip_rows!r}", hint="give a number of lines")
        if self.columns is not None:
            if isinstance(self.columns, str) or not isinstance(self.columns, Sequence) or not self.columns:
                raise InputError(f"columns cannot be {self.columns!r}", hint="give a list of column names")
            object.__setattr__(self, "columns", tuple(map(str, self.columns)))
        if self.types is not None:
            if not isinstance(self.types, Mapping):
                raise InputError(
                    f"types cannot be {self.types!r}", hint='give one for each column: {"amount": "decimal"}'
                )
            object.__setattr__(self, "types", {str(column): _type(kind) for column, kind in self.types.items()})
        if self.nulls is not None:
            markers = [self.nulls] if isinstance(self.nulls, str) else self.nulls
            if not isinstance(markers, Sequence) or not all(isinstance(marker, str) for marker in markers):
                raise InputError(
                    f"nulls cannot be {self.nulls!r}", hint='give a list of texts, such as ["NULL", "n/a"]'
                )
            object.__setattr__(self, "nulls", tuple(markers))
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.date_format is not None:
            DateFormat.parse(self.date_format)


def _type(written: object) -> str:
    """As Spark spells it."""
    kind = re.sub(r"\s", "", str(written)).lower()
    kind = _SPOKEN_TYPES.get(kind, kind)
    if kind not in TYPES and not re.fullmatch(r"decimal\(\d{1,2},\d{1,2}\)", kind):
        hint = did_you_mean(kind, [*TYPES, "decimal"]) or f"choose one of decimal, {', '.join(TYPES)}"
        raise InputError(f"there is no type {written!r}", hint=hint)
    return kind


def _delimiter(text: str) -> str:
    delimiter = _SPOKEN_DELIMITERS.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(f"{text!r} cannot be a delimiter", hint="give one character, or `tab`")
    return delimiter


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"there is no encoding {name!r}", hint="examples are utf-8, utf-16 and cp1252") from None


def _exists(text: str) -> bool:
    try:
        target = parse_location(text)
    except InputError:
        # It may still be predicate=PATH, with an IRI as the predicate.
        return False
    return target.bucket is None and os.path.exists(target.path)


def parse_source(text: str) -> Source:
    """`FOLDER` or `predicate=PATH_OR_TABLE`. A path that exists is a path, whatever it holds.

    >>> [(s.predicate, s.location) for s in map(parse_source, ["p=a/day=1", "a/day=1", "<http://x/?a=b>=f.csv"])]
    [('p', 'a/day=1'), (None, 'a/day=1'), ('http://x/?a=b', 'f.csv')]
    """
    if _exists(text):
        return Source(text)
    named = re.fullmatch(r"<([^<>]+)>=(.*)|((?:https?://|urn:)[^=]*|\w+:[^=#]*#[^=/]*|[^=/]*)=(.*)", text, re.DOTALL)
    if named:
        predicate = named[1] or named[3]
        location = named[2] or named[4]
        if not predicate or not location:
            raise InputError(f"{text!r} is not a source", hint="write FOLDER or predicate=PATH_OR_TABLE")
        return Source(location, predicate=predicate)
    return Source(text)
