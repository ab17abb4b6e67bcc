"""Warning of the groups that gave a rule no fact, since all the values that it aggregates are unknown there."""

from collections.abc import Iterator

from chaseplan.model.body import Aggregation, Body
from chaseplan.plan.query_planner import plan_matches
from lakechase.diagnostics.evidence import Evidence
from lakechase.execution import term_ids
from lakechase.execution.executor import Executor
from lakechase.execution.steps.joins import Matcher
from lakechase.store.fact_table import term_columns
from lakechase.store.level_set import LevelSet


def warn_of_unknown_groups(evidence: Evidence) -> Iterator[str]:
    settling = evidence.prover.settling
    for reader in evidence.readers:
        aggregation = reader.body.aggregation
        if aggregation is None or not settling.may_be_missing(aggregation.valued, aggregation.body, evidence.known):
            continue
        groups = _count(evidence.executor, evidence.facts, aggregation)
        if groups:
            message = f"{groups:,} group(s) of the {reader.name} gave no fact: no value is left but NULLs"
            hint = "give a count its own rule, and add #known(...) to this one's body to leave such groups out"
            yield reader.warning(message, hint)


def _count(executor: Executor, facts: LevelSet, aggregation: Aggregation) -> int:
    body = Body([aggregation])
    plan = plan_matches([body], body.variables, executor.statistics(facts))
    if plan is None:
        return 0
    values = executor.values._replace(keeps_unknown_results=True)
    matcher = Matcher(executor.store_for([plan]), facts, executor.ids, executor.constants, values)
    lacking = " OR ".join(f"{column} = {term_ids.UNKNOWN_RESULT}" for column in term_columns(plan.width))
    return matcher.rows_with_texts(plan).rows.where(lacking).count()
