"""The arguments that the public functions share, and how they are read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from chaseplan.errors import InputError
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.filesystem.locations import local_path, parse_location
from lakechase.sources import Source, parse_source

if TYPE_CHECKING:
    from chaseplan.model.program import Program
    from chaseplan.syntax.loader import Files, Readable


@dataclass(frozen=True)
class Dlgp:
    """Rules or queries given as DLGP text, where a path would stand."""

    text: str


Location: TypeAlias = str | PathLike[str]
Rules: TypeAlias = Location | Dlgp | Sequence[Location | Dlgp]
# A Spark, pandas or Polars DataFrame, or an Arrow table.
Table: TypeAlias = Any
Data: TypeAlias = "Location | Source | Sequence[Location | Source] | Mapping[str, Location | Source | Table]"
Variant: TypeAlias = Literal["restricted", "semi-oblivious", "oblivious"]


def load_program(rules: Rules, queries: Rules = (), *, lenient: bool = False, merge_names: bool = False) -> Program:
    """The program as far as it is known without data. The parser's warnings are logged."""
    program = read_rules(rules, queries, lenient=lenient, merge_names=merge_names).program()
    WarningLog().warn_of_all([*warnings_of(program), *program.guessed.values()])
    return program


def read_rules(rules: Rules, queries: Rules = (), *, lenient: bool = False, merge_names: bool = False) -> Files:
    from chaseplan.syntax.loader import read_files

    return read_files(readables(rules), readables(queries), lenient=lenient, merge_names=merge_names)


def readables(rules: Rules) -> list[Readable]:
    """The paths and DLGP texts, as the parser takes them."""
    from chaseplan.syntax.source_text import Text

    items = [rules] if isinstance(rules, str | PathLike | Dlgp) else rules
    return [
        Text(item.text, "<text>.dlgp") if isinstance(item, Dlgp) else local_path(item, "rules and queries")
        for item in items
    ]


def split_data(data: Data) -> tuple[list[Source], dict[str, Table]]:
    """The sources, and the caller's tables by predicate."""
    if not isinstance(data, Mapping):
        items = [data] if isinstance(data, str | PathLike | Source) else data
        if hasattr(items, "columns") or not isinstance(items, Iterable):
            raise InputError("a table in `data` needs a predicate", hint='write data={"orders": table}')
        return [_source(parse_source(item) if isinstance(item, str) else item) for item in items], {}
    sources: list[Source] = []
    frames: dict[str, Table] = {}
    for predicate, given in data.items():
        if isinstance(given, str | PathLike | Source):
            sources.append(replace(_source(given), predicate=predicate))
        else:
            frames[predicate] = given
    return sources, frames


def _source(given: Location | Source) -> Source:
    source = given if isinstance(given, Source) else Source(fspath(given))
    if source.format != "table":
        # A location that is not supported is refused now, before an engine starts or a store is made.
        parse_location(source.location)
    return source


def warnings_of(program: Program) -> list[str]:
    return [*program.warnings, *(f"left out of the translation: {axiom}" for axiom in program.omitted[:10])]
