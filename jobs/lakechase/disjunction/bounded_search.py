"""Disjunction over a chase that may not end: what holds on every branch of a part of it. It proves no completeness.

docs/theory/disjunction.md has the argument.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from typing import TYPE_CHECKING

from chaseplan.analysis.dependencies import derived_by, joined_in, upstream
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.prover import Prover
from chaseplan.model.queries import UCQ
from chaseplan.model.rules import EGD, TGD, Constraint
from chaseplan.model.terms import Atom
from chaseplan.plan.statistics import Age
from lakechase.disjunction.ground_program import GroundProgram, Row, Undecided, Values
from lakechase.disjunction.in_memory_facts import FactIndex
from lakechase.execution.executor import Executor
from lakechase.execution.term_ids import BELOW_ALL_NULLS
from lakechase.execution.violations import Witness
from lakechase.store.level_set import LevelSet

if TYPE_CHECKING:
    from clingo import Backend

# The stored facts that come to the driver.
MAX_FACTS = 50_000
# How many invented values may lie between a new one and the stored terms.
MAX_DEPTH = 8
# For the rules together, for the checks together, and for each query. A step tries one fact for one atom.
MAX_STEPS = 200_000
# Instances of rules: so many, and so many more for each stored fact.
MAX_INSTANCES = 20_000
INSTANCES_PER_FACT = 4
MAX_SECONDS = 10

# A rule's alternatives. A TGD has one.
Alternatives = Sequence[TGD]


class BoundedSearch(GroundProgram):
    """Instances of the rules that the `goals` and the checks depend on, from the stored facts outwards."""

    def __init__(self, executor: Executor, facts: LevelSet, prover: Prover, known: Guarantees, goals: set[str]) -> None:
        super().__init__(executor, MAX_SECONDS)
        if known.withdrawn:
            raise Undecided("some stored facts may rest on a negation that is not confirmed")
        checks = searchable_checks(prover)
        wanted = goals | joined_in(checks)
        needed = upstream(prover.with_choices, wanted)
        # The predicates that a query may read.
        self.predicates = wanted | joined_in(needed)
        rules = _alternatives(prover, set(needed))
        self._stored = FactIndex(executor.constants)
        self._possible = FactIndex(executor.constants)
        self._known_facts: set[tuple[str, Row]] = set()
        self._nulls: dict[tuple[TGD, Row], Values] = {}
        self._depths: dict[int, int] = {}
        self._null_ids = count(BELOW_ALL_NULLS - 1, -1)
        has_all = self._load(facts, prover, self.predicates | derived_by(tgd for rule in rules for tgd in rule))
        with self._control.backend() as backend:
            self._add_rules(backend, rules, known.closed if has_all else frozenset())
            self._add_checks(backend, checks)

    def answers(self, union: UCQ) -> list[Row]:
        """The answers that hold on every branch. Members with anything but positive atoms give none."""
        self._possible.steps = MAX_STEPS
        return self._certain(
            (self._row(cq.answer, values), self._open(cq.body.positive, values))
            for cq in union
            if cq.body.is_plain
            for values in self._possible.matches(cq.body.positive, {})
        )

    def _load(self, facts: LevelSet, prover: Prover, predicates: set[str]) -> bool:
        """Fetch the facts of as many levels as fit, and say whether those are all."""
        ids = self._executor.ids
        names = {ids[name]: name for name in sorted(predicates) if name in ids}
        total = sum(facts.counts[Age.ALL][number] for number in names)
        sizes = accumulate(
            sum(table.counts.get(number, 0) for table in facts.of_level(level) for number in names)
            for level in range(facts.level + 1)
        )
        levels = facts.level + 1 if total <= MAX_FACTS else sum(size <= MAX_FACTS for size in sizes)
        if not levels:
            raise Undecided(f"a bounded search starts from at most {MAX_FACTS:,} facts")
        arities = {atom.predicate: len(atom.terms) for atom in prover.program.atoms()} | dict(prover.program.arities)
        width = max((arities[name] for name in names.values()), default=0)
        rows = facts.rows(self._executor.tables.for_work(total), names, width, level=True)
        if rows is not None:
            rows = rows.where(f"level < {levels} AND p IN ({', '.join(map(str, names))})")
            # Sorted, so that a budget ends at the same place on every executor.
            for number, *terms, _ in sorted(rows.limit(MAX_FACTS).collect(), key=lambda row: (row[-1], *row[:-1])):
                name = names[number]
                row = tuple(terms[: arities[name]])
                self._known_facts.add((name, row))
                self._stored.add(name, row)
                self._possible.add(name, row)
        return total <= MAX_FACTS

    def _add_rules(self, backend: Backend, rules: Sequence[Alternatives], closed: frozenset[TGD]) -> None:
        """Round by round, so that the budget goes to what is nearest to the stored facts."""
        self._possible.steps = self._stored.steps = MAX_STEPS
        readers = defaultdict(list)
        for number, rule in enumerate(rules):
            for position, atom in enumerate(rule[0].body.positive):
                readers[atom.predicate].append((number, position))
        triggers: Iterator[tuple[int, Values]] = (
            (number, values)
            for number, rule in enumerate(rules)
            if len(rule) > 1 or rule[0] not in closed
            for values in self._possible.matches(rule[0].body.positive, {})
        )
        fired: set[tuple[int, Row]] = set()
        most = MAX_INSTANCES + INSTANCES_PER_FACT * len(self._known_facts)
        while len(fired) < most:
            new: dict[str, list[Row]] = defaultdict(list)
            for number, values in list(triggers):
                key = (number, self._row(rules[number][0].body.variables, values))
                if key not in fired and len(fired) < most:
                    fired.add(key)
                    self._fire(backend, rules[number], values, new)
            if not new:
                return
            triggers = (
                (number, values)
                for predicate, rows in new.items()
                for number, position in readers[predicate]
                for values in self._possible.matches_from(rules[number][0].body.positive, position, rows, {})
            )

    def _fire(self, backend: Backend, rule: Alternatives, values: Values, new: dict[str, list[Row]]) -> None:
        if any(next(self._stored.matches(tgd.head, values), None) is not None for tgd in rule):
            return
        depth = 1 + max((self._depths.get(values[v], 0) for tgd in rule for v in tgd.frontier), default=0)
        if depth > MAX_DEPTH and any(tgd.existentials for tgd in rule):
            return
        heads = []
        for tgd in rule:
            whole = values | self._invented(tgd, values, depth)
            for atom in tgd.head:
                self._note(backend, atom, whole, new)
            heads.append(self._open(tgd.head, whole))
        self._add_rule(backend, self._open(rule[0].body.positive, values), heads)

    def _invented(self, tgd: TGD, values: Values, depth: int) -> Values:
        """One set of nulls for each value of the frontier, the same on all branches."""
        key = (tgd, self._row(tgd.frontier, values))
        if tgd.existentials and key not in self._nulls:
            self._nulls[key] = {variable: next(self._null_ids) for variable in tgd.existentials}
            self._depths.update(dict.fromkeys(self._nulls[key].values(), depth))
        return self._nulls.get(key, {})

    def _note(self, backend: Backend, atom: Atom, values: Values, new: dict[str, list[Row]]) -> None:
        fact = (atom.predicate, self._row(atom.terms, values))
        if fact not in self._known_facts:
            self._known_facts.add(fact)
            self._atoms[fact] = backend.add_atom()
            self._possible.add(*fact)
            new[atom.predicate].append(fact[1])

    def _add_checks(self, backend: Backend, checks: Sequence[EGD | Constraint]) -> None:
        self._possible.steps = MAX_STEPS
        for rule in checks:
            atoms = rule.body.positive
            for values in self._possible.matches(atoms, {}):
                pair = self._row((rule.left, rule.right), values) if isinstance(rule, EGD) else (0, 1)
                conditions = self._open(atoms, values)
                # The run has judged the matches of stored facts, and a merge of a null rules no branch out.
                if conditions and pair[0] != pair[1] and min(pair) >= 0:
                    self._add_check(backend, conditions, Witness(rule, values))


def searchable_checks(prover: Prover) -> list[EGD | Constraint]:
    """Those that can rule a branch out. With `~` in the program, two constants that an EGD meets may yet be one."""
    program = prover.program
    checks: list[EGD | Constraint] = [*program.constraints, *(() if program.merges_names else program.egds)]
    return [rule for rule in checks if rule.body.is_plain and not prover.uncertain.isdisjoint(joined_in([rule]))]


def _alternatives(prover: Prover, needed: set[TGD]) -> list[Alternatives]:
    rules = [*(rule.as_tgds() for rule in prover.program.disjunctions), *([tgd] for tgd in prover.tgds)]
    return [rule for rule in rules if rule[0].body.is_plain and not needed.isdisjoint(rule)]
