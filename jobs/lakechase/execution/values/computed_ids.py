"""Ids for the computed values that are not inline: a hash of the text, checked for collisions, as for the input's."""

from __future__ import annotations

from dataclasses import replace

from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.values.projection import Projection
from lakechase.relations.rows import Rows, union
from lakechase.store.entries import ValueTable
from lakechase.store.fact_table import term_columns
from lakechase.store.table_io import TableIO

# A table of up to so many values is copied into the next, so that reading the dictionary takes few tables.
_SMALL_ROWS = 5_000
# Larger tables are copied only once there are so many.
_FEW_TABLES = 4


def add_values(dictionary: Dictionary, store: TableIO, new: Rows, level: int) -> Rows:
    """Add these distinct rows (text), which it lacks, and give them as rows (id, text).

    They count once the journal names the new table.
    """
    kept, copied = _split(dictionary.table.computed)
    hashed = store.hashed(new, dictionary.table.bits).select("id", "text")
    earlier = [store.read(table.path).select("id", "text") for table in copied]
    path = store.write(union([hashed, *earlier]), "values", level)
    others = Dictionary(replace(dictionary.table, computed=kept)).rows(store).select("id")
    written = store.read(path)
    clashing = written.select("id").join(others, ["id"])
    counts = union([written.select("id"), clashing]).aggregate([], "count(*)", "count(DISTINCT id)").collect()[0]
    spare = dictionary.table.spare_id
    if counts[0] > counts[1]:
        added = written.join(dictionary.rows(store).select("text"), ["text"], "anti")
        path, spare = _without_collisions(store, added, earlier, dictionary, level)
        counts = (store.read(path).count(),)
    dictionary.table = replace(dictionary.table, computed=(*kept, ValueTable(path, counts[0])), spare_id=spare)
    added = store.read(path).select("id", "text")
    return new.join(added, ["text"]) if copied else added


def _split(tables: tuple[ValueTable, ...]) -> tuple[tuple[ValueTable, ...], tuple[ValueTable, ...]]:
    """The tables to keep, and those to copy. As in a binary counter, one is copied once the newer weigh as much."""
    if 0 < len(tables) < _FEW_TABLES and tables[-1].rows > _SMALL_ROWS:
        return tables, ()
    start = max(0, len(tables) - 1)
    while start and tables[start - 1].rows <= 2 * sum(table.rows for table in tables[start:]):
        start -= 1
    if len(tables[start:]) == 1 and tables[start].rows > _SMALL_ROWS:
        return tables, ()
    return tables[:start], tables[start:]


def _without_collisions(
    store: TableIO, added: Rows, earlier: list[Rows], dictionary: Dictionary, level: int
) -> tuple[str, int]:
    """A table in which each added text whose hash is taken has a spare id; and the next spare one."""
    ids = union([added.select("id"), dictionary.rows(store).select("id")])
    shared = ids.aggregate(["id"], "count(*) AS n").where("n > 1").select("id")
    numbered = added.join(shared, ["id"], "semi", hash_other=True).numbered("serial")
    first = term_ids.FIRST_OF_COMPUTED + dictionary.table.spare_id
    apart = store.materialise(numbered.select(f"{first}L + {term_ids.dense('serial')} AS id", "text"))
    alone = added.join(shared, ["id"], "anti", hash_other=True).select("id", "text")
    path = store.write(union([alone, apart.select("id", "text"), *earlier]), "values", level)
    return path, apart.aggregate([], "max(id)").collect()[0][0] + 1 - term_ids.FIRST_OF_COMPUTED


def with_ids(dictionary: Dictionary, store: TableIO, found: Projection, width: int, level: int) -> Rows:
    """The rows (p, t0, ...) with the id of each text x0, x1, ... in its place, where that text is not NULL."""
    rows = store.materialise(found.rows)
    texts = rows.stacked([f"x{i}" for i in found.computed], "text").where("text IS NOT NULL")
    if not texts.limit(1).collect():
        return rows.select("p", *term_columns(width))
    texts = store.held_if_cheap(texts.distinct())
    entries = store.held_if_cheap(texts.join(dictionary.rows(store), ["text"]).select("text", "id"))
    new = texts.join(entries.select("text"), ["text"], "anti", hash_other=True)
    if new.limit(1).collect():
        entries = union([entries, add_values(dictionary, store, new.select("text"), level).select("text", "id")])
    for i in found.computed:
        rows = rows.join(entries.select(f"text AS x{i}", f"id AS id{i}"), [f"x{i}"], "left")
    terms = (f"coalesce(id{i}, t{i}) AS t{i}" if i in found.computed else f"t{i}" for i in range(width))
    return rows.select("p", *terms)
