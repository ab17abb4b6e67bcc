"""Constants as 64-bit ids: an inline value, or else a hash of the text, except for the few in a range of their own."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import xxhash

from chaseplan.values import inline
from lakechase.execution import term_ids
from lakechase.relations.arrow_arrays import as_numpy, int64_array, text_array, text_table
from lakechase.relations.frequent_keys import FrequentKeys
from lakechase.relations.rows import Rows, union
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import HASH_SEED
from lakechase.store.table_io import TableIO

_MAX_LISTED = 200
# Python writes so many inline values in less time than an executor takes to plan the query.
_MAX_WRITTEN_HERE = 5_000


@dataclass
class Dictionary:
    """Turns texts into ids and back, through the store's tables. Computed values and `~` change `table`."""

    table: DictionaryTable

    def rows(self, store: TableIO) -> Rows:
        """The rows (id, text) of the constants that are not inline."""
        parts = [store.read_often(self.table.path, self.table.version)]
        parts += [store.read_often(table.path) for table in self.table.computed]
        return union([part.select("id", "text") for part in parts])

    def inline_text(self, store: TableIO, term: str) -> str:
        """SQL for the text of an inline id, which is NULL for any other."""
        return inline.text_of_id(store.dialect, term) if self.table.inline else store.dialect.as_text("NULL")

    def entries(self, store: TableIO, ids: Rows, stored: Rows | None = None) -> Rows:
        """The rows (id, text) of the constants among the distinct rows (id). A caller may have the `stored` ones."""
        stored = stored or ids.join(self.rows(store), ["id"]).select("id", "text")
        if not self.table.inline:
            return stored
        # With a union of the two kinds, Sail would take minutes to plan what is computed from the texts.
        rows = ids.where("id >= 0").join(stored.select("id", "text AS stored"), ["id"], "left")
        return rows.select("id", f"coalesce(stored, {self.inline_text(store, 'id')}) AS text")

    def stored_entries(self, store: TableIO, terms: Rows) -> Rows:
        """The distinct rows (id, text) of those constants among the rows (id) that are not inline."""
        is_stored = f"id >= 0 AND NOT {inline.holds_value('id')}" if self.table.inline else "id >= 0"
        return terms.where(is_stored).distinct().join(self.rows(store), ["id"]).select("id", "text")

    def inline_id(self, text: str) -> int | None:
        return inline.id_of(text) if self.table.inline else None

    def look_up(self, store: TableIO, texts: Collection[str]) -> dict[str, int]:
        """The ids of the texts that are inline, or that the table holds."""
        found = {text: number for text in texts if (number := self.inline_id(text))}
        return found | self._stored_ids(store, {text for text in texts if text not in found})

    def _stored_ids(self, store: TableIO, texts: Collection[str]) -> dict[str, int]:
        if not texts:
            return {}
        rows = self.rows(store)
        if len(texts) > _MAX_LISTED:
            rows = rows.with_table(text_table("text", list(texts)), ["text"])
        else:
            mask = (1 << self.table.bits) - 1
            hashes = ",".join(f"{xxhash.xxh64_intdigest(text.encode(), HASH_SEED) & mask}L" for text in texts)
            all_hashed = not (self.table.version or self.table.collisions or self.table.spare_id)
            unhashed = "" if all_hashed else f" OR id >= {term_ids.FIRST_COLLIDED}L"
            rows = rows.where(f"id IN ({hashes}){unhashed}")
        found = rows.select("text", "id").to_arrow().to_pydict()
        return {text: number for text, number in zip(found["text"], found["id"], strict=True) if text in texts}

    def texts(self, store: TableIO, ids: pa.Array) -> pa.Table:
        """The rows (id, text) for these distinct ids."""
        schema = pa.schema([("id", pa.int64()), ("text", pa.large_string())])
        parts = [id_table({})]
        numbers = as_numpy(pa.chunked_array([ids]))
        is_inline = (numbers >= inline.FIRST) & (numbers < inline.END) & self.table.inline
        if is_inline.any():
            parts.append(self._inline_texts(store, int64_array(numbers[is_inline])))
        if not is_inline.all():
            parts.append(self._stored_texts(store, int64_array(numbers[~is_inline])))
        return pa.concat_tables([part.cast(schema) for part in parts])

    def _inline_texts(self, store: TableIO, ids: pa.Array) -> pa.Table:
        if len(ids) <= _MAX_WRITTEN_HERE:
            return id_table({inline.text_of(number): number for number in ids.to_pylist()})
        rows = store.from_arrow(pa.Table.from_arrays([ids], ["id"]))
        return rows.select("id", f"{self.inline_text(store, 'id')} AS text").to_arrow()

    def _stored_texts(self, store: TableIO, ids: pa.Array) -> pa.Table:
        rows = self.rows(store)
        if len(ids) > _MAX_LISTED:
            rows = rows.with_table(pa.Table.from_arrays([ids], ["id"]), ["id"])
        else:
            rows = rows.where(f"id IN ({','.join(f'{number}L' for number in ids.to_pylist())})")
        return rows.select("id", "text").to_arrow()

    def name_pairs(self, store: TableIO) -> Rows:
        """The rows (loser, winner) of all constants that have given way, of which there must be some."""
        pairs, *later = map(store.read, self.table.name_tables)
        for table in later:
            pairs = followed_names(pairs, table, FrequentKeys())
        return pairs

    def winners(self, store: TableIO, ids: Collection[int]) -> dict[int, int]:
        """For those of the constants that have given way, the id of the name that stands for them."""
        if not self.table.names or not ids:
            return {}
        asked = pa.Table.from_arrays([int64_array(set(ids))], ["loser"])
        return dict(self.name_pairs(store).with_table(asked, ["loser"]).select("loser", "winner").collect())

    def merged_names(self, store: TableIO) -> Rows | None:
        """The texts (name, same_as) of the names that have given way, if any has."""
        if not self.table.names:
            return None
        pairs = self.name_pairs(store)
        rows = pairs
        for term, text in (("loser", "name"), ("winner", "same_as")):
            texts = self.entries(store, pairs.select(f"{term} AS id").distinct())
            rows = rows.join(texts.select(f"id AS {term}", f"text AS {text}"), [term])
        return rows.select("name", "same_as")

    def with_texts(self, store: TableIO, rows: Rows, term: str, text: str) -> Rows:
        """The rows with one more column, for the text of their `term`. It is NULL for a null."""
        rows = rows.looked_up(self.rows(store), {term: f"stored_{text}"})
        return rows.select("*", f"coalesce(stored_{text}, {self.inline_text(store, term)}) AS {text}")

    def extended(self, store: TableIO, texts: Sequence[str]) -> tuple[Dictionary, dict[str, int]]:
        """With the constants of the rules and their facts that the data lacks."""
        added = {text: term_ids.FIRST_OF_RULES + number for number, text in enumerate(texts)}
        if not added:
            return self, added
        version = store.append(store.from_arrow(id_table(added)), self.table.path)
        return Dictionary(replace(self.table, version=version)), added


def followed_names(pairs: Rows, later: Rows, winners: FrequentKeys) -> Rows:
    """Both tables (loser, winner) as one, in which no winner is a loser."""
    moved = winners.join(pairs, later.select("loser AS winner", "winner AS later"), ["winner"], "left")
    return union([moved.select("loser", "coalesce(later, winner) AS winner"), later.select("loser", "winner")])


def for_query(texts: Iterable[str]) -> dict[str, int]:
    """Ids for a query's constants that the store lacks. They match no stored term."""
    return {text: term_ids.FIRST_OF_QUERY + number for number, text in enumerate(texts)}


def id_table(ids: dict[str, int]) -> pa.Table:
    return pa.Table.from_arrays([int64_array(ids.values()), text_array(list(ids))], ["id", "text"])
