"""Warning of the matches that gave nothing: they met a word for a number, a zero divisor or an overflow.

They are counted once, over the final facts. So a match counts once, whatever level found it, and only if no merge has
mended it.
"""

from collections.abc import Iterable, Mapping

from chaseplan.errors import Place
from chaseplan.model.body import Body
from chaseplan.model.helper_names import Role, role_of, users_name
from chaseplan.model.terms import ANY, Atom, Variable
from chaseplan.syntax.dlgp_printer import show
from lakechase.diagnostics.evidence import Evidence
from lakechase.execution.values.failures import find_failures

_CAUSES = "a word where a number or a date belongs, a zero divisor, an overflow or a substring that starts below 1"
_HINT = "exclude such values with a condition, or list them among the source's `nulls`"


def warn_of_failed_matches(evidence: Evidence) -> Iterable[str]:
    executor = evidence.executor
    found = find_failures(executor, evidence.facts, [reader.body for reader in evidence.readers])
    if not found:
        return []
    texts = executor.texts({number for each in found.values() for number in each.example.values() if number >= 0})
    warnings: dict[tuple[str, Place | None], str] = {}
    for reader in (reader for reader in evidence.readers if reader.body in found):
        matches, example = found[reader.body]
        values = {variable: texts[number][:60] for variable, number in example.items() if number >= 0}
        described = _described(values, reader.body)
        counted = "1 match" if matches == 1 else f"{matches:,} matches"
        message = f"{counted} of the {reader.name} met {_CAUSES}, and gave nothing"
        message += f"; for example {described}" if described else ""
        # A rule in the cycle of an aggregate may have been counted twice, the second time over final values.
        warnings[reader.name, reader.place] = reader.warning(message, _HINT)
    return warnings.values()


def _described(example: Mapping[Variable, str], body: Body) -> str:
    if [role_of(atom.predicate) for atom in body.positive] != [Role.GIVEN]:
        return ", ".join(f"{variable.name} = {show(text)}" for variable, text in example.items())
    # The planner wrote this rule, which feeds a predicate's own facts into its cycle.
    ((predicate, terms),) = body.positive
    cells = (example.get(term, ANY) if isinstance(term, Variable) else term for term in terms)
    return show(Atom(users_name(predicate), tuple(cells)))
