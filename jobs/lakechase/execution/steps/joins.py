"""`Join`, `Project` and `Union` as rows. The bodies of a batch share one query at every step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, cast

from chaseplan.model.terms import Variable, variables
from chaseplan.plan.batching import padded
from chaseplan.plan.operators import (
    Batch,
    Join,
    JoinKind,
    JoinSide,
    Matches,
    Narrowest,
    OneRow,
    Project,
    Scan,
    ScanTriggers,
    Union,
    Valued,
)
from chaseplan.plan.statistics import Age
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.scans import Member, Scanner, SharedRows
from lakechase.execution.values.computed_ids import with_ids
from lakechase.execution.values.id_ranges import NO_RANGES, IdRanges
from lakechase.execution.values.profiles import Profiles
from lakechase.execution.values.projection import Projection, projected, with_texts
from lakechase.execution.values.stored_columns import StoredColumns
from lakechase.execution.values.value_steps import ValueSteps
from lakechase.execution.values.valued_rows import ValueContext, ValuedRows
from lakechase.relations.rows import How, Rows, union
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet
from lakechase.store.lookup import Probe
from lakechase.store.table_io import TableIO

_HOW: dict[JoinKind, How] = {JoinKind.INNER: "inner", JoinKind.SEMI: "semi", JoinKind.ANTI: "anti"}


class Values(NamedTuple):
    """What it takes to get from ids to values."""

    dictionary: Dictionary
    # Nulls nearer to zero than this came with the input.
    input_base: int
    # For constants that only stand for an id: the text of that id, or None for a null.
    spellings: Mapping[str, str | None]
    profiles: Profiles
    # Whether a group whose values are all unknown has a row. Such rows cannot be stored.
    keeps_unknown_results: bool = False


class Matcher:
    """Runs plans on the facts. `constants` gives the ids of texts, and `views` stand in for some predicates."""

    def __init__(
        self,
        store: TableIO,
        facts: LevelSet,
        ids: Mapping[str, int],
        constants: Mapping[str, int],
        values: Values,
        views: Mapping[str, Rows] | None = None,
    ) -> None:
        self.store = store
        self.facts = facts
        self.ids = ids
        self.constants = constants
        self._values = values
        self.views = views or {}
        self._scanner = Scanner(store, facts, ids, constants, self.views, NO_RANGES)
        self.columns = StoredColumns(self._scanner, values.dictionary, values.profiles)

    @property
    def has_merged_names(self) -> bool:
        return bool(self._values.dictionary.table.names)

    def rows(self, plan: Union, triggers: Rows | None = None) -> Rows:
        """The rows (p, t0, ...), with the tag in `p`. Computed values are added to the dictionary."""
        projections = [projected(*each, plan.width, is_stored=True) for each in self._valued(plan, is_stored=True)]
        parts = [*self._of_ids(plan, triggers), *(each.rows for each in projections if not each.computed)]
        if computing := [each for each in projections if each.computed]:
            computed = with_texts(computing, plan.width, self.store.dialect)
            parts.append(with_ids(self._values.dictionary, self.store, computed, plan.width, self.facts.level + 1))
        return union(parts)

    def rows_with_texts(self, plan: Union) -> Projection:
        """As `rows`, but nothing is written. A computed value has its text in x0, x1, ..., which is else NULL."""
        parts = [projected(*each, plan.width, is_stored=False) for each in self._valued(plan, is_stored=False)]
        parts += [Projection(rows, []) for rows in self._of_ids(plan, None)]
        return with_texts(parts, plan.width, self.store.dialect)

    def failures(self, plan: Valued) -> list[tuple[Rows, dict[Variable, str]]]:
        """The matches that meet a word for a number or have no result, with the columns of their variables' ids."""
        steps = self._value_steps(keeps_failures=True)
        steps.set_aside_failures(steps.run(plan))
        return steps.failures

    def most_rows(self, source: Matches) -> int | None:
        """A bound on the rows of the operator, if one is known."""
        if isinstance(source, Scan) and source.atom.predicate not in self.views:
            return self.facts.counts[Age.ALL][self.ids[source.atom.predicate]]
        if not isinstance(source, Join):
            return None
        left = self.most_rows(source.left.source)
        right = self.most_rows(source.right.source) if source.kind is JoinKind.INNER else 1
        return None if left is None or right is None else left * right

    def id_rows(
        self, source: Matches, held: Sequence[Variable], names: Sequence[str], ranges: IdRanges = NO_RANGES
    ) -> Rows:
        """The matches, with these variables in columns of these names. Those outside the ranges may be left out."""
        matcher = copy(self)
        matcher._scanner = replace(self._scanner, ranges=ranges)
        return self._scanner.shape(matcher._run([source], None), [held or [0]], names)

    def partner_rows(self, scan: Scan, names: Mapping[Variable, str], other: Rows, on: Mapping[Variable, str]) -> Rows:
        """The scan's facts in the columns `names`, or just those that agree with the `other` rows in the columns `on`.

        The other rows come from the new facts.
        """
        probe = Probe(other.select(*on.values()), tuple(on.values()), self.facts.counts[Age.NEW].total())
        _, shared = self._scanner.partners(scan, list(on), probe)
        return self._scanner.shape(shared, [list(names)], list(names.values()))

    def _valued(self, plan: Union, *, is_stored: bool) -> list[tuple[ValuedRows, Project]]:
        """The matches of the bodies that read values. Each such body is alone in its batch."""
        found = []
        for project, *_ in plan.batches:
            if isinstance(project.source, Valued):
                found.append((self._value_steps(is_stored=is_stored).run(project.source), project))
        return found

    def _of_ids(self, plan: Union, triggers: Rows | None) -> list[Rows]:
        """The rows of all other bodies."""
        batches = [batch for batch in plan.batches if not isinstance(batch[0].source, Valued)]
        return [self._project(batch, plan.width, triggers) for batch in batches]

    def _value_steps(self, *, is_stored: bool = False, keeps_failures: bool = False) -> ValueSteps:
        dictionary = self._values.dictionary
        least_terms = (min(least) for table in self.facts.reading for least, _ in table.ranges.values())
        context = ValueContext(
            store=self.store,
            dictionary=dictionary,
            constants=self.constants,
            input_base=self._values.input_base,
            spellings=self._values.spellings,
            keeps_failures=keeps_failures,
            merged_names=dictionary.merged_names(self.store),
            keeps_unknown_results=self._values.keeps_unknown_results,
            may_hold_invented=bool(self.views) or any(term <= -self._values.input_base for term in least_terms),
        )
        return ValueSteps(context, self, self.columns, is_stored=is_stored)

    def _project(self, batch: Batch, width: int, triggers: Rows | None) -> Rows:
        shared = self._run(cast("list[Matches]", [project.source for project in batch]), triggers)
        outputs = [(project.tag, *padded(project.outputs, width)) for project in batch]
        return self._scanner.shape(shared, outputs, ["p", *term_columns(width)])

    def _run(self, sources: Sequence[Matches], triggers: Rows | None) -> SharedRows:
        """The same step of each body in a batch. They are all operators of one kind."""
        match sources[0]:
            case Scan():
                return self._scanner.scan(cast("Sequence[Scan]", sources))
            case Join():
                return self._join(cast("Sequence[Join]", sources), triggers)
            case Narrowest() as only:
                return self._narrowest(only, triggers)
            case ScanTriggers():
                assert triggers is not None
                members = [_trigger_member(scan) for scan in cast("Sequence[ScanTriggers]", sources)]
                return SharedRows(triggers, "p", members, exact=False)
            case OneRow():
                return SharedRows(self.store.numbers(1), "id", [Member([0], (), {})] * len(sources))

    def _join(self, joins: Sequence[Join], triggers: Rows | None) -> SharedRows:
        on = term_columns(max(len(join.on) for join in joins), "k")
        # The column `m` numbers the bodies. One body needs it only as the key of a product.
        if len(joins) > 1 or not on:
            on = ["m", *on]
        left, right = self._sides(joins, on, triggers)
        members = [
            Member([number], (), _named(join.on, "k") | _named(join.left.keep, "a") | _named(join.right.keep, "b"))
            for number, join in enumerate(joins)
        ]
        how = _HOW[joins[0].kind]
        if how == "semi" and all(map(_has_one_partner_at_most, joins)):
            # Both engines can hash either side of an inner join at no further cost.
            how = "inner"
        return SharedRows(left.join(right, on, how, hash_other=joins[0].hash_right), "m", members)

    def _narrowest(self, plan: Narrowest, triggers: Rows | None) -> SharedRows:
        """Such a body is alone in its batch."""
        columns = _named(plan.held, "h")
        rows = self._scanner.shape(self._run([plan.source], triggers), [plan.held], list(columns.values()))
        conditions = []
        for number, rival in enumerate(plan.rivals):
            shared = [variable for variable in variables([rival.atom]) if variable in columns]
            keys = [columns[variable] for variable in shared]
            partners = self._scanner.shape(self._scanner.scan([rival]), [shared], keys).aggregate(
                keys, f"count(*) AS n{number}"
            )
            rows = rows.join(partners, keys, hash_other=True)
            if number != plan.chosen:
                conditions.append(f"n{plan.chosen} {'<' if number < plan.chosen else '<='} n{number}")
        return SharedRows(rows.where(" AND ".join(conditions)), "m", [Member([0], (), columns)])

    def _sides(self, joins: Sequence[Join], on: list[str], triggers: Rows | None) -> tuple[Rows, Rows]:
        """The left and the right rows. Where one side is stored facts, the store is asked for them by key."""
        sides = {"a": [join.left for join in joins], "b": [join.right for join in joins]}
        by_key = None if "m" in on else self._side_by_key(joins[0])
        rows = {}
        for letter in sorted(sides.keys() - {by_key}):
            shared = self._run([side.source for side in sides[letter]], triggers)
            rows[letter] = self._side(joins, sides[letter], shared, on, letter)
        if by_key:
            (other,) = rows
            source = sides[other][0].source
            stored = source.rows if isinstance(source, Scan) else None
            probe = Probe(rows[other], tuple(on), self._new_facts_under(source), stored)
            rows[other], shared = self._scanner.partners(cast("Scan", sides[by_key][0].source), joins[0].on, probe)
            rows[by_key] = self._side(joins, sides[by_key], shared, on, by_key)
        return rows["a"], rows["b"]

    def _side_by_key(self, join: Join) -> str | None:
        """The letter of the larger side that only scans stored facts, and of which only rows with a partner matter."""
        sides = {"b": join.right.source} | ({} if join.kind is JoinKind.ANTI else {"a": join.left.source})
        sizes = {
            letter: scan.rows
            for letter, scan in sides.items()
            if isinstance(scan, Scan) and scan.age is not Age.NEW
            if scan.until is None and scan.atom.predicate not in self.views
        }
        return max(sizes, key=sizes.__getitem__, default=None)

    def _new_facts_under(self, source: Matches) -> int | None:
        """The number of new facts from which the matches start, if they do."""
        match source:
            case Scan(age=Age.NEW):
                return source.rows
            case ScanTriggers():
                return self.facts.counts[Age.NEW].total()
            case Narrowest():
                return self._new_facts_under(source.source)
            case Join():
                return self._new_facts_under(source.left.source) or self._new_facts_under(source.right.source)
        return None

    def _side(
        self, joins: Sequence[Join], sides: Sequence[JoinSide], shared: SharedRows, on: list[str], letter: str
    ) -> Rows:
        key_width = max(len(join.on) for join in joins)
        width = max(len(side.keep) for side in sides)
        outputs = []
        for number, (join, side) in enumerate(zip(joins, sides, strict=True)):
            cells = (*padded(join.on, key_width), *padded(side.keep, width))
            outputs.append((number, *cells) if "m" in on else cells)
        rows = self._scanner.shape(shared, outputs, on + term_columns(width, letter))
        return rows.distinct() if sides[0].distinct else rows


def _has_one_partner_at_most(join: Join) -> bool:
    """No fact is stored twice."""
    right = join.right.source
    return isinstance(right, Scan) and len(variables([right.atom])) == len(join.on)


def _trigger_member(scan: ScanTriggers) -> Member:
    return Member([scan.tag], (), {term: f"t{i}" for i, term in enumerate(scan.terms) if isinstance(term, Variable)})


def _named(held: Sequence[Variable], letter: str) -> dict[Variable, str]:
    return dict(zip(held, term_columns(len(held), letter), strict=True))
