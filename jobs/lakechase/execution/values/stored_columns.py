"""The stored columns from which variables have their terms: what they hold, and their texts."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from chaseplan.model.terms import Atom, Variable
from chaseplan.plan.operators import Scan
from chaseplan.plan.statistics import Age
from chaseplan.values.profile import ANYTHING, Profile
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.scans import Scanner
from lakechase.execution.values.profiles import ColumnKey, Profiles, profile_of
from lakechase.execution.values.valued_rows import Column
from lakechase.relations.rows import Rows


class StoredColumns:
    def __init__(self, scanner: Scanner, dictionary: Dictionary, profiles: Profiles) -> None:
        self._scanner = scanner
        self._store = scanner.store
        self._dictionary = dictionary
        self._profiles = profiles

    def column(self, scan: Scan, variable: Variable) -> Column:
        """Where the variable stands in the scan's facts."""

        def profile() -> Profile:
            return self.profile(scan.atom, variable)

        def entries() -> Rows:
            if scan.atom.predicate in self._scanner.views:
                return self._dictionary.entries(self._store, _terms(self._scanner, scan, variable).distinct())
            stored = self.stored_entries(scan, variable)
            if not profile().has_inline:
                return stored
            return self._dictionary.entries(self._store, _terms(self._scanner, scan, variable).distinct(), stored)

        return Column(profile, entries)

    def profile(self, atom: Atom, variable: Variable) -> Profile:
        """Of the terms that the variable has in all the facts that fit the atom."""
        if atom.predicate in self._scanner.views:
            return ANYTHING
        whole = Scan(atom, Age.ALL, 0)

        def look(paths: Collection[str]) -> Profile:
            tables = frozenset(n for n, table in enumerate(self._scanner.facts.reading) if table.path in paths)
            scan = whole._replace(tables=tables)
            terms = self._also_buried(scan, variable)
            return profile_of(self._store, self._dictionary, terms, lambda: self.stored_entries(scan, variable))

        return self._profiles.of(self._column_key(atom, variable), self._paths_read(whole), look)

    def stored_entries(self, scan: Scan, variable: Variable) -> Rows:
        """The rows (id, text) of the variable's constants that are not inline, and perhaps of some more.

        The profile, the rules of a level and the checks all ask for these, so they are found once.
        """

        def find() -> Rows:
            terms = self._also_buried(scan._replace(until=None), variable)
            return self._dictionary.stored_entries(self._store, terms)

        return self._store.shared((self._column_key(scan.atom, variable), self._paths_read(scan)), find)

    def _also_buried(self, scan: Scan, variable: Variable) -> Rows:
        """The variable's terms as rows (id). What is found of them is kept by path, so it must ignore tombstones."""
        return _terms(replace(self._scanner, facts=self._scanner.facts.with_buried()), scan, variable)

    def _column_key(self, atom: Atom, variable: Variable) -> ColumnKey:
        member = self._scanner.member(atom, [])
        return ColumnKey(self._scanner.ids[atom.predicate], member.columns[variable], member.equal)

    def _paths_read(self, scan: Scan) -> frozenset[str]:
        return frozenset(table.path for table in self._scanner.tables_read(scan._replace(until=None)))


def _terms(scanner: Scanner, scan: Scan, variable: Variable) -> Rows:
    return scanner.shape(scanner.scan([scan]), [[variable]], ["id"])
