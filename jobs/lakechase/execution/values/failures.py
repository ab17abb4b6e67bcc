"""Counting the matches that give nothing: they meet a word for a number, a zero divisor or an overflow."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

from chaseplan.analysis.magnitudes import fallible_parts, is_safe, reads_computed_value
from chaseplan.model.body import Body
from chaseplan.model.expressions import variables_in
from chaseplan.model.terms import Variable, is_anonymous
from chaseplan.plan.operators import Union, Valued
from chaseplan.plan.query_planner import plan_matches
from chaseplan.plan.statistics import Age
from chaseplan.values.profile import ANYTHING, Profile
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
    plans = {body: plan for body, plan in plans.items() if not _is_sure_to_pass(executor, facts, body, plan)}
    if not plans:
        return {}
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


def _is_sure_to_pass(executor: Executor, facts: LevelSet, body: Body, plan: Union) -> bool:
    """From the profiles of the columns that are read, which are far cheaper to get than the matches."""
    inner = body.aggregation.body if body.aggregation else body
    if not executor.spellings.keys().isdisjoint(body.constants):
        # The bounds below are those of the constants as they are written.
        return False
    matcher = executor.matcher(plan, facts)
    sizes = {atom: facts.counts[Age.ALL][executor.ids[atom.predicate]] for atom in inner.positive}

    def profile_of(variable: Variable) -> Profile:
        holder = min((atom for atom in sizes if variable in atom.terms), key=sizes.__getitem__, default=None)
        return ANYTHING if holder is None else matcher.columns.profile(holder, variable)

    # A computed value that has given way to another name can be any text.
    is_replaced = bool(executor.dictionary.table.names) and reads_computed_value(body)
    return not is_replaced and is_safe(fallible_parts(body), profile_of, prod(sizes.values()))


def _shown(body: Body, held: Sequence[Variable]) -> list[Variable]:
    """The user's own variables. If they are too many, the operands stay."""
    inner = body.aggregation.body if body.aggregation else body
    operands = {term for builtin in inner.builtins for term in builtin.terms}
    operands.update(v for call in (body.aggregation.aggregates if body.aggregation else ()) for v in variables_in(call))
    named = [variable for variable in inner.variables if variable in held and not is_anonymous(variable)]
    chosen = sorted(named, key=lambda variable: variable not in operands)[:_WIDTH]
    return [variable for variable in named if variable in chosen]
