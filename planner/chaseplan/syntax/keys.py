"""`@key` and `@unique`, as the rules that they stand for."""

from collections.abc import Collection, Iterator, Sequence

from chaseplan.errors import InputError, describe, did_you_mean
from chaseplan.model.body import Aggregation, Body, Builtin
from chaseplan.model.expressions import Call, Fixed
from chaseplan.model.helper_names import users_name
from chaseplan.model.program import Program
from chaseplan.model.rules import EGD, Constraint, head_atoms
from chaseplan.model.terms import Atom, Variable
from chaseplan.normalize.source_rows import rows_name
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


def constraint_of_unique(key: WrittenKey, layout: ColumnLayout) -> Constraint:
    """No key has more than one row. Its list of violations has the key's columns, and then `rows`."""
    places = layout.places(key.predicate, key.columns)
    names = [layout.of[key.predicate].names[place] for place in places]
    columns = tuple(Variable(f"{name} (key)") for name in names)
    count = Variable("rows")
    rows = Atom(rows_name(key.predicate, places), (*columns, Variable("_ row")))
    known = Body([rows, *(Builtin.of(Call("#known", (column,))) for column in columns)])
    counted = Aggregation(known, columns, (Call("#count", ()),), (*columns, count))
    body = Body([counted, Builtin.of(Call(">", (count, Fixed("1"))))])
    count_name = "rows"
    while count_name in map(str.casefold, names):
        count_name += "_"
    named = (*zip(names, columns, strict=True), (count_name, count))
    return Constraint(key.label, body, place=key.place, named=named, written=show_written(key))


def keys_of_nothing(
    statements: Sequence[WrittenStatement], program: Program, sourced: Collection[str]
) -> Iterator[str]:
    """A warning for each key of a predicate that nothing else names. It gives no EGD, so no rule could be blamed.

    Raises InputError for an `@unique` of a predicate that only rules give facts.
    """
    keys = [statement for statement in statements if isinstance(statement, WrittenKey)]
    known = {*sourced, *(atom.predicate for atom in program.atoms())} if keys else set()
    loaded = {*sourced, *(users_name(fact.predicate) for fact in program.facts)}
    for key in keys:
        if key.directive == "unique" and key.predicate not in loaded:
            if any(atom.predicate == key.predicate for rule in program.rules for atom in head_atoms(rule)):
                message = f"@unique checks the rows of a source, and {key.predicate} has none"
                raise InputError(message, key.place, "for the facts that rules derive, use @key or a constraint")
            known.discard(key.predicate)
        if key.predicate not in known:
            message = f"{key.predicate} has no source and no rule, so its key checks nothing"
            yield describe(message, key.place._replace(text=""), did_you_mean(key.predicate, sorted(sourced)))
