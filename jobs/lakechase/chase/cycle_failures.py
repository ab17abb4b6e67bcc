"""Refusing a run in which a failed match in the cycle of an aggregate would leave an outdated value standing."""

from collections.abc import Sequence

from chaseplan.errors import InputError
from chaseplan.model.body import Body
from chaseplan.model.expressions import IMPROVING
from chaseplan.model.helper_names import users_name
from chaseplan.model.rules import Constraint, Rule
from chaseplan.model.terms import Term, variables
from chaseplan.plan.operators import Valued
from chaseplan.plan.query_planner import plan_matches
from lakechase.execution.executor import Executor
from lakechase.execution.values.failures import find_failures
from lakechase.store.level_set import LevelSet


def refuse_failures_in_cycles(executor: Executor, facts: LevelSet, rules: Sequence[Rule]) -> None:
    """Answers depend on this, so unlike a check for a warning it is never skipped."""
    own = [rule for rule in rules if not (isinstance(rule, Constraint) and rule.refusal)]
    in_cycles = [rule for rule in own if _is_total(rule.body) or _improving(rule.body)]
    failing = find_failures(executor, facts, [rule.body for rule in in_cycles])
    for rule in (rule for rule in in_cycles if rule.body in failing):
        if rule.body.running and _is_total(rule.body):
            message = f"the sum of {users_name(rule.body.running.atom.predicate)} is in a cycle, and overflows"
            raise InputError(message, rule.place, "look for a loop in the data that feeds a sum to itself")
        if _undoes_a_match(executor, facts, rule.body):
            message = f"the rule {rule.label} is in the cycle of an aggregate, and holds of one value of a group"
            message += " but overflows, or meets a word for a number, with another"
            raise InputError(message, rule.place, "keep words out of an aggregate that is computed with")


def _is_total(body: Body) -> bool:
    return body.running is not None and body.running.function == "#sum"


def _improving(body: Body) -> set[Term]:
    return {term for each in body.builtins if each.template.function == IMPROVING for term in each.terms}


def _undoes_a_match(executor: Executor, facts: LevelSet, body: Body) -> bool:
    """Whether a match that fails differs from one that passes only in values that improve."""
    improving = _improving(body)
    body = Body(literal for literal in body.literals if literal is not body.running)
    steady = tuple(variable for variable in variables(body.positive) if variable not in improving)
    statistics = executor.statistics(facts)
    passing = plan_matches([body], steady, statistics)
    everything = plan_matches([body], body.variables, statistics)
    assert passing is not None and everything is not None
    matcher = executor.matcher(everything, facts)
    for (project,) in everything.batches:
        assert isinstance(project.source, Valued)
        for rows, ids in matcher.failures(project.source):
            keys = {f"t{i}": ids[variable] for i, variable in enumerate(steady) if variable in ids}
            failed = rows.select("0L AS p", *(f"{column} AS {key}" for key, column in keys.items())).distinct()
            if failed.join(matcher.rows(passing), ["p", *keys]).limit(1).collect():
                return True
    return False
