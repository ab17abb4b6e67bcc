"""What a check looks at: some rules or queries, and the facts that they read."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.errors import Place, describe
from chaseplan.model.body import Body, Builtin
from chaseplan.model.expressions import ASSIGN, Call, Expression
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query
from chaseplan.model.rules import Constraint, Rule
from chaseplan.model.terms import Atom, Variable
from chaseplan.plan.operators import Scan
from chaseplan.plan.query_planner import plan_matches
from chaseplan.plan.statistics import Age, Statistics
from chaseplan.values.profile import Profile
from lakechase.execution.executor import Executor
from lakechase.execution.steps.joins import Matcher
from lakechase.relations.rows import Rows
from lakechase.store.checkpoint import Checkpoint
from lakechase.store.entries import Begin
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import TableIO


class Reader(NamedTuple):
    """A rule, or one member of a query, with the name by which a warning calls it."""

    name: str
    statement: Rule | CQ
    place: Place | None

    @property
    def body(self) -> Body:
        return self.statement.body

    def warning(self, message: str, hint: str) -> str:
        """The message under the reader's file and line."""
        return describe(message, self.place and self.place._replace(text=""), hint)


def rule_readers(rules: Iterable[Rule]) -> list[Reader]:
    """Without the constraints by which the planner refuses an input."""
    own = [rule for rule in rules if not (isinstance(rule, Constraint) and rule.refusal)]
    return [Reader(f"rule {rule.label}", rule, rule.place) for rule in own]


def query_readers(queries: Iterable[Query]) -> list[Reader]:
    return [Reader(f"query {query.name}", cq, query.place) for query in queries for cq in query.union]


@dataclass(frozen=True)
class Evidence:
    readers: Sequence[Reader]
    executor: Executor
    facts: LevelSet
    prover: Prover
    known: Guarantees
    # The sources with their columns, and what was noted while they were loaded.
    begin: Begin
    checkpoint: Checkpoint
    # The readers' constants that the data lacks.
    absent: Collection[str] = ()

    @property
    def program(self) -> Program:
        return self.prover.program

    @cached_property
    def statistics(self) -> Statistics:
        return self.executor.statistics(self.facts)

    @cached_property
    def store(self) -> TableIO:
        """The executor for a look at single columns, or at the dictionary."""
        largest = max(self.facts.counts[Age.ALL].values(), default=0)
        return self.executor.tables.for_work(max(largest, self.executor.input_facts))

    def profile(self, body: Body, variable: Variable) -> Profile:
        """Of all terms that a variable of the body's atoms can have. No atoms are joined."""
        return self._matcher.columns.profile(self._holder(body, variable), variable)

    def column_texts(self, body: Body, variable: Variable) -> Rows:
        """The rows (text) of the constants among those terms."""
        ids = self._matcher.id_rows(Scan(self._holder(body, variable), Age.ALL, 0), [variable], ["id"]).distinct()
        return self.executor.dictionary.entries(self.store, ids).select("text")

    def stored_texts(self, body: Body, variable: Variable) -> Rows:
        """Those of them that are not inline, and perhaps some that a merge has replaced."""
        return self._matcher.columns.stored_entries(Scan(self._holder(body, variable), Age.ALL, 0), variable).select(
            "text"
        )

    @property
    def _matcher(self) -> Matcher:
        return Matcher(self.store, self.facts, self.executor.ids, self.executor.constants, self.executor.values)

    def _holder(self, body: Body, variable: Variable) -> Atom:
        holders = [atom for atom in body.positive if variable in atom.terms]
        return min(holders, key=lambda holder: self.statistics.rows(holder.predicate))

    def can_match(self, body: Body) -> bool:
        return all(self.statistics.rows(atom.predicate) for atom in body.positive)

    def match_texts(
        self, body: Body, expressions: Sequence[Expression], also: Sequence[Variable] = ()
    ) -> tuple[Rows, TableIO] | None:
        """For each match, the texts x0, x1, ... of the expressions, and then the variables `also` as terms."""
        named = [Variable(f"Text {number}") for number in range(len(expressions))]
        # As a result of `concat`, a stored constant comes as its text.
        texts = [Call(ASSIGN, (name, Call("concat", (each,)))) for name, each in zip(named, expressions, strict=True)]
        plan = plan_matches([body.extended(map(Builtin.of, texts))], (*named, *also), self.statistics)
        if plan is None:
            return None
        executor = self.executor
        matcher = Matcher(executor.store_for([plan]), self.facts, executor.ids, executor.constants, executor.values)
        found = matcher.rows_with_texts(plan)
        cells = [f"{'x' if i in found.computed else 't'}{i} AS x{i}" for i in range(plan.width)]
        return found.rows.select(*cells), matcher.store


def matched_body(body: Body) -> Body:
    """The body whose matches are aggregated, or else the body itself, without the mark of a recursive aggregate."""
    if body.aggregation:
        return body.aggregation.body
    return Body(literal for literal in body.literals if literal is not body.running)
