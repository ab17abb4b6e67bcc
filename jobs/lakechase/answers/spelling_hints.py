"""Warnings about names that are nowhere in the data, though a near spelling is."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from chaseplan.analysis.dependencies import read_by
from chaseplan.errors import Place, nearest
from chaseplan.model.body import Body
from chaseplan.model.expressions import DIFFERENT, TESTS
from chaseplan.model.program import Program
from chaseplan.model.queries import Query
from chaseplan.model.rules import Rule, head_atoms
from chaseplan.model.terms import HIDDEN, constants
from chaseplan.syntax.dlgp_printer import show
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.relations.arrow_arrays import text_table
from lakechase.store.table_io import TableIO

# Each constant costs a comparison with the whole dictionary.
_MAX_CONSTANTS = 8

_MAX_PREDICATES = 50
# Any further names are only listed.
_MAX_GUESSES = 3
_MAX_COMPARISONS = 100_000
_MAX_LISTED = 10


def of_predicates(readers: Iterable[Rule | Query], program: Program, sourced: Collection[str]) -> list[str]:
    """A warning for each predicate that is read, though no source feeds it and no rule derives it."""
    known = {*sourced, *(atom.predicate for rule in program.rules for atom in head_atoms(rule))}
    unknown: dict[str, Place | None] = {}
    for reader in readers:
        for predicate in sorted(read_by(reader.union if isinstance(reader, Query) else [reader]) - known):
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


def only_operands(bodies: Iterable[Body]) -> set[str]:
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


def of_constants(store: TableIO, names: Dictionary, absent: Sequence[str]) -> list[str]:
    """A warning for each of the `absent` constants that differs only a little from a value in the data."""
    if not absent:
        return []
    asked = text_table("asked", absent[:_MAX_CONSTANTS])
    same = "lower(trim(text)) = lower(trim(asked)) OR try_cast(text AS DOUBLE) = try_cast(asked AS DOUBLE)"
    close = "length(asked) > 3 AND abs(length(text) - length(asked)) < 2 AND levenshtein(text, asked) < 2"
    pairs = names.rows(store).with_table(asked, []).where(f"text <> asked AND ({same} OR ({close}))")
    found = sorted(pairs.aggregate(["asked"], f"min_by(text, IF({same}, 0, 1))").collect())
    return [
        f"the constant {show(constant)} is nowhere in the data; did you mean {show(near)}?"
        for constant, near in found
        if near not in absent
    ]
