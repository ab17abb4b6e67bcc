"""Facts that lie in the driver's memory, and their way into Parquet files with no copy in the database."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, cast

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from lakechase.relations.arrow_arrays import int32_array, int64_array
from lakechase.relations.number_columns import Column
from lakechase.store.delta_commits import DataFile
from lakechase.store.fact_table import SHARED_PART, term_columns
from lakechase.store.parquet_files import ParquetFiles

Numbers = npt.NDArray[np.int64]

# A file is closed once it has so many cells. Files are written side by side.
_FILE_CELLS = 1 << 21


class HeldFacts(NamedTuple):
    """Some facts of one arity."""

    size: int
    width: int
    # The predicate of all the facts, or of each.
    predicates: int | Numbers
    # Gives the column of that number. It is worked out only when it is written, so that few are in memory at once.
    terms: Callable[[int], Numbers]

    def counts(self) -> dict[int, int]:
        return {self.predicates: self.size} if isinstance(self.predicates, int) else counts_of(self.predicates)

    def as_table(self, width: int) -> pa.Table:
        """The rows (p, t0, ...) with so many terms."""
        terms = [int64_array(self.terms(i)) for i in range(self.width)]
        if width > self.width:
            terms += [int64_array(np.zeros(self.size, np.int64))] * (width - self.width)
        predicates = int32_array(np.broadcast_to(self.predicates, self.size))
        return pa.Table.from_arrays([predicates, *terms], ["p", *term_columns(width)])

    def only(self, predicate: int, rows: Numbers) -> HeldFacts:
        predicates = self.predicates[rows] if predicate == SHARED_PART else predicate  # type: ignore[index]
        return HeldFacts(len(rows), self.width, predicates, lambda number: self.terms(number)[rows])


def counts_of(numbers: Numbers) -> dict[int, int]:
    distinct, counts = np.unique(numbers, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def save_held(
    files: ParquetFiles, path: str, held: Sequence[HeldFacts], large: Collection[int], *, nulls: bool
) -> tuple[list[DataFile], list[tuple[int, ...]]]:
    """The files of a new table, and rows as `summary_of` gives them."""
    width = max(facts.width for facts in held)
    summary: list[tuple[int, ...]] = []

    def tables(own: Sequence[HeldFacts]) -> Iterator[pa.Table]:
        for facts in own:
            rows = facts.as_table(width)
            summary.extend(_summary(facts, rows, nulls=nulls))
            yield rows if large else rows.append_column("part", int32_array(np.full(len(rows), SHARED_PART)))

    def written(part: int, own: Sequence[HeldFacts]) -> DataFile:
        return files.of_arrow(path, part if large else None, tables(own))

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(written, *zip(*_by_file(held, large), strict=True))), summary


def _by_file(held: Sequence[HeldFacts], large: Collection[int]) -> list[tuple[int, list[HeldFacts]]]:
    """The partition and the facts of each file."""
    files: list[tuple[int, list[HeldFacts]]] = []
    last: dict[int, list[HeldFacts]] = {}
    for facts in held:
        for part, own in _by_partition(facts, large):
            if part not in last or sum(each.size * each.width for each in last[part]) >= _FILE_CELLS:
                last[part] = []
                files.append((part, last[part]))
            last[part].append(own)
    return files


def _by_partition(facts: HeldFacts, large: Collection[int]) -> list[tuple[int, HeldFacts]]:
    if isinstance(facts.predicates, int):
        return [(facts.predicates if facts.predicates in large else SHARED_PART, facts)]
    parts = np.where(np.isin(facts.predicates, list(large)), facts.predicates, SHARED_PART)
    return [(part, facts.only(part, np.flatnonzero(parts == part))) for part in np.unique(parts).tolist()]


def _summary(facts: HeldFacts, rows: pa.Table, *, nulls: bool) -> list[tuple[int, ...]]:
    predicates, *terms = (cast("Column", np.from_dlpack(own.chunk(0))) for own in rows.columns[: 1 + facts.width])
    return summary_of_runs(predicates, terms, nulls=nulls)


def summary_of_runs(predicates: Column, terms: Sequence[Column], *, nulls: bool) -> list[tuple[int, ...]]:
    """As `summary_of`, with one row for each run of facts of one predicate. There must be a fact."""
    starts = np.flatnonzero(np.concatenate([[True], predicates[1:] != predicates[:-1]]))
    ends = [end.reduceat(column, starts) for end in (np.minimum, np.maximum) for column in terms] if nulls else []
    columns = [predicates[starts], np.diff(starts, append=len(predicates)), *ends]
    return list(zip(*(column.tolist() for column in columns), strict=True))
