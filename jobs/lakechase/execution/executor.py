"""The executor: it carries out the planner's operators on a store's tables, in the driver or on DataFrames."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar

from chaseplan.analysis.functional_dependencies import FD
from chaseplan.completeness.name_watch import Holders
from chaseplan.model.terms import Atom
from chaseplan.plan.estimates import Sample
from chaseplan.plan.operators import Bags, Equate, LevelPlan, Union
from chaseplan.plan.statistics import Age, Statistics
from chaseplan.plan.work import work_of
from lakechase.execution import term_ids
from lakechase.execution.samples import Samples
from lakechase.execution.steps import merges, names
from lakechase.execution.steps.bags import BagStep
from lakechase.execution.steps.datalog_rules import borrowed_table, inserted
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.egd_edges import find_edges
from lakechase.execution.steps.existential_rules import mint_nulls
from lakechase.execution.steps.fact_rows import write_level
from lakechase.execution.steps.joins import Matcher, Values
from lakechase.execution.steps.merged_levels import Rewritten, rewrite
from lakechase.execution.steps.merges import Clash, OnConstants, Winners
from lakechase.execution.steps.repeated_keys import Key, RepeatedKeys
from lakechase.execution.values.profiles import Profiles
from lakechase.relations.arrow_arrays import int64_array
from lakechase.relations.rows import Rows
from lakechase.store.fact_table import Table
from lakechase.store.level_set import LevelSet
from lakechase.store.table_io import TableIO
from lakechase.store.version_tables import VersionTables

P = ParamSpec("P")
T = TypeVar("T")


def _step(method: "Callable[Concatenate[Executor, P], T]") -> "Callable[Concatenate[Executor, P], T]":
    """Marks a method that runs its queries to the end, and so can be done again by the other executor."""

    @wraps(method)
    def with_fallback(executor: "Executor", /, *arguments: P.args, **options: P.kwargs) -> T:
        table = executor.dictionary.table

        def undo() -> None:
            executor.dictionary.table = table

        return executor.tables.with_fallback(lambda: method(executor, *arguments, **options), undo)

    return with_fallback


class Derived(NamedTuple):
    """The tables that one level of TGDs wrote."""

    facts: list[Table]
    triggers: list[Table]
    nulls: int
    null_base: int

    @property
    def is_empty(self) -> bool:
        return not any(table.counts for table in self.facts)


@dataclass(frozen=True)
class Executor:
    """`ids` number the predicates, and `constants` the texts that the plans name. `follow_names` changes the latter."""

    tables: VersionTables
    ids: Mapping[str, int]
    dictionary: Dictionary
    # The facts of level 0, which tell how large the dictionary is.
    input_facts: int
    constants: dict[str, int]
    # Nulls nearer to zero than this came with the input.
    input_base: int
    # For constants that stand for another's id: the text of that id, or None for a null.
    spellings: dict[str, str | None] = field(default_factory=dict)
    samples: Samples = field(default_factory=Samples)
    profiles: Profiles = field(default_factory=Profiles)
    repeated_keys: RepeatedKeys = field(default_factory=RepeatedKeys)

    @property
    def values(self) -> Values:
        return Values(self.dictionary, self.input_base, self.spellings, self.profiles)

    def with_stand_ins(self, ids: Mapping[str, int]) -> "Executor":
        """With constants that stand for these ids."""
        texts = self.texts({number for number in ids.values() if number >= 0})
        spellings = self.spellings | {name: texts.get(number) for name, number in ids.items()}
        return replace(self, constants={**self.constants, **ids}, spellings=spellings, samples=Samples())

    def follow_names(self) -> list[str]:
        """Give each constant that has given way its winner's id. Returns those that it changed."""
        if not self.dictionary.table.names:
            return []
        winners = self.dictionary.winners(self.dictionary_store(), self.constants.values())
        changed = {text: winners[number] for text, number in self.constants.items() if number in winners}
        texts = self.texts(set(changed.values())) if changed else {}
        self.constants.update(changed)
        self.spellings.update({text: texts[number] for text, number in changed.items()})
        return list(changed)

    def two_of_one_thing(self, texts: Iterable[str]) -> tuple[str, ...]:
        """Two of the constants that have one id, if any have."""
        first_with: dict[int, str] = {}
        for text in texts:
            if first_with.setdefault(self.constants[text], text) != text:
                return first_with[self.constants[text]], text
        return ()

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        """If the block fails, the values that it computed and the names that it merged are forgotten."""
        table = self.dictionary.table
        constants = dict(self.constants)
        spellings = dict(self.spellings)
        try:
            yield
        except BaseException:
            self.dictionary.table = table
            self.constants.update(constants)
            self.spellings.clear()
            self.spellings.update(spellings)
            raise

    def statistics(self, facts: LevelSet, views: Mapping[str, int] | None = None) -> Statistics:
        """What the planner may know of the facts."""
        counts = facts.statistics(self.ids, views)

        def run(plan: Union) -> Rows:
            return self.rows(plan, facts)

        def sample(patterns: Collection[Atom]) -> Mapping[Atom, Sample]:
            return self.tables.with_fallback(lambda: self.samples.of(patterns, counts, run))

        return replace(counts, sample=sample)

    def dictionary_store(self) -> TableIO:
        return self.tables.for_work(self.input_facts)

    def matcher(self, plan: Union | Equate | LevelPlan, facts: LevelSet) -> Matcher:
        return Matcher(self.store_for([plan]), facts, self.ids, self.constants, self.values)

    def store_for(self, plans: Iterable[Union | Equate | LevelPlan]) -> TableIO:
        works = [work_of(plan) for plan in plans]
        dictionary_rows = self.input_facts if any(work.reads_values for work in works) else 0
        rows = max(dictionary_rows, sum(work.rows for work in works))
        return self.tables.for_work(rows, sum(work.matches for work in works))

    def rows(self, plan: Union, facts: LevelSet) -> Rows:
        return self.matcher(plan, facts).rows(plan)

    @_step
    def derive(self, plan: LevelPlan, facts: LevelSet, triggers: LevelSet, null_base: int) -> Derived:
        """Write the next level. Its nulls are minted from `null_base` on."""
        matcher = self.matcher(plan, facts)
        tables = [borrowed_table(facts.tables[0], plan.renames)] if plan.renames else []
        known = facts.with_tables(tables, facts.level) if tables else facts
        parts = [inserted(matcher, insert, known) for insert in plan.inserts]
        derived = Derived(tables, [], 0, null_base)
        minted = mint_nulls(matcher, plan.invent, triggers, plan.level, null_base) if plan.invent else None
        if minted:
            parts.append(minted.heads)
            derived = Derived(tables, [minted.triggers], minted.nulls, minted.next_base)
        if not parts and not tables:
            return derived
        written = write_level(matcher.store, parts, plan.level, nulls=derived.null_base > term_ids.FIRST_NULL_BASE)
        return derived._replace(facts=[*tables, written])

    @_step
    def step_bags(self, plan: Bags, facts: LevelSet, null_base: int) -> Derived:
        """Write the next level of a chase by clouds. New bags wait until the others have passed on all they have."""
        store = self.tables.for_work(facts.counts[Age.ALL].total())
        step = BagStep(Matcher(store, facts, self.ids, self.constants, self.values), plan)
        derived = Derived([], [], 0, null_base)
        if parts := step.passed_on():
            derived = derived._replace(facts=[write_level(store, parts, facts.level + 1, nulls=True)])
        if not derived.is_empty:
            return derived
        parts, nulls, next_base = step.opened(null_base)
        return Derived([write_level(store, parts, facts.level + 1, nulls=True)] if parts else [], [], nulls, next_base)

    @_step
    def would_insert(self, plan: LevelPlan, facts: LevelSet) -> bool:
        """Whether the plan's inserts give any new fact. Nothing is written."""
        matcher = self.matcher(plan, facts)
        return any(inserted(matcher, insert, facts).rows.limit(1).collect() for insert in plan.inserts)

    @_step
    def find_merges(self, plan: Equate, facts: LevelSet, *, older_than: int | None, on: OnConstants) -> Winners | None:
        """Which terms give way to which; None if none does. Both must precede the null base `older_than`."""
        matcher = self.matcher(plan, facts)
        edges = find_edges(matcher, plan, self.repeated_keys, show_conflicts=on is OnConstants.SKIP)
        if edges is None:
            return None
        if older_than is not None:
            edges = edges.where(term_ids.is_older_than("least(a, b)", older_than))
        return merges.choose_winners(matcher.store, edges, facts.level, on, self.dictionary)

    @_step
    def apply_merges(self, winners: Winners, facts: LevelSet, arities: Mapping[str, int]) -> Rewritten:
        # Any table may have to be written anew.
        store = self.tables.for_work(facts.counts[Age.ALL].total())
        if winners.greatest_loser >= 0:
            names.record(store, self.dictionary, winners.path, winners.losers, facts.level)
        by_id = {number: arities[name] for name, number in self.ids.items() if name in arities}
        rewritten = rewrite(store, facts, winners, by_id)
        self.repeated_keys.follow(store, facts, rewritten)
        return rewritten

    def facts_for(self, fd: FD, facts: LevelSet) -> LevelSet:
        """Those of the facts that can break the FD, if they have been found already; else all."""
        return self.repeated_keys.found(facts, Key(self.ids[fd.predicate], fd.arity, fd.key)) or facts

    @_step
    def holders(self, winners: Winners, facts: LevelSet, arities: Mapping[str, int]) -> tuple[Holders, Holders]:
        """Where the names stand that lose in a round, and where they or their winners do, among these predicates."""
        store = self.tables.for_work(facts.counts[Age.ALL].total())
        by_id = {self.ids[name]: name for name in arities}
        columns = names.columns_holding(store, facts, {p: arities[name] for p, name in by_id.items()}, winners.path)
        losers, members = names.members_among(store, self.constants.values(), winners.path)
        return (
            Holders({(by_id[p], i) for p, i, lost in columns if lost}, self._constants_with(losers)),
            Holders({(by_id[p], i) for p, i, _ in columns}, self._constants_with(members)),
        )

    def _constants_with(self, ids: Collection[int]) -> set[str]:
        return {text for text, number in self.constants.items() if number in ids}

    @_step
    def clash(self, winners: Winners) -> Clash:
        return merges.find_clash(self.tables.for_work(winners.edge_count), winners)

    @_step
    def first_row(self, plan: Union, facts: LevelSet) -> tuple[int, ...] | None:
        """Any one row (tag, outputs...) of the plan."""
        rows = self.rows(plan, facts).limit(1).collect()
        return tuple(rows[0]) if rows else None

    @_step
    def distinct_rows(self, plan: Union, facts: LevelSet, most: int) -> list[tuple[int, ...]]:
        """The plan's distinct rows (tag, outputs...), up to `most` of them.

        Nothing is written, so a computed value that the dictionary lacks gets an id that holds for these rows only.
        """
        found = self.matcher(plan, facts).rows_with_texts(plan)
        columns = found.rows.distinct().limit(most).to_arrow().to_pydict()
        texts = {text for i in found.computed for text in columns[f"x{i}"] if text is not None}
        ids = self.dictionary.look_up(self.dictionary_store(), texts) if texts else {}
        ids |= {text: term_ids.FIRST_UNSTORED + number for number, text in enumerate(texts - ids.keys())}
        for i in found.computed:
            pairs = zip(columns.pop(f"x{i}"), columns[f"t{i}"], strict=True)
            columns[f"t{i}"] = [number if text is None else ids[text] for text, number in pairs]
        return list(zip(*columns.values(), strict=True))

    @_step
    def has_more_rows(self, plan: Union, facts: LevelSet, most: int) -> bool:
        """Whether the plan has more rows than that, at the cost of finding at most that many."""
        return self.matcher(plan, facts).rows_with_texts(plan).rows.limit(most + 1).count() > most

    def texts(self, constants: Collection[int]) -> dict[int, str]:
        found = self.dictionary.texts(self.dictionary_store(), int64_array(constants)).to_pydict()
        return dict(zip(found["id"], found["text"], strict=True))
