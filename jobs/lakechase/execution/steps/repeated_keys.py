"""The facts whose key has further facts. One group-by finds them, and only they can break the key or merge by it."""

from __future__ import annotations

from typing import NamedTuple

from chaseplan.plan.statistics import Age
from lakechase.execution.steps.merged_levels import Rewritten
from lakechase.relations.frequent_keys import joined_evenly
from lakechase.relations.rows import Rows
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import FactRows, TableIO


class Key(NamedTuple):
    predicate: int
    arity: int
    columns: tuple[int, ...]


class _Found(NamedTuple):
    # The `LevelSet.source_of` the facts among which they were found.
    source: object
    # After a merge, some of them may be alone with their key.
    facts: LevelSet


class RepeatedKeys:
    """Keeps them in scratch tables for as long as the predicate gains no fact and no merge changes a key."""

    def __init__(self) -> None:
        self._found: dict[Key, _Found] = {}

    def found(self, facts: LevelSet, key: Key) -> LevelSet | None:
        known = self._found.get(key)
        return known.facts if known and known.source == facts.source_of([key.predicate]) else None

    def find(self, store: TableIO, facts: LevelSet, key: Key) -> LevelSet:
        """The predicate must have facts."""
        if not self.found(facts, key):
            rows = facts.rows(store, [key.predicate], key.arity)
            assert rows is not None
            columns = [f"t{i}" for i in key.columns]
            repeated = rows.aggregate(columns, "count(*) AS n").where("n > 1").select(*columns)
            count = facts.counts[Age.ALL][key.predicate]
            self._keep(store, facts, key, joined_evenly(rows, repeated, columns, count))
        return self._found[key].facts

    def follow(self, store: TableIO, before: LevelSet, merged: Rewritten) -> None:
        """Apply a round of merges to what was found before it."""
        for key in list(self._found):
            found = self.found(before, key)
            changed = merged.columns.get(key.predicate, ())
            if not found or not set(changed).isdisjoint(key.columns):
                del self._found[key]
                continue
            rows = found.rows(store, [key.predicate], key.arity) if changed else None
            if rows is None:
                self._found[key] = _Found(merged.facts.source_of([key.predicate]), found)
                continue
            terms = term_columns(key.arity)
            retired = store.read(merged.retired).where(f"p = {key.predicate}")
            rows = rows.join(retired.select(*terms, *(f"u{i}" for i in changed)), terms, "left")
            after = (f"coalesce(u{i}, t{i}) AS t{i}" if i in changed else f"t{i}" for i in range(key.arity))
            self._keep(store, merged.facts, key, rows.select(*after).distinct())

    def keep_for(self, facts: LevelSet) -> set[str]:
        """Forget what does not hold of these facts. Gives the tables of the rest, which a sweep must spare."""
        self._found = {key: known for key, known in self._found.items() if self.found(facts, key)}
        return {table.path for known in self._found.values() for table in known.facts.tables}

    def _keep(self, store: TableIO, facts: LevelSet, key: Key, rows: Rows) -> None:
        rows = rows.select(f"{key.predicate} AS p", *term_columns(key.arity))
        table = store.write_facts([FactRows(rows, key.arity, key.predicate)], "scratch", range(1), nulls=True)
        self._found[key] = _Found(facts.source_of([key.predicate]), LevelSet((table,)))
