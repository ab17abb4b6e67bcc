"""`Bags`: one step of a chase by clouds. docs/theory/clouds.md has the terms.

A trigger's frontier is in the columns a0, a1, ..., and that of its bag in b0, b1, ...
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from chaseplan.plan.cloud_planner import FINGERPRINT
from chaseplan.plan.operators import Bags
from chaseplan.plan.statistics import Age
from lakechase.execution import term_ids
from lakechase.execution.steps.fact_rows import NewFacts, new_rows
from lakechase.execution.steps.joins import Matcher
from lakechase.relations.rows import Rows, union
from lakechase.store.fact_table import Table, term_columns
from lakechase.store.level_set import select

# Of an MD5, for each number of a fingerprint. Sums of so few bits cannot overflow.
_HEX_DIGITS = 7
_Tables = Sequence[tuple[Table, list[int]]]


class Opened(NamedTuple):
    facts: list[NewFacts]
    nulls: int
    next_base: int


class BagStep:
    def __init__(self, matcher: Matcher, plan: Bags) -> None:
        self._matcher = matcher
        self._store = matcher.store
        self._facts = matcher.facts
        self._plan = plan
        self._a = term_columns(plan.width, "a")
        self._b = term_columns(plan.width, "b")
        self._prints = term_columns(FINGERPRINT, "s")
        # The tables that hold a null of this stage, each with the predicates of clouds that do.
        held = [(table, [p for p in table.ranges if p in plan.shared]) for table in self._facts.reading]
        held = [(t, [p for p in own if min(t.ranges[p][0]) <= -plan.fixed_base]) for t, own in held]
        self._tables = [(table, predicates) for table, predicates in held if predicates]
        kept = [(table, [p for p in own if p not in plan.left_out]) for table, own in self._tables]
        # Those whose facts make up a cloud. A bag passes the others back too.
        self._inherited = [(table, predicates) for table, predicates in kept if predicates]
        self._predicates = sorted({p for _, predicates in self._tables for p in predicates})
        self._terms = term_columns(max((plan.shared[p] for p in self._predicates), default=0))

    def passed_on(self) -> list[NewFacts]:
        """What the bags have found about their frontiers, for their triggers; and the triggers that need no bag."""
        parts = []
        links = self._stored(self._plan.links, [*self._a, *self._b])
        if links is not None and self._tables:
            found = self._moved(self._tables, links, self._b, self._a, [])
            parts.append(self._new(found, self._predicates, len(self._terms)))
        if self._waiting is not None:
            fixed = self._waiting.where(self._all_fixed(self._a))
            parts.append(self._new(_as_facts(fixed, "rule", self._a), self._plan.opened, self._plan.width))
        return parts

    def opened(self, base: int) -> Opened:
        """A link for each other trigger, and a bag for each cloud that has none."""
        if self._waiting is None or not self._tables:
            return Opened([], 0, base)
        triggers = self._store.materialise(
            self._with_fingerprints(self._waiting.where(f"NOT ({self._all_fixed(self._a)})"))
        )
        known = self._stored(self._plan.bags, [*self._prints, *self._b])
        fresh = triggers if known is None else triggers.join(known.select(*self._prints), self._prints, "anti")
        new = self._with_copies(fresh.greatest_by_key(self._prints, [*self._prints, "rule", *self._a]), base)
        copies = " + ".join(f"IF({self._is_first_null(self._a, j)}, 1, 0)" for j in range(self._plan.width))
        least, nulls = new.aggregate([], "min(minted)", f"sum({copies})").collect()[0]
        bags = union([rows.select(*self._prints, *self._b) for rows in (known, new) if rows is not None])
        links = _as_facts(triggers.join(bags, self._prints), f"{self._plan.links}L", [*self._a, *self._b])
        parts = [self._new(links, [self._plan.links], 2 * self._plan.width)]
        if least is None:
            return Opened(parts, 0, base)
        noted = _as_facts(new, f"{self._plan.bags}L", [*self._prints, *self._b])
        parts += [
            NewFacts(noted, FINGERPRINT + self._plan.width, self._sizes([self._plan.bags])),
            NewFacts(_as_facts(new, "rule", self._b), self._plan.width, self._sizes(self._plan.opened)),
        ]
        if self._inherited:
            cloud = self._moved(self._inherited, new, self._a, self._b, [])
            parts.append(NewFacts(cloud, len(self._terms), self._sizes(self._predicates)))
        return Opened(parts, int(nulls), term_ids.base_after(least, self._plan.width))

    @cached_property
    def _waiting(self) -> Rows | None:
        if self._plan.waiting is None:
            return None
        frontier = (f"t{j} AS {column}" for j, column in enumerate(self._a))
        return self._store.materialise(self._matcher.rows(self._plan.waiting).select("p AS rule", *frontier))

    def _with_fingerprints(self, triggers: Rows) -> Rows:
        """A sum of hashes of the cloud's facts, in which each null of the frontier is replaced by its place there."""
        places = [self._first_place(j, lambda i: f"{term_ids.BELOW_ALL_NULLS - i}L") for j in range(self._plan.width)]
        triggers = triggers.select("*", *(f"{place} AS {b}" for place, b in zip(places, self._b, strict=True)))
        key = ["rule", *self._a]
        # Bags from before a restart of the stage no longer count, so its base is hashed too.
        hashes = triggers.select(*key, _hash([f"-{self._plan.fixed_base}L", "rule", *self._b]))
        if self._inherited:
            facts = self._moved(self._inherited, triggers, self._a, self._b, key)
            hashes = union([hashes, facts.select(*key, _hash(["p", *self._terms]))])
        numbers = (hashes.from_hex(f"substr(digest, {1 + i * _HEX_DIGITS}, {_HEX_DIGITS})") for i in range(FINGERPRINT))
        hashes = hashes.select(
            *key, *(f"{number} AS {name}" for number, name in zip(numbers, self._prints, strict=True))
        )
        return hashes.aggregate(key, *(f"CAST(sum({name}) AS BIGINT) AS {name}" for name in self._prints))

    def _with_copies(self, triggers: Rows, base: int) -> Rows:
        """With a frontier that has fresh nulls in place of this stage's."""
        first = term_ids.first_null("serial", base, self._plan.width)
        minted = self._store.materialise(
            triggers.numbered("serial").select(*self._prints, "rule", *self._a, f"{first} AS minted")
        )
        copies = [self._first_place(j, lambda i: term_ids.later_null("minted", i)) for j in range(self._plan.width)]
        return minted.select("*", *(f"{copy} AS {b}" for copy, b in zip(copies, self._b, strict=True)))

    def _first_place(self, j: int, for_place: Callable[[int], str]) -> str:
        """SQL for a term of the frontier if it is fixed, and else for what stands for the first place that holds it."""
        cases = " ".join(f"WHEN a{i} = a{j} THEN {for_place(i)}" for i in range(j + 1))
        return f"CASE WHEN {self._is_fixed(f'a{j}')} THEN a{j} {cases} END"

    def _moved(
        self, tables: _Tables, pairs: Rows, source: Sequence[str], target: Sequence[str], keep: Sequence[str]
    ) -> Rows:
        """The facts about each source frontier as rows (p, t0, ...), with the target's terms in place of its own."""
        width = len(self._terms)
        parts = [select(self._store, t, own, width).where(f"p IN ({','.join(map(str, own))})") for t, own in tables]
        # A fact is found by its youngest null.
        facts = union(parts).select("p", *self._terms, f"least({', '.join(self._terms)}, 0L) AS anchor")
        facts = facts.where(f"NOT ({self._is_fixed('anchor')})")
        anchors = [
            pairs.where(self._is_first_null(source, j)).select("*", f"{own} AS anchor") for j, own in enumerate(source)
        ]
        cells = []
        for term in self._terms:
            cases = " ".join(f"WHEN {term} = {one} THEN {other}" for one, other in zip(source, target, strict=True))
            cells.append(f"CASE WHEN {self._is_fixed(term)} THEN {term} {cases} END AS moved_{term}")
        moved = union(anchors).join(facts, ["anchor"]).select(*keep, "CAST(p AS BIGINT) AS p", *cells)
        inside = moved.where(" AND ".join(f"moved_{term} IS NOT NULL" for term in self._terms))
        return inside.select(*keep, "p", *(f"moved_{term} AS {term}" for term in self._terms))

    def _stored(self, predicate: int, columns: Sequence[str]) -> Rows | None:
        rows = self._facts.rows(self._store, [predicate], len(columns))
        return None if rows is None else rows.select(*(f"t{i} AS {column}" for i, column in enumerate(columns)))

    def _new(self, rows: Rows, predicates: Sequence[int], width: int) -> NewFacts:
        known = self._facts.rows(self._store, predicates, width)
        return NewFacts(new_rows(rows, predicates, width, known, distinct=True), width, self._sizes(predicates))

    def _sizes(self, predicates: Sequence[int]) -> Counter[int]:
        return Counter({predicate: max(1, self._facts.counts[Age.ALL][predicate]) for predicate in predicates})

    def _is_fixed(self, term: str) -> str:
        return term_ids.is_older_than(term, self._plan.fixed_base)

    def _all_fixed(self, frontier: Sequence[str]) -> str:
        return " AND ".join(map(self._is_fixed, frontier))

    def _is_first_null(self, frontier: Sequence[str], j: int) -> str:
        return " AND ".join(
            [f"NOT ({self._is_fixed(frontier[j])})", *(f"{other} <> {frontier[j]}" for other in frontier[:j])]
        )


def _as_facts(rows: Rows, predicate: str, columns: Sequence[str]) -> Rows:
    return rows.select(f"{predicate} AS p", *(f"{column} AS t{i}" for i, column in enumerate(columns)))


def _hash(numbers: Sequence[str]) -> str:
    """Zeros are left out, since a fact has more padding once a wider predicate holds a null."""
    cells = (f"IF({number} = 0, '', concat(' {i}:', CAST({number} AS STRING)))" for i, number in enumerate(numbers))
    return f"md5(concat({', '.join(cells)})) AS digest"
