"""A table: the parts that one source gives to one predicate, with their columns chosen and lined up."""

from __future__ import annotations

from dataclasses import dataclass, replace

from chaseplan.errors import InputError, Place, describe
from chaseplan.syntax.column_layout import folded
from lakechase.filesystem.concurrent_requests import for_each
from lakechase.filesystem.data_files import DataFile
from lakechase.filesystem.locations import is_remote
from lakechase.sources.cell_formats import DateFormat
from lakechase.sources.declared_types import TIME_TYPES, Declared
from lakechase.sources.discover import FoundTable
from lakechase.sources.formats.csv.delimited import Delimited
from lakechase.sources.formats.jsonl import JsonLines
from lakechase.sources.formats.parquet import Parquet
from lakechase.sources.held_warnings import HeldWarnings
from lakechase.sources.part import FilePart, Part, RuleExpectations, Warn, counted, listed, position
from lakechase.sources.text_size import total_size, total_text_bytes
from lakechase.sources.value_text_sql import check_types, has_text


@dataclass
class InputTable:
    predicate: str
    found: FoundTable
    # Without the empty files.
    parts: list[Part]

    @property
    def origin(self) -> str:
        return self.found.location

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.parts[0].names[i] for i in self.parts[0].picks)

    @property
    def types(self) -> tuple[str, ...]:
        """A column whose type differs between files counts as a string."""
        kinds = zip(*([part.types[i] for i in part.picks] for part in self.parts), strict=True)
        return tuple(own or agreed(each) for own, each in zip(self._declared_types(), kinds, strict=True))

    @property
    def declared(self) -> Declared | None:
        source = self.found.source
        is_text = isinstance(self.parts[0], Delimited | JsonLines)
        date_format = source.date_format if is_text else None
        decimal_comma = is_text and bool(source.decimal_comma)
        if not (source.types or source.nulls or date_format or decimal_comma):
            return None
        types = self._declared_types()
        if date_format and DateFormat.parse(date_format).is_only_digits and set(types).isdisjoint(TIME_TYPES):
            message = f"dates in the format {date_format} cannot be told from numbers"
            raise InputError(message, Place(self.origin), "give their columns the type date in the source's `types`")
        return Declared(self.names, types, tuple(source.nulls or ()), self._place_of, date_format, decimal_comma)

    def _declared_types(self) -> tuple[str | None, ...]:
        first = self.parts[0]
        by_place = {position(first, column): kind for column, kind in (self.found.source.types or {}).items()}
        return tuple(by_place.get(i) for i in first.picks)

    def _place_of(self, column: int, text: str) -> Place:
        for part in self.parts:
            line = part.line_of(part.picks[column], text)
            if line:
                return Place(part.origin, line)
        return Place(self.origin)

    @property
    def rows_hint(self) -> int:
        return sum(part.rows_hint for part in self.parts)

    @property
    def is_quick_on_driver(self) -> bool:
        return not is_remote(self.origin) and all(part.is_quick_on_driver for part in self.parts)

    def text_bytes(self, limit: int) -> int | None:
        stored = sum(file.size for file in self.found.files)
        if stored > limit:
            return stored
        return total_text_bytes(self.parts, limit, self.origin)

    def loaded_bytes(self, limit: int) -> int | None:
        # What is declared applies to texts, so then a typed part takes as much as any other.
        if self.declared:
            return total_size(self.parts, Part.loaded_bytes, limit)
        return total_size(self.parts, lambda part, left: part.loaded_bytes(left), limit)


def agreed(kinds: tuple[str, ...]) -> str:
    """The one type that the files give a column, or string if they differ. One with no text in any file has none."""
    known = set(kinds) - {"void"}
    if len(known) == 1:
        return known.pop()
    return min((kind for kind in known if not has_text(kind)), default="string")


def file_parts(found: FoundTable, expected: RuleExpectations, warn: Warn) -> list[Part]:
    """A part for each of the table's files that is not empty."""
    opened = [(file, HeldWarnings(warn)) for file in found.files]

    def open_part(pair: tuple[DataFile, HeldWarnings]) -> FilePart | None:
        file, warnings = pair
        return _file_part(found, file, expected, warnings.warn)

    try:
        parts = for_each(open_part, opened, found.location)
    finally:
        for _, warnings in opened:
            warnings.release()
    return [part for part in parts if part is not None]


def _file_part(found: FoundTable, file: DataFile, expected: RuleExpectations, warn: Warn) -> FilePart | None:
    if not file.size:
        # A task with no rows leaves an empty part. A table that is one empty file may be a failed export.
        if found.listing is None or found.format == "parquet":
            warn(f"{file.location}: the file is empty, so it gives no rows")
        return None
    partition = found.partition(file)
    if partition and expected.arity:
        expected = replace(expected, arity=expected.arity - len(partition), columns=None)
    part: FilePart
    if found.format == "parquet":
        part = Parquet(file)
    elif found.format == "jsonl":
        part = JsonLines(file, found.source, expected, warn)
    else:
        part = Delimited(file, found.source, "\t" if found.format == "tsv" else ",", expected, warn)
    if not part.names:
        return None
    part.add_partition({key: value for key, value in partition.items() if key not in part.names})
    return part


def choose_columns(table: InputTable, *, by_name: bool) -> None:
    """Set each part's `picks`, so that all parts give the same columns in the same order.

    A table that is read only `by_name` may have columns with no text, since no rule need name them.
    """
    columns = table.found.source.columns
    for part in table.parts:
        first = table.parts[0]
        if columns and not part.named and len(columns) == len(part.names) and not any(map(str.isdigit, columns)):
            # A file with no header takes them as its names.
            part.names = tuple(columns)
            part.named = True
        if columns:
            part.picks = tuple(position(part, column) for column in columns)
        elif part.names == first.names:
            part.picks = tuple(range(len(part.names)))
        elif sorted(map(folded, part.names)) == sorted(map(folded, first.names)):
            part.picks = tuple(position(part, name) for name in first.names)
        else:
            message = f"has the columns {listed(part.names)}, but {first.origin} has {listed(first.names)}"
            raise InputError(message, Place(part.origin), "choose the columns that all files have, with `columns`")
        if not by_name:
            check_types(part)


def align_columns(table: InputTable, names: tuple[str, ...], whose: str) -> None:
    """Put the columns of a table that is read by name in the order of its predicate's first table."""
    if table.names == names:
        return
    if sorted(map(folded, table.names)) != sorted(map(folded, names)):
        message = f"has the columns {listed(table.names)}, but {whose} has {listed(names)}"
        raise InputError(message, Place(table.origin), "choose the columns that both have, with `columns`")
    for part in table.parts:
        part.picks = tuple(position(part, name) for name in names)


def check_arity(table: InputTable, arity: int) -> None:
    if len(table.names) == arity:
        return
    part = table.parts[0]
    message = f"has {counted(len(table.names), 'column')} ({listed(table.names)}), but {table.predicate} takes {arity}"
    hint = "choose and order its columns with `columns`" if len(table.names) > arity else "check the rules and the file"
    if isinstance(part, Delimited):
        hint += f"; if its cells are not separated by {part.delimiter!r}, give --delimiter"
        raise InputError(message, Place(table.origin, part.skipped + 1), hint)
    raise InputError(message, Place(table.origin, 0), hint)


def check_order(table: InputTable, names: tuple[str, ...], whose: str) -> None:
    """Columns are taken by position, so the same names in another order would swap values unseen."""
    if table.found.source.columns or not table.parts[0].named:
        return
    own = list(map(folded, table.names))
    other = list(map(folded, names))
    if own != other and sorted(own) == sorted(other):
        message = f"has the columns {listed(table.names)}, but {whose} has them in the order {listed(names)}"
        raise InputError(message, Place(table.origin), "state the order that is meant, with `columns`")


def doubt_order(table: InputTable, spellings: set[tuple[str, ...]], warn: Warn) -> None:
    """Variables are often named after the columns, which shows a file whose columns have moved."""
    own = list(map(folded, table.names))
    alike = sorted(names for names in spellings if sorted(map(folded, names)) == sorted(own))
    if alike and all(list(map(folded, names)) != own for names in alike):
        message = f"its columns are read in the order {listed(table.names)}, but the rules have "
        message += f"{table.predicate}({', '.join(alike[0])})"
        warn(describe(message, Place(table.origin), "state the order that is meant, with `columns`"))
