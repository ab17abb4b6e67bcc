"""Warning of an atom such as price(X * 10) that misses because the data spells the number in another way."""

from collections.abc import Iterator
from typing import NamedTuple

from chaseplan.errors import describe
from chaseplan.model.body import Body, Builtin, Negation
from chaseplan.model.expressions import DIFFERENT, EQUAL, FUNCTIONS, Call
from chaseplan.model.helper_names import users_name
from chaseplan.model.terms import ANY, Atom, Variable
from chaseplan.plan.query_planner import plan_matches
from chaseplan.syntax.dlgp_printer import show_expression
from lakechase.diagnostics.evidence import Evidence, matched_body
from lakechase.diagnostics.number_spellings import has_not_plain
from lakechase.execution.executor import Executor
from lakechase.store.level_set import LevelSet

_STORED = Variable("Stored spelling")
# Each costs a join.
_MOST_ATOMS = 24


class _Sought(NamedTuple):
    """The number that the assignment gives is looked for in the atom, whether or not the body negates that."""

    body: Body
    assignment: Builtin
    atom: Atom


def warn_of_expressions_in_atoms(evidence: Evidence) -> list[str]:
    executor = evidence.executor
    inner = [matched_body(reader.body) for reader in evidence.readers if reader.body.reads_values]
    sought = [each for body in inner for each in _sought_in(body)][:_MOST_ATOMS]
    if not sought or not has_not_plain(executor.dictionary_store(), executor.dictionary):
        return []
    warnings = (_warning(executor, evidence.facts, each) for each in sought)
    return list(dict.fromkeys(filter(None, warnings)))


def _sought_in(body: Body) -> Iterator[_Sought]:
    for builtin in body.builtins:
        expression = builtin.call.arguments[-1]
        if not isinstance(builtin.target, Variable) or not isinstance(expression, Call):
            continue
        if not FUNCTIONS[expression.function].gives_number:
            continue
        joined = [atom for atom in body.positive if builtin.target in atom.terms]
        negated = [atom for atom in body.negative if builtin.target in atom.terms]
        if len(joined) <= 1:
            yield from (_Sought(body, builtin, atom) for atom in joined or negated)


def _warning(executor: Executor, facts: LevelSet, sought: _Sought) -> str | None:
    computed = sought.assignment.target
    assert isinstance(computed, Variable)
    plan = plan_matches([_near_misses(sought, computed)], (computed, _STORED), executor.statistics(facts))
    if plan is None:
        return None
    matcher = executor.matcher(plan, facts)
    misses = matcher.rows_with_texts(plan).rows
    least = misses.aggregate([], f"min({matcher.store.dialect.struct(['x0', 't1'])}) AS example")
    ((text, stored),) = least.select("example.x0", "example.t1").collect()
    if text is None:
        return None
    message = (
        f"{show_expression(sought.assignment.call.arguments[1])} gives {text}, which does not meet"
        f" {executor.texts([stored])[stored]} in {users_name(sought.atom.predicate)}, as a join compares spellings"
    )
    return describe(message, hint="compare the two with = outside the atom, or declare the column's type with `types`")


def _near_misses(sought: _Sought, computed: Variable) -> Body:
    """The matches in which the atom has the computed number, but only in another spelling."""
    body, assignment, atom = sought
    own = (Variable(f"Any {place}") if term == ANY else term for place, term in enumerate(atom.terms))
    with_other_spelling = Atom(atom.predicate, tuple(own)).under({computed: _STORED})
    others = [each for each in body.positive if computed not in each.terms]
    absent = [Negation(each) for each in (*body.negative, atom) if each == atom or computed not in each.terms]
    tests = [
        Builtin.of(Call(EQUAL, (_STORED, assignment.call.arguments[1]))),
        Builtin.of(Call(DIFFERENT, (_STORED, computed))),
    ]
    return Body([*others, with_other_spelling]).extended([*absent, *body.builtins, *tests])
