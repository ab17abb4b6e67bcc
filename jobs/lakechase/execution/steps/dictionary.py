"""Constants as 64-bit ids: a hash of the text, except for the few in a range of their own."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa
import xxhash

from chaseplan.values import numbers
from lakechase.execution import term_ids
from lakechase.relations.arrow_arrays import int64_array, text_array, text_table
from lakechase.relations.rows import Rows, union
from lakechase.store.entries import DictionaryTable
from lakechase.store.fact_table import HASH_SEED
from lakechase.store.table_io import TableIO

_MAX_LISTED = 200


@dataclass
class Dictionary:
    """Turns texts into ids and back, through the store's tables. Computed values and `~` change `table`."""

    table: DictionaryTable
    # For each table that was looked through, by path and Delta version: whether it has an inexact number.
    _inexact: dict[tuple[str, int], bool] = field(default_factory=dict, repr=False, compare=False)

    def rows(self, store: TableIO) -> Rows:
        parts = [store.read_often(self.table.path, self.table.version)]
        parts += [store.read_often(table.path) for table in self.table.computed]
        return union([part.select("id", "text") for part in parts])

    def casts_exactly(self, store: TableIO) -> bool:
        """Whether a cast reads every text exactly that spells a number."""
        for key in [(self.table.path, self.table.version), *((table.path, 0) for table in self.table.computed)]:
            if key not in self._inexact:
                found = store.read_often(*key).where(numbers.is_inexact(store.dialect, "text"))
                self._inexact[key] = bool(found.select("id").limit(1).collect())
            if self._inexact[key]:
                return False
        return True

    def look_up(self, store: TableIO, texts: Collection[str]) -> dict[str, int]:
        """The ids of the texts that the table holds."""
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
        rows = self.rows(store)
        if not len(ids):
            rows = rows.limit(0)
        elif len(ids) > _MAX_LISTED:
            rows = rows.with_table(pa.Table.from_arrays([ids], ["id"]), ["id"])
        else:
            rows = rows.where(f"id IN ({','.join(f'{number}L' for number in ids.to_pylist())})")
        return rows.select("id", "text").to_arrow().cast(pa.schema([("id", pa.int64()), ("text", pa.large_string())]))

    def winners(self, store: TableIO, ids: Collection[int]) -> dict[int, int]:
        """For those of the constants that have given way, the id of the name that stands for them."""
        if not self.table.names or not ids:
            return {}
        asked = pa.Table.from_arrays([int64_array(set(ids))], ["loser"])
        return dict(store.read(self.table.names).with_table(asked, ["loser"]).select("loser", "winner").collect())

    def merged_names(self, store: TableIO) -> Rows | None:
        """The texts (name, same_as) of the names that have given way, if any has."""
        if not self.table.names:
            return None
        texts = self.rows(store)
        rows = store.read(self.table.names).join(texts.select("id AS loser", "text AS name"), ["loser"])
        return rows.join(texts.select("id AS winner", "text AS same_as"), ["winner"]).select("name", "same_as")

    def extended(self, store: TableIO, texts: Sequence[str]) -> tuple[Dictionary, dict[str, int]]:
        """With the constants of the rules and their facts that the data lacks."""
        added = {text: term_ids.FIRST_OF_RULES + number for number, text in enumerate(texts)}
        if not added:
            return self, added
        version = store.append(store.from_arrow(id_table(added)), self.table.path)
        return Dictionary(replace(self.table, version=version)), added


def for_query(texts: Iterable[str]) -> dict[str, int]:
    """Ids for a query's constants that the store lacks. They match no stored term."""
    return {text: term_ids.FIRST_OF_QUERY + number for number, text in enumerate(texts)}


def id_table(ids: dict[str, int]) -> pa.Table:
    return pa.Table.from_arrays([int64_array(ids.values()), text_array(list(ids))], ["id", "text"])
