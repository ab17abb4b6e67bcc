"""From a statement over plain terms to rules: its equalities are solved, and its head is sorted into kinds."""

from collections.abc import Collection, Iterable, Sequence

from chaseplan.errors import InputError, Place, did_you_mean
from chaseplan.model.body import Body, Builtin, Literal, Negation
from chaseplan.model.expressions import DIFFERENT, Call
from chaseplan.model.rules import EGD, TGD, Constraint, Disjunction, Rule
from chaseplan.model.terms import Atom, Atoms, Term, Variable, is_anonymous, substitute, unify, variables
from chaseplan.syntax.lowering import Lowered
from chaseplan.syntax.written import Equality, PlainPart, SameThing


def solved(body: Sequence[PlainPart], heads: list[list[PlainPart]], place: Place, errors: list[InputError]) -> Lowered:
    """The body without its equalities, which must not equate two constants."""
    equalities = [part for part in body if isinstance(part, Equality)]
    same = unify(equalities)
    assert same is not None
    literals = Body(part for part in body if not isinstance(part, Equality)).under(same)
    bound = variables(literals.positive)
    problem = "is negated, but stands in no positive atom (unsafe negation)"
    errors += missing_from(variables(literals.negative), bound, problem, place)
    equated = [same.get(term, term) for equality in equalities for term in equality]
    errors += missing_from(equated, bound, "is equated, but stands in no positive atom", place)
    return Lowered(literals, heads, same)


def constraint_of(label: str, lowered: Lowered, named: Iterable[Variable], at: Place) -> Constraint:
    held = {*lowered.body.variables, *lowered.body.constants}
    pairs = ((variable.name, lowered.same.get(variable, variable)) for variable in named)
    return Constraint(label, lowered.body, place=at, named=tuple(pair for pair in pairs if pair[1] in held))


def rules_of(label: str, lowered: Lowered, at: Place, errors: list[InputError]) -> list[Rule]:
    body, heads, same = lowered.body, lowered.heads, lowered.same
    if any(isinstance(part, Negation) for head in heads for part in head):
        errors.append(InputError("a head or fact cannot be negated", at, "use a constraint: ! :- ..."))
    split = [_split_head(head, same, set(body.variables)) for head in heads]
    if body.aggregation and (len(heads) > 1 or split[0][1]):
        hint = "give the aggregate a rule of its own"
        errors.append(InputError("an aggregate cannot stand beside | or an equality in a head", at, hint))
    if len(heads) > 1:
        if any(equalities or not head for head, equalities in split):
            errors.append(InputError("an equality cannot be one of several alternatives", at))
        return [Disjunction(label, body, tuple(head for head, _ in split), place=at)]
    head, equalities = split[0]
    equated = [same.get(term, term) for part in heads[0] if isinstance(part, Equality) for term in part]
    known = [*body.variables, *variables(substitute(_atoms(heads[0]), same))]
    errors += missing_from(equated, known, "is equated, but stands in no atom of the rule", at)
    tgds = [TGD(label, body, head, place=at)] if head else []
    return [*tgds, *(_egd(label, body, equality, at) for equality in equalities)]


def _egd(label: str, body: Body, equality: Equality, at: Place) -> EGD:
    if not isinstance(equality, SameThing):
        return EGD(label, body, *equality, place=at)
    # A term is merged with itself to no effect, so all that `A != B` adds is that both are known.
    literals: list[Literal] = []
    for literal in body.literals:
        is_guard = isinstance(literal, Builtin) and literal.call.function == DIFFERENT
        if isinstance(literal, Builtin) and is_guard and set(literal.call.arguments) == set(equality):
            literals += [Builtin.of(Call("#known", (term,))) for term in equality if isinstance(term, Variable)]
        else:
            literals.append(literal)
    return EGD(label, Body(dict.fromkeys(literals)), *equality, place=at, merges_names=True)


def missing_from(terms: Iterable[Term], bound: Collection[Variable], problem: str, place: Place) -> list[InputError]:
    """An error for each variable among the terms that is not bound."""
    errors = []
    for term in dict.fromkeys(terms):
        if isinstance(term, Variable) and term not in bound:
            name = "_" if is_anonymous(term) else term.name
            close = did_you_mean(name, [other.name for other in bound if not is_anonymous(other)])
            hint = close or "it is unbound, so use it in a positive atom of the body"
            errors.append(InputError(f"the variable {name} {problem}", place, hint))
    return errors


def _atoms(parts: Iterable[PlainPart]) -> list[Atom]:
    return [part for part in parts if isinstance(part, Atom)]


def _split_head(
    head: Sequence[PlainPart], same: dict[Term, Term], bound: set[Variable]
) -> tuple[Atoms, list[Equality]]:
    """The head's atoms and its equalities between body terms. Those with an existential variable only name it."""
    atoms = substitute(_atoms(head), same)
    kept = []
    pending = [_under(part, same) for part in head if isinstance(part, Equality)]
    while pending:
        equality = pending.pop(0)
        left, right = equality
        invented = [term for term in (left, right) if isinstance(term, Variable) and term not in bound]
        if invented:
            naming: dict[Term, Term] = {invented[0]: right if invented[0] == left else left}
            atoms = substitute(atoms, naming)
            pending = [_under(part, naming) for part in pending]
        elif left != right:
            kept.append(equality)
    return atoms, kept


def _under(equality: Equality, same: dict[Term, Term]) -> Equality:
    return type(equality)(*(same.get(term, term) for term in equality))
