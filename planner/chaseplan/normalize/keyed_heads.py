"""Splitting a head whose invented value a key determines. docs/theory/separability.md has the argument."""

from collections.abc import Sequence
from dataclasses import replace

from chaseplan.analysis.dependencies import derived_by
from chaseplan.analysis.functional_dependencies import FD, as_fd
from chaseplan.analysis.separability import why_egds_matter
from chaseplan.analysis.stratification import check_stratified, negates_nulls
from chaseplan.analysis.termination import terminates
from chaseplan.errors import InputError
from chaseplan.model.program import Program
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, variables
from chaseplan.normalize.head_pieces import pieces


def with_keyed_heads_split(program: Program) -> Program:
    """An equivalent program whose keys are separable, if its own are not and its chase may be endless."""
    fds: dict[str, list[FD]] = {}
    for egd in program.egds:
        if (fd := as_fd(egd)) and not egd.merges_names:
            fds.setdefault(fd.predicate, []).append(fd)
    if not fds:
        return program
    own = pieces(program.tgds)
    split = tuple(rule for piece in own for rule in _split(piece, fds))
    if len(split) == len(own) or terminates(own, variant="restricted", egds=program.egds):
        return program
    changed = replace(program, tgds=split)
    try:
        check_stratified(changed)
    except InputError:
        # The split rule reads the keyed predicate, which closes a cycle through a negation.
        return program
    if negates_nulls(program.bodies, own) or why_egds_matter(changed) or not why_egds_matter(program):
        return program
    return changed


def derived_by_split_heads(tgds: Sequence[TGD]) -> set[str]:
    """The predicates of the heads that were split. A store keeps only the rules, so they are told by their form."""
    keyed = {(rule.label, rule.place, rule.body.extended(rule.head)): rule for rule in tgds if rule.existentials}
    pairs = ((keyed.get((rule.label, rule.place, rule.body)), rule) for rule in tgds)
    return derived_by(rule for first, rest in pairs if first and first != rest for rule in (first, rest))


def _split(rule: TGD, fds: dict[str, list[FD]]) -> list[TGD]:
    """The keyed atom is invented first. Wherever the body finds it, the rest of the head follows."""
    keyed = (
        atom for atom in rule.head if len(rule.head) > 1 and _is_determined(atom, rule, fds.get(atom.predicate, []))
    )
    atom = next(keyed, None)
    if atom is None:
        return [rule]
    rest = tuple(other for other in rule.head if other != atom)
    following = pieces([replace(rule, body=rule.body.extended([atom]), head=rest, written="")])
    return [replace(rule, head=(atom,), written=""), *(each for piece in following for each in _split(piece, fds))]


def _is_determined(atom: Atom, rule: TGD, fds: list[FD]) -> bool:
    """Whether the atom's known columns fix each invented value that the rest of the head uses."""
    if rule.body.aggregation or rule.body.running:
        return False
    invented = [i for i, term in enumerate(atom.terms) if term in rule.existentials]
    if len({atom.terms[i] for i in invented}) < len(invented):
        return False
    used = variables(other for other in rule.head if other != atom)
    determined = {fd.value for fd in fds if set(fd.key).isdisjoint(invented)}
    return all(i in determined for i in invented if atom.terms[i] in used)
