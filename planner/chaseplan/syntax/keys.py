"""`@key`, as the functional dependencies that it stands for."""

from collections.abc import Collection, Iterator, Sequence

from chaseplan.errors import describe, did_you_mean
from chaseplan.model.body import Body
from chaseplan.model.program import Program
from chaseplan.model.rules import EGD
from chaseplan.model.terms import Atom, Variable
from chaseplan.syntax.column_layout import ColumnLayout
from chaseplan.syntax.written import WrittenKey, WrittenStatement
from chaseplan.syntax.written_printer import show_written


def egds_of(key: WrittenKey, layout: ColumnLayout) -> list[EGD]:
    """One for each other column. Their variables are named after the columns, so a witness is too."""
    places = layout.places(key.predicate, key.columns)
    names = layout.of[key.predicate].names
    egds = []
    for value in range(len(names)):
        if value in places:
            continue
        rows = []
        for row in (1, 2):
            terms = [Variable(f"_ {row * len(names) + i}") for i in range(len(names))]
            terms[value] = Variable(f"{names[value]} ({row})")
            for place in places:
                terms[place] = Variable(f"{names[place]} (key)")
            rows.append(Atom(key.predicate, tuple(terms)))
        first, second = (atom.terms[value] for atom in rows)
        egds.append(EGD(key.label, Body(rows), first, second, place=key.place, written=show_written(key)))
    return egds


def keys_of_nothing(
    statements: Sequence[WrittenStatement], program: Program, sourced: Collection[str]
) -> Iterator[str]:
    """A warning for each key of a predicate that nothing else names. It gives no EGD, so no rule could be blamed."""
    keys = [statement for statement in statements if isinstance(statement, WrittenKey)]
    known = {*sourced, *(atom.predicate for atom in program.atoms())} if keys else set()
    for key in keys:
        if key.predicate not in known:
            message = f"{key.predicate} has no source and no rule, so its key checks nothing"
            yield describe(message, key.place._replace(text=""), did_you_mean(key.predicate, sorted(sourced)))
