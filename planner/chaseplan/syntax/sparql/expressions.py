"""Expressions that have a value: arithmetic, functions and aggregates."""

import re
from collections.abc import Mapping, Sequence

import rdflib

from chaseplan.errors import InputError, Place, did_you_mean
from chaseplan.model.expressions import MAX_CALLS, WITH_TAG_OF, ZERO, Call, Expression, Fixed, calls_in, can_fail
from chaseplan.syntax.sparql.terms import Kind, Terms, Value
from chaseplan.syntax.sparql.tree import Node, items_of, name_of, unsupported
from chaseplan.values.numbers import is_spelt_as_number
from chaseplan.values.times import instant_of_constant

_ARITHMETIC = ("AdditiveExpression", "MultiplicativeExpression")
_LEVELS = ("ConditionalOrExpression", "ConditionalAndExpression", "RelationalExpression", *_ARITHMETIC)
_TESTS = ("BOUND", "SAMETERM", "CONTAINS", "STRSTARTS", "STRENDS", "REGEX", "EXISTS", "NOTEXISTS")
# The function of the rule language, what it takes and what it gives.
_OF_ONE_VALUE = {
    "ABS": ("abs", Kind.NUMBER, Kind.NUMBER),
    "CEIL": ("ceil", Kind.NUMBER, Kind.NUMBER),
    "FLOOR": ("floor", Kind.NUMBER, Kind.NUMBER),
    "STRLEN": ("length", Kind.STRING, Kind.NUMBER),
}
_LETTER_CASES = {"UCASE": "upper", "LCASE": "lower"}
_IN_DATE = {"YEAR": ("1", "4"), "MONTH": ("6", "2"), "DAY": ("9", "2")}
_MOST_DEPTH = 40
# In front of a text, it makes that a word, even if it is spelt as a number or a date.
LETTER = Fixed("s")


class Expressions:
    """Reads expressions for one branch. None is the error that an unbound variable gives."""

    def __init__(self, terms: Terms, values: Mapping[str, Value | None], keys: Mapping[str, Value] | None = None):
        self._terms = terms
        self._tree = terms.tree
        self._values = values
        # In the SELECT of a query with groups, all that may be read outside an aggregate.
        self._keys = keys

    def value(self, node: Node) -> Value | None:
        node = bare(node)
        name = name_of(node)
        if isinstance(node, rdflib.Variable):
            return self._variable(node)
        if name in ("", "literal"):
            return self._terms.constant(node, in_expression=True)
        word = word_of(node)
        place = self._tree.place(node, word)
        if name in _ARITHMETIC:
            value = self._arithmetic(node)
        elif name in ("UnaryMinus", "UnaryPlus"):
            value = self._signed("-" if name == "UnaryMinus" else "+", node.expr)
        elif name.startswith("Aggregate_"):
            value = self._aggregate(word, node, place)
        elif name == "Function":
            raise unsupported(f"the function or cast {self._tree.token(node.iri)}", place)
        elif word and word not in _TESTS:
            value = self._function(word, node, place)
        else:
            raise unsupported("a condition as a value", place, "put it in a FILTER")
        if value:
            _check_size(value.expression, place)
        return value

    def operand(self, node: Node, kind: Kind, of: str) -> Expression | None:
        """A string comes without its language tag."""
        value = self._of_kind(node, kind, of)
        if value is None:
            return None
        return value.lexical_form if kind is Kind.STRING else value.expression

    def _of_kind(self, node: Node, kind: Kind, of: str) -> Value | None:
        value = self.value(node)
        if value is None:
            return None
        if value.kind not in (kind, Kind.STORED):
            raise unsupported(f"{of} of {value.kind.value}", self._tree.place(node), f"it takes {kind.value}")
        check_spelling(value, self._tree.place(node))
        return value

    def _variable(self, node: Node) -> Value | None:
        name = self._terms.name(node)
        if self._keys is not None and name in self._keys:
            return self._keys[name]
        if name not in self._values:
            hint = did_you_mean(name, self._values) or "FILTER sees only its own { group }, and BIND what precedes it"
            raise InputError(f"?{name} is unbound: nothing gives it a value here", self._tree.place(node), hint)
        if self._keys is not None:
            hint = "add it to GROUP BY, or put it inside an aggregate"
            raise InputError(f"?{name} is selected, but is not in GROUP BY", self._tree.place(node), hint)
        return self._values[name]

    def _arithmetic(self, node: Node) -> Value | None:
        result, *others = (self.operand(each, Kind.NUMBER, "arithmetic") for each in (node.expr, *node.other))
        for operator, other in zip(node.op, others, strict=True):
            result = _call(operator, result, other)
        return _value(result, Kind.NUMBER)

    def _signed(self, sign: str, node: Node) -> Value | None:
        operand = self.operand(node, Kind.NUMBER, "arithmetic")
        if isinstance(operand, str) and isinstance(node, rdflib.Literal) and not operand.startswith("-"):
            return Value(sign + operand, Kind.NUMBER)
        return _value(_call(sign, ZERO, operand), Kind.NUMBER)

    def _function(self, word: str, node: Node, place: Place) -> Value | None:
        if word in _OF_ONE_VALUE:
            function, takes, gives = _OF_ONE_VALUE[word]
            return _value(_call(function, self.operand(node.arg, takes, word)), gives)
        if word == "ROUND":
            # SPARQL rounds a half up, and `round` away from zero.
            raised = _call("+", self.operand(node.arg, Kind.NUMBER, word), Fixed("0.5"))
            return _value(_call("floor", raised), Kind.NUMBER)
        if word in _IN_DATE:
            # SPARQL reads a date in its own zone, and `year` in UTC. Here that only fails on what is no date.
            date = self.operand(node.arg, Kind.TIME, word)
            zero = _call("*", ZERO, _call("year", date))
            return _value(_call("+", _call("substring", date, *map(Fixed, _IN_DATE[word])), zero), Kind.NUMBER)
        if word == "STR":
            value = self.value(node.arg)
            if value and value.kind is Kind.TAGGED:
                raise unsupported(f"STR of {value.kind.value}", place)
            return value and Value(value.lexical_form, Kind.STRING)
        if word in _LETTER_CASES:
            return _string(_LETTER_CASES[word], [self._of_kind(node.arg, Kind.STRING, word)])
        if word == "CONCAT":
            texts = [self._of_kind(each, Kind.STRING, word) for each in items_of(node.arg)]
            return _string("concat", texts) if texts else Value("", Kind.STRING)
        if word == "SUBSTR":
            return self._substring(node, place)
        raise unsupported(f"the function {word}", place)

    def _substring(self, node: Node, place: Place) -> Value | None:
        bounds = [self.operand(each, Kind.NUMBER, "SUBSTR") for each in (node.start, node.length) if each is not None]
        if not all(isinstance(bound, str) and re.fullmatch("[1-9][0-9]{0,8}", bound) for bound in bounds):
            raise unsupported("SUBSTR with a start or length that is not a positive whole constant", place)
        return _string("substring", [self._of_kind(node.arg, Kind.STRING, "SUBSTR")], *bounds)

    def _aggregate(self, word: str, node: Node, place: Place) -> Value | None:
        if self._keys is None:
            raise InputError(f"{word} can only stand in SELECT, outside other aggregates", place)
        inner = Expressions(self._terms, self._values)
        distinct = node.distinct == "DISTINCT"
        if word == "COUNT":
            return Value(inner._count(node.vars, distinct, place), Kind.NUMBER)
        if word in ("SUM", "AVG"):
            if distinct:
                raise unsupported(f"{word}(DISTINCT ...)", place, "collect the distinct values in a rule")
            return _value(_call(f"#{word.lower()}", inner.operand(node.vars, Kind.NUMBER, word)), Kind.NUMBER)
        if word not in ("MIN", "MAX"):
            raise unsupported(f"the aggregate {word}", place, "there are COUNT, SUM, AVG, MIN and MAX")
        value = inner.value(node.vars)
        if value and value.kind is Kind.STRING:
            # `#min` would put the strings that are spelt as numbers first, so they all get a letter in front.
            least = Call(f"#{word.lower()}", (Call("concat", (LETTER, value.expression)),))
            return Value(Call("substring", (least, Fixed("2"))), Kind.STRING, value.keeps_tag)
        return value and Value(Call(f"#{word.lower()}", (value.expression,)), value.kind)

    def _count(self, node: Node, distinct: bool, place: Place) -> Expression:
        if node == "*":
            if distinct:
                raise unsupported("COUNT(DISTINCT *)", place, "write COUNT(*), or name a variable")
            return Call("#count", ())
        value = self.value(node)
        if value is None or can_fail(value.expression):
            # A match that fails is lost to the other aggregates too, and so is a group of such matches.
            raise unsupported("COUNT of a value that can be unbound", place, "test it in a FILTER, and write COUNT(*)")
        if distinct:
            return Call("#count_distinct", (value.expression,))
        # `#count(X)` would skip the blank nodes.
        return Call("#count", (value.expression,) if isinstance(value.expression, Call) else ())


def bare(node: Node) -> Node:
    """Without the levels of precedence that hold nothing else."""
    while name_of(node) in _LEVELS and node.other is None:
        node = node.expr
    return node


def word_of(node: Node) -> str:
    """The name of a built-in or an aggregate, in capitals."""
    return name_of(node).partition("_")[2].upper().replace("GROUPCONCAT", "GROUP_CONCAT")


def check_spelling(value: Value, place: Place) -> None:
    """A typed constant that the engine would take for a word cannot be read by value."""
    text = value.expression
    if not isinstance(text, str):
        return
    if value.kind is Kind.NUMBER and not is_spelt_as_number(text):
        raise unsupported(f"the number {text!r}", place, "write a finite number in digits")
    if value.kind is Kind.TIME and instant_of_constant(text) is None:
        raise unsupported(f"the date {text!r}", place, "write it as 2024-01-31 or 2024-01-31T09:30:00Z")


def _call(function: str, *arguments: Expression | None) -> Expression | None:
    known = tuple(argument for argument in arguments if argument is not None)
    return Call(function, known) if len(known) == len(arguments) else None


def _string(function: str, strings: Sequence[Value | None], *more: Expression | None) -> Value | None:
    """The function of the strings' lexical forms. Its result has a language tag if they all have that one."""
    known = [string for string in strings if string is not None]
    result = _call(function, *(string.lexical_form for string in known), *more)
    if result is None or len(known) < len(strings):
        return None
    if not all(string.may_have_tag for string in known):
        return Value(result, Kind.STRING)
    holders = dict.fromkeys(holder for string in known for holder in string.tag_holders)
    return Value(Call(WITH_TAG_OF, (result, *holders)), Kind.STRING, keeps_tag=True)


def _value(expression: Expression | None, kind: Kind) -> Value | None:
    return None if expression is None else Value(expression, kind)


def _check_size(expression: Expression, place: Place) -> None:
    if sum(1 for _ in calls_in(expression)) > MAX_CALLS or _depth(expression) > _MOST_DEPTH:
        message = f"this expression has more than {MAX_CALLS} operations, or nests more than {_MOST_DEPTH}"
        raise InputError(message, place, "compute it in rules")


def _depth(expression: Expression) -> int:
    return 1 + max(map(_depth, expression.arguments), default=0) if isinstance(expression, Call) else 0
