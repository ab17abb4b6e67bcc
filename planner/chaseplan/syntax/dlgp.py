"""DLGP 2.1, with `not` and `|` from DLGPE, and with named columns, built-ins and aggregates."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from lark import Token

from chaseplan.errors import InputError, Place, did_you_mean
from chaseplan.model.body import Negation
from chaseplan.model.expressions import (
    DIFFERENT,
    EQUAL,
    NOT,
    OTHER_TEXT,
    SAME_TEXT,
    UNEQUAL,
    ZERO,
    Call,
    Expression,
    compares_texts,
)
from chaseplan.model.terms import ANY, Atom, Term, Variable
from chaseplan.syntax.dlgp_expressions import Applied, expression_of, test_of
from chaseplan.syntax.escapes import unescape
from chaseplan.syntax.iris import resolve_iri
from chaseplan.syntax.program_builder import Statements
from chaseplan.syntax.source_text import Text
from chaseplan.syntax.written import ColumnName, Condition, Equality, SameThing, StatementPart, WrittenAtom

Placed = tuple[StatementPart, Token]


class _Arguments(NamedTuple):
    values: tuple[Applied | Term, ...]
    columns: tuple[ColumnName, ...]


class _Call(NamedTuple):
    """A name with arguments, or an operator with its operands."""

    name: Token
    arguments: _Arguments


class _Named(NamedTuple):
    column: Token
    value: Token | _Call


_Parsed: TypeAlias = Token | _Call

# The atoms of a PLAIN_RULE, each with the arrow if that stands before it.
_PLAIN_ATOM = re.compile(r"(?P<arrow>:- ?)?(?P<name><[^>]*>|[\w:]+)\((?P<variables>[^)]*)\)")


def read_dlgp(text: Text, into: Statements) -> None:
    """Add the statements of the text to `into`."""
    text.parse("dlgp.lark", _DlgpReader(text, into))


class _DlgpReader:
    """The parser calls the method named for each rule of dlgp.lark, once it has read its text."""

    def __init__(self, text: Text, into: Statements) -> None:
        self._text = text
        self._into = into
        self._base = ""
        # The variables that stand for `_`, and the names like theirs that the text has itself.
        self._anonymous: set[Variable] = set()
        self._numbered_names = set(re.findall(r"[(,=\s](_[0-9]+)\b", text.content))
        # What plain rules have declared without a mistake, by written name and arity. A directive can change it.
        self._predicates: dict[tuple[str, int], str] = {}

    def base(self, iri: Token) -> None:
        self._base = self._symbol(iri)
        self._predicates.clear()

    def prefix(self, name: Token, iri: Token) -> None:
        if not name.endswith(":"):
            raise InputError("a prefix ends with its colon", self._text.place(name), "write @prefix ex: <http://...>")
        self._into.prefixes[name[:-1]] = self._symbol(iri)
        self._predicates.clear()

    def top(self, name: Token) -> None:
        self._into.top = self._into.declare(self._symbol(name), 1, self._text.place(name))

    def tagged(self, string: Token, language: Token) -> Token:
        return string.update("TEXT", self._text.string(string) + language)

    def typed(self, string: Token, datatype: Token) -> Token:
        self._symbol(datatype)
        return string

    def key(self, name: Token, *columns: Token) -> None:
        self._into.key(self._predicate(name), tuple(map(self._column, columns)), self._text.place(name))

    def unique(self, name: Token, *columns: Token) -> None:
        self._into.key(self._predicate(name), tuple(map(self._column, columns)), self._text.place(name), "unique")

    def named(self, column: Token, value: _Parsed) -> _Named:
        return _Named(column, value)

    def arguments(self, *parsed: _Parsed | _Named) -> _Arguments:
        columns = tuple([self._column(each.column) for each in parsed if isinstance(each, _Named)])
        if 0 < len(columns) < len(parsed):
            hint = "name all of its columns, or none; a column that a body leaves out is _"
            raise InputError("this atom is partly named and partly by position", columns[0].place, hint)
        values = [self._node(each.value if isinstance(each, _Named) else each) for each in parsed]
        return _Arguments(tuple(values), columns)

    def call(self, name: Token, arguments: _Arguments) -> _Call:
        return _Call(name, arguments)

    def operation(self, left: _Parsed, operator: Token, right: _Parsed) -> _Call:
        return _Call(operator, _Arguments((self._node(left), self._node(right)), ()))

    def opposite(self, minus: Token, value: _Parsed) -> _Call:
        return _Call(minus, _Arguments((ZERO, self._node(value)), ()))

    def head_atom(self, name: Token, arguments: _Arguments) -> Placed:
        return self._atom(name, arguments, in_head=True), name

    def negated_head(self, word: Token, name: Token, arguments: _Arguments) -> Placed:
        return self.negation(word, _Call(name, arguments))

    def head_equality(self, left: Token, right: _Parsed) -> Placed:
        return self.equality(left, right)

    def head_names(self, left: Token, right: _Parsed) -> Placed:
        if isinstance(right, _Call):
            hint = "give the value a variable in the body, and merge that"
            raise InputError("~ stands between two variables or constants", self._text.place(right.name), hint)
        return SameThing(self._term(left), self._term(right)), left

    def body_names(self, left: _Parsed, right: _Parsed) -> Placed:
        hint = "merged names are one value, so use one variable for both; `explain 'a ~ b'` says whether two are one"
        raise InputError("~ can stand only in a head", self._text.place(_first_token(left)), hint)

    def premise(self, parsed: _Parsed) -> Placed:
        name = _first_token(parsed)
        if isinstance(parsed, _Call) and name.type == "BUILTIN":
            return Condition(test_of(self._applied(parsed)), self._text.place(name)), name
        if not isinstance(parsed, _Call) or name.type not in ("NAME", "IRI", "PREFIXED"):
            hint = "an atom needs its arguments in brackets, and a value something to be compared with"
            raise InputError("this is neither an atom nor a condition", self._text.place(name), hint)
        return self._atom(name, parsed.arguments, in_head=False), name

    def negation(self, word: Token, call: _Call) -> Placed:
        if call.name.type == "BUILTIN":
            return Condition(Call(NOT, (test_of(self._applied(call)),)), self._text.place(word)), word
        values = tuple(
            [
                ANY if isinstance(value, Variable) and value in self._anonymous else value
                for value in call.arguments.values
            ]
        )
        atom = self._atom(call.name, call.arguments._replace(values=values), in_head=False)
        return (Negation(atom) if isinstance(atom, Atom) else replace(atom, negated=True)), word

    def equality(self, left: _Parsed, right: _Parsed) -> Placed:
        first = _first_token(left)
        sides = self._sides(left, right)
        if isinstance(sides[0], Call) or isinstance(sides[1], Call):
            return Condition(Call(SAME_TEXT if compares_texts(sides) else EQUAL, sides), self._text.place(first)), first
        return Equality(sides[0], sides[1]), first

    def comparison(self, left: _Parsed, operator: Token, right: _Parsed) -> Placed:
        if operator in ("==", "<>"):
            hint = f"write {EQUAL if operator == '==' else UNEQUAL}"
            raise InputError(f"there is no operator {operator}", self._text.place(operator), hint)
        sides = self._sides(left, right)
        function = str(operator)
        if function == UNEQUAL and not any(isinstance(side, Call) for side in sides):
            function = DIFFERENT
        elif function == UNEQUAL and compares_texts(sides):
            function = OTHER_TEXT
        first = _first_token(left)
        return Condition(Call(function, sides), self._text.place(first)), first

    def conjunction(self, *parts: Placed) -> tuple[Placed, ...]:
        return parts

    def body(self, *parts: Placed) -> list[StatementPart]:
        return [literal for literal, _ in parts]

    def head(self, *branches: tuple[Placed, ...]) -> tuple[list[list[StatementPart]], Place]:
        return [self.body(*branch) for branch in branches], self._text.place(branches[0][0][1])

    def fact(self, label: Token | None, head: tuple[list[list[StatementPart]], Place]) -> None:
        branches, place = head
        if len(branches) == 1:
            self._into.fact(_label(label), branches[0], place)
        else:
            self.rule(label, head, [])

    def rule(
        self, label: Token | None, head: tuple[list[list[StatementPart]], Place], body: list[StatementPart]
    ) -> None:
        self._into.rule(_label(label), body, *head)

    def plain_rule(self, label: Token | None, rule: Token) -> None:
        start = self._text.place(rule)
        head: list[StatementPart] = []
        body: list[StatementPart] = []
        for found in _PLAIN_ATOM.finditer(rule):
            written = found["name"]
            terms = _plain_variables(found["variables"])
            predicate = self._predicates.get((written, len(terms)))
            if predicate is None:
                predicate = self._declare_plain(written, len(terms), start.line, start.column + found.start("name"))
            side = body if body or found["arrow"] else head
            side.append(Atom(predicate, terms))
        self._into.rule(_label(label), body, [head], start)

    def constraint(self, label: Token | None, mark: Token, body: list[StatementPart]) -> None:
        self._into.rule(_label(label), body, [], self._text.place(mark))

    def query(self, label: Token | None, mark: Token, answer: _Arguments | None, body: list[StatementPart]) -> None:
        values, columns = answer or ((), ())
        expressions = [expression_of(value, in_head=True) for value in values]
        self._into.query(_label(label), expressions, body, self._text.place(mark), [each.name for each in columns])

    def _atom(self, name: Token, arguments: _Arguments, *, in_head: bool) -> Atom | WrittenAtom:
        place = self._text.place(name)
        predicate = self._predicate(name)
        if name == "not" and arguments.columns:
            raise InputError("`not` takes no comparison", place, "write the opposite one, such as X != 1")
        if not arguments.columns:
            predicate = self._into.declare(predicate, len(arguments.values), place)
            terms = tuple([value for value in arguments.values if not isinstance(value, Applied)])
            if len(terms) == len(arguments.values):
                return Atom(predicate, terms)
        expressions = tuple([expression_of(value, in_head=in_head) for value in arguments.values])
        return WrittenAtom(predicate, expressions, arguments.columns, place)

    def _predicate(self, name: Token) -> str:
        if name.type == "NAME" and _is_variable(name):
            hint = f"write <{name}>, or start it with a lower-case letter"
            message = f"{name} is a variable, so it cannot be a predicate"
            self._into.errors.append(InputError(message, self._text.place(name), hint))
        return self._symbol(name)

    def _column(self, token: Token) -> ColumnName:
        if token.type not in ("NAME", "STRING"):
            raise InputError(f"{token} cannot name a column", self._text.place(token), "put the name in quotes")
        return ColumnName(self._text.string(token) if token.type == "STRING" else str(token), self._text.place(token))

    def _sides(self, left: _Parsed, right: _Parsed) -> tuple[Expression, Expression]:
        return expression_of(self._node(left), in_head=False), expression_of(self._node(right), in_head=False)

    def _node(self, parsed: _Parsed) -> Applied | Term:
        return self._applied(parsed) if isinstance(parsed, _Call) else self._term(parsed)

    def _applied(self, call: _Call) -> Applied:
        return Applied(str(call.name), call.arguments.values, call.arguments.columns, self._text.place(call.name))

    def _new_anonymous(self) -> Variable:
        variable = self._into.anonymous()
        while variable.name in self._numbered_names:
            variable = self._into.anonymous()
        self._anonymous.add(variable)
        return variable

    def _declare_plain(self, written: str, arity: int, line: int, column: int) -> str:
        kind = "PREFIXED" if ":" in written else "NAME"
        name = Token("IRI" if written.startswith("<") else kind, written, line=line, column=column)
        predicate = self._into.declare(self._symbol(name), arity, self._text.place(name))
        if not self._into.errors:
            self._predicates[written, arity] = predicate
        return predicate

    def _term(self, token: Token) -> Term:
        if token.type == "NAME" and _is_variable(token):
            return self._new_anonymous() if token == "_" else Variable(str(token))
        if token.type == "STRING":
            return self._text.string(token)
        if token.type in ("NUMBER", "TEXT") or token in ("true", "false"):
            return str(token)
        return self._symbol(token)

    def _symbol(self, token: Token) -> str:
        if token.type != "PREFIXED":
            return self._resolve(self._text.read(unescape, token, quotes=1) if token.type == "IRI" else str(token))
        prefix, _, local = token.partition(":")
        if prefix not in self._into.prefixes:
            hint = did_you_mean(prefix, self._into.prefixes) or f"declare it first: @prefix {prefix}: <http://...>"
            self._into.errors.append(InputError(f"the prefix {prefix}: is not declared", self._text.place(token), hint))
        return self._into.prefixes.get(prefix, prefix + ":") + re.sub(r"\\(.)", r"\1", local)

    def _resolve(self, name: str) -> str:
        if not self._base or re.match(r"[A-Za-z][\w+.-]*:", name):
            return name
        # A base that ends in # names a namespace, which resolution would cut off.
        is_namespace = self._base.endswith(("#", "/", ":"))
        moves = name.startswith(("#", "/", ".")) or re.search(r"/\.\.?(?:[/?#]|\Z)", name)
        return self._base + name if is_namespace and not moves else resolve_iri(self._base, name)


@lru_cache(maxsize=1024)
def _plain_variables(written: str) -> tuple[Term, ...]:
    return tuple(Variable(name.strip()) for name in written.split(","))


def _first_token(parsed: _Parsed) -> Token:
    return parsed.name if isinstance(parsed, _Call) else parsed


def _is_variable(name: str) -> bool:
    return name[0].isupper() or name[0] == "_"


def _label(token: Token | None) -> str | None:
    return None if token is None else token[1:-1].strip()
