"""Warnings about names that are nowhere in the data, though a near spelling is."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from chaseplan.analysis.dependencies import read_by
from chaseplan.errors import Place, nearest
from chaseplan.model.body import Body
from chaseplan.model.expressions import DIFFERENT, TESTS
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ
from chaseplan.model.rules import EGD, Rule, head_atoms
from chaseplan.model.terms import HIDDEN, constants
from chaseplan.syntax.dlgp_printer import show
from lakechase.diagnostics.evidence import Evidence
from lakechase.relations.arrow_arrays import text_table

# Each constant costs a comparison with the whole dictionary.
_MAX_CONSTANTS = 8

_MAX_PREDICATES = 50
# Any further names are only listed.
_MAX_GUESSES = 3
_MAX_COMPARISONS = 100_000
_MAX_LISTED = 10


def warn_of_predicates(evidence: Evidence) -> list[str]:
    """A warning for each predicate that is read, though no source feeds it and no rule derives it."""
    program = evidence.program
    known = {*evidence.begin.origins, *evidence.begin.stated}
    known |= {atom.predicate for rule in program.rules for atom in head_atoms(rule)}
    unknown: dict[str, Place | None] = {}
    for reader in evidence.readers:
        for predicate in sorted(read_by([reader.statement]) - known):
            # An ontology's rule between annotation properties has no line, and nobody expects data for it.
            is_idle_annotation = predicate in program.annotations and not (reader.place and reader.place.line)
            if not predicate.startswith(HIDDEN) and not is_idle_annotation:
                unknown.setdefault(predicate, reader.place)
    # A name that a schema declares is no slip of the pen, and nor is one in an ontology, whose rules have no line.
    suspects = [name for name, place in unknown.items() if place and place.line and name not in program.columns]
    suspects = suspects[: min(_MAX_PREDICATES, 1 + _MAX_COMPARISONS // max(1, len(known)))]
    misspelt = set()
    warnings = []
    for predicate in suspects:
        near = nearest(predicate, sorted(name for name in known if not name.startswith(HIDDEN)))
        if f"#{predicate}" in TESTS:
            near = f"#{predicate}"
        if near:
            misspelt.add(predicate)
            where = unknown[predicate]
            warnings.append(f"{where}: {predicate} has no source and no rule, so it is empty; did you mean {near}?")
        if len(warnings) == _MAX_GUESSES:
            break
    others = [predicate for predicate in unknown if predicate not in misspelt]
    if others:
        more = f" and {len(others) - _MAX_LISTED} more" if len(others) > _MAX_LISTED else ""
        warnings.append(f"no source and no rule, so empty: {', '.join(others[:_MAX_LISTED])}{more}")
    return warnings


def _only_operands(bodies: Iterable[Body]) -> set[str]:
    """Constants that are only compared by order or computed with. The data need not hold them."""
    operands: set[str] = set()
    sought: set[str] = set()
    for body in bodies:
        sought.update(constants(body.atoms))
        for builtin in (body.aggregation.body if body.aggregation else body).builtins:
            texts = [term for term in builtin.terms if isinstance(term, str)]
            is_identity = builtin.template.function == DIFFERENT
            for text in texts:
                (sought if is_identity or text == builtin.target else operands).add(text)
    return operands - sought


def _given_by(rules: Sequence[Rule], program: Program) -> set[str]:
    """The constants that these rules and the program's facts bring themselves."""
    given = set(constants([*program.facts, *(atom for rule in rules for atom in head_atoms(rule))]))
    bare_egds = [rule for rule in rules if isinstance(rule, EGD) and not rule.body.literals]
    return given | {term for egd in bare_egds for term in (egd.left, egd.right) if isinstance(term, str)}


def warn_of_constants(evidence: Evidence) -> list[str]:
    """A warning for each absent constant that differs only a little from a value in the data."""
    if not evidence.absent:
        return []
    rules = [reader.statement for reader in evidence.readers if not isinstance(reader.statement, CQ)]
    expected = _given_by(rules, evidence.program) | _only_operands(reader.body for reader in evidence.readers)
    absent = [text for text in evidence.absent if text not in expected]
    if not absent:
        return []
    asked = text_table("asked", absent[:_MAX_CONSTANTS])
    same = "lower(trim(text)) = lower(trim(asked)) OR try_cast(text AS DOUBLE) = try_cast(asked AS DOUBLE)"
    close = "length(asked) > 3 AND abs(length(text) - length(asked)) < 2 AND levenshtein(text, asked) < 2"
    pairs = (
        evidence.executor.dictionary.rows(evidence.store)
        .with_table(asked, [])
        .where(f"text <> asked AND ({same} OR ({close}))")
    )
    found = sorted(pairs.aggregate(["asked"], f"min_by(text, IF({same}, 0, 1))").collect())
    return [
        f"the constant {show(constant)} is nowhere in the data; did you mean {show(near)}?"
        for constant, near in found
        if near not in absent
    ]
