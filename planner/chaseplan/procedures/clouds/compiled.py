"""The rules that a chase by clouds fires in place of the user's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from chaseplan.model.body import Body
from chaseplan.model.helper_names import cloud_kind, cloud_name
from chaseplan.model.queries import CQ, UCQ
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom
from chaseplan.plan.cloud_planner import Clouds, HeldBack
from chaseplan.procedures.clouds.helpers import OutOfReach, harmful_variables, helper_rule, reached_by_nulls
from chaseplan.procedures.clouds.parts import cut
from chaseplan.procedures.clouds.paths import Paths
from chaseplan.stopwatch import doing
from chaseplan.syntax.dlgp_printer import show

# These kinds of helper speak of a trigger in one bag, and would be untrue of its copy in another.
_NOT_IN_CLOUDS = ("needs", "has", "born")


class Compiled:
    """Raises OutOfReach unless the rules are weakly frontier-guarded, once their transitive ones are replaced."""

    def __init__(self, rules: Sequence[TGD]) -> None:
        self._paths = Paths(rules)
        self._reached = reached_by_nulls(self._paths.rules)
        self._held_back: dict[HeldBack, None] = {}
        # What the step between bags does, as rules.
        self._opening: list[TGD] = []
        self.rules = [fired for rule in self._paths.rules for fired in self._fired_for(rule)]

    def asked(self, union: UCQ) -> tuple[UCQ, list[TGD]]:
        """What to evaluate in place of the union, and the rules that must have run with the others."""
        members = []
        helpers: list[TGD] = []
        for answer, body in union:
            if set(body.variables).issubset(answer):
                # Facts over values of the input are stored, with all paths between them.
                members.append(CQ(answer, body))
                continue
            body, of_paths = self._paths.followed(body, answer, answer)
            reached = reached_by_nulls([*self._paths.rules, *of_paths]) if of_paths else self._reached
            for rule in of_paths:
                rule_body, parts = cut(rule.body, harmful_variables(rule.body, reached), rule.frontier)
                helpers += [*parts, replace(rule, body=rule_body)]
            body, parts = cut(body, harmful_variables(body, reached, answer), answer)
            helpers += parts
            members.append(CQ(answer, body))
        return tuple(members), helpers

    def clouds(self, fired: Sequence[TGD]) -> Clouds:
        heads = {atom.predicate: len(atom.terms) for rule in fired for atom in rule.head}
        shared = {name: arity for name, arity in heads.items() if cloud_kind(name) not in _NOT_IN_CLOUDS}
        return Clouds(tuple(self._held_back), tuple(shared.items()))

    def read_beside_a_guard(self, helpers: Sequence[TGD], members: Iterable[CQ]) -> set[str]:
        """The predicates that a bag must inherit, for the rules, the helpers and these members of a union.

        An atom that holds all of its body's harmful variables is matched in the bag that has made its fact.
        """
        fired = [*self.rules, *helpers]
        reached = reached_by_nulls([*fired, *self._opening])
        # A head that a bag does not find to hold only costs it one more link.
        bodies = [CQ((), rule.body) for rule in fired if cloud_kind(rule.head[0].predicate) != "has"]
        read = set()
        for answer, body in (*bodies, *members):
            harmful = harmful_variables(body, reached, answer)
            read |= {atom.predicate for atom in body.positive if set() < harmful.intersection(atom.terms) < harmful}
        return read

    def _fired_for(self, rule: TGD) -> list[TGD]:
        harmful = harmful_variables(rule.body, self._reached)
        body, parts = cut(rule.body, harmful, rule.frontier)
        if not rule.existentials or harmful.isdisjoint(rule.frontier):
            return [*parts, _in_place_of(rule, body) if parts else rule]
        # A rule that invents for an invented value fires only where the chase has opened it.
        needs, has, opened = (
            Atom(cloud_name(kind, rule.head_shape), rule.frontier) for kind in ("needs", "has", "open")
        )
        self._held_back[HeldBack(needs.predicate, has.predicate, opened.predicate, len(rule.frontier))] = None
        self._opening.append(helper_rule(opened, Body([needs])))
        return [
            *parts,
            TGD(rule.label, body, (needs,)),
            helper_rule(has, Body([needs, *rule.head])),
            _in_place_of(rule, Body([opened])),
        ]


@doing("compiling the rules for a chase by clouds")
def compiled(rules: tuple[TGD, ...]) -> Compiled | None:
    """For the user's own among the rules."""
    try:
        return Compiled([rule for rule in rules if not cloud_kind(rule.head[0].predicate)])
    except OutOfReach:
        return None


def _in_place_of(rule: TGD, body: Body) -> TGD:
    """Messages show the rule as it was written."""
    return replace(rule, body=body, written=rule.written or show(rule))
