"""Reading a source row by row, although equal rows are one fact.

A helper of the role ROWS has a fact for each row of a source: some of its cells, and then a null that is the row's own.
The loader fills it. One with all the cells belongs to a source whose repeats are kept.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from chaseplan.model.body import Aggregation, Body
from chaseplan.model.helper_names import Role, helper_name, role_of
from chaseplan.model.program import Program
from chaseplan.model.rules import TGD, Rule, head_atoms
from chaseplan.model.terms import RESERVED, Atom, Term, Variable

# The aggregates whose results change with the number of equal matches.
COUNTING = ("#count", "#sum", "#avg")


def rows_name(predicate: str, columns: Iterable[int] = ()) -> str:
    """Without `columns`, the helper has all."""
    return helper_name(Role.ROWS, predicate, "".join(f" {column}" for column in columns))


def by_rows(aggregation: Aggregation, has_facts: Callable[[str], object]) -> Aggregation:
    """With a match for each row of a source whose repeats are kept. An empty helper means that no row repeats."""
    if not any(call.function in COUNTING for call in aggregation.aggregates):
        return aggregation
    return replace(aggregation, body=_on_rows(aggregation.body, has_facts)[0])


def with_kept_rows(program: Program, kept: Collection[str]) -> Program:
    """With a helper for each of these sources that no rule adds to, and with a share for each row in a running sum."""
    derived = {atom.predicate for rule in program.rules for atom in head_atoms(rule)} if kept else set()
    helpers = {rows_name(name): program.arities[name] + 1 for name in kept if name not in derived}
    if not helpers:
        return program
    program = replace(program, arities={**program.arities, **helpers})
    for name in program.arities:
        if role_of(name) is Role.SHARES:
            program = _with_shares_by_row(program, name, helpers)
    return program


def _on_rows(body: Body, is_usable: Callable[[str], object]) -> tuple[Body, list[Variable]]:
    """And the new variables, which tell the rows apart."""
    rows = {
        atom: Variable(f"_ row {n}") for n, atom in enumerate(body.positive) if is_usable(rows_name(atom.predicate))
    }
    literals = [
        Atom(rows_name(each.predicate), (*each.terms, rows[each])) if isinstance(each, Atom) and each in rows else each
        for each in body.literals
    ]
    return (Body(literals) if rows else body), list(rows.values())


def _with_shares_by_row(program: Program, shares: str, helpers: Collection[str]) -> Program:
    """The rows join what tells one share from another, which stands before the last column."""
    feeds = {tgd: _on_rows(tgd.body, helpers.__contains__) for tgd in program.tgds if tgd.head[0].predicate == shares}
    added = max(len(rows) for _, rows in feeds.values())

    def widened(atom: Atom, more: Iterable[Term]) -> Atom:
        return Atom(shares, (*atom.terms[:-1], *more, atom.terms[-1])) if atom.predicate == shares else atom

    def changed(rule: Rule) -> Rule:
        if isinstance(rule, TGD) and rule in feeds:
            body, rows = feeds[rule]
            padding = [f"{RESERVED}0"] * (added - len(rows))
            return replace(rule, body=body, head=(widened(rule.head[0], [*rows, *padding]),))
        unread = [Variable(f"_ row {n}") for n in range(added)]
        return replace(rule, body=rule.body.with_atoms(lambda atom: widened(atom, unread)))

    arities = {**program.arities, shares: program.arities[shares] + added}
    return replace(program, arities=arities).with_rules(list(map(changed, program.rules)))
