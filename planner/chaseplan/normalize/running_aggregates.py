"""Aggregates in recursion. docs/theory/builtins.md has the argument.

The cycle runs on helper predicates, which keep every value that an aggregate has had. Once those are final, ordinary
rules give the user's predicates the last values only.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from chaseplan.analysis.components import components
from chaseplan.analysis.improving import (
    FALLING,
    RISING,
    Movement,
    NotImproving,
    direction_of,
    movement_in,
    steady_variables,
)
from chaseplan.errors import InputError, describe
from chaseplan.model.body import CONTRIBUTION, Aggregation, Body, Builtin, Literal, Running, Wait
from chaseplan.model.expressions import ASSIGN, IMPROVING, NOT_INVENTED, NUMBER, ZERO, Call, Expression, Fixed, replaced
from chaseplan.model.flat import flat_atom, flat_atoms
from chaseplan.model.helper_names import Role, helper_name
from chaseplan.model.homomorphism import are_renamings
from chaseplan.model.program import Program
from chaseplan.model.queries import atomic_query
from chaseplan.model.rules import TGD, Constraint, Rule, head_atoms
from chaseplan.model.terms import ANY, RESERVED, Atom, Atoms, Position, Term, variables
from chaseplan.normalize.head_pieces import pieces
from chaseplan.normalize.top_predicate import without_needless_top
from chaseplan.syntax.dlgp_printer import show_expression

# A count is a sum of ones.
_KINDS = {"#min": "#min", "#max": "#max", "#sum": "#sum", "#count": "#sum"}
_ONE = Fixed("1")
_MOST_LISTED = 8
_HINT = "in a cycle, use a value only where a better one does as well, such as T > 50 for a sum or D + W for a minimum"


class _Feed(NamedTuple):
    """What one rule gives an aggregated predicate: for each match of the body, a value for the head's group."""

    rule: TGD
    body: Body
    value: Expression

    def as_atoms(self, column: int) -> Atoms:
        """All that it says, for comparing it with another."""
        aggregation = self.rule.body.aggregation
        given = Builtin.of(Call(aggregation.aggregates[0].function if aggregation else "", (self.value,)))
        return (*flat_atoms(self.body), flat_atom(given), Atom("", _with_term(self.rule.head[0].terms, column)))


def with_running_aggregates(program: Program) -> Program:
    """Raises InputError for a cycle in which a better value could undo something."""
    if not any(tgd.body.aggregation for tgd in program.tgds):
        return program
    program = without_needless_top(program)
    following: dict[str, list[str]] = {}
    for rule in program.rules:
        for atom in rule.body.atoms:
            following.setdefault(atom.predicate, []).extend(head.predicate for head in head_atoms(rule))
    for piece in pieces(program.tgds):
        # Atoms that share an invented value are derived together, so they are in a cycle together.
        for atom in piece.head[1:]:
            following.setdefault(atom.predicate, []).append(piece.head[0].predicate)
            following.setdefault(piece.head[0].predicate, []).append(atom.predicate)
    group = components(following)
    cyclic: dict[int, None] = {}
    for tgd in program.tgds:
        if tgd.body.aggregation:
            read = {group[atom.predicate] for atom in tgd.body.atoms}
            cyclic |= {group[atom.predicate]: None for atom in tgd.head if group.get(atom.predicate) in read}
    program = replace(program, warnings=(*program.warnings, *_doubts(program, group, cyclic)))
    for number in cyclic:
        program = _Cycle(program, [name for name in program.arities if group.get(name) == number]).unrolled()
    return program


def _doubts(program: Program, group: Mapping[str, int], cyclic: Collection[int]) -> Iterator[str]:
    """An aggregate in the rule that only starts a recursion is easily taken to cover the recursion too."""
    recursive = {
        head.predicate
        for tgd in program.tgds
        for head in tgd.head
        if any(group[atom.predicate] == group[head.predicate] for atom in tgd.body.positive)
    }
    for tgd in program.tgds:
        predicate = tgd.head[0].predicate
        if tgd.body.aggregation and predicate in recursive and group[predicate] not in cyclic:
            message = f"this aggregate does not cover what the recursion of {predicate} adds to it"
            yield describe(message, tgd.place, "for one value in each group, write it in the recursive rule too")


class _Cycle:
    def __init__(self, program: Program, members: Sequence[str]) -> None:
        self._program = program
        self._members = members
        self._touching = [tgd for tgd in program.tgds if self._derives_a_member(tgd)]
        self._rules = [piece for piece in pieces(self._touching) if self._derives_a_member(piece)]
        # The aggregated predicates, each with its kind and its column.
        self._aggregated: dict[str, tuple[str, int]] = {}
        self._directions: dict[Position, int] = {}
        self._arities = dict(program.arities)
        self._added: list[Rule] = []
        # What the cycle reads from outside must be final, as for any aggregate.
        outside = {atom.predicate: len(atom.terms) for rule in self._rules for atom in _inner(rule).positive}
        outside |= {helper_name(Role.GIVEN, name): program.arities[name] for name in members}
        self._waits = {name: Wait(Atom(name, (ANY,) * arity)) for name, arity in outside.items() if name not in members}

    def unrolled(self) -> Program:
        program = self._program
        for disjunction in program.disjunctions:
            if self._derives_a_member(disjunction):
                raise self._refusal(disjunction, "it has alternatives")
        for rule in self._rules:
            self._check_shape(rule)
        self._follow_values()
        for predicate in self._members:
            self._add_running(predicate)
            self._add_final(predicate)
        for rule in self._rules:
            if rule.head[0].predicate not in self._aggregated:
                self._add_plain(rule)
        outside = [piece for piece in pieces(self._touching) if piece not in self._rules]
        kept = [rule for rule in program.rules if rule not in self._touching]
        facts = tuple(self._as(Role.GIVEN, fact) for fact in program.facts)
        return replace(program, facts=facts, arities=self._arities).with_rules([*kept, *outside, *self._added])

    # Checks.

    def _check_shape(self, rule: TGD) -> None:
        for atom in _inner(rule).negative:
            if atom.predicate in self._members:
                raise self._refusal(rule, f"it negates {atom.predicate}")
        aggregation = rule.body.aggregation
        if aggregation is None:
            return
        head = rule.head[0]
        result = aggregation.terms[-1]
        function = aggregation.aggregates[0].function
        if len(aggregation.aggregates) > 1 or rule.body.builtins or head.terms.count(result) != 1:
            raise self._refusal(rule, "its head has more than one aggregate, or computes with one")
        if function not in _KINDS:
            raise self._refusal(rule, f"{function} cannot be kept up step by step, unlike {', '.join(_KINDS)}")
        if not set(aggregation.group) <= set(head.terms):
            raise self._refusal(rule, "its group spans several atoms")
        kind = (_KINDS[function], head.terms.index(result))
        if self._aggregated.setdefault(head.predicate, kind) != kind:
            raise self._refusal(rule, f"another rule gives {head.predicate} another kind of aggregate")
        self._directions[head.predicate, kind[1]] = FALLING if function == "#min" else RISING

    def _follow_values(self) -> None:
        """Find the columns of other predicates to which rules pass an improving value."""
        known = -1
        while known < len(self._directions):
            known = len(self._directions)
            for rule in self._rules:
                movement = self._movement(rule)
                for atom in rule.head:
                    if atom.predicate not in self._aggregated:
                        self._pass_on(rule, atom, movement)

    def _pass_on(self, rule: TGD, atom: Atom, movement: Movement) -> None:
        for i, term in enumerate(atom.terms):
            direction = direction_of(term, movement)
            if direction and self._directions.setdefault((atom.predicate, i), direction) != direction:
                raise self._refusal(rule, f"column {i + 1} of {atom.predicate} gets rising and falling values")

    def _movement(self, rule: TGD) -> Movement:
        try:
            return movement_in(_inner(rule), self._directions)
        except NotImproving as why:
            raise self._refusal(rule, str(why)) from None

    def _checked_movement(self, feed: _Feed) -> Movement:
        head = feed.rule.head[0]
        kind, column = self._aggregated[head.predicate]
        movement = self._movement(feed.rule)
        if any(direction_of(term, movement) for i, term in enumerate(head.terms) if i != column):
            raise self._refusal(feed.rule, "it groups by a value that is still improving")
        try:
            direction = direction_of(feed.value, movement)
        except NotImproving as why:
            raise self._refusal(feed.rule, str(why)) from None
        if direction == -self._directions[head.predicate, column]:
            definitions = {b.target: b.call.arguments[1] for b in feed.body.builtins if b.target is not None}
            value = show_expression(replaced(feed.value, definitions))
            raise self._refusal(feed.rule, f"{value} gets worse as the value improves")
        passed_on = [atom.predicate for atom in feed.body.positive if self._carries_values(atom.predicate)]
        for predicate in passed_on if kind == "#sum" else ():
            self._require_one_value_for_each_fact(feed.rule, predicate, set())
        return movement

    def _require_one_value_for_each_fact(self, summing: TGD, predicate: str, seen: set[str]) -> None:
        """A sum takes two facts that differ only in an improving value for one match, so no others may differ so."""
        (rule, *others) = [each for each in self._rules if any(atom.predicate == predicate for atom in each.head)]
        keeps_its_match = set(steady_variables(rule.body, self._movement(rule))) <= set(rule.head[0].terms)
        if others or not keeps_its_match or predicate in seen:
            raise self._refusal(summing, f"it adds up {predicate}, in which two facts can become one")
        given = self._as(Role.GIVEN, Atom(predicate, atomic_query(predicate, self._arities[predicate]).answer))
        refusal = f"{predicate} is added up in the cycle of an aggregate, so it cannot have facts of its own"
        self._added.append(Constraint(rule.label, Body([given]), place=rule.place, refusal=refusal))
        for atom in rule.body.positive:
            if self._carries_values(atom.predicate):
                self._require_one_value_for_each_fact(summing, atom.predicate, seen | {predicate})

    def _refusal(self, rule: Rule, why: str) -> InputError:
        names = ", ".join(self._members[:_MOST_LISTED]) + (" and more" if len(self._members) > _MOST_LISTED else "")
        message = f"the rule {rule.label} cannot be in the cycle of an aggregate ({names}): {why}"
        return InputError(message, rule.place, _HINT)

    # The rules that take the cycle's place.

    def _add_running(self, predicate: str) -> None:
        """The rules that start the helper from the input, and all those of an aggregated predicate."""
        arity = self._arities[predicate]
        self._arities[helper_name(Role.GIVEN, predicate)] = arity
        self._arities[helper_name(Role.RUNNING, predicate)] = arity
        atom = Atom(predicate, atomic_query(predicate, arity).answer)
        own = [rule for rule in self._rules if any(head.predicate == predicate for head in rule.head)]
        given = TGD(f"facts of {predicate}", Body([self._as(Role.GIVEN, atom)]), (atom,), place=own[0].place)
        if predicate not in self._aggregated:
            self._add_plain(given)
            return
        kind, column = self._aggregated[predicate]
        feeds: list[_Feed] = []
        already_said: list[Atoms] = []
        for rule in (given, *own):
            feed = self._feed(rule, column)
            says = feed.as_atoms(column)
            # A rule that is written twice says nothing more.
            if not any(are_renamings(says, earlier) for earlier in already_said):
                feeds.append(feed)
                already_said.append(says)
        if kind == "#sum":
            self._add_sum(feeds, column)
            return
        for feed in feeds:
            body, value = self._giving(feed, self._checked_movement(feed))
            head = feed.rule.head[0]
            head = self._as(Role.RUNNING, head._replace(terms=_with_term(head.terms, column, value)))
            self._added.append(replace(feed.rule, body=body.extended([Running(kind, head, column)]), head=(head,)))

    def _feed(self, rule: TGD, column: int) -> _Feed:
        if rule.existentials:
            raise self._refusal(rule, f"it invents a value for {rule.head[0].predicate}, which is aggregated")
        if rule.body.aggregation is None:
            return _Feed(rule, rule.body, rule.head[0].terms[column])
        body = rule.body.aggregation.body
        (aggregate,) = rule.body.aggregation.aggregates
        if aggregate.function != "#count":
            return _Feed(rule, body, aggregate.arguments[0])
        return _Feed(rule, body.extended(Builtin.of(Call("#known", (each,))) for each in aggregate.arguments), _ONE)

    def _giving(self, feed: _Feed, movement: Movement) -> tuple[Body, Term]:
        """The feed's body on the helpers, with a term for its value."""
        literals: list[Literal] = [Builtin.of(Call(NOT_INVENTED, variables(feed.body.positive)))]
        value = feed.value
        if isinstance(value, Call):
            literals.append(Builtin.of(Call(ASSIGN, (CONTRIBUTION, value))))
            value = CONTRIBUTION
        self._forbid_negative_factors(feed.rule, feed.body, movement)
        return self._on_helpers(feed.body).extended([*literals, *_marks(feed.body, movement)]), value

    def _add_sum(self, feeds: Sequence[_Feed], column: int) -> None:
        """A share is a match's group, its rule, the values that tell it from other matches, and what it adds."""
        predicate = feeds[0].rule.head[0].predicate
        shares = helper_name(Role.SHARES, predicate)
        rows = []
        is_steady = True
        for number, feed in enumerate(feeds):
            movement = self._checked_movement(feed)
            is_steady = is_steady and not direction_of(feed.value, movement)
            body, value = self._giving(feed, movement)
            group = _with_term(feed.rule.head[0].terms, column)
            identity = [variable for variable in steady_variables(feed.body, movement) if variable not in group]
            rows.append((feed.rule, body, [*group, _tag(number), *identity], value))
            if _counts_without_a_group(feed.rule):
                rows.append((feed.rule, Body(), [*group, _tag(-1)], ZERO))
        width = max(len(terms) for _, _, terms, _ in rows)
        self._arities[shares] = width + 1
        for rule, body, terms, value in rows:
            share = str(value) if isinstance(value, Fixed) else value
            head = Atom(shares, (*terms, *[_tag(0)] * (width - len(terms)), share))
            self._added.append(replace(rule, body=body.extended([Builtin.of(Call(NUMBER, (value,)))]), head=(head,)))
        self._add_total(feeds[1].rule, shares, column, is_steady=is_steady)

    def _add_total(self, first: TGD, shares: str, column: int, *, is_steady: bool) -> None:
        predicate = first.head[0].predicate
        terms, body = atomic_query(shares, self._arities[shares])
        group = terms[: self._arities[predicate] - 1]
        head = Atom(helper_name(Role.RUNNING, predicate), (*group[:column], CONTRIBUTION, *group[column:]))
        running = Running("#sum", head, column, is_steady)
        self._added.append(replace(first, body=body.extended([running]), head=(head,)))
        refusal = f"the sum of {predicate} is in a cycle, and meets a negative summand"
        is_negative = Builtin.of(Call("<", (terms[-1], ZERO)))
        self._added.append(Constraint(first.label, body.extended([is_negative]), place=first.place, refusal=refusal))

    def _add_plain(self, rule: TGD) -> None:
        carries = any(self._carries_values(atom.predicate) for atom in rule.head)
        if any(atom.predicate in self._aggregated for atom in rule.head) or (carries and rule.existentials):
            raise self._refusal(rule, "it invents a value beside one that is still improving")
        movement = self._movement(rule)
        self._forbid_negative_factors(rule, rule.body, movement)
        head = tuple(self._as(Role.RUNNING, atom) for atom in rule.head)
        self._added.append(
            replace(rule, body=self._on_helpers(rule.body).extended(_marks(rule.body, movement)), head=head)
        )
        if carries:
            self._added.append(rule)

    def _add_final(self, predicate: str) -> None:
        """A predicate that only passes improving values on is derived anew from the last ones, by its own rules."""
        terms = atomic_query(predicate, self._arities[predicate]).answer
        atom = Atom(predicate, terms)
        running = self._as(Role.RUNNING, atom)
        if predicate in self._aggregated:
            kind, column = self._aggregated[predicate]
            group = tuple(variables([Atom("", _with_term(terms, column))]))
            best = Call("#min" if kind == "#min" else "#max", (terms[column],))
            body = Body([Aggregation(Body([running]), group, (best,), (*group, terms[column]))])
        elif self._carries_values(predicate):
            return
        else:
            body = Body([running, Wait(running._replace(terms=(ANY,) * len(terms)))])
        self._added.append(TGD(f"final {predicate}", body, (atom,)))

    def _forbid_negative_factors(self, rule: TGD, body: Body, movement: Movement) -> None:
        conditions = [each for each in body.builtins if each.target is None]
        moving = [each for each in conditions if any(movement.of.get(variable) for variable in each.operands)]
        literals = [each for each in body.literals if each not in moving]
        faults = dict.fromkeys(movement.factors, "meets a negative factor")
        if self._program.merges_names:
            faults |= dict.fromkeys(movement.constant_factors, "~ has turned the sign of one of its factors")
        for factor, fault in faults.items():
            refusal = f"the rule {rule.label} is in the cycle of an aggregate, and {fault}"
            matching = self._on_helpers(Body([*literals, Builtin.of(Call("<", (factor, ZERO)))]))
            self._added.append(Constraint(rule.label, matching, place=rule.place, refusal=refusal))

    def _on_helpers(self, body: Body) -> Body:
        waits = [self._waits[atom.predicate] for atom in body.positive if atom.predicate in self._waits]
        return body.with_atoms(lambda atom: self._as(Role.RUNNING, atom)).extended(waits)

    def _as(self, role: Role, atom: Atom) -> Atom:
        return atom._replace(predicate=helper_name(role, atom.predicate)) if atom.predicate in self._members else atom

    def _derives_a_member(self, rule: Rule) -> bool:
        return any(atom.predicate in self._members for atom in head_atoms(rule))

    def _carries_values(self, predicate: str) -> bool:
        return predicate not in self._aggregated and any(name == predicate for name, _ in self._directions)


def _inner(rule: TGD) -> Body:
    return rule.body.aggregation.body if rule.body.aggregation else rule.body


def _marks(body: Body, movement: Movement) -> list[Builtin]:
    improving = tuple(variable for variable in variables(body.positive) if movement.of.get(variable))
    return [Builtin.of(Call(IMPROVING, improving))] if improving else []


def _with_term(terms: tuple[Term, ...], column: int, *new: Term) -> tuple[Term, ...]:
    """The terms with the new one in that column, or without the column."""
    return (*terms[:column], *new, *terms[column + 1 :])


def _tag(number: int) -> str:
    """A constant that no user can write."""
    return f"{RESERVED}{number}"


def _counts_without_a_group(rule: TGD) -> bool:
    aggregation = rule.body.aggregation
    return aggregation is not None and not aggregation.group and aggregation.aggregates[0].function == "#count"
