"""Bringing answers to the driver, as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lakechase.answers.evaluator import QueryEvaluator
from lakechase.answers.results import Answer
from lakechase.execution.steps.dictionary import id_table
from lakechase.relations.arrow_arrays import as_numpy, int64_array, number_table, text_table
from lakechase.relations.rows import Rows
from lakechase.relations.sql_rows import SqlRows
from lakechase.store.fact_table import term_columns

# Up to this many cells of an answer are fetched at once, as ids. A larger answer is decoded by its executor.
MAX_CELLS = 4_000_000
# Smaller answers are sorted, which makes files comparable from run to run.
_MAX_SORTED = 100_000
_THREADS = 4


# An answer's rows as ids, or only their number if there are too many to hold.
Ids: TypeAlias = "pa.Table | int"


class Fetched(NamedTuple):
    rows: int
    # The rows as text, or None if there are too many to hold.
    table: pa.Table | None


def fetch(answers: Sequence[Answer], most_cells: int = MAX_CELLS) -> list[Fetched]:
    """All answers' ids come concurrently, and one pass over the dictionary decodes them."""
    if not answers:
        return []
    found = _fetch_ids(answers, most_cells)
    chunks = []
    for ids, answer in zip(found, answers, strict=True):
        if not isinstance(ids, int) and answer.columns and not _is_text(ids):
            chunks += [chunk for column in ids.columns for chunk in column.chunks]
    # Arrow imports pandas to join no chunks at all.
    cells = _texts_of(pa.chunked_array(chunks or [int64_array(())]), answers[0]._evaluator)
    fetched = []
    start = 0
    for ids, answer in zip(found, answers, strict=True):
        if isinstance(ids, int):
            fetched.append(Fetched(ids, None))
        elif _is_text(ids):
            texts = [column.cast(pa.large_string()) for column in ids.columns]
            fetched.append(Fetched(len(ids), _named(texts, answer)))
        else:
            fetched.append(Fetched(len(ids), _as_table(cells.slice(start), len(ids), answer)))
            start += len(ids) * len(answer.columns)
    return fetched


def _texts_of(ids: pa.ChunkedArray, evaluator: QueryEvaluator) -> pa.DictionaryArray:
    """The text of each id. Each distinct one is held once."""
    encoded = ids.combine_chunks().dictionary_encode()
    texts = evaluator.names.texts(evaluator.executor.dictionary_store(), encoded.dictionary)
    texts = pa.concat_tables([texts, id_table(evaluator.unstored).cast(texts.schema)])
    in_order = texts["text"].take(pc.index_in(encoded.dictionary, texts["id"].combine_chunks())).combine_chunks()
    if in_order.null_count:
        raise RuntimeError("the dictionary lacks a constant of an answer")
    return pa.DictionaryArray.from_arrays(encoded.indices, in_order, safe=False)


def _fetch_ids(answers: Sequence[Answer], most_cells: int) -> list[Ids]:
    certain = {number: answer._proof for number, answer in enumerate(answers) if not answer._kept.any}
    groups = answers[0]._evaluator.together(certain)
    grouped = {number for numbers, _ in groups for number in numbers}
    found: dict[int, Ids] = {}
    with ThreadPoolExecutor(_THREADS) as pool:

        def start(number: int) -> Future[Ids]:
            # Planning keeps samples and opens executors, so it stays in this thread.
            rows = _rows_to_fetch(answers[number], most_cells)
            return pool.submit(_ids_of, rows, len(answers[number].columns), most_cells)

        alone = {number: start(number) for number in range(len(answers)) if number not in grouped}
        splits = [
            pool.submit(_split, shared, {n: len(answers[n].columns) for n in numbers}, most_cells)
            for numbers, shared in groups
        ]
        for split in splits:
            found |= split.result()
        # A group with too many rows is fetched answer by answer after all.
        alone |= {number: start(number) for number in grouped if number not in found}
        found |= {n: future.result() for n, future in alone.items()}
    return [found[number] for number in range(len(answers))]


def _rows_to_fetch(answer: Answer, most_cells: int) -> Rows:
    """The local executor keeps them, so that an answer over the bound is counted and decoded without a second join."""
    found = answer._evaluated
    if most_cells and isinstance(found.rows, SqlRows):
        answer._evaluated = found._replace(rows=found.store.materialise(found.rows))
    return answer._evaluated.rows


def _ids_of(rows: Rows, width: int, most_cells: int) -> Ids:
    most = most_cells // max(1, width)
    table = rows.limit(most + 1).to_arrow()
    return table if len(table) <= most else rows.count()


def _split(shared: Rows | None, widths: Mapping[int, int], most_cells: int) -> dict[int, Ids]:
    """Each answer's part of the shared rows, or only their number if no cells are wanted. Nothing if there are many."""
    if shared is None:
        return {number: _no_rows(width) for number, width in widths.items()}
    if not most_cells:
        counts = {row[0]: row[1] for row in shared.aggregate(["p"], "count(*)").collect()}
        return {number: counts.get(number, 0) for number in widths}
    most = most_cells // max([1, *widths.values()])
    table = shared.limit(most + 1).to_arrow().sort_by("p")
    if len(table) > most:
        return {}
    tags = as_numpy(table["p"])
    found: dict[int, Ids] = {}
    for number, width in widths.items():
        start, end = np.searchsorted(tags, [number, number + 1])
        rows = table.slice(start, end - start)
        if start == end:
            rows = _no_rows(width)
        found[number] = rows.select(term_columns(width)) if width else rows
    return found


def _no_rows(width: int) -> pa.Table:
    return number_table(dict.fromkeys(term_columns(width), ()))


def _as_table(cells: pa.DictionaryArray, rows: int, answer: Answer) -> pa.Table:
    """`cells` start with the answer's own, column after column."""
    if not answer.columns:
        return text_table("holds", ["true" if rows else "false"]).cast(pa.schema([("holds", pa.large_string())]))
    return _named([cells.slice(i * rows, rows).dictionary_decode() for i in range(len(answer.columns))], answer)


def _is_text(table: pa.Table) -> bool:
    """The rows of an answer that computes values come as text already."""
    return "c0" in table.column_names


def _named(columns: Sequence[pa.Array], answer: Answer) -> pa.Table:
    table = pa.Table.from_arrays(columns, names=list(answer.columns))
    return table.sort_by([(name, "ascending") for name in answer.columns]) if len(table) <= _MAX_SORTED else table
