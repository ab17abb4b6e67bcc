"""SPARQL's comparisons. Each gives the branches in which it holds, so none if it never does."""

from collections.abc import Collection

from chaseplan.errors import Place
from chaseplan.model.expressions import BY_VALUE, DIFFERENT, EQUAL, OTHER_TEXT, SAME_TEXT, UNEQUAL, Call, Expression
from chaseplan.model.terms import Variable
from chaseplan.syntax.sparql.branches import Branch, Construct, either
from chaseplan.syntax.sparql.expressions import LETTER, check_spelling
from chaseplan.syntax.sparql.terms import Kind, Value
from chaseplan.syntax.sparql.tree import unsupported
from chaseplan.syntax.written import Condition, Equality
from chaseplan.values.numbers import is_spelt_as_number
from chaseplan.values.times import instant_of_constant


def holding(place: Place, *calls: Call) -> list[Branch]:
    return [Branch(tuple(Condition(call, place) for call in calls))]


def same_term(left: Value, right: Value, wanted: bool, place: Place) -> list[Branch]:
    one, other = left.expression, right.expression
    if _differ_in_kind(left, right):
        return [] if wanted else [Branch()]
    if isinstance(one, Call) or isinstance(other, Call):
        return holding(place, Call(SAME_TEXT if wanted else OTHER_TEXT, (one, other)))
    return [Branch((Equality(one, other),))] if wanted else holding(place, Call(DIFFERENT, (one, other)))


def equal(left: Value, right: Value, wanted: bool, subjects: Collection[Expression], place: Place) -> list[Branch]:
    """Numbers and dates are equal by value, and all else by identity. A subject is never a literal."""
    kinds = {left.kind, right.kind} - {Kind.STORED}
    one, other = left.expression, right.expression
    of_subject = not kinds and (one in subjects or other in subjects)
    if of_subject or kinds not in (set(), {Kind.NUMBER}, {Kind.TIME}):
        return same_term(left, right, wanted, place)
    check_spelling(left, place)
    check_spelling(right, place)
    # Between plain terms, DLGP's = would be identity.
    computed = other if isinstance(one, Call) or isinstance(other, Call) else Call(BY_VALUE, (other,))
    by_value = holding(place, Call(EQUAL if wanted else UNEQUAL, (one, computed)))
    if wanted and not kinds and isinstance(one, Variable) and isinstance(other, Variable):
        # A blank node has no value, but equals itself.
        by = Construct("= between two variables that are no subjects (sameTerm is allowed)", place)
        return either([*same_term(left, right, wanted, place), *by_value], by)
    return by_value


def ordered(operator: str, left: Value, right: Value, place: Place) -> list[Branch]:
    for value in (left, right):
        if value.kind not in (Kind.STORED, Kind.NUMBER, Kind.TIME, Kind.STRING):
            raise unsupported(f"an order on {value.kind.value}", place, "numbers, dates and strings have an order")
        check_spelling(value, place)
    if _differ_in_kind(left, right):
        raise unsupported(f"an order between {left.kind.value} and {right.kind.value}", place)
    if left.kind is right.kind is Kind.STRING:
        return holding(place, Call(operator, (_as_word(left.expression), _as_word(right.expression))))
    guards = []
    for value, other in ((left, right), (right, left)):
        text = value.expression
        if value.kind is Kind.STRING and isinstance(text, str) and not _is_word(text):
            hint = "give it its datatype to compare by value, or compare it with STR(...) as a string"
            raise unsupported(f"an order on the string {text!r}, which is spelt as a number or a date,", place, hint)
        if value.kind is Kind.TIME and other.kind is Kind.STORED:
            # A word would else be compared with the date by code point.
            guards.append(Call("#known", (Call("year", (other.expression,)),)))
    return holding(place, Call(operator, (left.expression, right.expression)), *guards)


def _differ_in_kind(left: Value, right: Value) -> bool:
    kinds = {left.kind, right.kind} - {Kind.STORED}
    return len(kinds) > 1 and not (kinds == {Kind.STRING, Kind.TAGGED} and left.may_have_tag and right.may_have_tag)


def _is_word(text: str) -> bool:
    return not is_spelt_as_number(text) and instant_of_constant(text) is None


def _as_word(expression: Expression) -> Expression:
    """With a letter in front, it is compared by code point even if it is spelt as a number or a date."""
    return Call("concat", (LETTER, expression))
