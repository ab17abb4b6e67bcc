"""`Scan` as rows: the stored facts that fit some atoms. The bodies of a batch share one scan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from chaseplan.model.terms import ANY, Atom, Variable
from chaseplan.plan.batching import padded
from chaseplan.plan.operators import Output, Scan
from chaseplan.plan.statistics import Age
from lakechase.execution.steps.rule_table import Case, Value, spread
from lakechase.execution.values.id_ranges import IdRanges
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.level_set import LevelSet, is_exact, select_all
from lakechase.store.lookup import Probe
from lakechase.store.table_io import TableIO

# Added to the predicate's id of a new fact, where the bodies of a batch must tell it from an old one.
_NEW_OFFSET = 1 << 22


class Member(NamedTuple):
    """Which rows of a shared query belong to one body, and which columns hold its variables."""

    keys: list[int]
    equal: tuple[tuple[Value, Value], ...]
    columns: dict[Variable, str]


class SharedRows(NamedTuple):
    rows: Rows
    # The column that tells whose a row is.
    key: str
    members: list[Member]
    # Whether every row belongs to some member.
    exact: bool = True


@dataclass(frozen=True)
class Scanner:
    """`constants` gives the ids of texts, and `views` stand in for some predicates."""

    store: TableIO
    facts: LevelSet
    ids: Mapping[str, int]
    constants: Mapping[str, int]
    views: Mapping[str, Rows]
    # Facts outside these ranges may be left out.
    ranges: IdRanges

    def scan(self, scans: Sequence[Scan]) -> SharedRows:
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
        members = [self.member(scan.atom, own_keys) for scan, own_keys in zip(scans, keys, strict=True)]
        return SharedRows(self._within_ranges(union(parts), members[0]), "p", members, exact)

    def _within_ranges(self, rows: Rows, member: Member) -> Rows:
        """Only a body that is alone in its batch has ranges."""
        for variable in self.ranges.keys() & member.columns.keys():
            low, high = self.ranges[variable]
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

    def member(self, atom: Atom, keys: list[int]) -> Member:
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
        return Member(keys, tuple(equal), columns)

    def partners(self, scan: Scan, on: Sequence[Variable], probe: Probe) -> tuple[Rows, SharedRows]:
        """The probe's rows, and those of the scan that a join on these variables needs."""
        predicate = self.ids[scan.atom.predicate]
        member = self.member(scan.atom, [predicate])
        key = [member.columns[variable] for variable in on]
        lookup = self.facts.lookup(self.store, self.tables_read(scan), predicate, len(scan.atom.terms), key)
        probing, stored = self.store.partners(lookup, probe)
        return probing, SharedRows(self._within_ranges(stored, member), "p", [member])

    def tables_read(self, scan: Scan) -> list[Table]:
        predicate = self.ids[scan.atom.predicate]
        holding = [(number, table) for number, table in enumerate(self.facts.reading) if predicate in table.counts]
        return [table for number, table in holding if _reads(scan, number, table, self.facts.age(table))]

    def shape(self, shared: SharedRows, outputs: Sequence[Sequence[Output]], names: Sequence[str]) -> Rows:
        """Each member's rows, with its own outputs in the named columns."""
        cases = []
        for member, cells in zip(shared.members, outputs, strict=True):
            values = tuple([self._value(cell, member) for cell in cells])
            cases += [Case(key, member.equal, values) for key in member.keys]
        return spread(shared.rows, shared.key, list(dict.fromkeys(cases)), names, exact=shared.exact)

    def _value(self, output: Output, member: Member) -> Value:
        if isinstance(output, Variable):
            return member.columns[output]
        return self.constants[output] if isinstance(output, str) else output


def _reads(scan: Scan, number: int, table: Table, age: Age) -> bool:
    if scan.until is not None and table.first > scan.until:
        return False
    return scan.age in (age, Age.ALL) and (scan.tables is None or number in scan.tables)
