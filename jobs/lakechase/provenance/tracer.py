"""Following facts back to the input. Each step uses only what came before it, so no tree has a cycle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING

from chaseplan.derivation import RuleApplication, derive
from chaseplan.errors import InputError, LakechaseError
from chaseplan.model.body import Aggregation, Body, Builtin, Literal, Negation
from chaseplan.model.expressions import IMPROVING, NOT_INVENTED, NUMBER, Call
from chaseplan.model.flat import body_of, flat_atom, flat_atoms, literal_of
from chaseplan.model.helper_names import MARKERS, Role, cloud_kind, helper_name, role_of, uncopied, users_name
from chaseplan.model.homomorphism import match
from chaseplan.model.queries import CQ, Query, violation_query
from chaseplan.model.rules import EGD, TGD, Constraint, Rule
from chaseplan.model.terms import HIDDEN, Atom, Atoms, Term, Variable, unify
from chaseplan.plan.invention_planner import trigger_variables
from chaseplan.syntax.dlgp_printer import show, show_atoms
from lakechase.diagnostics.warning_log import WarningLog
from lakechase.execution.steps.merges import edges_between
from lakechase.provenance.aggregates import MOST_SHOWN, matches_of, shares_of
from lakechase.provenance.copies import original_of
from lakechase.provenance.history import History, Moment, Values

if TYPE_CHECKING:
    from lakechase.answers.evaluator import QueryEvaluator
    from lakechase.relations.rows import Rows
    from lakechase.store.entries import MergeRound

EQUAL = "="
ONE_THING = "~"
# The function under which a match's values for the aggregates are kept.
CONTRIBUTION = "gives"
# Kinds of node that are not shown: one that only repeats its premise, and one that is the planner's own.
SAME = "same"
UNSHOWN = "unshown"


@dataclass(eq=False)
class TraceNode:
    """A fact and the facts that it follows from. Its terms are the store's ids, as text."""

    kind: str
    atom: Atom
    premises: list[TraceNode] = field(default_factory=list)
    rule: Rule | Query | None = None
    values: Values = field(default_factory=dict)


class Tracer:
    """Builds the tree of one answer or one inconsistency from the levels of a store."""

    def __init__(self, reader: QueryEvaluator) -> None:
        self.reader = reader
        self._version = reader.version
        self._history = History(reader)
        self._nodes: dict[Atom, TraceNode] = {}
        self._open: list[TraceNode] = []
        self._own = set(reader.prover.tgds)
        self._deriving: dict[str, list[TGD]] = {}
        for rule in reader.prover.settling.readable(self._version.begin.rules, reader.known):
            if not rule.existentials:
                self._deriving.setdefault(rule.head[0].predicate, []).append(rule)
        self._written_in: dict[int, dict[TGD, TGD]] = {}
        # Below every stored null.
        self._nulls = count(-(1 << 62), -1)

    @property
    def _written(self) -> dict[TGD, TGD]:
        """The user's rules, by what they are with ids for their constants."""
        era = self._history.era
        if era not in self._written_in:
            self._written_in[era] = {self._encoded(rule): rule for rule in self.reader.prover.tgds}
        return self._written_in[era]

    def one_thing(self, names: tuple[str, str]) -> TraceNode:
        """The tree of why two names were merged."""
        one, other = (self.reader.own_ids[name] for name in names)
        if len({self.reader.executor.constants[name] for name in names}) > 1:
            doubt = self.reader.known.merges_open
            unproven = f" from what is stored, which is not proven complete: {doubt}" if doubt else ""
            raise InputError(f"{' ~ '.join(map(show, names))} does not follow{unproven}")
        root = TraceNode("names", Atom(ONE_THING, (str(one), str(other))))
        for moment in self._history.rounds():
            if one == other:
                break
            assert moment.merge is not None
            winners = self._history.winners([one, other], moment.merge)
            after = [winners.get(term, term) for term in (one, other)]
            if after[0] == after[1]:
                root.premises += self._equalities((one, other), after[0], moment)
            else:
                for loser, winner in winners.items():
                    root.premises += self._equalities((loser, winner), winner, moment)
            one, other = after
        self._finish()
        return root.premises[0] if len(root.premises) == 1 else root

    def answer(self, written: Query, query: Query, *, named: bool) -> TraceNode:
        """`query` is the `written` one with its answer fixed to constants."""
        reader = self.reader
        history = self._history
        proof = reader.prove(query)
        views = reader.views(self._history.store, proof)
        goal = [self._encoded_query(cq) for cq in query.union]
        plain = [cq for cq in goal if not cq.body.awaited and not reader.prover.why_withheld(cq, reader.known)]
        facts = None if proof.views else self._match([cq.body for cq in plain], {})
        if facts is None:
            facts = self._match([history.encoded(cq.body) for cq in proof.union], views, proof.views)
        if facts is None:
            if not proof.needs_choices or not reader.evaluate(query).rows.limit(1).collect():
                WarningLog().warn_of_all(reader.spelling_hints())
                asked_for = show_atoms(query.union[0].body.literals) if query.union else query.name
                message = f"{asked_for} does not follow"
                if not proof.complete:
                    message += f" from what is stored, which is not proven complete: {proof.reason}"
                raise InputError(message)
            atom = Atom(query.name, goal[0].answer) if named else flat_atoms(goal[0].body)[0]
            return TraceNode("cases", atom, rule=query)
        root = TraceNode("answer", Atom(query.name, goal[0].answer), rule=query)
        # A body that reads the top predicate has lost atoms that always hold.
        asked = query if reader.program.top else written
        self._spell_out(root, facts, [(written, self._encoded_query(cq)) for cq in asked.union], goal[0].answer)
        self._finish()
        if not named and len(root.premises) == 1 and root.kind == "answer":
            return root.premises[0]
        return root

    def violation(self) -> TraceNode:
        """The tree of the matches that made the store inconsistent."""
        violation = self._version.finish.violation
        assert violation is not None
        root = TraceNode("inconsistency", Atom(violation.message.splitlines()[0], ()))
        for found in violation.matches:
            values: Values = {Variable(name): str(value) for name, value in found.ids.items()}
            root.premises.append(self._check(found.rule, values))
        self._finish()
        return root

    def _match(
        self, bodies: Sequence[Body], views: Mapping[str, Rows], parts: Mapping[str, Sequence[CQ]] | None = None
    ) -> list[Atom] | None:
        """The stored facts that match one of the bodies."""
        found = self._history.find(bodies, self._history.end, views)
        if found is None:
            return None
        which, values = found
        facts = []
        for atom in flat_atoms(bodies[which].under(values)):
            if parts and atom.predicate in parts:
                members = map(self._encoded_query, parts[atom.predicate])
                unifiers = ((cq, unify(zip(cq.answer, atom.terms, strict=True))) for cq in members)
                negated = {name: view for name, view in views.items() if not name.startswith(HIDDEN)}
                facts += self._match([cq.body.under(s) for cq, s in unifiers if s is not None], negated) or []
            else:
                facts.append(atom)
        return facts

    def _node(self, fact: Atom) -> TraceNode:
        """The one node of a stored fact. A new one waits for `_finish` to trace it."""
        if fact not in self._nodes:
            literal = literal_of(fact)
            self._nodes[fact] = node = TraceNode(_kind_of(literal), fact)
            if isinstance(literal, Atom) and node.kind != UNSHOWN:
                self._open.append(node)
            elif isinstance(literal, Aggregation):
                node.premises = self._contributions(literal)
        return self._nodes[fact]

    def _contributions(self, aggregation: Aggregation) -> list[TraceNode]:
        nodes = []
        aggregation = self._history.by_rows(aggregation)
        for values in matches_of(self._history, aggregation):
            given = flat_atom(Builtin.of(Call(CONTRIBUTION, aggregation.aggregates)).under(values))
            premises = [self._node(fact) for fact in flat_atoms(aggregation.written_body.under(values))]
            nodes.append(TraceNode("contribution", given, premises))
        return _shortened(nodes)

    def _trace_helper(self, node: TraceNode, level: int) -> bool:
        """For the rules that run the cycle of an aggregate. Says whether the node's fact comes from one."""
        predicate, terms = node.atom
        for rule in self._deriving.get(predicate, ()):
            values = match(rule.head[0].terms, terms, {})
            if rule.body.running and rule.body.running.function == "#sum" and values is not None:
                shares = shares_of(self._history, rule.body.positive[0], values, level)
                node.kind = "total"
                node.rule = rule
                node.premises = _shortened([self._node(share) for share in shares])
                return True
        # A final value is one that the cycle has had, and the cycle starts from the input.
        role = {None: Role.RUNNING, Role.RUNNING: Role.GIVEN}.get(role_of(predicate))
        earlier = Atom(helper_name(role, users_name(predicate)), terms) if role else None
        if earlier is None or earlier.predicate not in self._version.ids or not self._history.levels([earlier]):
            return False
        node.kind = SAME
        node.premises = [self._node(earlier)]
        return True

    def _finish(self) -> None:
        """A fact that no level holds stays one that needs a choice between disjuncts."""
        while self._open:
            nodes = self._open[:32]
            self._open = self._open[32:]
            for fact, level in self._history.levels([node.atom for node in nodes]).items():
                self._trace(self._nodes[fact], level)

    def _trace(self, node: TraceNode, level: int) -> None:
        """Fill in how the node's fact came into this level."""
        merges = self._version.levels[level].merges
        self._history.move_to(Moment(level))
        if merges and not self._history.holds(node.atom, merges[0]):
            self._trace_merge(node, level, merges)
            return
        if level == 0:
            node.kind = "input"
            return
        traced = self._trace_helper(node, level)
        if not traced:
            traced = self._trace_invention(node, level)
        if not traced:
            traced = self._trace_datalog(node, level)
        if not traced:
            traced = self._trace_copy(node, level)
        if not traced:
            raise LakechaseError(
                f"the store is damaged: no rule gives a fact of {node.atom.predicate} at level {level}"
            )

    def _trace_copy(self, node: TraceNode, level: int) -> bool:
        original = original_of(self._history, self._version.facts, self._version.ids, node.atom, level)
        if original is None:
            return False
        node.kind = "alike"
        node.premises = [self._node(original)]
        return True

    def _trace_merge(self, node: TraceNode, level: int, merges: Sequence[MergeRound]) -> None:
        """Give the node the fact that a merge turned into it, and the equalities that made the merge."""
        candidates = ((merge, self._history.replaced(node.atom, merge)) for merge in merges)
        merge, before = next((merge, old) for merge, old in candidates if old)
        equalities = []
        for loser, winner in dict.fromkeys(zip(before.terms, node.atom.terms, strict=True)):
            if loser != winner:
                equalities += self._equalities(
                    (int(str(loser)), int(str(winner))), int(str(winner)), Moment(level, merge)
                )
        node.kind = "merge"
        node.premises = [self._node(before), *equalities]

    def _trace_invention(self, node: TraceNode, level: int) -> bool:
        """Give the node the firing that invented its youngest null, and say whether there was one at this level."""
        youngest = min((int(str(term)) for term in node.atom.terms), default=0)
        if youngest >= 0:
            return False
        trigger = self._history.trigger(youngest, level)
        if trigger is None:
            return False
        rule = self._version.begin.rules[trigger.rule]
        # The values after the frontier's are padding, unless the chase was oblivious.
        variants = ["oblivious", "restricted"] if self._version.begin.variant == "oblivious" else ["restricted"]
        for variant in variants:
            values: Values = dict(zip(trigger_variables(rule, variant), map(str, trigger.values), strict=False))
            values |= {v: str(trigger.first_null - 2 * i) for i, v in enumerate(rule.existentials)}
            traced = self._trace_firing(node, [(rule, values)], level)
            if traced:
                return True
        return False

    def _trace_datalog(self, node: TraceNode, level: int) -> bool:
        """Give the node a firing of a rule that invents nothing, if there is one. The user's own rules go first."""
        own: list[tuple[TGD, Values]] = []
        compiled: list[tuple[TGD, Values]] = []
        for rule in self._deriving.get(node.atom.predicate, ()):
            values = match(self._instance(rule.head, {})[0].terms, node.atom.terms, {})
            if values is None:
                continue
            if rule in self._own:
                own.append((rule, values))
            else:
                compiled.append((rule, values))
        traced = self._trace_firing(node, own, level)
        if not traced:
            traced = self._trace_firing(node, compiled, level)
        return traced

    def _trace_firing(self, node: TraceNode, rules: Sequence[tuple[TGD, Values]], level: int) -> bool:
        """Give the node one of the rules whose body held before the level, and say whether any did."""
        bodies = [self._history.encoded(rule.body).under(values) for rule, values in rules]
        found = self._history.find(bodies, Moment(level))
        if found is None:
            return False
        which, body_values = found
        rule, head_values = rules[which]
        values = head_values | body_values
        facts = self._facts_of(rule.body, values)
        if _only_copies(rule):
            node.kind = SAME
            node.premises = [self._node(facts[0])]
            return True
        if rule not in self._own:
            # The planner compiled this rule, so look for the same step in the user's rules.
            derivation = derive(facts, [*self._written], [CQ((), Body([node.atom]))], (), self._null)
            if derivation and node.atom in derivation.firings:
                self._graft(node, derivation.firings, {})
                return True
        node.kind = "rule" if rule in self._own or rule.written else "entailed"
        node.rule = rule
        node.values = values
        node.premises = [self._node(fact) for fact in facts]
        return True

    def _equalities(self, ends: tuple[int, int], winner: int, moment: Moment) -> list[TraceNode]:
        """The firings of EGDs that lead from one term to another, in the round that gave both this winner."""
        merge = moment.merge
        assert merge is not None
        self._history.move_to(moment)
        nodes = []
        edges = edges_between(self._history.store, merge.edges, merge.merges, ends, winner)
        for one, other, number in edges[: MOST_SHOWN + 1]:
            egd = merge.egds[number]
            sides = self._encoded_query(violation_query(egd))
            forth = match(sides.answer, [str(one), str(other)], {})
            back = match(sides.answer, [str(other), str(one)], {})
            ways = [way for way in (forth, back) if way is not None]
            found = self._history.find([sides.body.under(values) for values in ways], moment)
            assert found is not None
            which, body_values = found
            nodes.append(self._check(egd, ways[which] | body_values))
        sign = ONE_THING if merge.egds[0].merges_names else EQUAL
        return _shortened(nodes) or [TraceNode("entailed", Atom(sign, tuple(map(str, ends))))]

    def _check(self, rule: Rule, values: Values) -> TraceNode:
        """The step of an EGD or a constraint, which may be a rewriting of one of the user's."""
        written: Sequence[EGD | Constraint]
        if not set(rule.body.computed) <= set(values):
            found = self._history.find([self._history.encoded(rule.body).under(values)], self._history.end)
            values = values | (found[1] if found else {})
        if isinstance(rule, EGD):
            kind = "equality"
            head = Atom(ONE_THING if rule.merges_names else EQUAL, (rule.left, rule.right))
            written = self.reader.program.egds
        else:
            kind = "violation"
            head = Atom("!", ())
            written = self.reader.program.constraints
        atom = self._instance((head,), values)[0]
        node = TraceNode(kind, atom, rule=rule)
        named = [own for own in written if own.label == rule.label]
        goal = [(own, self._encoded_query(violation_query(own))) for own in named]
        self._spell_out(node, self._facts_of(rule.body, values), goal, atom.terms)
        return node

    def _spell_out(
        self, node: TraceNode, facts: Sequence[Atom], goal: Sequence[tuple[Rule | Query, CQ]], answer: Sequence[Term]
    ) -> None:
        """Give the node the premises that its rule or query reads, derived from the stored facts where need be."""
        as_written = [flat_atoms(body_of([fact]).with_atoms(uncopied))[0] for fact in facts]
        found = derive(as_written, [*self._written], [cq for _, cq in goal], answer, self._null)
        if found is None:
            node.kind = "entailed"
            node.premises = [self._node(fact) for fact in facts]
            return
        local = {written: self._node(fact) for written, fact in zip(as_written, facts, strict=True) if written != fact}
        node.rule = next(rule for rule, cq in goal if cq == found.goal)
        node.values = found.values
        node.premises = [
            self._local(atom.under(found.values), found.firings, local) for atom in flat_atoms(found.goal.body)
        ]

    def _local(self, fact: Atom, firings: Mapping[Atom, RuleApplication], made: dict[Atom, TraceNode]) -> TraceNode:
        """The node of a fact that was derived in memory, or else of the stored fact."""
        if fact not in firings:
            return made.get(fact) or self._node(fact)
        if fact not in made:
            made[fact] = TraceNode("rule", fact)
            self._graft(made[fact], firings, made)
        return made[fact]

    def _graft(self, node: TraceNode, firings: Mapping[Atom, RuleApplication], made: dict[Atom, TraceNode]) -> None:
        """Give the node the firing that derived its fact in memory, and so on down to stored facts."""
        rule, values = firings[node.atom]
        node.kind = "rule"
        node.rule = self._written[rule]
        node.values = values
        node.premises = [self._local(atom.under(values), firings, made) for atom in flat_atoms(rule.body)]

    def _facts_of(self, body: Body, values: Values) -> list[Atom]:
        return [atom.under(values) for atom in flat_atoms(self._history.encoded(body))]

    def _instance(self, atoms: Atoms, values: Values) -> list[Atom]:
        """The atoms with ids for their constants and these values for their variables."""
        ids = self._history.as_ids(term for atom in atoms for term in atom.terms)
        return [atom.under(ids | values) for atom in atoms]

    def _encoded(self, rule: TGD) -> TGD:
        return replace(rule, body=self._history.encoded(rule.body), head=tuple(self._instance(rule.head, {})))

    def _encoded_query(self, cq: CQ) -> CQ:
        return CQ(self._instance((Atom("", cq.answer),), {})[0].terms, self._history.encoded(cq.body))

    def _null(self) -> Term:
        return str(next(self._nulls))


def _kind_of(literal: Literal) -> str:
    """A stored fact needs a choice between disjuncts, until it is traced."""
    if isinstance(literal, Atom) and cloud_kind(literal.predicate) in MARKERS:
        return UNSHOWN
    if isinstance(literal, Builtin):
        return UNSHOWN if literal.template.function in (IMPROVING, NOT_INVENTED, NUMBER) else "condition"
    return {Atom: "cases", Negation: "absent", Aggregation: "aggregate"}.get(type(literal), UNSHOWN)


def _only_copies(rule: TGD) -> bool:
    """Whether it moves facts between a predicate and its copy."""
    names = [atom.predicate for atom in (*rule.body.positive, *rule.head)]
    is_copy = [role_of(name) is Role.COPY for name in names]
    return sorted(is_copy) == [False, True] and not rule.written and len(set(map(users_name, names))) == 1


def _shortened(nodes: list[TraceNode]) -> list[TraceNode]:
    return [*nodes[:MOST_SHOWN], TraceNode("more", Atom("...", ()))] if len(nodes) > MOST_SHOWN else nodes
