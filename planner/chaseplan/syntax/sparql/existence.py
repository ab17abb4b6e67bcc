"""EXISTS and NOT EXISTS, for a pattern whose branches hold nothing but atoms."""

from dataclasses import replace

from chaseplan.errors import Place
from chaseplan.model.expressions import Expression
from chaseplan.model.terms import ANY, Variable
from chaseplan.syntax.sparql.branches import Branch, Construct
from chaseplan.syntax.sparql.terms import Terms
from chaseplan.syntax.sparql.tree import unsupported
from chaseplan.syntax.written import WrittenAtom


def present(pattern: list[Branch], outer: Branch, terms: Terms, place: Place) -> list[Branch]:
    branches = []
    for inner in pattern:
        shared = _shared(inner, outer, terms, place)
        # The same name outside the filter's group is another variable.
        own: dict[Expression, Expression] = {
            each: terms.fresh(each.name) for each in dict.fromkeys(_own(inner, shared))
        }
        atoms = [_under(atom, {**shared, **own}) for atom in _atoms(inner)]
        repeats = Construct("EXISTS with a variable of its own", place) if own else None
        branches.append(Branch(tuple(atoms), split=inner.split, repeats=repeats))
    return branches


def absent(pattern: list[Branch], outer: Branch, terms: Terms, place: Place) -> list[Branch]:
    negated = []
    for inner in pattern:
        shared = _shared(inner, outer, terms, place)
        own = _own(inner, shared)
        hint = "derive the pattern with a rule, and ask that its class or property is missing"
        if len(inner.parts) != 1:
            raise unsupported("NOT EXISTS of anything but one triple", place, hint)
        if len(set(own)) < len(own):
            raise unsupported("NOT EXISTS with a variable of its own in two places", place, hint)
        (atom,) = _atoms(inner)
        negated.append(replace(_under(atom, {**shared, **dict.fromkeys(own, ANY)}), negated=True))
    return [Branch(tuple(negated))]


def _shared(inner: Branch, outer: Branch, terms: Terms, place: Place) -> dict[Expression, Expression]:
    """What the outer branch puts for the variables that it binds."""
    shared: dict[Expression, Expression] = {}
    for name in inner.values:
        if value := outer.values.get(name):
            if value.is_computed:
                raise unsupported(f"the computed variable ?{name} inside EXISTS", place, "compute it in a rule")
            shared[terms.variable(name)] = value.expression
    return shared


def _own(inner: Branch, shared: dict[Expression, Expression]) -> list[Variable]:
    written = (term for atom in _atoms(inner) for term in atom.arguments)
    return [term for term in written if isinstance(term, Variable) and term not in shared]


def _atoms(branch: Branch) -> list[WrittenAtom]:
    return [part for part in branch.parts if isinstance(part, WrittenAtom)]


def _under(atom: WrittenAtom, values: dict[Expression, Expression]) -> WrittenAtom:
    return replace(atom, arguments=tuple(values.get(term, term) for term in atom.arguments))
