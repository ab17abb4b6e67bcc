"""The files of a result in `--out`, and what becomes of the last ones when a run fails."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from chaseplan.errors import LakechaseError
from lakechase.answers.answer_folder import MERGES, VIOLATIONS, workspace
from lakechase.filesystem.safe_names import file_names
from lakechase.store.journal import open_store
from lakechase.store.version import newest_first

if TYPE_CHECKING:
    from chaseplan.model.program import Program
    from lakechase.answers.fetched_rows import Fetched
    from lakechase.answers.results import Answer, Result

log = logging.getLogger("lakechase")

_VERSIONS_SEARCHED = 30
MARKER = "_UNFINISHED"
_STARTED = b"The last lakechase command that was to write here was killed or is still running.\n"
_FAILED = b"The last lakechase command that was to write here failed.\n"


class Written(NamedTuple):
    """Some tables of a result, by name: how many rows each has, and its file if there is one."""

    fetched: Mapping[str, Fetched]
    paths: Mapping[str, Path]


class Delivered(NamedTuple):
    answers: Written
    violations: Written
    merges: Written


def deliver(result: Result, out: Path | None, store: str, *, only_counts: bool = False) -> Delivered:
    """Fetch the result's tables, and write them if there is a folder."""
    from lakechase.answers.csv_files import write_files
    from lakechase.answers.fetched_rows import fetch

    def written(tables: list[Answer], below: str) -> Written:
        def forget() -> None:
            for table in tables:
                table._forget()

        step = partial(fetched_and_written, tables, below)
        return tables[0]._evaluator.tables.with_fallback(step, forget) if tables else step()

    def fetched_and_written(tables: list[Answer], below: str) -> Written:
        fetched = fetch(tables, most_cells=0) if only_counts else fetch(tables)
        paths = write_files(tables, fetched, out / below, workspace()) if out and (tables or not below) else {}
        return Written({table.name: rows for table, rows in zip(tables, fetched, strict=True)}, paths)

    delivered = Delivered(
        written(list(result.answers.values()), ""),
        written(list(result.violations.values()), VIOLATIONS),
        written([result.merged_names] if result.merged_names else [], MERGES),
    )
    if out:
        own = {path for each in delivered for path in each.paths.values()}
        for path in own:
            _stale(path).unlink(missing_ok=True)
        for path in _listings_in(out, store) - own:
            path.unlink(missing_ok=True)
            _stale(path).unlink(missing_ok=True)
    return delivered


@contextmanager
def stale_on_failure(out: Path | None, store: str, program: Callable[[], Program] | None) -> Iterator[None]:
    """If the block fails, the files that it was to replace are renamed to NAME.csv.stale.

    They are those of the queries in `program`, or else in the store. A marker warns of them even after a kill.
    """
    if out is None or not (any(out.glob("*.csv")) or any(out.glob("*/*.csv")) or (out / MARKER).exists()):
        yield
        return
    marker = out / MARKER
    if marker.is_file() and marker.read_bytes() != _FAILED:
        # A killed command renamed nothing, and this one may not replace all its files.
        _rename_as_stale(out, store, _query_names(store, None))
    _mark(marker, _STARTED)
    try:
        yield
    except BaseException as error:
        # Reading the rules again could outlast the wait after Ctrl-C.
        names = _query_names(store, None if isinstance(error, KeyboardInterrupt) else program)
        _rename_as_stale(out, store, names)
        with suppress(OSError):
            _mark(marker, _FAILED)
        raise
    marker.unlink(missing_ok=True)


def _mark(marker: Path, text: bytes) -> None:
    """Never through a link."""
    marker.unlink(missing_ok=True)
    with marker.open("xb") as file:
        file.write(text)


def _rename_as_stale(out: Path, store: str, names: Iterable[str]) -> None:
    earlier = [path for path in sorted({*_files(out, names), *_listings_in(out, store)}) if path.is_file()]
    for path in earlier:
        path.replace(_stale(path))
    if earlier:
        log.info("the earlier files in %s are renamed to NAME.csv.stale", out)


def _stale(path: Path) -> Path:
    return path.with_name(f"{path.name}.stale")


def _files(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / f"{stem}.csv" for stem in file_names(names).values()]


def _query_names(store: str, program: Callable[[], Program] | None) -> list[str]:
    if program:
        with suppress(LakechaseError):
            return [query.name for query in program().queries]
    with suppress(LakechaseError):
        for version in newest_first(open_store(store)):
            if version.state.has_tables:
                return [query.name for query in version.begin.program.queries]
    return []


def _listings_in(out: Path, store: str) -> set[Path]:
    """The files of violations and merged names that a version of the store may have left. No other is touched."""
    found: set[Path] = set()
    if not (out / VIOLATIONS).is_dir() and not (out / MERGES).is_dir():
        return found
    with suppress(LakechaseError):
        for version in islice(newest_first(open_store(store)), _VERSIONS_SEARCHED):
            found.update(_files(out / VIOLATIONS, (rule.name for rule in version.broken)))
            if version.state.has_tables and version.begin.program.merges_names:
                found.update(_files(out / MERGES, ["names"]))
    return found
