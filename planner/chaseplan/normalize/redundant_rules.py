"""Leaving out joins that add no fact, since one can cost the rules their class. docs/theory/layers.md says why."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from chaseplan.analysis.dependencies import upstream
from chaseplan.analysis.positions import infinite_rank
from chaseplan.analysis.separability import why_egds_matter
from chaseplan.analysis.termination import terminates
from chaseplan.budget import Exhausted, Meter
from chaseplan.containment import follows_soon
from chaseplan.model.body import Body
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ
from chaseplan.model.rule_set import RuleSet
from chaseplan.model.rules import TGD, head_atoms
from chaseplan.model.terms import HIDDEN, Atom, Term, Variable, unify, variables
from chaseplan.normalize.head_pieces import pieces
from chaseplan.stopwatch import doing

# The steps for one rule, and for all. A rule that they do not settle stays.
_STEPS_PER_RULE = 30_000
_STEPS = 500_000


@doing("looking for rules that add no fact")
def without_redundant_rules(program: Program, loaded: Collection[str], variant: str) -> Program:
    """A program with the same answers, as long as only the `loaded` predicates and its own facts are the input."""
    if program.omitted or program.merges_names or any(rule.body.running for rule in program.tgds):
        return program
    own = pieces(program.tgds)
    # Under the other variants, a rule invents values even where its head holds, and a negation can see them.
    joins = [rule for rule in own if _is_a_join(rule) and (variant == "restricted" or not rule.existentials)]
    if not joins or not infinite_rank(own):
        return program
    chosen = [atom for rule in program.disjunctions for atom in head_atoms(rule)]
    given = {*loaded, *(atom.predicate for atom in (*program.facts, *chosen))}
    given.update(name for name in program.arities if name == program.top or name.startswith(HIDDEN))
    dropped = _redundant(joins, own, given)
    if not dropped or terminates(own, variant=variant, egds=program.egds):
        return program
    changed = replace(program, tgds=tuple(rule for rule in own if rule not in dropped))
    # Separability is proven for all data, so its proof may need a rule that this data does not.
    return program if program.egds and why_egds_matter(changed) and not why_egds_matter(program) else changed


def _is_a_join(rule: TGD) -> bool:
    return rule.body.is_plain and len(rule.body.positive) > 1


def _redundant(joins: Sequence[TGD], rules: RuleSet, given: Collection[str]) -> set[TGD]:
    """Each is judged without those found before it, so two rules never excuse each other."""
    dropped: set[TGD] = set()
    total = Meter(_STEPS)
    with suppress(Exhausted):
        for rule in sorted(joins, key=lambda rule: -len(rule.body.positive)):
            behind = upstream(rules, (atom.predicate for atom in (*rule.head, *rule.body.positive)))
            others = [other for other in behind if other != rule and other not in dropped]
            meter = Meter(_STEPS_PER_RULE)
            with suppress(Exhausted):
                if _adds_nothing(rule, others, given, meter):
                    dropped.add(rule)
            total.spend(len(behind) + int(_STEPS_PER_RULE - meter.left))
    return dropped


def _adds_nothing(rule: TGD, others: Sequence[TGD], given: Collection[str], meter: Meter) -> bool:
    """Whether its head follows from its body, or from each way in which the others can give one of the body's atoms."""
    plain = [other for other in others if other.body.is_plain]
    head = CQ(rule.frontier, Body(rule.head))
    ways = [[CQ(rule.frontier, rule.body)]]
    ways += [list(_origins(rule, atom, others)) for atom in rule.body.positive if atom.predicate not in given]
    # A rule that reads what nothing gives stays, so that the user is warned of it.
    return all(ways) and any(all(follows_soon(case, head, plain, meter) for case in cases) for cases in ways)


def _origins(rule: TGD, atom: Atom, others: Sequence[TGD]) -> Iterator[CQ]:
    """For each head that can give the atom: the rule's body, with that head and the body that it came from."""
    for other in others:
        for source in (each for each in other.head if each.predicate == atom.predicate):
            known = (*other.head, *other.body.positive)
            apart: dict[Term, Term] = {each: Variable(f"{each.name} of the origin") for each in variables(known)}
            same = unify(zip(atom.terms, source.under(apart).terms, strict=True))
            if same is not None:
                body = rule.body.extended(each.under(apart) for each in known)
                yield CQ(tuple(same.get(term, term) for term in rule.frontier), body.under(same))
