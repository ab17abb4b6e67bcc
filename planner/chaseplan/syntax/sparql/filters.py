"""FILTER. A condition is true, false or an error, so `!` is pushed down to the tests, where an error is neither."""

import re
from collections.abc import Callable, Iterable

from chaseplan.errors import Place
from chaseplan.model.expressions import NOT, Call, Fixed
from chaseplan.syntax.sparql.branches import Branch, Construct, either, joined
from chaseplan.syntax.sparql.comparisons import equal, holding, ordered, same_term
from chaseplan.syntax.sparql.existence import absent, present
from chaseplan.syntax.sparql.expressions import Expressions, bare, word_of
from chaseplan.syntax.sparql.terms import Kind, Terms
from chaseplan.syntax.sparql.tree import Node, items_of, name_of, nodes_in, unsupported
from chaseplan.syntax.written import WrittenAtom
from chaseplan.values.patterns import BadPattern, portable

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_ON_STRINGS = {"CONTAINS": "#contains", "STRSTARTS": "#starts_with", "STRENDS": "#matches", "REGEX": "#matches"}


class Filter:
    """Reads conditions for one branch. `group` reads the pattern of an EXISTS."""

    def __init__(self, terms: Terms, branch: Branch, group: Callable[[Node], list[Branch]]) -> None:
        self._terms = terms
        self._tree = terms.tree
        self._branch = branch
        self._group = group
        self._expressions = Expressions(terms, branch.values)

    def where(self, node: Node, wanted: bool) -> list[Branch]:
        """The alternatives under which the condition has that truth value."""
        node = bare(node)
        name, word = name_of(node), word_of(node)
        place = self._tree.place(node, word.removeprefix("NOT"))
        if name == "UnaryNot":
            return self.where(node.expr, not wanted)
        if name in ("ConditionalOrExpression", "ConditionalAndExpression"):
            is_or = name == "ConditionalOrExpression"
            operands = (self.where(each, wanted) for each in (node.expr, *node.other))
            return _combined(operands, is_or == wanted, Construct("||" if is_or else "a negated &&", place))
        if name == "RelationalExpression":
            if node.op not in ("IN", "NOT IN"):
                return self._comparison(node.op, node.expr, node.other, wanted, place)
            inside = (node.op == "IN") == wanted
            members = (self._comparison("=", node.expr, each, inside, place) for each in items_of(node.other))
            return _combined(members, inside, Construct("IN", place))
        if word == "SAMETERM":
            return self._comparison(word, node.arg1, node.arg2, wanted, place)
        if word in _ON_STRINGS:
            return self._string_test(word, node, wanted, place)
        if word in ("EXISTS", "NOTEXISTS"):
            return self._exists(node.graph, (word == "EXISTS") == wanted, place)
        truth = self._is_bound(node.arg, place) if word == "BOUND" else self._truth(node, place)
        return [Branch()] if truth == wanted else []

    def _truth(self, node: Node, place: Place) -> bool:
        value = self._expressions.value(node)
        if value is None or value.kind is not Kind.BOOLEAN or value.expression not in ("true", "false"):
            raise unsupported("a value as a condition", place, "compare it, as in ?x = true or ?x != 0")
        return value.expression == "true"

    def _is_bound(self, node: Node, place: Place) -> bool:
        value = self._expressions.value(node)
        if value and value.is_computed:
            raise unsupported("BOUND of a computed variable", place, "test what it is computed from")
        return value is not None

    def _comparison(self, operator: str, one: Node, other: Node, wanted: bool, place: Place) -> list[Branch]:
        left, right = self._expressions.value(one), self._expressions.value(other)
        if left is None or right is None:
            return []
        if operator in _OPPOSITE:
            return ordered(operator if wanted else _OPPOSITE[operator], left, right, place)
        if operator == "SAMETERM":
            if left.is_computed or right.is_computed:
                raise unsupported("sameTerm of a computed value", place, "write =")
            return same_term(left, right, wanted, place)
        subjects = [
            part.arguments[0] for part in self._branch.parts if isinstance(part, WrittenAtom) and not part.negated
        ]
        return equal(left, right, (operator == "=") == wanted, subjects, place)

    def _string_test(self, word: str, node: Node, wanted: bool, place: Place) -> list[Branch]:
        if node.flags is not None:
            raise unsupported(
                "REGEX with flags", place, "for the flag i, match LCASE(...) with a pattern in lower case"
            )
        arguments = (node.text, node.pattern) if word == "REGEX" else (node.arg1, node.arg2)
        text, part = (self._expressions.operand(each, Kind.STRING, word) for each in arguments)
        if text is None or part is None:
            return []
        if word in ("REGEX", "STRENDS"):
            if not isinstance(part, str):
                raise unsupported(f"{word} with a second argument that is not a constant", place)
            part = _pattern(part if word == "REGEX" else Fixed(re.escape(part) + "$"), place)
        test = Call(_ON_STRINGS[word], (text, part))
        return holding(place, test if wanted else Call(NOT, (test,)))

    def _exists(self, pattern: Node, wanted: bool, place: Place) -> list[Branch]:
        for node in nodes_in(pattern):
            word = {"Filter": "FILTER", "Bind": "BIND", "InlineData": "VALUES"}.get(name_of(node))
            if word:
                raise unsupported(f"{word} inside EXISTS", self._tree.place(node, word), "move the pattern into a rule")
        return (present if wanted else absent)(self._group(pattern), self._branch, self._terms, place)

    def applied(self, node: Node) -> list[Branch]:
        """The branch under the condition."""
        place = self._tree.place(node, "FILTER")
        alternatives = self.where(node.expr, True)
        return joined([self._branch], alternatives, place) or [self._branch.impossible(place)]


def _combined(operands: Iterable[list[Branch]], any_of: bool, by: Construct) -> list[Branch]:
    if any_of:
        return either([branch for operand in operands for branch in operand], by)
    branches = [Branch()]
    for operand in operands:
        branches = joined(branches, operand, by.place)
    return branches


def _pattern(pattern: str, place: Place) -> str:
    for escape in re.findall(r"\\.", pattern):
        if escape[1] in "dwsDWS":
            # SPARQL means all of Unicode by these, and `#matches` only ASCII.
            raise unsupported(f"{escape} in REGEX", place, "list the characters, as in [0-9]")
    try:
        portable(pattern)
    except BadPattern as error:
        raise unsupported(f"the pattern {pattern!r}", place, str(error)) from None
    return pattern
