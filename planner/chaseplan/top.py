"""The predicate that `@top` makes true of everything."""

from collections.abc import Iterable
from dataclasses import replace

from chaseplan.dependence import read_by
from chaseplan.rules import CQ, TGD, Program, atomic_query, head_atoms
from chaseplan.terms import Atom, Atoms, Variable


def with_top(program: Program) -> Program:
    """The program with the rules that define its top predicate, if a body still needs them."""
    top = program.top
    if top is None:
        return program

    def trimmed(body: Atoms) -> Atoms:
        bound = {term for atom in body if not atom.negated and atom.predicate != top for term in atom.terms}
        bound.update(term for atom in body for term in atom.terms if isinstance(term, str))
        return tuple(atom for atom in body if atom.predicate != top or atom.terms[0] not in bound)

    program = replace(
        program,
        queries=tuple(
            replace(query, union=tuple(CQ(cq.answer, trimmed(cq.body)) for cq in query.union))
            for query in program.queries
        ),
    ).with_rules([replace(rule, body=trimmed(rule.body)) for rule in program.rules])
    if top not in read_by([*program.rules, *(cq for query in program.queries for cq in query.union)]):
        return program
    return replace(program, tgds=tuple(dict.fromkeys([*program.tgds, *_definition(program, top)])))


def _definition(program: Program, top: str) -> Iterable[TGD]:
    for predicate, arity in program.arities.items():
        if predicate != top:
            terms, body = atomic_query(predicate, arity)
            yield from (TGD("top", body, (Atom(top, (term,)),)) for term in terms)
    named = (term for rule in program.rules for atom in (*rule.body, *head_atoms(rule)) for term in atom.terms)
    yield from (TGD("top", (), (Atom(top, (term,)),)) for term in named if not isinstance(term, Variable))
