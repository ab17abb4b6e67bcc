"""Collecting statements, and building a program from them: what both syntaxes share."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from itertools import count

from chaseplan.errors import InputError, Place, describe, raise_all
from chaseplan.model.body import Body
from chaseplan.model.expressions import AGGREGATES, Call, Expression
from chaseplan.model.flat import COMPLEMENT
from chaseplan.model.footprint import Footprint
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query
from chaseplan.model.rules import EGD, TGD, Rule, head_atoms
from chaseplan.model.terms import HIDDEN, Atom, Atoms, Variable, is_anonymous, substitute, variables
from chaseplan.syntax.column_layout import ColumnLayout, heads_by_position, named_uses
from chaseplan.syntax.conditions import unbound
from chaseplan.syntax.dlgp_printer import show
from chaseplan.syntax.iris import local_name
from chaseplan.syntax.keys import constraint_of_unique, egds_of
from chaseplan.syntax.lowering import Lowered, Lowering
from chaseplan.syntax.misspelt_variables import misspelt_variables
from chaseplan.syntax.owl import Ontology
from chaseplan.syntax.plain_rules import constraint_of, missing_from, rules_of, solved
from chaseplan.syntax.written import (
    ColumnName,
    Condition,
    PlainPart,
    SameThing,
    StatementPart,
    WrittenAtom,
    WrittenKey,
    WrittenQuery,
    WrittenRule,
    WrittenStatement,
    equates_constants,
    named_variables,
)
from chaseplan.syntax.written_printer import show_written

MAX_ARITY = 256
MAX_ATOMS = 200


class Statements:
    """Collects the statements of any number of files, and the mistakes in them.

    One with named columns or expressions waits as it is written, since only the tables say where its columns are.
    """

    def __init__(self, *, lenient: bool = False) -> None:
        self.lenient = lenient
        # They are translated together, once all files are read.
        self.ontologies: list[Ontology] = []
        self.errors: list[InputError] = []
        self.warnings: list[str] = []
        self.omitted: tuple[str, ...] = ()
        self.footprints: tuple[Footprint, ...] = ()
        self.has_unions = False
        self.annotations: frozenset[str] = frozenset()
        self.prefixes: dict[str, str] = {}
        self.columns: dict[str, tuple[str, ...]] = {}
        self.top: str | None = None
        self.chasebench = False
        # Where reading a query took two constants to differ, which `~` could undo.
        self.told_apart: Place | None = None
        self._arities: dict[str, tuple[int, Place | None]] = {}
        self._rules: list[Rule | WrittenRule | WrittenKey] = []
        self._facts: list[Atom] = []
        self._queries: list[Query | WrittenQuery] = []
        self._numbers = count(1)
        self._fresh = count(1)

    def anonymous(self) -> Variable:
        return Variable(f"_{next(self._fresh)}")

    def declare(self, predicate: str, arity: int, place: Place | None) -> str:
        """Note a use of the predicate, and return the name that it goes by."""
        known, first = self._arities.setdefault(predicate, (arity, place))
        if arity > MAX_ARITY:
            raise InputError(f"{predicate} has {arity} arguments; the limit is {MAX_ARITY}", place)
        if predicate.startswith((COMPLEMENT, HIDDEN)) or not predicate:
            raise InputError(f"{predicate!r} cannot name a predicate", place, "rename it")
        if known == arity:
            return predicate
        message = f"{predicate} has {arity} argument(s) here, but {known} " + (f"at {first}" if first else "elsewhere")
        if not self.lenient:
            self.errors.append(InputError(message, place, "a predicate has one arity; rename one of the two"))
            return predicate
        apart = f"{predicate}/{arity}"
        if apart not in self._arities:
            self.warnings.append(describe(f"{message}; taken as the predicate {apart}, but run refuses it", place))
        return self.declare(apart, arity, place)

    def fact(self, label: str | None, head: Sequence[StatementPart], place: Place) -> None:
        if all(isinstance(part, Atom) for part in head):
            self._add_facts(tuple(_atoms(head)))
        elif all(map(_is_fact, head)):
            self._rules.append(WrittenRule("", (), (tuple(head),), place))
        else:
            self.rule(label, [], [head], place)

    def rule(
        self, label: str | None, body: Sequence[StatementPart], heads: Sequence[Sequence[StatementPart]], at: Place
    ) -> None:
        """A TGD, EGDs or both; a constraint if there is no head, and a disjunction if there are several."""
        label = label or f"r{next(self._numbers)}"
        if len(heads) == 1 and _has_only_atoms(body, heads[0]):
            atoms = tuple(dict.fromkeys(_atoms(heads[0])))
            self._rules.append(TGD(label, Body(dict.fromkeys(_atoms(body))), atoms, place=at))
            return
        _check_size(len(body) + sum(map(len, heads)), at)
        if equates_constants(body) or any(len(_plain(parts)) < len(parts) for parts in (body, *heads)):
            self._rules.append(WrittenRule(label, tuple(body), tuple(map(tuple, heads)), at))
        elif heads:
            self._add_rules(label, solved(_plain(body), list(map(_plain, heads)), at, self.errors), at)
        else:
            self._add_constraint(label, solved(_plain(body), [], at, self.errors), named_variables(body), at)

    def query(
        self,
        name: str | None,
        answer: Sequence[Expression],
        body: Sequence[StatementPart],
        place: Place,
        columns: Sequence[str] = (),
    ) -> None:
        _check_size(len(body), place)
        terms = tuple(term for term in answer if not isinstance(term, Call))
        if columns or len(terms) < len(answer) or len(_plain(body)) < len(body) or equates_constants(body):
            self._queries.append(WrittenQuery(name or "", tuple(answer), tuple(columns), tuple(body), place))
            return
        lowered = solved(_plain(body), [[Atom("", terms)]], place, self.errors)
        union = self._union(lowered, place)
        for cq in union:
            problem = "is asked for, but is not in the query's body"
            self.errors += missing_from(cq.answer, cq.body.variables, problem, place)
        self._queries.append(Query(name or "", _column_names(answer), union, place))

    def key(self, predicate: str, columns: tuple[ColumnName, ...], place: Place, directive: str = "key") -> None:
        keys = [rule for rule in self._rules if isinstance(rule, WrittenKey) and rule.directive == directive]
        earlier = sum(key.predicate == predicate for key in keys)
        label = f"{local_name(predicate)}_{directive}{earlier + 1 if earlier else ''}"
        self._rules.append(WrittenKey(label, predicate, columns, place, directive))

    def with_translation(self, program: Program) -> "Statements":
        """These statements, and the program that their ontologies were translated to."""
        both = self._copied()
        for predicate, arity in program.arities.items():
            both.declare(predicate, arity, None)
        both._rules = [*program.rules, *self._rules]
        both._add_facts(program.facts)
        both.top = program.top or self.top
        both.omitted = program.omitted
        both.footprints = program.footprints
        both.has_unions = program.has_unions
        both.annotations = program.annotations
        both.warnings += program.warnings
        return both

    @property
    def waiting(self) -> list[WrittenStatement]:
        """The statements that are kept as they are written."""
        return [each for each in (*self._rules, *self._queries) if not isinstance(each, Rule | Query)]

    @property
    def arities(self) -> dict[str, int]:
        """Of the predicates that are written by position."""
        return {predicate: arity for predicate, (arity, _) in self._arities.items()}

    def stated_by_position(self) -> set[str]:
        """The predicates of the facts and heads that name no columns."""
        heads = [atom for rule in self._rules if isinstance(rule, Rule) for atom in head_atoms(rule)]
        return {atom.predicate for atom in (*self._facts, *heads)}.union(*map(heads_by_position, self.waiting))

    def program(self, layout: ColumnLayout | None = None, *, others_merge: bool = False) -> Program:
        """The program of all statements so far. Raises InputError if any had a mistake.

        `others_merge` says that the rules which it is run with have a `~`.
        """
        waiting = self.waiting
        if not waiting:
            return self._built()
        layout = layout or ColumnLayout(named_uses(waiting), {}, self.arities)
        lowered = self._copied()
        lowered._rules = []
        lowered._queries = []
        merges_names = others_merge or any(map(_merges_names, self._rules))
        for statement in (*self._rules, *self._queries):
            try:
                lowered._take(statement, layout, merges_names=merges_names)
            except InputError as error:
                lowered.errors.append(error)
        return lowered._built()

    def as_dlgp(self) -> str:
        """The statements, with those that wait in the form in which they were written."""
        names = _query_names(self._queries)
        queries = [replace(query, name=name) for query, name in zip(self._queries, names, strict=True)]
        facts = Program(facts=tuple(dict.fromkeys(self._facts)), top=self.top, omitted=self.omitted)
        lines = [show(each) if isinstance(each, Rule | Query) else show_written(each) for each in self._rules + queries]
        return "\n".join(filter(None, [show(facts), *lines]))

    def _copied(self) -> "Statements":
        copied = copy(self)
        copied.errors = list(self.errors)
        copied.warnings = list(self.warnings)
        copied._arities = dict(self._arities)
        copied._facts = list(self._facts)
        return copied

    def _take(self, statement: Rule | Query | WrittenStatement, layout: ColumnLayout, *, merges_names: bool) -> None:
        if isinstance(statement, Rule):
            self._rules.append(statement)
            return
        if isinstance(statement, Query):
            self._queries.append(statement)
            return
        for use in named_uses([statement]):
            self.declare(use.predicate, len(layout.of[use.predicate].names), use.place)
        if isinstance(statement, WrittenKey) and statement.directive == "unique":
            constraint = constraint_of_unique(statement, layout)
            (rows,) = constraint.body.atoms
            self._arities[rows.predicate] = (len(rows.terms), statement.place)
            self._rules.append(constraint)
            return
        if isinstance(statement, WrittenKey):
            self._rules += egds_of(statement, layout)
            return
        written = show_written(statement)
        lowering = Lowering(layout, statement.place, written, merges_names=merges_names)
        if isinstance(statement, WrittenQuery):
            self._add_query(statement, lowering)
            return
        if not statement.heads:
            # As in a head, each named variable gets a value of its own, which a list of violations shows.
            named = named_variables(statement.body)
            lowered = lowering.lower(statement.body, [[Atom("", named)]])
            self._add_constraint(statement.label, lowered, named, statement.place, written)
            return
        lowered = lowering.lower(statement.body, statement.heads)
        if lowered and not statement.label:
            self._add_facts(tuple(_atoms(lowered.heads[0])))
        else:
            self._add_rules(statement.label, lowered, statement.place, written)

    def _add_query(self, query: WrittenQuery, lowering: Lowering) -> None:
        query = self._in_the_order_of_its_union(query)
        lowered = lowering.lower(query.body, [[WrittenAtom("", query.answer, (), query.place)]])
        union = self._union(lowered, query.place)
        for cq in union:
            for term in cq.answer:
                if isinstance(term, Variable) and term not in cq.body.variables:
                    inner = cq.body.aggregation.body if cq.body.aggregation else cq.body
                    raise unbound(term, inner.variables, query.place)
        columns = _column_names([*map(Variable, query.columns)] or query.answer)
        self._queries.append(Query(query.name, columns, union, query.place))

    def _in_the_order_of_its_union(self, query: WrittenQuery) -> WrittenQuery:
        """Members of a union that give their columns the same names are lined up by them."""
        if not query.name or not query.columns:
            return query
        first = next((each for each in self._queries if isinstance(each, Query) and each.name == query.name), None)
        if first is None or sorted(first.columns) != sorted(query.columns):
            return query
        by_name = dict(zip(query.columns, query.answer, strict=True))
        return replace(query, columns=first.columns, answer=tuple(by_name[name] for name in first.columns))

    def _add_rules(self, label: str, lowered: Lowered | None, at: Place, written: str = "") -> None:
        self._warn_if_false(lowered, at)
        if lowered:
            self._rules += [replace(rule, written=written) for rule in rules_of(label, lowered, at, self.errors)]

    def _add_constraint(
        self, label: str, lowered: Lowered | None, named: Sequence[Variable], at: Place, written: str = ""
    ) -> None:
        self._warn_if_false(lowered, at)
        if lowered:
            self._rules.append(replace(constraint_of(label, lowered, named, at), written=written))

    def _union(self, lowered: Lowered | None, place: Place) -> tuple[CQ, ...]:
        self._warn_if_false(lowered, place)
        if lowered is None:
            return ()
        (answer,) = _atoms(lowered.heads[0])
        return (CQ(answer.under(lowered.same).terms, lowered.body),)

    def _warn_if_false(self, lowered: Lowered | None, place: Place) -> None:
        if lowered is None or lowered.never_holds:
            self.warnings.append(describe("this body equates two different constants, so it never holds", place))

    def _built(self) -> Program:
        errors = list(self.errors)
        queries = unions([query for query in self._queries if isinstance(query, Query)], errors)
        raise_all(errors)
        rules = [rule for rule in self._rules if isinstance(rule, Rule)]
        return Program(
            facts=tuple(dict.fromkeys(self._facts)),
            queries=queries,
            arities=self.arities,
            columns=self.columns,
            prefixes=self.prefixes,
            top=self.top,
            chasebench=self.chasebench,
            omitted=self.omitted,
            footprints=self.footprints,
            has_unions=self.has_unions,
            annotations=self.annotations,
            warnings=(*self.warnings, *misspelt_variables(rules)),
        ).with_rules(rules)

    def _add_facts(self, atoms: Atoms) -> None:
        self._facts += substitute(atoms, {v: Variable(f"U{next(self._fresh)}") for v in variables(atoms)})


def unions(queries: Sequence[Query], errors: list[InputError]) -> tuple[Query, ...]:
    """Name the unlabelled queries, and join those that share a name."""
    joined: dict[str, Query] = {}
    for query, name in zip(queries, _query_names(queries), strict=True):
        first = joined.get(name, replace(query, name=name))
        if len(first.columns) != len(query.columns):
            message = (
                f"the query {name} has {len(query.columns)} column(s) here, but {len(first.columns)} at {first.place}"
            )
            errors.append(InputError(message, query.place, "queries with one name form a union; rename one"))
        joined[name] = replace(first, union=tuple(dict.fromkeys(first.union + query.union)))
    return tuple(joined.values())


def _query_names(queries: Sequence[Query | WrittenQuery]) -> list[str]:
    """Unlabelled queries are called q1, q2, ..."""
    taken = {query.name for query in queries}
    numbered = (f"q{number}" for number in count(1))
    free = (name for name in numbered if name not in taken)
    return [query.name or next(free) for query in queries]


def _column_names(answer: Sequence[Expression]) -> tuple[str, ...]:
    """A name for each column of a query. No two differ only in case."""
    columns: list[str] = []
    for number, term in enumerate(answer, 1):
        column = f"c{number}"
        if isinstance(term, Variable):
            column = term.name
        elif isinstance(term, Call) and term.function in AGGREGATES:
            named = [each.name for each in term.arguments if isinstance(each, Variable) and not is_anonymous(each)]
            column = "_".join([term.function.removeprefix("#"), *named])
        while column.casefold() in map(str.casefold, columns):
            column += f"_{number}"
        columns.append(column)
    return tuple(columns)


def _check_size(atoms: int, place: Place) -> None:
    if atoms > MAX_ATOMS:
        message = f"this statement has {atoms} atoms; the limit is {MAX_ATOMS}"
        raise InputError(message, place, "split it into several rules")


def _has_only_atoms(body: Sequence[StatementPart], head: Sequence[StatementPart]) -> bool:
    """And not too many, so that there is nothing to solve or to check."""
    parts = [*body, *head]
    return bool(head) and len(parts) <= MAX_ATOMS and set(map(type, parts)) == {Atom}


def _merges_names(rule: Rule | WrittenRule | WrittenKey) -> bool:
    if isinstance(rule, WrittenRule):
        return any(isinstance(part, SameThing) for head in rule.heads for part in head)
    return isinstance(rule, EGD) and rule.merges_names


def _is_fact(part: StatementPart) -> bool:
    if isinstance(part, WrittenAtom):
        return not part.negated and not any(isinstance(argument, Call) for argument in part.arguments)
    return isinstance(part, Atom)


def _plain(parts: Iterable[StatementPart]) -> list[PlainPart]:
    return [part for part in parts if not isinstance(part, WrittenAtom | Condition)]


def _atoms(parts: Iterable[StatementPart]) -> list[Atom]:
    return [part for part in parts if isinstance(part, Atom)]
