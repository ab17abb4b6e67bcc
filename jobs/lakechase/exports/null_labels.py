"""Labels for nulls that depend on what each stands for, and not on the order in which the chase met it.

An invented value is named by a hash of the head that invented it and the values that it was invented for. An unknown
value of the input is named by the rows that hold it. Nulls that were merged take the least of their labels.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache

import pyarrow as pa

from chaseplan.model.rules import TGD
from chaseplan.plan.invention_planner import trigger_variables
from lakechase.answers.evaluator import QueryEvaluator
from lakechase.execution import term_ids
from lakechase.exports.destination import Destination
from lakechase.filesystem.folder import Folder
from lakechase.relations.arrow_arrays import int64_array, text_array
from lakechase.relations.rows import Rows, union
from lakechase.store.entries import MergeRound
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.frame_tables import FrameTables
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import TableIO, padded_terms

_DIGITS = 24
# The labels of more levels than this are copied into one table.
_MOST_PARTS = 8


@contextmanager
def stable_labels(reader: QueryEvaluator, out: Folder) -> Iterator[Callable[[TableIO], Rows]]:
    """Gives a function for the rows (id, text). A session keeps its steps in `out`, since the store is only read."""
    with ExitStack() as stack:

        @cache
        def labels(store: TableIO) -> Rows:
            scratch = store
            if isinstance(store, FrameTables):
                scratch = FrameTables(store.spark, stack.enter_context(Destination(out, "labels").workspace()), "steps")
            return _Labeller(reader, store, scratch.materialise).labels()

        yield labels


class _Labeller:
    def __init__(self, reader: QueryEvaluator, store: TableIO, hold: Callable[[Rows], Rows]) -> None:
        self._version = reader.version
        self._arities = reader.program.arities
        self._store = store
        self._hold = hold
        self._dictionary = reader.names
        self._constants = reader.names.rows(store).select("id", "md5(text) AS label")
        # Together, the rows (id, label) of the nulls so far.
        self._parts: list[Rows] = []

    def labels(self) -> Rows:
        self._add(self._of_input())
        for level in self._version.levels:
            for table in self._version.triggers.of_level(level.number):
                self._add(self._of_triggers(table))
            for merge in level.merges:
                self._merge(merge)
        if not self._parts:
            return self._constants.limit(0).select("id", "label AS text")
        labels = _told_apart(union(self._parts), "id DESC")
        return self._hold(labels.select("id", f"concat('_:n', substr(label, 1, {_DIGITS})) AS text"))

    def _add(self, labels: Rows | None) -> None:
        if labels is not None:
            self._parts.append(self._hold(labels))
        if len(self._parts) > _MOST_PARTS:
            self._parts = [self._hold(union(self._parts))]

    def _merge(self, merge: MergeRound) -> None:
        if self._parts:
            winners = self._store.read(merge.merges).select("loser AS id", "winner")
            merged = union(self._parts).join(winners, ["id"], "left").select("coalesce(winner, id) AS id", "label")
            self._parts = [self._hold(merged.where("id < 0").aggregate(["id"], "min(label) AS label"))]

    def _of_input(self) -> Rows | None:
        assert self._version.checkpoint is not None
        widths = {name: arity for name, arity in self._arities.items() if arity and name in self._version.ids}
        if self._version.checkpoint.input_base == term_ids.FIRST_NULL_BASE or not widths:
            return None
        width = max(table.width for table in self._version.facts.of_level(0))
        columns = term_columns(width)
        rows = self._input_facts(width)
        if rows is None:
            return None
        numbers = [self._version.ids[name] for name in widths]
        kinds = _kinds(numbers, [_digest(name) for name in widths], list(widths.values()), [0] * len(widths))
        rows = rows.where(" OR ".join(f"{column} < 0" for column in columns)).with_table(kinds, ["p"])
        rows = self._hold(self._with_content(rows, columns, self._constants).select(*columns, "content"))
        places = [
            rows.where(f"t{i} < 0").select(f"t{i} AS id", f"md5(concat(content, ' {i}')) AS label")
            for i in range(width)
        ]
        # One null may stand in many rows.
        ends = union(places).aggregate(["id"], "min(label) AS first_label", "max(label) AS last_label")
        return _told_apart(ends.select("id", "md5(concat(first_label, last_label)) AS label"), "id DESC")

    def _input_facts(self, width: int) -> Rows | None:
        """With those that merges have replaced."""
        tables = self._version.facts.of_level(0)
        with_nulls = {predicate for table in tables for predicate in table.ranges}
        parts = [LevelSet(tables).rows(self._store, with_nulls, width)]
        for merge in (merge for level in self._version.levels for merge in level.merges):
            retired = self._store.read(merge.retired).where("level = 0")
            own_width = sum(name.startswith("t") for name in retired.limit(0).to_arrow().column_names)
            parts.append(retired.select("p", *padded_terms(own_width, width)))
        found = [part for part in parts if part is not None]
        return union(found) if found else None

    def _of_triggers(self, table: Table) -> Rows | None:
        begin = self._version.begin
        nulls = [(p, i) for p in table.counts for i in range(len(begin.rules[p].existentials))]
        if not nulls:
            return None
        kinds = _kinds(
            [p for p, _ in nulls],
            [_invention(begin.rules[p], i, begin.variant) for p, i in nulls],
            [len(trigger_variables(begin.rules[p], begin.variant)) for p, _ in nulls],
            [i for _, i in nulls],
        )
        rows = self._store.read(table.path).select("CAST(p AS BIGINT) AS p", *term_columns(table.width))
        values = term_columns(table.width)[1:]
        rows = self._with_content(rows.with_table(kinds, ["p"]), values, union([self._constants, *self._parts]))
        return _told_apart(
            rows.select(f"t0 - {term_ids.NULL_STEP} * place AS id", "content AS label", "p"), "p, id DESC"
        )

    def _with_content(self, rows: Rows, columns: Sequence[str], known: Rows) -> Rows:
        """With a hash of the row's `kind`, and of the labels of the first `used` of the columns."""
        cells = ["kind"]
        for i, column in enumerate(columns):
            rows = rows.join(known.select(f"id AS {column}", f"label AS of_{column}"), [column], "left")
            of_inline = f"md5({self._dictionary.inline_text(self._store, column)})"
            cells.append(f"IF(used > {i}, coalesce(of_{column}, {of_inline}, '-'), '')")
        return rows.select("*", f"md5(concat({', '.join(cells)})) AS content")


def _told_apart(labels: Rows, order: str) -> Rows:
    """Nulls that stand for the same, such as those of two equal rows, are numbered."""
    ranked = labels.select("id", "label", f"row_number() OVER (PARTITION BY label ORDER BY {order}) AS twin")
    return ranked.select("id", "IF(twin = 1, label, md5(concat(label, CAST(twin AS STRING)))) AS label")


def _kinds(numbers: Sequence[int], kinds: Sequence[str], used: Sequence[int], places: Sequence[int]) -> pa.Table:
    columns = [int64_array(numbers), text_array(kinds), int64_array(used), int64_array(places)]
    return pa.Table.from_arrays(columns, ["p", "kind", "used", "place"])


def _invention(rule: TGD, place: int, variant: str) -> str:
    """In the restricted chase, any rule with this head may be the one that fires. In the others, each does."""
    read = [] if variant == "restricted" else sorted(atom.predicate for atom in rule.body.positive)
    return _digest([rule.head_shape, place, read])


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]
