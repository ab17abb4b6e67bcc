"""The facts as they stood at any moment of the chase, those that merges later replaced included.

A term here is its id written as text, so that the planner's functions take it for a constant.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from chaseplan.model.body import KNOWN, Aggregation, Body, Running, Wait
from chaseplan.model.terms import ANY, HIDDEN, Atom, Term, Variable
from chaseplan.normalize.source_rows import by_rows
from chaseplan.plan.batching import Wanted, union_of
from chaseplan.plan.join_order import order_all
from chaseplan.plan.statistics import Age
from lakechase.execution import term_ids
from lakechase.execution.steps.joins import Matcher
from lakechase.relations.arrow_arrays import number_table
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet

if TYPE_CHECKING:
    from lakechase.answers.evaluator import QueryEvaluator
    from lakechase.store.entries import MergeRound

Values = dict[Term, Term]


class Moment(NamedTuple):
    """Before a level, or within it, just before one of its rounds of merges."""

    level: int
    merge: MergeRound | None = None


class Trigger(NamedTuple):
    rule: int
    first_null: int
    values: tuple[int, ...]


class History:
    def __init__(self, reader: QueryEvaluator) -> None:
        self._reader = reader
        self.store = reader.tables.for_work(reader.version.facts.counts[Age.ALL].total())
        self._version = reader.version
        self._merges = [merge for level in self._version.levels for merge in level.merges]
        self._retired_of = cache(self._retired_counts)
        self.end = Moment(self._version.facts.level + 1)
        # How many rounds of `~` lie before the moment that is being traced. The rules' constants change with each.
        self.era = 0
        self._name_rounds = [moment for moment in self.rounds() if moment.merge and moment.merge.egds[0].merges_names]
        self._constants_in = cache(self._constants_after)
        self.move_to(self.end)

    def rounds(self) -> list[Moment]:
        return [Moment(level.number, merge) for level in self._version.levels for merge in level.merges]

    def move_to(self, moment: Moment) -> None:
        """Give the rules' constants the ids that they had then."""
        if moment.merge:
            earlier = self._merges[: self._merges.index(moment.merge)]
            self.era = sum(each.merge in earlier for each in self._name_rounds)
        else:
            self.era = sum(each.level < moment.level for each in self._name_rounds)

    def winners(self, ids: Collection[int], merge: MergeRound) -> dict[int, int]:
        """For those of the terms that lost in the round."""
        asked = number_table({"loser": set(ids)})
        return dict(self.store.read(merge.merges).with_table(asked, ["loser"]).select("loser", "winner").collect())

    def _constants_after(self, rounds: int) -> Mapping[str, int]:
        if rounds == len(self._name_rounds) or not self._reader.own_ids:
            return self._reader.executor.constants
        constants = self._reader.own_ids
        for _, merge in self._name_rounds[:rounds]:
            assert merge is not None
            winners = self.winners(constants.values(), merge)
            constants = {text: winners.get(number, number) for text, number in constants.items()}
        return constants

    def levels(self, facts: Collection[Atom]) -> dict[Atom, int]:
        """The level at which each fact came about, for those that ever did."""
        listed = [(fact, rows) for fact in facts if (rows := self._rows(fact, self.end)) is not None]
        parts = [_having(rows, fact).select(f"{n} AS n", "level") for n, (fact, rows) in enumerate(listed)]
        found = union(parts).aggregate(["n"], "min(level)").collect() if parts else []
        return {listed[n][0]: level for n, level in found}

    def holds(self, fact: Atom, merge: MergeRound) -> bool:
        """Whether the merge's level held the fact before it."""
        rows = LevelSet(merge.before).rows(self.store, [self._version.ids[fact.predicate]], len(fact.terms))
        return rows is not None and bool(_having(rows, fact).limit(1).collect())

    def replaced(self, fact: Atom, merge: MergeRound) -> Atom | None:
        """A fact that the merge turned into this one."""
        number = self._version.ids[fact.predicate]
        arity = len(fact.terms)
        if number not in self._retired_of(merge.retired):
            return None
        rows = _having(self.store.read(merge.retired).where(f"p = {number}"), fact, "u")
        found = rows.select(*term_columns(arity)).limit(1).collect()
        return Atom(fact.predicate, tuple(map(str, found[0]))) if found else None

    def trigger(self, null: int, level: int) -> Trigger | None:
        """The trigger of this level that minted the null."""
        for table in self._version.triggers.tables:
            if table.first == level:
                most = max(len(self._version.begin.rules[number].existentials) for number in table.counts)
                rows = self.store.read(table.path).where(f"t0 >= {null}L AND t0 < {null + 2 * most}L")
                for rule, first, *values in rows.select("p", *term_columns(table.width)).collect():
                    if first - null in range(0, 2 * len(self._version.begin.rules[rule].existentials), 2):
                        return Trigger(rule, first, tuple(values))
        return None

    def find(
        self, bodies: Sequence[Body], moment: Moment, views: Mapping[str, Rows] | None = None
    ) -> tuple[int, Values] | None:
        """One match of one of the bodies among the facts before the moment, and which body it is."""
        return next(iter(self.find_all(bodies, moment, 1, views)), None)

    def find_all(
        self,
        bodies: Sequence[Body],
        moment: Moment,
        most: int,
        views: Mapping[str, Rows] | None = None,
        wanted: tuple[Variable, ...] | None = None,
    ) -> list[tuple[int, Values]]:
        """Up to `most` such matches, with the values of the `wanted` variables or else of all."""
        parts = dict(views or {})
        counts = dict.fromkeys(parts, 1)

        def as_view(atom: Atom, when: Moment | None) -> Atom:
            if atom.predicate == KNOWN or (views and atom.predicate in views):
                return atom
            name = f"{HIDDEN}history {len(counts)}"
            rows = self._rows(atom, when) if when else self._final_rows(atom)
            counts[name] = 0
            if rows is not None:
                parts[name] = rows
                counts[name] = self._count(atom.predicate)
            return Atom(name, atom.terms)

        renamed = []
        for body in bodies:
            # A negation and an aggregate are read on finished predicates.
            others = Body(
                self.by_rows(each) if isinstance(each, Aggregation) else each
                for each in body.literals
                if not isinstance(each, Atom | Running | Wait)
            )
            finished = others.with_atoms(lambda atom: as_view(atom, None)).literals
            renamed.append(Body([*(as_view(atom, moment) for atom in body.positive), *finished]))
        statistics = LevelSet().statistics({}, counts)
        outputs = [body.variables if wanted is None else wanted for body in renamed]
        requests = [
            Wanted(order, number, outputs[number])
            for number, body in enumerate(renamed)
            for order in order_all(body, statistics, body.variables)
        ]
        if not requests:
            return []
        plan = union_of(requests)
        found = self._matcher(renamed, parts).rows_with_texts(plan)
        matches = []
        for number, *cells in found.rows.limit(most).collect():
            ids = cells[: plan.width]
            for place, text in zip(found.computed, cells[plan.width :], strict=True):
                ids[place] = ids[place] if text is None else self._id_of(text)
            matches.append((number, dict[Term, Term](zip(outputs[number], map(str, ids), strict=False))))
        return matches

    def by_rows(self, aggregation: Aggregation) -> Aggregation:
        return by_rows(aggregation, self._version.facts.statistics(self._version.ids).rows)

    def texts(self, terms: Collection[Term]) -> dict[str, str | None]:
        """The text of each id, or None for a null."""
        ids = [int(str(term)) for term in terms]
        texts = {number: text for text, number in self._reader.unstored.items()}
        texts |= self._reader.executor.texts({number for number in ids if number >= 0})
        return {str(number): texts.get(number) for number in ids}

    def as_ids(self, terms: Iterable[Term]) -> Values:
        """The constants among the terms, with their ids."""
        constants = self._constants_in(self.era)
        return {term: str(constants[term]) for term in terms if not isinstance(term, Variable) and term != ANY}

    def encoded(self, body: Body) -> Body:
        literals = body.under(self.as_ids(body.constants)).literals
        return Body(
            replace(each, body=self.encoded(each.body)) if isinstance(each, Aggregation) else each for each in literals
        )

    def _matcher(self, bodies: Sequence[Body], views: Mapping[str, Rows]) -> Matcher:
        stand_ins = {term: int(term) for body in bodies for term in body.constants}
        spellings = self.texts(stand_ins) if any(body.reads_values for body in bodies) else {}
        values = self._reader.executor.values._replace(spellings=spellings)
        return Matcher(self.store, LevelSet(), {}, stand_ins, values, views)

    def _id_of(self, text: str) -> int:
        """A value that was computed on the way may be stored nowhere. It then gets an id as a query's constants do."""
        unstored = self._reader.unstored
        stored = {} if text in unstored else self._reader.names.look_up(self.store, [text])
        return stored[text] if stored else unstored.setdefault(text, term_ids.FIRST_OF_QUERY + len(unstored))

    def _count(self, predicate: str) -> int:
        return max(1, self._version.facts.counts[Age.ALL][self._version.ids[predicate]])

    def _final_rows(self, atom: Atom) -> Rows | None:
        """Without those that merges replaced, which an aggregate must not count."""
        number = self._version.ids.get(atom.predicate)
        return None if number is None else self._version.facts.rows(self.store, [number], len(atom.terms))

    def _rows(self, atom: Atom, moment: Moment) -> Rows | None:
        """The predicate's rows (t0, ..., level)."""
        if (number := self._version.ids.get(atom.predicate)) is None:
            return None
        arity = len(atom.terms)
        facts = self._version.facts
        columns = [*term_columns(arity), "level"]
        earlier = LevelSet(tuple(table for table in facts.reading if table.first < moment.level))
        sources = [earlier.rows(self.store, [number], arity, level=True)]
        sources += [
            self.store.read(merge.retired).where(f"p = {number}")
            for merge in self._merges
            if number in self._retired_of(merge.retired)
        ]
        parts = [rows.where(f"level < {moment.level}") for rows in sources if rows is not None]
        current = LevelSet(moment.merge.before if moment.merge else ()).rows(self.store, [number], arity, level=True)
        if current is not None:
            parts.append(current)
        return union([rows.select(*columns) for rows in parts]) if parts else None

    def _retired_counts(self, path: str) -> dict[int, int]:
        return {row[0]: row[1] for row in self.store.read(path).aggregate(["p"], "count(*)").collect()}


def _having(rows: Rows, fact: Atom, letter: str = "t") -> Rows:
    return rows.where(" AND ".join(f"{letter}{i} = {term}L" for i, term in enumerate(fact.terms)) or "true")
