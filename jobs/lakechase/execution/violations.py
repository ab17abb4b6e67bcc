"""Saying what makes the data inconsistent, with the user's rules and values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from chaseplan.analysis.functional_dependencies import as_fd
from chaseplan.errors import InputError
from chaseplan.model.helper_names import MARKERS, cloud_kind, uncopied
from chaseplan.model.rules import EGD, Constraint
from chaseplan.model.terms import Atom, Term, Variable, is_anonymous
from chaseplan.plan.query_planner import plan_matches
from chaseplan.syntax.dlgp_printer import show, show_atoms, show_expression
from lakechase.execution import term_ids
from lakechase.execution.executor import Executor
from lakechase.execution.steps.merges import Winners
from lakechase.store.level_set import LevelSet
from lakechase.store.violation import ViolatingMatch, Violation

# The most matches that a message shows.
_MAX_SHOWN = 6


class Witness(NamedTuple):
    """A match of a rule's body: the id of each variable."""

    rule: EGD | Constraint
    values: dict[Variable, int]


def of_constraint(executor: Executor, facts: LevelSet, constraint: Constraint) -> Violation:
    witness = _witness(executor, facts, constraint, {})
    assert witness is not None
    if constraint.refusal:
        raise _refusal(executor, constraint, witness)
    return _violation(executor, f"the constraint {constraint.label} is violated", [witness])


def of_egds(executor: Executor, facts: LevelSet, egds: Sequence[EGD], winners: Winners) -> Violation:
    """Two constants that would be merged, and the matches on a shortest path between them."""
    clash = executor.clash(winners)
    witnesses = []
    for a, b, number in clash.path[:_MAX_SHOWN]:
        witness = _equating(executor, facts, egds[number], a, b) or _equating(executor, facts, egds[number], b, a)
        if witness:
            witnesses.append(witness)
    labels = list(dict.fromkeys(egds[number].label for number in clash.egds))
    subject = f"the EGDs {', '.join(labels)}" if len(labels) > 1 else f"the EGD {labels[0]}"
    values = " and ".join(sorted(map(show, executor.texts([clash.first, clash.second]).values())))
    return _violation(executor, f"{subject} would make the different constants {values} equal", witnesses, labels)


def of_every_choice(executor: Executor, witnesses: Sequence[Witness]) -> Violation:
    labels = ", ".join(dict.fromkeys(witness.rule.label for witness in witnesses))
    return _violation(executor, f"every choice violates {labels}", witnesses[:_MAX_SHOWN])


def _refusal(executor: Executor, constraint: Constraint, witness: Witness) -> InputError:
    """If the constraint has built-ins, the last says that something is below zero."""
    if not constraint.body.builtins:
        return InputError(constraint.refusal, constraint.place, "give those facts to the aggregated predicate itself")
    terms = _terms(executor, witness.values.values())
    values: dict[Term, Term] = {variable: terms[value] for variable, value in witness.values.items()}
    negative = show_expression(constraint.body.builtins[-1].under(values).call.arguments[0])
    hint = "leave negative values out with a condition, or aggregate them after the cycle"
    return InputError(f"{constraint.refusal}: {negative}", constraint.place, hint)


def _violation(executor: Executor, problem: str, witnesses: Sequence[Witness], labels: Sequence[str] = ()) -> Violation:
    terms = _terms(executor, (value for witness in witnesses for value in witness.values.values()))
    lines = [f"the data is inconsistent: {problem}"]
    matches = []
    for rule, values in witnesses:
        named: dict[Term, Term] = {variable: terms[value] for variable, value in values.items()}
        where = f" ({rule.place})" if rule.place else ""
        body = rule.body.with_atoms(uncopied)
        own = [each for each in body.literals if not (isinstance(each, Atom) and cloud_kind(each.predicate))]
        is_whole = all(cloud_kind(atom.predicate) in (None, *MARKERS) for atom in body.positive)
        further = "" if is_whole else ", and more that follows from the rules"
        shown = show_atoms(own, named)
        if isinstance(rule, Constraint) and rule.body.aggregation:
            # Only `@unique` gives a constraint an aggregate.
            key = ", ".join(f"{name} = {show(named[term])}" for name, term in rule.named or () if term in named)
            shown = f"more than one row has {key}"
        lines.append(f"  {rule.label}{where}: {shown}{further}")
        ids = {variable.name: value for variable, value in values.items() if variable not in rule.body.computed}
        written = {variable.name: str(named[variable]) for variable in values if not is_anonymous(variable)}
        matches.append(ViolatingMatch(rule, ids, written))
    rules = dict.fromkeys([*labels, *(witness.rule.label for witness in witnesses)])
    return Violation("\n".join(lines), tuple(rules), tuple(matches))


def _terms(executor: Executor, values: Iterable[int]) -> dict[int, Term]:
    """The constants' texts. A null comes as a variable, so that it prints without quotes."""
    ids = set(values)
    nulls = {value: Variable(term_ids.label(value)) for value in ids if value < 0}
    return {**executor.texts(ids - nulls.keys()), **nulls}


def _equating(executor: Executor, facts: LevelSet, egd: EGD, left: int, right: int) -> Witness | None:
    fixed = {}
    for term, value in ((egd.left, left), (egd.right, right)):
        if isinstance(term, Variable):
            fixed[term] = value
        elif executor.constants[term] != value:
            return None
    fd = as_fd(egd)
    return _witness(executor, executor.facts_for(fd, facts) if fd else facts, egd, fixed)


def _witness(
    executor: Executor, facts: LevelSet, rule: EGD | Constraint, fixed: Mapping[Variable, int]
) -> Witness | None:
    """A match of the body that gives some variables these ids."""
    # No constant's text starts with a NUL, so these stand for the ids without meeting one.
    body = rule.body.under({variable: f"\0{value}" for variable, value in fixed.items()})
    stand_ins = {f"\0{value}": value for value in fixed.values()}
    executor = executor.with_stand_ins(stand_ins)
    stored = tuple(variable for variable in body.variables if variable not in body.computed)
    stored += body.aggregation.group if body.aggregation else ()
    plan = plan_matches([body], stored, executor.statistics(facts))
    row = executor.first_row(plan, facts) if plan else None
    if row is None:
        return None
    return Witness(rule, {**fixed, **dict(zip(stored, row[1:], strict=True))})
