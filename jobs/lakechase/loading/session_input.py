"""Loading in a session: one pass over the sources' texts for the dictionary, and one over all cells for level 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from chaseplan.values import inline
from lakechase.engines.capabilities import capabilities_of
from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.loading.loaded_input import Level, RepeatRules, StatedFacts
from lakechase.loading.session_level import SourceRows, write_level
from lakechase.relations.arrow_arrays import number_table, text_table
from lakechase.relations.frame_rows import of_source
from lakechase.relations.rows import Rows, union
from lakechase.sources import Batch
from lakechase.sources.declared_types import as_declared
from lakechase.sources.value_ids_sql import Form
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import term_columns
from lakechase.store.frame_tables import FrameTables

# A cell that starts with this character names an unknown value, such as a blank node.
_LABELLED = "ascii({0}) = 0 AND {0} <> ''"
# A scan is planned with all columns of its table. Each takes as long as a scan of its own saves on so many rows.
_ROWS_PER_PLANNED_COLUMN = 20_000
# The scans of one query all run at once, and each reads its table's log.
_MOST_SCANS = 32


class SessionInput:
    """`ids` number the predicates, and `stated` are the constants of the program's own facts."""

    def __init__(
        self, store: FrameTables, batches: Sequence[Batch], ids: Mapping[str, int], stated: Sequence[str]
    ) -> None:
        self._store = store
        self._ids = ids
        self._read = [(batch, self._cells(batch)) for batch in batches]
        self.labelled = {predicate for batch in batches if batch.labels for predicate in batch.predicates}
        texts = [own for batch, rows in self._read for own in _texts(batch, rows)]
        self.dictionary, self._lacks_a_text = _dictionary(store, [store.from_arrow(text_table("text", stated)), *texts])

    def _cells(self, batch: Batch) -> Rows:
        rows = of_source(batch.frame)
        return as_declared(rows, batch.declared, self._store.dialect) if batch.declared else rows

    def write_level(self, stated: Sequence[StatedFacts], null_base: int, rules: RepeatRules) -> Level:
        labels, null_base = self._labels(null_base)
        sources = []
        for facts in stated:
            terms = dict(zip(term_columns(len(facts.terms)), facts.terms, strict=True))
            rows: Rows = self._store.from_arrow(number_table({"p": facts.predicates, **terms}))
            sources.append(SourceRows(rows, len(terms), frozenset(facts.predicates), 0, may_have_unknown=False))
        for batch, cells in self._read:
            predicates = frozenset(self._ids[predicate] for predicate in batch.predicates)
            may_have_unknown = self._lacks_a_text or any(Form.IDS in form for form in batch.forms)
            rows = self.with_ids(batch, cells, labels if batch.labels else None)
            sources.append(SourceRows(rows, batch.width, predicates, batch.rows_hint, may_have_unknown))
        return write_level(self._store, sources, null_base, rules)

    def _labels(self, base: int) -> tuple[Rows | None, int]:
        """The rows (text, minted) of the labels, if there are any, and the next free base."""
        cells = [rows.stacked(term_columns(batch.width, "c"), "text") for batch, rows in self._read if batch.labels]
        if not cells or not self._lacks_a_text:
            return None, base
        labels = union(cells).where(_LABELLED.format("text")).distinct().numbered("serial")
        labels = self._store.materialise(labels.select("text", f"{term_ids.first_null('serial', base, 1)} AS minted"))
        least = labels.aggregate([], "min(minted)").collect()[0][0]
        return (None, base) if least is None else (labels, term_ids.base_after(least, 1))

    def with_ids(self, batch: Batch, rows: Rows, labels: Rows | None) -> Rows:
        """The rows (p, t0, ...), with NULL for an unknown value."""
        table = self.dictionary.table
        terms = []
        for i, form in enumerate(batch.forms):
            text = f"c{i}"
            choices = [f"v{i}"] if Form.IDS in form else []
            if labels:
                rows = rows.join(labels.select(f"text AS {text}", f"minted AS null_{text}"), [text], "left")
                choices.append(f"null_{text}")
            if Form.TEXTS in form:
                choices.append(inline.id_of_text(self._store.dialect, text))
            if form != Form.IDS and table.collisions:
                collided = self.dictionary.rows(self._store).where(f"id >= {term_ids.FIRST_COLLIDED}L")
                rows = rows.join(collided.select(f"text AS {text}", f"id AS id_{text}").broadcast(), [text], "left")
                choices.append(f"id_{text}")
            if form != Form.IDS:
                choices.append(f"CASE WHEN {text} IS NOT NULL THEN {self._store.text_hash(text, table.bits)} END")
            terms.append(f"coalesce({', '.join(choices)}) AS t{i}")
        return rows.select("CAST(p AS BIGINT) AS p", *terms)


def _texts(batch: Batch, rows: Rows) -> list[Rows]:
    """Rows (text) with all texts of the batch, and a NULL if a column that has no ids holds an unknown value."""
    found = []
    if whole := [f"c{i}" for i, form in enumerate(batch.forms) if Form.IDS not in form]:
        apart = len(whole) <= _MOST_SCANS and _pays_to_scan_apart(batch)
        cells = union([rows.select(f"{c} AS text") for c in whole]) if apart else rows.stacked(whole, "text")
        found.append(cells.select(f"IF({_LABELLED.format('text')}, NULL, text) AS text") if batch.labels else cells)
    if misfits := [f"c{i}" for i, form in enumerate(batch.forms) if Form.IDS in form and form != Form.IDS]:
        # Sail would judge a filter in the scan by the file's bounds, which pass over NaN and may be rounded.
        has_text = " OR ".join(f"{column} IS NOT NULL" for column in misfits)
        with_misfits = rows.select(*misfits).where_here(has_text, "has_text")
        found.append(with_misfits.select(f"explode(array({', '.join(misfits)})) AS text").where("text IS NOT NULL"))
    return found


def _pays_to_scan_apart(batch: Batch) -> bool:
    """Whether each column of texts should have a scan of its own. Those also run side by side on one large file."""
    prefers = capabilities_of(batch.frame.sparkSession).prefers_a_scan_for_each_column
    return prefers and batch.is_columnar and batch.rows_hint >= _ROWS_PER_PLANNED_COLUMN * batch.width


def _dictionary(store: FrameTables, parts: Sequence[Rows]) -> tuple[Dictionary, bool]:
    """The dictionary of rows with the column `text`, and whether any of its cells is NULL."""
    # Sail has several types of string, and fails to plan a large union of different ones.
    texts = union([part.select("CAST(text AS STRING) AS text") for part in parts])
    # An optimiser that moved this filter down would copy the SQL of a declared type for each use of the text.
    is_hashed = f"{inline.id_of_text(store.dialect, 'text')} IS NULL"
    texts = texts.distinct().where_here(is_hashed, "is_hashed").select("text")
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
