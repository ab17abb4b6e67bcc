"""A query's rows from the stored facts, by its proof, and their texts. Nothing here writes to the store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import Query
from chaseplan.plan import statistics
from chaseplan.plan.operators import Union
from chaseplan.plan.query_planner import QueryPlanner, can_repeat
from lakechase.answers.chosen_rows import ChosenRows
from lakechase.answers.kept_nulls import NO_NULLS, KeptNulls
from lakechase.execution.executor import Executor
from lakechase.execution.steps import dictionary
from lakechase.execution.steps.joins import Matcher
from lakechase.execution.values.projection import Projection
from lakechase.relations.arrow_arrays import number_table
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import TableIO


class Evaluated(NamedTuple):
    """The distinct rows (t0, t1, ...) of ids, or one row (p) if a Boolean query holds; their executor; their proof."""

    rows: Rows
    store: TableIO
    proof: Proof
    # If set, the rows are the texts (c0, c1, ...) instead. A value that a query computes has no id.
    is_text: bool = False
    kept: KeptNulls = NO_NULLS


class Matching:
    def __init__(self, executor: Executor, facts: LevelSet, prover: Prover, known: Guarantees) -> None:
        self.executor = executor
        self.facts = facts
        self.prover = prover
        self.known = known
        # Constants that only a query holds.
        self.unstored: dict[str, int] = {}
        self._planner = QueryPlanner(executor.statistics(facts))
        self._chosen = ChosenRows(executor, facts, prover, known)

    def prove(self, query: Query) -> Proof:
        return self.prover.prove(query.union, self.known)

    def evaluate(
        self, query: Query, proof: Proof | None = None, *, kept: KeptNulls = NO_NULLS, store: TableIO | None = None
    ) -> Evaluated:
        """Without a `store`, the executor is chosen by the size of the work."""
        proof = proof or self.prove(query)
        width = len(query.columns)
        planner = self._planner
        if proof.views:
            guesses = dict.fromkeys(proof.views, statistics.LARGE_ROWS)
            planner = QueryPlanner(self.executor.statistics(self.facts, guesses))
        plan = planner.plan(proof.union, width, with_nulls=kept.any)
        store = store or self._store_for([plan, *self._view_plans(proof).values()])
        found = self._projection(store, plan, width, self.views(store, proof), keeps_missing=kept.missing)
        if found.computed:
            return Evaluated(self._as_text(store, found, width, kept), store, proof, is_text=True)
        rows = found.rows
        repeats = proof.needs_choices or can_repeat(proof.union)
        if proof.needs_choices:
            chosen, proof = self._chosen.of(query.union, proof)
            rows = union([rows, _listed(store, chosen, width)])
        if not width:
            return Evaluated(rows.limit(1), store, proof)
        rows = kept.filtered(rows, width, self.executor.input_base).select(*term_columns(width))
        if repeats:
            rows = rows.distinct()
        return Evaluated(rows, store, proof, kept=kept)

    def together(self, proofs: Mapping[int, Proof]) -> list[tuple[list[int], Rows | None]]:
        """Groups of the proofs that read little, each with all its answers as rows (key in `proofs`, t0, ...)."""
        unions = {
            number: proof.union
            for number, proof in proofs.items()
            if not proof.views and not proof.needs_choices and not any(cq.body.reads_values for cq in proof.union)
        }
        return [
            (numbers, self._shared_rows(plan) if plan else None) for numbers, plan in self._planner.plan_small(unions)
        ]

    def views(self, store: TableIO, proof: Proof) -> dict[str, Rows]:
        found = {}
        for name, plan in self._view_plans(proof).items():
            width = len(proof.views[name][0].answer)
            rows = self._projection(store, plan, width, {}).rows
            found[name] = rows.select(*term_columns(width)).distinct() if width else rows.limit(1)
        return found

    def decoded(self, found: Evaluated, width: int) -> Rows:
        """The rows as text in the columns c0, c1, ... A Boolean query gives one row, which says "true" or "false"."""
        if not width:
            return found.rows.select("CAST(count(*) > 0 AS STRING) AS c0")
        if found.is_text:
            return found.rows
        rows = found.rows.looked_up(self._texts(found.store, found.kept), {f"t{i}": f"c{i}" for i in range(width)})
        return rows.select(*(f"{self._cell(found.store, found.kept, i)} AS c{i}" for i in range(width)))

    def in_text(self, found: Evaluated, width: int) -> Evaluated:
        return found._replace(rows=self.decoded(found, width), is_text=True) if width else found

    def _shared_rows(self, plan: Union) -> Rows:
        return NO_NULLS.filtered(self.executor.rows(plan, self.facts), plan.width, self.executor.input_base).distinct()

    def _texts(self, store: TableIO, kept: KeptNulls) -> Rows:
        parts = [self.executor.dictionary.rows(store)]
        if self.unstored:
            parts.append(store.from_arrow(dictionary.id_table(self.unstored)))
        if kept.labels:
            parts.append(kept.labels(store))
        return union(parts)

    def _cell(self, store: TableIO, kept: KeptNulls, place: int) -> str:
        """SQL for a cell, given its id t0, t1, ... and the text c0, c1, ... that `_texts` has for it, if any."""
        text = f"coalesce(c{place}, {self.executor.dictionary.inline_text(store, f't{place}')})"
        return kept.cell(f"t{place}", text, self.executor.input_base)

    def _as_text(self, store: TableIO, found: Projection, width: int, kept: KeptNulls) -> Rows:
        """Repeats are dropped last, since one member of a union may compute what another has stored."""
        input_base = self.executor.input_base
        rows = kept.filtered(found.rows, width, input_base)
        computed = found.computed
        stored = [i for i in range(width) if i not in computed or i in found.sometimes_stored]
        rows = rows.looked_up(self._texts(store, kept), {f"t{i}": f"c{i}" for i in stored})
        cells = [f"x{i}" for i in range(width)]
        for i in stored:
            cell = self._cell(store, kept, i)
            cells[i] = f"coalesce(x{i}, {cell})" if i in computed else cell
        # Two unknown values are not known to be the same, so their rows stay apart.
        unknown = [f"least(t{i}, 0L) AS n{i}" for i in range(width)] if kept.missing else []
        rows = rows.select(*(f"{cell} AS c{i}" for i, cell in enumerate(cells)), *unknown).distinct()
        return rows.select(*term_columns(width, "c")) if unknown and not kept.with_ids else rows

    def _view_plans(self, proof: Proof) -> dict[str, Union | None]:
        return {
            name: self._planner.plan(members, len(members[0].answer), with_nulls=True)
            for name, members in proof.views.items()
        }

    def _store_for(self, plans: Sequence[Union | None]) -> TableIO:
        return self.executor.store_for(plan for plan in plans if plan)

    def _projection(
        self, store: TableIO, plan: Union | None, width: int, views: Mapping[str, Rows], *, keeps_missing: bool = False
    ) -> Projection:
        if plan is None:
            return Projection(_listed(store, [], width), [])
        executor = self.executor
        values = executor.values._replace(keeps_unknown_results=keeps_missing)
        return Matcher(store, self.facts, executor.ids, executor.constants, values, views).rows_with_texts(plan)


def _listed(store: TableIO, rows: Sequence[tuple[int, ...]], width: int) -> Rows:
    columns = {"p": [0] * len(rows)} | {f"t{i}": [row[i] for row in rows] for i in range(width)}
    return store.from_arrow(number_table(columns))
