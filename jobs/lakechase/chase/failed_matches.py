"""Warning of the matches that gave nothing: they met a word for a number, a zero divisor or an overflow.

They are counted once, over the final facts. So a match counts once, whatever level found it, and only if no merge has
mended it.
"""

from collections.abc import Mapping, Sequence
from math import prod
from typing import NamedTuple

from chaseplan.analysis.magnitudes import fallible_parts, is_safe, operands_of
from chaseplan.errors import InputError, Place, describe
from chaseplan.model.body import Body
from chaseplan.model.expressions import IMPROVING, variables_in
from chaseplan.model.helper_names import Role, role_of, users_name
from chaseplan.model.queries import Query
from chaseplan.model.rules import Constraint, Rule
from chaseplan.model.terms import ANY, Atom, Variable, is_anonymous, variables
from chaseplan.plan.operators import Scan, Valued
from chaseplan.plan.query_planner import plan_matches
from chaseplan.plan.statistics import Age, is_large
from chaseplan.syntax.dlgp_printer import show
from chaseplan.values import numbers
from lakechase.execution.executor import Executor
from lakechase.execution.steps.joins import Matcher
from lakechase.relations.rows import Rows, union
from lakechase.store.level_set import LevelSet

# The most variables of an example.
_WIDTH = 6
_CAUSES = "a word where a number or a date belongs, a zero divisor, an overflow or a substring that starts below 1"


class _Subject(NamedTuple):
    name: str
    body: Body
    place: Place | None


class _Failures(NamedTuple):
    matches: int
    example: dict[Variable, int]


def of_rules(executor: Executor, facts: LevelSet, rules: Sequence[Rule]) -> list[str]:
    """Raises InputError for a failure in the cycle of an aggregate that would leave an outdated value standing."""
    own = [rule for rule in rules if _can_fail(rule.body) and not (isinstance(rule, Constraint) and rule.refusal)]
    subjects = list(dict.fromkeys(_Subject(f"rule {rule.label}", rule.body, rule.place) for rule in own))
    found = _failures(executor, facts, subjects)
    for subject in found:
        running = subject.body.running
        if running and running.function == "#sum":
            message = f"the sum of {users_name(running.atom.predicate)} is in a cycle, and overflows"
            raise InputError(message, subject.place, "look for a loop in the data that feeds a sum to itself")
        if _undoes_a_match(executor, facts, subject.body):
            message = f"the {subject.name} is in the cycle of an aggregate, and holds of one value of a group"
            message += " but overflows, or meets a word for a number, with another"
            raise InputError(message, subject.place, "keep words out of an aggregate that is computed with")
    return _warnings(executor, found)


def of_queries(executor: Executor, facts: LevelSet, queries: Sequence[Query]) -> list[str]:
    members = [_Subject(f"query {query.name}", cq.body, query.place) for query in queries for cq in query.union]
    return _warnings(executor, _failures(executor, facts, [each for each in members if _can_fail(each.body)]))


def _undoes_a_match(executor: Executor, facts: LevelSet, body: Body) -> bool:
    """Whether a match that fails differs from one that passes only in values that improve."""
    improving = {term for each in body.builtins if each.template.function == IMPROVING for term in each.terms}
    if not improving:
        return False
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


def _can_fail(body: Body) -> bool:
    return body.reads_values and bool(fallible_parts(body))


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


def _failures(executor: Executor, facts: LevelSet, subjects: Sequence[_Subject]) -> dict[_Subject, _Failures]:
    """One query counts those of all the subjects."""
    if not subjects:
        return {}
    statistics = executor.statistics(facts)
    plans = {each: plan for each in subjects if (plan := plan_matches([each.body], each.body.variables, statistics))}
    large = [subject for subject, plan in plans.items() if is_large(plan.rows_read)]
    for subject in large:
        if _is_sure_to_pass(executor, facts, subject.body):
            del plans[subject]
    store = executor.store_for(plans.values())
    matcher = Matcher(store, facts, executor.ids, executor.constants, executor.values)
    parts: list[Rows] = []
    owners: list[tuple[_Subject, list[Variable]]] = []
    for subject, plan in plans.items():
        for (project,) in plan.batches:
            assert isinstance(project.source, Valued)
            for rows, ids in matcher.failures(project.source):
                shown = _shown(subject.body, list(ids))
                cells = [*(ids[variable] for variable in shown), *["0L"] * (_WIDTH - len(shown))]
                parts.append(rows.select(f"{len(owners)} AS p", *(f"{cell} AS e{i}" for i, cell in enumerate(cells))))
                owners.append((subject, shown))
    if not parts:
        return {}
    columns = [f"e{i}" for i in range(_WIDTH)]
    counted = union(parts).aggregate(["p"], "count(*) AS n", f"max({store.dialect.struct(columns)}) AS example")
    found: dict[_Subject, _Failures] = {}
    for number, count, *example in sorted(counted.select("p", "n", *(f"example.{name}" for name in columns)).collect()):
        subject, shown = owners[number]
        before = found.get(subject, _Failures(0, dict(zip(shown, example, strict=False))))
        found[subject] = before._replace(matches=before.matches + count)
    return found


def _shown(body: Body, held: Sequence[Variable]) -> list[Variable]:
    """The user's own variables. If they are too many, the operands stay."""
    inner = body.aggregation.body if body.aggregation else body
    operands = {term for builtin in inner.builtins for term in builtin.terms}
    operands.update(v for call in (body.aggregation.aggregates if body.aggregation else ()) for v in variables_in(call))
    named = [variable for variable in inner.variables if variable in held and not is_anonymous(variable)]
    chosen = sorted(named, key=lambda variable: variable not in operands)[:_WIDTH]
    return [variable for variable in named if variable in chosen]


def _warnings(executor: Executor, found: dict[_Subject, _Failures]) -> list[str]:
    if not found:
        return []
    texts = executor.texts({number for each in found.values() for number in each.example.values() if number >= 0})
    warnings = {}
    for (name, body, place), (matches, example) in found.items():
        values = _described({variable: texts[number][:60] for variable, number in example.items() if number >= 0}, body)
        counted = "1 match" if matches == 1 else f"{matches:,} matches"
        message = f"{counted} of the {name} met {_CAUSES}, and gave nothing"
        message += f"; for example {values}" if values else ""
        hint = "exclude such values with a condition, or list them among the source's `nulls`"
        # A rule in the cycle of an aggregate may have been counted twice, the second time over final values.
        warnings[name, place] = describe(message, place and place._replace(text=""), hint)
    return list(warnings.values())


def _described(example: Mapping[Variable, str], body: Body) -> str:
    if [role_of(atom.predicate) for atom in body.positive] != [Role.GIVEN]:
        return ", ".join(f"{variable.name} = {show(text)}" for variable, text in example.items())
    # The planner wrote this rule, which feeds a predicate's own facts into its cycle.
    ((predicate, terms),) = body.positive
    cells = (example.get(term, ANY) if isinstance(term, Variable) else term for term in terms)
    return show(Atom(users_name(predicate), tuple(cells)))
