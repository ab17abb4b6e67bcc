"""Counting the matches that give nothing: they meet a word for a number, a zero divisor or an overflow."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

from chaseplan.analysis.magnitudes import fallible_parts, is_safe, operands_of
from chaseplan.model.body import Body
from chaseplan.model.expressions import variables_in
from chaseplan.model.terms import Variable, is_anonymous
from chaseplan.plan.operators import Scan, Valued
from chaseplan.plan.query_planner import plan_matches
from chaseplan.plan.statistics import Age, is_large
from chaseplan.values import numbers
from lakechase.execution.executor import Executor
from lakechase.execution.steps.joins import Matcher
from lakechase.relations.rows import Rows, union
from lakechase.store.level_set import LevelSet

# The most variables of an example.
_WIDTH = 6


class Failures(NamedTuple):
    matches: int
    example: dict[Variable, int]


def find_failures(executor: Executor, facts: LevelSet, bodies: Sequence[Body]) -> dict[Body, Failures]:
    """For each of the bodies that has any. One query counts them all."""
    fallible = [body for body in bodies if body.reads_values and fallible_parts(body)]
    if not fallible:
        return {}
    statistics = executor.statistics(facts)
    plans = {body: plan for body in fallible if (plan := plan_matches([body], body.variables, statistics))}
    for body, plan in list(plans.items()):
        # On DataFrames, even a small count takes long to plan.
        is_costly = is_large(plan.rows_read) or executor.store_for([plan]).name == "frames"
        if is_costly and _is_sure_to_pass(executor, facts, body):
            del plans[body]
    store = executor.store_for(plans.values())
    matcher = Matcher(store, facts, executor.ids, executor.constants, executor.values)
    parts: list[Rows] = []
    owners: list[tuple[Body, list[Variable]]] = []
    for body, plan in plans.items():
        for (project,) in plan.batches:
            assert isinstance(project.source, Valued)
            for rows, ids in matcher.failures(project.source):
                shown = _shown(body, list(ids))
                cells = [*(ids[variable] for variable in shown), *["0L"] * (_WIDTH - len(shown))]
                parts.append(rows.select(f"{len(owners)} AS p", *(f"{cell} AS e{i}" for i, cell in enumerate(cells))))
                owners.append((body, shown))
    if not parts:
        return {}
    columns = [f"e{i}" for i in range(_WIDTH)]
    counted = union(parts).aggregate(["p"], "count(*) AS n", f"max({store.dialect.struct(columns)}) AS example")
    found: dict[Body, Failures] = {}
    for number, count, *example in sorted(counted.select("p", "n", *(f"example.{name}" for name in columns)).collect()):
        body, shown = owners[number]
        before = found.get(body, Failures(0, dict(zip(shown, example, strict=False))))
        found[body] = before._replace(matches=before.matches + count)
    return found


def _is_sure_to_pass(executor: Executor, facts: LevelSet, body: Body) -> bool:
    """From the distinct values of the columns that are read, which are far cheaper to look at than the matches."""
    if not executor.spellings.keys().isdisjoint(body.constants):
        # The bounds below are those of the constants as they are written.
        return False
    inner = body.aggregation.body if body.aggregation else body
    calls = fallible_parts(body)
    operands = operands_of(calls)
    statistics = executor.statistics(facts)
    matches = prod(statistics.rows(atom.predicate) for atom in inner.positive)
    holders = {v: atom for atom in inner.positive for v in operands if v in atom.terms}
    if not matches or len(holders) < len(operands) or not operands or not is_safe(calls, dict.fromkeys(operands, 1), 1):
        return False
    plans = [plan_matches([Body([holders[variable]])], (variable,), statistics) for variable in operands]
    store = executor.store_for(plan for plan in plans if plan)
    matcher = Matcher(store, facts, executor.ids, executor.constants, executor.values)
    scans = [Scan(holders[v], Age.ALL, statistics.rows(holders[v].predicate)) for v in operands]
    columns = [matcher.entries_in(scan, v) for scan, v in zip(scans, operands, strict=True)]
    texts = union([column.select("text", f"{n} AS n") for n, column in enumerate(columns)])
    size = f"abs({numbers.double_if_exact(store.dialect, 'text')})"
    found = texts.select("n", f"{size} AS size").aggregate(["n"], "count(*) - count(size)", "max(size)").collect()
    largest = {operands[n]: most for n, others, most in found if not others}
    return is_safe(calls, largest, matches)


def _shown(body: Body, held: Sequence[Variable]) -> list[Variable]:
    """The user's own variables. If they are too many, the operands stay."""
    inner = body.aggregation.body if body.aggregation else body
    operands = {term for builtin in inner.builtins for term in builtin.terms}
    operands.update(v for call in (body.aggregation.aggregates if body.aggregation else ()) for v in variables_in(call))
    named = [variable for variable in inner.variables if variable in held and not is_anonymous(variable)]
    chosen = sorted(named, key=lambda variable: variable not in operands)[:_WIDTH]
    return [variable for variable in named if variable in chosen]
