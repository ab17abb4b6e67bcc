"""A job file: the arguments of a run, in TOML. Its relative paths start at its own folder."""

from __future__ import annotations

import os
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chaseplan.errors import InputError, Place, did_you_mean, raise_all
from lakechase.api.arguments import Variant
from lakechase.chase.limits import Limits
from lakechase.engines.executor_choice import ExecutorChoice
from lakechase.filesystem.locations import local_path, scheme_of
from lakechase.sources import Source

_TEXTS = "a list of texts"
_SCHEMA: dict[str, dict[str, Any]] = {
    "": {
        "rules": _TEXTS, "queries": _TEXTS, "store": str, "out": str, "variant": str, "depth": int, "strict": bool,
        "keep_going": bool, "keep_missing": bool, "merge_names": bool,
        "sources": list, "limits": dict, "engine": dict, "export": dict,
    },
    "sources": {
        "predicate": str, "path": str, "table": str, "format": str, "columns": _TEXTS,
        "header": bool, "delimiter": str, "encoding": str, "skip_rows": int, "types": dict, "nulls": _TEXTS,
        "date_format": str, "decimal_comma": bool, "repeats": str,
    },
    "limits": {"levels": int, "facts": int, "seconds": float},
    "engine": {"name": str, "master": str, "executor": str, "settings": dict},
    "export": {
        "out": str, "format": str, "predicates": _TEXTS, "queries": _TEXTS, "keep_nulls": bool, "escape_formulas": bool,
        "keep_missing": bool, "violations": bool, "merged_names": bool,
    },
}  # fmt: skip
_TYPE_IN_WORDS = {str: "a text", int: "a whole number", float: "a number", bool: "true or false", dict: "a table"}


@dataclass(frozen=True)
class Job:
    """What a job file says. With no file, every field is empty."""

    rules: list[str] = field(default_factory=list)
    queries: list[str] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    store: str | None = None
    out: str | None = None
    variant: Variant | None = None
    depth: int | None = None
    strict: bool = False
    keep_going: bool = False
    keep_missing: bool = False
    merge_names: bool = False
    limits: Limits = field(default_factory=Limits)
    engine: str | None = None
    master: str | None = None
    executor: ExecutorChoice | None = None
    settings: dict[str, str] = field(default_factory=dict)
    export: dict[str, Any] = field(default_factory=dict)


def read_job(location: str | os.PathLike[str] | None) -> Job:
    return Job() if location is None else _JobFileReader(Path(local_path(location, "a job file"))).job()


class _JobFileReader:
    def __init__(self, path: Path) -> None:
        from chaseplan.syntax.source_text import decode, read_bytes

        self._folder = path.absolute().parent
        self._text = decode(read_bytes(path), str(path))
        self._errors: list[InputError] = []

    def job(self) -> Job:
        top = self._checked("", self._parse())
        limits, engine, export = (self._checked(name, top.get(name, {})) for name in ("limits", "engine", "export"))
        sources = [self._checked("sources", source) for source in top.get("sources", [])]
        if any(("path" in source) == ("table" in source) for source in sources) and not self._errors:
            self._errors.append(InputError("a source needs either a path or a table", self._place("sources")))
        raise_all(self._errors)
        top = self._with_full_paths(top)
        export = self._with_full_paths(export)
        return Job(
            **{key: value for key, value in top.items() if key not in _SCHEMA},
            sources=[_source(self._with_full_paths(source)) for source in sources],
            limits=Limits(**limits),
            engine=engine.get("name"),
            master=engine.get("master"),
            executor=engine.get("executor"),
            settings=_flat(engine.get("settings", {})),
            export=export,
        )

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text.content)
        except tomllib.TOMLDecodeError as error:
            at = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
            place = self._text.at(int(at[1]), int(at[2])) if at else Place(self._text.file)
            raise InputError(f"is not valid TOML: {str(error).partition(' (at line')[0]}", place) from None

    def _checked(self, section: str, table: object) -> dict[str, Any]:
        """The table's valid keys. Each other key adds an error."""
        if not isinstance(table, dict):
            self._errors.append(InputError("each source is a table", self._place(section), "start it with [[sources]]"))
            return {}
        known = _SCHEMA[section]
        checked = {}
        for key, given in table.items():
            value = [given] if known.get(key) == _TEXTS and isinstance(given, str) else given
            if key not in known:
                hint = did_you_mean(key, known) or f"the keys here are {', '.join(known)}"
                self._errors.append(InputError(f"unknown key {key!r}", self._place(key), hint))
            elif not _fits(value, known[key]):
                wanted = (
                    "a list of tables, [[sources]]" if known[key] is list else _TYPE_IN_WORDS.get(known[key], _TEXTS)
                )
                self._errors.append(InputError(f"{key} must be {wanted}", self._place(key)))
            else:
                checked[key] = value
        return checked

    def _with_full_paths(self, table: dict[str, Any]) -> dict[str, Any]:
        def locate(path: str) -> str:
            # A location with a scheme is read, or refused, by the command that uses it.
            return path if scheme_of(path) else os.path.join(self._folder, os.path.expanduser(path))

        paths = {key: locate(table[key]) for key in ("store", "out", "path") if key in table}
        return table | paths | {key: list(map(locate, table[key])) for key in ("rules", "queries") if key in table}

    def _place(self, key: str) -> Place:
        found = re.search(rf"""(?m)(?:^|[\[{{,.])[ \t"']*({re.escape(key)})["']?\s*[=\].]""", self._text.content)
        if found is None:
            return Place(self._text.file)
        before = self._text.content[: found.start(1)].split("\n")
        # The line is not shown, since a setting beside the key may be a secret.
        return Place(self._text.file, len(before), len(before[-1]) + 1)


def _source(keys: dict[str, Any]) -> Source:
    location = keys["table"] if "table" in keys else keys["path"]
    return Source(location, **{key: value for key, value in keys.items() if key not in ("table", "path")})


def _fits(value: object, kind: Any) -> bool:
    if kind == _TEXTS:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return type(value) is kind or (kind is float and type(value) is int)


def _flat(settings: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """TOML reads an unquoted spark.sql.x as nested tables."""
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif isinstance(value, bool):
            flat[prefix + key] = str(value).lower()
        else:
            flat[prefix + key] = str(value)
    return flat
