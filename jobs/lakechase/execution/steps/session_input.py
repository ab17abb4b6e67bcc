"""Giving the input's texts their ids in a session."""

from __future__ import annotations

from collections.abc import Sequence

from chaseplan.values import inline
from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.input_level import LABELLED, Batch, Encoded
from lakechase.relations.arrow_arrays import text_table
from lakechase.relations.frame_rows import of_source
from lakechase.relations.rows import Rows, union
from lakechase.sources import Batch as FrameBatch
from lakechase.sources.declared_types import as_declared
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import term_columns
from lakechase.store.frame_tables import FrameTables


def encode_in_session(store: FrameTables, batches: Sequence[FrameBatch], stated: Sequence[str]) -> Encoded:
    """`stated` are the constants of the program's own facts."""
    read = [(batch, _texts(store, batch)) for batch in batches]
    own = store.from_arrow(text_table("text", stated))
    cells = [_cells(batch, rows) for batch, rows in read if batch.width]
    names, has_unknown = _dictionary(store, union([own, *cells]))
    encoded = []
    for batch, rows in read:
        with_ids = _with_ids(store, names, batch, rows, has_unknown=has_unknown)
        encoded.append(Batch(with_ids, batch.width, batch.predicates, batch.rows_hint, batch.labels, has_unknown))
    return Encoded(names, encoded)


def _texts(store: FrameTables, batch: FrameBatch) -> Rows:
    rows = of_source(batch.frame)
    return as_declared(rows, batch.declared, store.dialect) if batch.declared else rows


def _cells(batch: FrameBatch, rows: Rows) -> Rows:
    cells = rows.stacked(term_columns(batch.width, "c"), "text")
    return cells.select(f"IF({LABELLED.format('text')}, NULL, text) AS text") if batch.labels else cells


def _dictionary(store: FrameTables, texts: Rows) -> tuple[Dictionary, bool]:
    """The dictionary of rows with the column `text`, and whether any of its cells is unknown."""
    texts = texts.distinct().where(f"{inline.id_of_text(store.dialect, 'text')} IS NULL")
    path = store.write(store.hashed(texts, term_ids.HASH_BITS), "dictionary", 0)
    rows: Rows = store.read(path)
    count, ids, least = rows.aggregate([], "count(*)", "count(DISTINCT id)", "min(id)").collect()[0]
    unknown = count > 0 and least < 0
    if count > ids:
        shared = rows.aggregate(["id"], "count(*) AS n").where("n > 1").select("id")
        apart = rows.join(shared, ["id"], "semi", hash_other=True).numbered("serial")
        alone = rows.join(shared, ["id"], "anti", hash_other=True).select("id", "text")
        rows = union([alone, apart.select(f"{term_ids.FIRST_COLLIDED}L + serial AS id", "text")])
    if count > ids or unknown:
        path = store.write(rows.where("id >= 0"), "dictionary", 0)
    return Dictionary(DictionaryTable(path, 0, term_ids.HASH_BITS, count > ids, inline=True)), unknown


def _with_ids(store: FrameTables, names: Dictionary, batch: FrameBatch, rows: Rows, *, has_unknown: bool) -> Rows:
    columns = term_columns(batch.width, "c")
    terms = [store.text_hash(column, names.table.bits) for column in columns]
    if names.table.collisions:
        collided = names.rows(store).where(f"id >= {term_ids.FIRST_COLLIDED}L").broadcast()
        for column in columns:
            rows = rows.join(collided.select(f"text AS {column}", f"id AS id_{column}"), [column], "left")
        terms = [f"coalesce(id_{column}, {term})" for column, term in zip(columns, terms, strict=True)]
    terms = [
        f"coalesce({inline.id_of_text(store.dialect, column)}, {term})"
        for column, term in zip(columns, terms, strict=True)
    ]
    if has_unknown:
        terms = [f"IF({column} IS NULL, NULL, {term})" for column, term in zip(columns, terms, strict=True)]
    return rows.select("p", *(f"{term} AS t{i}" for i, term in enumerate(terms)), *(columns if batch.labels else ()))
