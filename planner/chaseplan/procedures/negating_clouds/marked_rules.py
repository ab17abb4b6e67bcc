"""The user's rules on copies of their predicates, with each negation of invented values waiting for its markers."""

from collections.abc import Sequence
from dataclasses import replace

from chaseplan.analysis.classes import why_not_weakly_frontier_guarded
from chaseplan.analysis.computed_values import needing_a_fixpoint
from chaseplan.analysis.positions import affected
from chaseplan.analysis.stratification import Strata
from chaseplan.model.body import Body, Literal, Negation
from chaseplan.model.flat import flat_atom, flat_atoms
from chaseplan.model.helper_names import Role, digest_of, helper_name
from chaseplan.model.queries import CQ, UCQ, atomic_query
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Term, Variable, positions, variables
from chaseplan.plan.cloud_planner import Clouds
from chaseplan.procedures.clouds.compiled import Compiled
from chaseplan.procedures.clouds.helpers import OutOfReach, helper_atom, helper_rule, not_invented
from chaseplan.procedures.negating_clouds.markers import Birth, Markers
from chaseplan.stopwatch import doing
from chaseplan.syntax.dlgp_printer import show


class MarkedRules:
    """Raises OutOfReach unless the rules are weakly frontier-guarded, with a guard for each negation too."""

    def __init__(self, rules: Sequence[TGD]) -> None:
        if needing_a_fixpoint(rules):
            raise OutOfReach
        self._reached = affected(rules)
        self._arities = {atom.predicate: len(atom.terms) for rule in rules for atom in rule.head}
        self._tag = digest_of([(flat_atoms(rule.body), rule.head) for rule in rules])
        self._markers = Markers(self._tag)
        self._strata = Strata([replace(rule, body=self._with_null_negations_only(rule.body)) for rule in rules])
        self._births: list[Birth] = []
        # For the predicate of each absence: its negation and markers. Compiling would take them for tests of constants.
        self._held_out: dict[str, list[Literal]] = {}
        self._positive = [self._seed(predicate) for predicate in self._arities]
        self._positive += [copy for rule in rules for copy in self._copies_of(rule)]
        self._compiled = _compiled(self._positive)
        self.rules = self._with_negations(self._compiled)

    def guards_its_negations(self, union: UCQ) -> bool:
        """No fact links the nulls of two bags, so any other negation would hold of them, whatever they stand for."""
        return all(self._is_guarded(atom, cq.body, cq.answer) for cq in union for atom in cq.body.negative)

    def asked(self, union: UCQ) -> tuple[UCQ, list[TGD]]:
        """What to evaluate in place of the union, and the rules that must have run with the others."""
        if not self.guards_its_negations(union):
            raise OutOfReach
        members = []
        helpers: list[TGD] = []
        for cq in union:
            (member,), parts = self._compiled.asked((CQ(cq.answer, self._without_null_negations(cq.body)),))
            if parts and self._asked_of_nulls(cq.body):
                member, parts = self._asked_in_parts(cq)
            else:
                member = self._with_null_negations(member, cq.body)
                parts += self._marking(cq.body)
            members.append(member)
            helpers += parts
        return tuple(members), helpers

    def read_directly(self, union: UCQ) -> tuple[UCQ, list[TGD]]:
        """If it guards its negations: a union that gives right rows without parts, and the rules of its markers."""
        members = []
        needed = []
        for answer, body in union:
            members.append(self._with_null_negations(CQ(answer, self._without_null_negations(body)), body))
            needed += [self._markers.of_given(self._layer(atom)) for atom in self._asked_of_nulls(body)]
        return tuple(members), needed

    def storing(self, union: UCQ) -> list[TGD]:
        """If the union asks for all of one predicate, the rule that gives it the copy's facts over input values."""
        atoms = [atom for cq in union for atom in cq.body.positive]
        if len(atoms) != 1 or atoms[0].predicate not in self._arities:
            return []
        (atom,) = atoms
        if union != (atomic_query(atom.predicate, len(atom.terms)),):
            return []
        return [_moving(self._copy(atom), atom)]

    def clouds(self, fired: Sequence[TGD]) -> Clouds:
        when_quiet: list[tuple[TGD, ...]] = []
        while self._markers.of_given(len(when_quiet)) in fired:
            when_quiet.append(self._markers.when_quiet(len(when_quiet), self._births))
        return self._compiled.clouds(fired)._replace(when_quiet=tuple(when_quiet))

    def _asked_in_parts(self, cq: CQ) -> tuple[CQ, list[TGD]]:
        """Its matches span several bags, so each negation becomes a fact, which the parts can read."""
        answered = [variable for variable in cq.body.variables if variable in cq.answer]
        tests = [not_invented(variable) for variable in answered if self._can_be_null(variable, cq.body)]
        body, absences = self._with_absences(cq.body, tests)
        compiled = _compiled([*self._positive, *absences])
        (member,), parts = compiled.asked((CQ(cq.answer, body),))
        return member, [*self._with_negations(compiled), *parts]

    def _copy(self, atom: Atom) -> Atom:
        if atom.predicate not in self._arities:
            return atom
        return Atom(helper_name(Role.COPY, atom.predicate, f" {self._tag}"), atom.terms)

    def _seed(self, predicate: str) -> TGD:
        (atom,) = atomic_query(predicate, self._arities[predicate]).body.positive
        return _moving(atom, self._copy(atom))

    def _copies_of(self, rule: TGD) -> list[TGD]:
        body, helpers = self._with_absences(rule.body, [])
        head = tuple(map(self._copy, rule.head))
        if rule.existentials:
            # With it in the head, the restricted chase fires once for each frontier, as the semi-oblivious does.
            born = helper_atom("born", [*rule.frontier, *rule.existentials], head)
            head += (born,)
            harmful = tuple(variable for variable in rule.frontier if self._can_be_null(variable, rule.body))
            self._births.append(Birth(born, harmful, rule.existentials))
            helpers += [self._markers.giving(variable, (born,)) for variable in harmful]
        return [*helpers, replace(rule, body=body, head=head, written=rule.written or show(rule))]

    def _with_absences(self, body: Body, tests: Sequence[Literal]) -> tuple[Body, list[TGD]]:
        """The body with a helper in place of each negation of invented values, and the helpers' rules."""
        rest = self._without_null_negations(body)
        definition = rest.extended(tests)
        absences = []
        rules = self._marking(body)
        for atom in self._asked_of_nulls(body):
            literals = self._once_final(atom, body)
            absent = helper_atom("absent", variables([atom]), (*map(flat_atom, literals), *flat_atoms(definition)))
            rule = helper_rule(absent, definition)
            numbered: dict[Term, Term] = dict(zip(absent.terms, rule.head[0].terms, strict=True))
            self._held_out[absent.predicate] = [literal.under(numbered) for literal in literals]
            absences.append(absent)
            rules.append(rule)
        return rest.extended(absences), rules

    def _once_final(self, negated: Atom, body: Body) -> list[Literal]:
        """The negation, after the markers that it waits for."""
        layer = self._layer(negated)
        final = [self._markers.final(layer, variable) for variable in self._tested(negated, body)]
        return [self._markers.quiet(layer), *final, Negation(self._copy(negated))]

    def _marking(self, body: Body) -> list[TGD]:
        """The rules that mark the values of the input for the body's negations."""
        atoms = tuple(map(self._copy, body.positive))
        rules = []
        for atom in self._asked_of_nulls(body):
            rules += [self._markers.giving(variable, atoms) for variable in self._tested(atom, body)]
            rules += [self._markers.of_given(layer) for layer in range(self._layer(atom) + 1)]
        return rules

    def _with_negations(self, compiled: Compiled) -> list[TGD]:
        return [
            replace(rule, body=rule.body.extended(self._held_out.get(rule.head[0].predicate, ())))
            for rule in compiled.rules
        ]

    def _with_null_negations(self, member: CQ, written: Body) -> CQ:
        literals: list[Literal] = []
        for atom in self._asked_of_nulls(written):
            if not self._is_guarded(atom, written):
                # It relies on answers being values of the input, but a list of violations may answer with nulls.
                literals.append(not_invented(*(each for each in self._tested(atom, written) if each in member.answer)))
            literals += self._once_final(atom, written)
        return CQ(member.answer, member.body.extended(literals))

    def _without_null_negations(self, body: Body) -> Body:
        """Other negations read the user's own predicates, which are settled."""
        dropped = [Negation(atom) for atom in self._asked_of_nulls(body)]
        kept = (literal for literal in body.literals if literal not in dropped)
        return Body(self._copy(literal) if isinstance(literal, Atom) else literal for literal in kept)

    def _with_null_negations_only(self, body: Body) -> Body:
        return Body([*body.positive, *map(Negation, self._asked_of_nulls(body))])

    def _asked_of_nulls(self, body: Body) -> list[Atom]:
        return [atom for atom in body.negative if self._tested(atom, body)]

    def _tested(self, negated: Atom, body: Body) -> list[Variable]:
        return [variable for variable in variables([negated]) if self._can_be_null(variable, body)]

    def _is_guarded(self, negated: Atom, body: Body, answer: Sequence[Term] = ()) -> bool:
        invented = set(self._tested(negated, body)).difference(answer)
        return not invented or any(invented.issubset(atom.terms) for atom in body.positive)

    def _can_be_null(self, variable: Variable, body: Body) -> bool:
        held = positions(variable, body.positive)
        return bool(held) and self._reached.issuperset(held)

    def _layer(self, negated: Atom) -> int:
        return min(self._strata.settling(negated.predicate))


@doing("compiling the rules for a negation on invented values")
def marked(rules: tuple[TGD, ...]) -> MarkedRules | None:
    try:
        return MarkedRules(rules)
    except OutOfReach:
        return None


def _compiled(rules: Sequence[TGD]) -> Compiled:
    # This also refuses transitivity over invented values, whose paths are not all stored and so cannot be negated.
    if why_not_weakly_frontier_guarded(rules):
        raise OutOfReach
    return Compiled(list(dict.fromkeys(rules)))


def _moving(source: Atom, target: Atom) -> TGD:
    """The rule that copies the facts over values of the input."""
    tests = [not_invented(*variables([source]))] if source.terms else []
    return TGD("copy", Body([source, *tests]), (target,))
