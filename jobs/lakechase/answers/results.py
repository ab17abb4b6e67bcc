"""What `run` and `query` return."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from lakechase.answers.kept_nulls import KeptNulls
from lakechase.answers.previews import SHOWN_ROWS, Preview, cell_text, headline
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.engines.error_messages import engine_failures
from lakechase.relations.frame_rows import frame_of

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from pyspark.sql import DataFrame

    from chaseplan.model.queries import Query
    from lakechase.answers.evaluator import QueryEvaluator
    from lakechase.answers.listings import Listing
    from lakechase.answers.matching import Evaluated
    from lakechase.store.table_io import TableIO

T = TypeVar("T")


class Answer:
    """A query's certain answers. They are always right; `complete` says whether none is proven to be missing."""

    def __init__(self, evaluator: QueryEvaluator, query: Query, *, keep_missing: bool = False) -> None:
        self._evaluator = evaluator
        self._query = query
        self._kept = KeptNulls(missing=keep_missing and evaluator.may_hold_missing(query))
        self.name = query.name
        self.columns = query.columns
        self._proof = evaluator.prove(query)
        # What is proven depends on how the choices come out.
        verdict = self._evaluated.proof if self._proof.needs_choices else self._proof
        self.complete = verdict.complete
        self.reason = verdict.reason

    @cached_property
    def _evaluated(self) -> Evaluated:
        return self._evaluate(None)

    def _evaluate(self, store: TableIO | None) -> Evaluated:
        found = self._evaluator.evaluate(self._query, self._proof, kept=self._kept, store=store)
        return self._evaluator.in_text(found, len(self.columns)) if self._kept.any else found

    def _computed(self, step: Callable[[], T]) -> T:
        with engine_failures():
            return self._evaluator.tables.with_fallback(step, self._forget)

    def _forget(self) -> None:
        """The next use chooses its executor anew."""
        vars(self).pop("_evaluated", None)

    @cached_property
    def left_out(self) -> int:
        """How many rows are left out only because they hold a NULL of the input. `keep_missing` keeps them."""
        return 0 if self._kept.missing else self._computed(lambda: self._evaluator.left_out(self._query, self._proof))

    @cached_property
    def frame(self) -> DataFrame:
        """Distinct rows of text. A Boolean query has one row, with the Boolean column `holds`."""
        found = self._evaluate(self._evaluator.tables.frames)
        if not self.columns:
            return frame_of(found.rows).selectExpr("count(*) > 0 AS holds")
        return frame_of(self._evaluator.decoded(found, len(self.columns))).toDF(*self.columns)

    def to_arrow(self) -> pa.Table:
        """All rows, in the caller's memory. A column has the type that an export would give it."""
        from lakechase.answers.typed_rows import typed_table

        return self._computed(lambda: typed_table(self._evaluator, self._query, self._evaluated))

    def to_pandas(self) -> pd.DataFrame:
        """As `to_arrow`. Decimals stay exact, as `decimal.Decimal`, and so do whole numbers beside a NULL."""
        import pandas as pd
        import pyarrow as pa

        table = self.to_arrow()
        frame = table.to_pandas()
        for i, column in enumerate(table.columns):
            if pa.types.is_integer(column.type) and column.null_count:
                # Left to itself, pandas would round these to floats.
                frame.isetitem(i, column.cast(pa.int64()).to_pandas(types_mapper=lambda _: pd.Int64Dtype()))
        return frame

    def _first_rows(self, most: int) -> pa.Table:
        """Some of the rows, under the columns' names."""
        found = self._evaluated
        if found.store.name == "frames":
            return self.frame.limit(most).toArrow()
        texts = self._evaluator.decoded(found._replace(rows=found.rows.limit(most)), len(self.columns))
        return texts.to_arrow().rename_columns(list(self.columns) or ["holds"])

    def __repr__(self) -> str:
        return self._preview.as_text()

    def _repr_html_(self) -> str:
        return self._preview.as_html()

    @cached_property
    def _preview(self) -> Preview:
        rows, first = self._computed(lambda: (self._evaluated.rows.count(), self._first_rows(SHOWN_ROWS)))
        cells = sorted(list(map(cell_text, row)) for row in zip(*first.to_pydict().values(), strict=True))
        title = headline(self.name, rows, self.complete, self.reason, left_out=self.left_out)
        return Preview(title, first.column_names, cells, max(0, rows - SHOWN_ROWS))


class _Listed(Answer):
    """A table of violations or of merged names, which is read like an answer."""

    def __init__(self, evaluator: QueryEvaluator, listing: Listing) -> None:
        self._evaluator = evaluator
        self._query = listing.query
        self._rows = listing.rows
        self._kept = KeptNulls(missing=True, labelled=True)
        self.name = listing.query.name
        self.columns = listing.query.columns
        doubt = evaluator.prover.doubt(evaluator.known)
        self.complete = not doubt
        self.reason = doubt or "every merge was made"

    def _evaluate(self, store: TableIO | None) -> Evaluated:
        return self._rows(self._kept, store)


@dataclass(frozen=True)
class Result:
    # "fixpoint" or "bounded"; or "inconsistent", if the run kept going in spite of violations.
    status: str
    version: int
    # The number of the last level; the input is level 0.
    levels: int
    facts: int
    answers: Mapping[str, Answer]
    # Why the data is not proven consistent, or None if it is. Under an ontology, answers may still be complete.
    doubt: str | None
    # Whether every answer is complete or, with no queries, every predicate's facts over constants can be had.
    complete: bool
    warnings: tuple[str, ...] = ()
    # By label, the violations of each rule that has any.
    violations: Mapping[str, Answer] = field(default_factory=dict)
    # The names that `~` merged, as the columns `name` and `same_as`. None if no rule has `~`.
    merged_names: Answer | None = None
    # How many NULLs of the input a key or another equality has replaced by a constant.
    filled_nulls: int = 0

    def __repr__(self) -> str:
        """It names the answers, and computes none."""
        fields = {**vars(self), "answers": list(self.answers), "violations": list(self.violations)}
        del fields["merged_names"]
        return f"Result({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


def result_of(
    evaluator: QueryEvaluator, warnings: WarningLog, *, keep_missing: bool, complete_without_queries: bool = True
) -> Result:
    from lakechase.answers.listings import names_listing, violation_listings

    answers = {query.name: Answer(evaluator, query, keep_missing=keep_missing) for query in evaluator.program.queries}
    warnings.warn_of_all(evaluator.spelling_hints())
    evaluated = [answer._query for answer in answers.values() if answer._proof.union]
    warnings.warn_of_all(evaluator.warnings_of_values(evaluated))
    warnings.stop_if_strict()
    doubt = evaluator.prover.doubt(evaluator.known) or None
    complete = (
        all(answer.complete for answer in answers.values()) if answers else complete_without_queries and not doubt
    )
    version = evaluator.version
    return Result(
        status=version.finish.status.value,
        version=version.number,
        levels=version.facts.level,
        facts=version.finish.facts,
        answers=answers,
        doubt=doubt,
        complete=complete,
        warnings=warnings.texts,
        violations={listing.query.name: _Listed(evaluator, listing) for listing in violation_listings(evaluator)},
        merged_names=_Listed(evaluator, names_listing(evaluator)) if evaluator.program.merges_names else None,
        filled_nulls=evaluator.tables.with_fallback(evaluator.filled_nulls),
    )
