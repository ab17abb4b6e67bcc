"""Certain answers from a finished version. Nothing here writes to the store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from chaseplan.analysis.dependencies import read_by, upstream
from chaseplan.completeness.guarantees import Guarantees
from chaseplan.completeness.old_guarantees import rejudged
from chaseplan.completeness.proof import Proof
from chaseplan.completeness.prover import Prover, not_told_apart
from chaseplan.errors import describe
from chaseplan.model.body import Body
from chaseplan.model.program import Program
from chaseplan.model.queries import Query
from chaseplan.model.terms import Atom, constants
from chaseplan.normalize.passes import Phase, after_passes
from chaseplan.plan.query_planner import plan_matches
from chaseplan.procedures import prover_for
from chaseplan.syntax.dlgp_printer import show
from lakechase.answers.inconsistency import InconsistentError
from lakechase.answers.kept_nulls import KeptNulls
from lakechase.answers.matching import Matching
from lakechase.diagnostics.checks import FOR_QUERIES, MISSPELT_NAMES, diagnose
from lakechase.diagnostics.evidence import Evidence, query_readers
from lakechase.execution.executor import Executor
from lakechase.execution.steps import dictionary
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.execution.steps.merges import count_filled_nulls
from lakechase.loading.unknown_positions import unknown_positions
from lakechase.store.version import Version
from lakechase.store.version_tables import VersionTables


def require_consistent(version: Version, warnings: Sequence[str] = ()) -> None:
    """A run that kept going has answers in spite of its violations."""
    violation = version.finish.violation
    if violation and not version.finish.broken:
        raise InconsistentError(
            describe(violation.message, hint="`run --keep-going` lists all violations, and still gives the answers"),
            rules=list(violation.rules),
            witnesses=[dict(match.values) for match in violation.matches],
            levels=version.facts.level,
            facts=version.finish.facts,
            warnings=warnings,
        )


class QueryEvaluator(Matching):
    """`program` is the version's own, with the queries to be asked. A run passes on its `prover`, to save its work."""

    def __init__(self, tables: VersionTables, version: Version, program: Program, prover: Prover | None = None) -> None:
        assert version.checkpoint is not None
        self.version = version
        self.program = after_passes(program, Phase.PREDICATES_ARE_KNOWN)
        self.tables = tables
        self.names = Dictionary(version.dictionary)
        self._checkpoint = version.checkpoint
        members = [cq for query in self.program.queries for cq in query.union]
        self._asked = list(dict.fromkeys(text for cq in members for text in cq.body.constants))
        answered = [term for cq in members for term in cq.answer if isinstance(term, str)]
        wanted = dict.fromkeys([*self._asked, *answered, *self.program.rule_constants(), *version.begin.constants])
        input_facts = version.levels[0].facts
        stored = self.names.look_up(tables.for_work(input_facts), wanted)
        unstored = dictionary.for_query(text for text in wanted if text not in stored)
        # The id of each constant's own text, whether or not it has given way to another name.
        self.own_ids = stored | unstored
        executor = Executor(
            tables, version.ids, self.names, input_facts, stored | unstored, version.checkpoint.input_base
        )
        executor.follow_names()
        prover = prover or prover_for(self.program, version.begin.variant)
        super().__init__(executor, version.facts, prover, _guarantees(version, prover))
        self.unstored = unstored

    def spelling_hints(self) -> list[str]:
        return diagnose(MISSPELT_NAMES, self._evidence(self.program.queries))

    def warnings_of_values(self, queries: Sequence[Query]) -> list[str]:
        """What the data does to these queries that their author may not expect."""
        return diagnose(FOR_QUERIES, self._evidence(queries))

    def _evidence(self, queries: Sequence[Query]) -> Evidence:
        absent = [text for text in self._asked if text in self.unstored]
        version = self.version
        readers = query_readers(queries)
        return Evidence(
            readers, self.executor, self.facts, self.prover, self.known, version.begin, self._checkpoint, absent
        )

    def filled_nulls(self) -> int:
        """How many NULLs of the input a merge has replaced by a constant."""
        rounds = [merge for level in self.version.levels for merge in level.merges]
        if not rounds or not self.known.unknown:
            return 0
        store = self.tables.for_work(sum(merge.count for merge in rounds))
        return count_filled_nulls(store, rounds, self.executor.input_base)

    def prove(self, query: Query) -> Proof:
        proof = super().prove(query)
        if proof.complete and not proof.fixpoint and self.names.table.names:
            asked = (text for cq in query.union for text in cq.body.constants)
            if merged := self.executor.two_of_one_thing([*self.program.reasoned_constants(), *asked]):
                proof = replace(proof, complete=False, reason=not_told_apart(merged))
        missing = self._missing_top_fact(query)
        if missing is None:
            return proof
        reason = f"the top predicate was not applied to a constant that only the query names; state {missing} as a fact"
        positive = tuple(cq for cq in proof.union if not cq.body.awaited)
        return replace(proof, union=positive, complete=False, needs_choices=False, reason=reason)

    def left_out(self, query: Query, proof: Proof) -> int:
        """How many rows are no certain answers only because they hold an unknown value of the input."""
        if not self.may_hold_missing(query):
            return 0
        return self.evaluate(query, proof, kept=KeptNulls(missing=True, only_missing=True)).rows.count()

    def may_hold_missing(self, query: Query) -> bool:
        """Whether an unknown value of the input can reach the query's answer."""
        for cq in query.union:
            grouped = cq.body.aggregation
            terms, body = ((*grouped.group, *grouped.valued), grouped.body) if grouped else cq
            if self.prover.settling.may_be_missing(terms, body, self.known):
                return True
        return False

    def _missing_top_fact(self, query: Query) -> str | None:
        """A fact that the query depends on, and that the run could not know of: the top predicate of its constant."""
        top = self.program.top
        named = constants(atom for cq in query.union for atom in cq.body.atoms)
        strangers = [text for text in named if top and self._lacks_top_fact(top, text)]
        if top is None or not strangers:
            return None
        rules = upstream(self.prover.with_choices, read_by(query.union), through_negation=True)
        return show(Atom(top, (strangers[0],))) if top in read_by([*query.union, *rules]) else None

    def _lacks_top_fact(self, top: str, text: str) -> bool:
        """An inline constant has an id whether or not the run has met it, so the facts must tell."""
        if self.names.inline_id(text) is None:
            return text in self.unstored
        plan = plan_matches([Body([Atom(top, (text,))])], (), self.executor.statistics(self.facts))
        return plan is None or self.executor.first_row(plan, self.facts) is None


def _guarantees(version: Version, prover: Prover) -> Guarantees:
    known = version.finish.guarantees
    if known.unknown is not None:
        return known
    loaded = {*version.begin.origins, *version.begin.stated}
    arities = {name: arity for name, arity in prover.program.arities.items() if name in loaded}
    stored_nulls = unknown_positions(version.facts.reading, version.ids, arities, shared=version.ids)
    return rejudged(prover, known, stored_nulls)
