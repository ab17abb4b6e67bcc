"""`Scan`, `Join`, `Project` and `Union` as rows. The bodies of a batch share one query at every step."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import NamedTuple, cast

from chaseplan.model.terms import ANY, Atom, Variable, variables
from chaseplan.plan.batching import padded
from chaseplan.plan.operators import (
    Batch,
    Join,
    JoinKind,
    JoinSide,
    Matches,
    Narrowest,
    OneRow,
    Output,
    Project,
    Scan,
    ScanTriggers,
    Union,
    Valued,
)
from chaseplan.plan.statistics import Age
from chaseplan.values.profile import ANYTHING, Profile
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.rule_table import Case, Value, spread
from lakechase.execution.values.computed_ids import with_ids
from lakechase.execution.values.id_ranges import NO_RANGES, IdRanges
from lakechase.execution.values.profiles import ColumnKey, Profiles, profile_of
from lakechase.execution.values.projection import Projection, projected, with_texts
from lakechase.execution.values.value_steps import ValueSteps
from lakechase.execution.values.valued_rows import Column, ValueContext, ValuedRows
from lakechase.relations.rows import How, Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.level_set import LevelSet, is_exact, select_all
from lakechase.store.lookup import Probe
from lakechase.store.table_io import TableIO

# Added to the predicate's id of a new fact, where the bodies of a batch must tell it from an old one.
_NEW_OFFSET = 1 << 22
_HOW: dict[JoinKind, How] = {JoinKind.INNER: "inner", JoinKind.SEMI: "semi", JoinKind.ANTI: "anti"}


class _Member(NamedTuple):
    """Which rows of a shared query belong to one body, and which columns hold its variables."""

    keys: list[int]
    equal: tuple[tuple[Value, Value], ...]
    columns: dict[Variable, str]


class _SharedRows(NamedTuple):
    rows: Rows
    # The column that tells whose a row is.
    key: str
    members: list[_Member]
    # Whether every row belongs to some member.
    exact: bool = True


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
        self._ranges: IdRanges = NO_RANGES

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

    def column(self, scan: Scan, variable: Variable) -> Column:
        """Where the variable stands in the scan's facts."""
        dictionary = self._values.dictionary

        def profile() -> Profile:
            return self.profile(scan.atom, variable)

        def entries() -> Rows:
            if scan.atom.predicate in self.views:
                return dictionary.entries(self.store, self.id_rows(scan, [variable], ["id"]).distinct())
            stored = self.stored_entries(scan, variable)
            if not profile().has_inline:
                return stored
            return dictionary.entries(self.store, self.id_rows(scan, [variable], ["id"]).distinct(), stored)

        return Column(profile, entries)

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
        matcher._ranges = ranges
        return self._shape(matcher._run([source], None), [held or [0]], names)

    def partner_rows(self, scan: Scan, names: Mapping[Variable, str], other: Rows, on: Mapping[Variable, str]) -> Rows:
        """The scan's facts in the columns `names`, or just those that agree with the `other` rows in the columns `on`.

        The other rows come from the new facts.
        """
        probe = Probe(other.select(*on.values()), tuple(on.values()), self.facts.counts[Age.NEW].total())
        _, shared = self._partners(scan, list(on), probe)
        return self._shape(shared, [list(names)], list(names.values()))

    def profile(self, atom: Atom, variable: Variable) -> Profile:
        """Of the terms that the variable has in all the facts that fit the atom."""
        if atom.predicate in self.views:
            return ANYTHING
        whole = Scan(atom, Age.ALL, 0)

        def look(paths: Collection[str]) -> Profile:
            tables = frozenset(n for n, table in enumerate(self.facts.reading) if table.path in paths)
            scan = whole._replace(tables=tables)
            terms = self._also_buried(scan, variable)
            return profile_of(self.store, self._values.dictionary, terms, lambda: self.stored_entries(scan, variable))

        return self._values.profiles.of(self._column_key(atom, variable), self._paths_read(whole), look)

    def stored_entries(self, scan: Scan, variable: Variable) -> Rows:
        """The rows (id, text) of the variable's constants that are not inline, and perhaps of some more.

        The profile, the rules of a level and the checks all ask for these, so they are found once.
        """

        def find() -> Rows:
            terms = self._also_buried(scan._replace(until=None), variable)
            return self._values.dictionary.stored_entries(self.store, terms)

        return self.store.shared((self._column_key(scan.atom, variable), self._paths_read(scan)), find)

    def _also_buried(self, scan: Scan, variable: Variable) -> Rows:
        """The variable's terms as rows (id). What is found of them is kept by path, so it must ignore tombstones."""
        matcher = copy(self)
        matcher.facts = self.facts.with_buried()
        return matcher.id_rows(scan, [variable], ["id"])

    def _column_key(self, atom: Atom, variable: Variable) -> ColumnKey:
        member = self._member(atom, [])
        return ColumnKey(self.ids[atom.predicate], member.columns[variable], member.equal)

    def _paths_read(self, scan: Scan) -> frozenset[str]:
        return frozenset(table.path for table in self._tables_read(scan._replace(until=None)))

    def _tables_read(self, scan: Scan) -> list[Table]:
        predicate = self.ids[scan.atom.predicate]
        holding = [(number, table) for number, table in enumerate(self.facts.reading) if predicate in table.counts]
        return [table for number, table in holding if _reads(scan, number, table, self.facts.age(table))]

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
        return ValueSteps(context, self, is_stored=is_stored)

    def _project(self, batch: Batch, width: int, triggers: Rows | None) -> Rows:
        shared = self._run(cast("list[Matches]", [project.source for project in batch]), triggers)
        outputs = [(project.tag, *padded(project.outputs, width)) for project in batch]
        return self._shape(shared, outputs, ["p", *term_columns(width)])

    def _run(self, sources: Sequence[Matches], triggers: Rows | None) -> _SharedRows:
        """The same step of each body in a batch. They are all operators of one kind."""
        match sources[0]:
            case Scan():
                return self._scan(cast("Sequence[Scan]", sources))
            case Join():
                return self._join(cast("Sequence[Join]", sources), triggers)
            case Narrowest() as only:
                return self._narrowest(only, triggers)
            case ScanTriggers():
                assert triggers is not None
                members = [_trigger_member(scan) for scan in cast("Sequence[ScanTriggers]", sources)]
                return _SharedRows(triggers, "p", members, exact=False)
            case OneRow():
                return _SharedRows(self.store.numbers(1), "id", [_Member([0], (), {})] * len(sources))

    def _scan(self, scans: Sequence[Scan]) -> _SharedRows:
        width = max(len(scan.atom.terms) for scan in scans)
        several_ages = len({scan.age for scan in scans}) > 1
        keys: list[list[int]] = [[] for _ in scans]
        stored = [
            (scan, self.ids[scan.atom.predicate], own_keys)
            for scan, own_keys in zip(scans, keys, strict=True)
            if scan.atom.predicate not in self.views
        ]
        # For each offset: the tables that are read, and the predicates that are wanted of them.
        read: dict[int, tuple[list[Table], set[int]]] = {}
        for number, table in enumerate(self.facts.reading):
            age = self.facts.age(table)
            offset = _NEW_OFFSET if several_ages and age is Age.NEW else 0
            wanted = set()
            for scan, predicate, own_keys in stored:
                if predicate in table.counts and _reads(scan, number, table, age):
                    wanted.add(predicate)
                    if offset + predicate not in own_keys:
                        own_keys.append(offset + predicate)
            if wanted:
                tables, predicates = read.setdefault(offset, ([], set()))
                tables.append(table)
                predicates.update(wanted)
        parts = [self._of_tables(*each, width, offset, scans[0].until) for offset, each in read.items()]
        exact = all(is_exact(t, wanted & t.counts.keys()) for tables, wanted in read.values() for t in tables)
        for number, scan in enumerate(scans):
            if scan.atom.predicate in self.views:
                keys[number].append(-1 - number)
                parts.append(self._view(scan.atom, -1 - number, width))
        members = [self._member(scan.atom, own_keys) for scan, own_keys in zip(scans, keys, strict=True)]
        return _SharedRows(self._within_ranges(union(parts), members[0]), "p", members, exact)

    def _within_ranges(self, rows: Rows, member: _Member) -> Rows:
        """Only a body that is alone in its batch has ranges."""
        for variable in self._ranges.keys() & member.columns.keys():
            low, high = self._ranges[variable]
            rows = rows.where(f"{member.columns[variable]} BETWEEN {low}L AND {high}L")
        return rows

    def _of_tables(self, tables: list[Table], wanted: set[int], width: int, offset: int, until: int | None) -> Rows:
        if until is None or tables[-1].last <= until:
            return select_all(self.store, tables, wanted, width, offset=offset)
        rows = select_all(self.store, tables, wanted, width, offset=offset, level=True)
        return rows.where(f"level <= {until}").select("p", *term_columns(width))

    def _view(self, atom: Atom, key: int, width: int) -> Rows:
        columns = padded(term_columns(len(atom.terms)), width)
        terms = (f"CAST({column} AS BIGINT) AS t{i}" for i, column in enumerate(columns))
        return self.views[atom.predicate].select(f"{key} AS p", *terms)

    def _member(self, atom: Atom, keys: list[int]) -> _Member:
        columns: dict[Variable, str] = {}
        equal: list[tuple[Value, Value]] = []
        for column, term in zip(term_columns(len(atom.terms)), atom.terms, strict=True):
            if term == ANY:
                continue
            if not isinstance(term, Variable):
                equal.append((column, self.constants[term]))
            elif term in columns:
                equal.append((column, columns[term]))
            else:
                columns[term] = column
        return _Member(keys, tuple(equal), columns)

    def _join(self, joins: Sequence[Join], triggers: Rows | None) -> _SharedRows:
        on = term_columns(max(len(join.on) for join in joins), "k")
        # The column `m` numbers the bodies. One body needs it only as the key of a product.
        if len(joins) > 1 or not on:
            on = ["m", *on]
        left, right = self._sides(joins, on, triggers)
        members = [
            _Member([number], (), _named(join.on, "k") | _named(join.left.keep, "a") | _named(join.right.keep, "b"))
            for number, join in enumerate(joins)
        ]
        how = _HOW[joins[0].kind]
        if how == "semi" and all(map(_has_one_partner_at_most, joins)):
            # Both engines can hash either side of an inner join at no further cost.
            how = "inner"
        return _SharedRows(left.join(right, on, how, hash_other=joins[0].hash_right), "m", members)

    def _narrowest(self, plan: Narrowest, triggers: Rows | None) -> _SharedRows:
        """Such a body is alone in its batch."""
        columns = _named(plan.held, "h")
        rows = self._shape(self._run([plan.source], triggers), [plan.held], list(columns.values()))
        conditions = []
        for number, rival in enumerate(plan.rivals):
            shared = [variable for variable in variables([rival.atom]) if variable in columns]
            keys = [columns[variable] for variable in shared]
            partners = self._shape(self._scan([rival]), [shared], keys).aggregate(keys, f"count(*) AS n{number}")
            rows = rows.join(partners, keys, hash_other=True)
            if number != plan.chosen:
                conditions.append(f"n{plan.chosen} {'<' if number < plan.chosen else '<='} n{number}")
        return _SharedRows(rows.where(" AND ".join(conditions)), "m", [_Member([0], (), columns)])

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
            rows[other], shared = self._partners(cast("Scan", sides[by_key][0].source), joins[0].on, probe)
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

    def _partners(self, scan: Scan, on: Sequence[Variable], probe: Probe) -> tuple[Rows, _SharedRows]:
        predicate = self.ids[scan.atom.predicate]
        member = self._member(scan.atom, [predicate])
        key = [member.columns[variable] for variable in on]
        lookup = self.facts.lookup(self.store, self._tables_read(scan), predicate, len(scan.atom.terms), key)
        probing, stored = self.store.partners(lookup, probe)
        return probing, _SharedRows(self._within_ranges(stored, member), "p", [member])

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
        self, joins: Sequence[Join], sides: Sequence[JoinSide], shared: _SharedRows, on: list[str], letter: str
    ) -> Rows:
        key_width = max(len(join.on) for join in joins)
        width = max(len(side.keep) for side in sides)
        outputs = []
        for number, (join, side) in enumerate(zip(joins, sides, strict=True)):
            cells = (*padded(join.on, key_width), *padded(side.keep, width))
            outputs.append((number, *cells) if "m" in on else cells)
        rows = self._shape(shared, outputs, on + term_columns(width, letter))
        return rows.distinct() if sides[0].distinct else rows

    def _shape(self, shared: _SharedRows, outputs: Sequence[Sequence[Output]], names: Sequence[str]) -> Rows:
        """Each member's rows, with its own outputs in the named columns."""
        cases = []
        for member, cells in zip(shared.members, outputs, strict=True):
            values = tuple([self._value(cell, member) for cell in cells])
            cases += [Case(key, member.equal, values) for key in member.keys]
        return spread(shared.rows, shared.key, list(dict.fromkeys(cases)), names, exact=shared.exact)

    def _value(self, output: Output, member: _Member) -> Value:
        if isinstance(output, Variable):
            return member.columns[output]
        return self.constants[output] if isinstance(output, str) else output


def _reads(scan: Scan, number: int, table: Table, age: Age) -> bool:
    if scan.until is not None and table.first > scan.until:
        return False
    return scan.age in (age, Age.ALL) and (scan.tables is None or number in scan.tables)


def _has_one_partner_at_most(join: Join) -> bool:
    """No fact is stored twice."""
    right = join.right.source
    return isinstance(right, Scan) and len(variables([right.atom])) == len(join.on)


def _trigger_member(scan: ScanTriggers) -> _Member:
    return _Member([scan.tag], (), {term: f"t{i}" for i, term in enumerate(scan.terms) if isinstance(term, Variable)})


def _named(held: Sequence[Variable], letter: str) -> dict[Variable, str]:
    return dict(zip(held, term_columns(len(held), letter), strict=True))
