"""Warning of an order, a minimum or a maximum that compares a date by its letters, and not by its time."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from chaseplan.model.body import Body
from chaseplan.model.expressions import FUNCTIONS, ORDERS, Call, Expression
from chaseplan.model.terms import Variable, variables
from chaseplan.syntax.dlgp_printer import show
from chaseplan.values import numbers, times
from chaseplan.values.dialects import Dialect
from lakechase.diagnostics.evidence import Evidence, matched_body
from lakechase.relations.arrow_arrays import text_table
from lakechase.relations.rows import Rows

_DAY = "(?:0?[1-9]|[12][0-9]|3[01])"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = f"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}[.]?"
_YEAR = "(?:[0-9]{2}|[0-9]{4})"
_OTHER_SPELLINGS = (
    f"[+-]?[0-9]{{4,6}}[-/.]{_DAY}[-/.]{_DAY}",
    # With a short year, points and dashes are more often those of a version or a code.
    f"{_DAY}[-.] ?{_DAY}[-.] ?[0-9]{{4}}",
    f"{_DAY}/{_DAY}/{_YEAR}",
    f"{_DAY}[.]?[- /]{_MONTH_NAME},?[- /]{_YEAR}",
    f"{_MONTH_NAME} {_DAY},? [0-9]{{4}}",
)
# For a text in lower case. A time of day may follow.
_LIKE_A_DATE = rf"\A *(?:{'|'.join(_OTHER_SPELLINGS)})(?:,?[t _-][0-9].*|z|[+-][0-9:]+)? *\z"
# It sorts rightly among timestamps, as the start of their texts.
_YEAR_AND_MONTH = r"\A[0-9]{4}-(?:0[1-9]|1[0-2])\z"
_HINT = "write dates as 2024-01-31, declare their format in the source, or exclude such values with a condition"
# Each costs the joins of its body.
_MOST_ORDERS = 24


class _Kinds(NamedTuple):
    """Which kinds of text an operand may have."""

    time: bool = True
    other_date: bool = True
    word: bool = True


class _Order(NamedTuple):
    """A comparison of two operands, or the minimum or maximum of one within a group."""

    operands: tuple[Expression, ...]
    group: tuple[Variable, ...] = ()


def warn_of_date_orders(evidence: Evidence) -> Iterator[str]:
    looks = 0
    reported = set()
    for reader in evidence.readers:
        body = matched_body(reader.body)
        if not reader.body.reads_values or not evidence.can_match(body):
            continue
        kinds_of = cache(partial(_kinds, evidence, body))
        orders = [order for order in _orders(reader.body) if not any(map(_is_number, order.operands))]
        suspects = [order for order in orders if _may_be_misread([kinds_of(each) for each in order.operands])]
        # A misread date may fail the other comparisons too, so none of them may hide its match.
        compared = {order.operands for order in suspects}
        misread = [each for each in body.builtins if each.call.function in ORDERS and each.call.arguments in compared]
        others = Body(literal for literal in body.literals if literal not in misread)
        for order in suspects[: max(0, _MOST_ORDERS - looks)]:
            looks += 1
            problem = _problem(evidence, others, order)
            # A value that is passed from rule to rule is named once.
            if problem and problem not in reported:
                reported.add(problem)
                yield reader.warning(f"the {reader.name} orders {problem}", _HINT)


def _orders(body: Body) -> Iterator[_Order]:
    for builtin in matched_body(body).builtins:
        if builtin.call.function in ORDERS:
            yield _Order(builtin.call.arguments)
    for call in body.aggregation.aggregates if body.aggregation else ():
        if body.aggregation and call.function in ("#min", "#max"):
            yield _Order(call.arguments, body.aggregation.group)
    if body.running and body.running.function != "#sum":
        value = body.running.atom.terms[body.running.column]
        yield _Order((value,), tuple(each for each in variables([body.running.atom]) if each != value))


def _is_number(operand: Expression) -> bool:
    if isinstance(operand, Call):
        return FUNCTIONS[operand.function].gives_number
    return isinstance(operand, str) and numbers.is_spelt_as_number(operand)


def _may_be_misread(operands: Sequence[_Kinds]) -> bool:
    first, second = operands[0], operands[-1]
    return first.other_date or second.other_date or (first.time and second.word) or (first.word and second.time)


def _kinds(evidence: Evidence, body: Body, operand: Expression) -> _Kinds:
    """From the operand's column, which is far cheaper to look at than the matches."""
    if isinstance(operand, str):
        if times.instant_of_constant(operand):
            return _Kinds(time=True, other_date=False, word=False)
        texts = evidence.store.from_arrow(text_table("text", [operand]))
    elif isinstance(operand, Call):
        return _Kinds(False, False, False) if _is_number(operand) else _Kinds()
    elif operand in body.computed:
        definition = next(each.call.arguments[1] for each in body.builtins if each.target == operand)
        return _kinds(evidence, body, definition) if isinstance(definition, Call) else _Kinds()
    else:
        profile = evidence.profile(body, operand)
        if not profile.has_texts:
            return _Kinds(profile.has_times, other_date=False, word=False)
        of_texts = _kinds_among(evidence, evidence.stored_texts(body, operand))
        return of_texts._replace(time=of_texts.time or profile.has_times)
    return _kinds_among(evidence, texts)


def _kinds_among(evidence: Evidence, texts: Rows) -> _Kinds:
    kinds = texts.select(f"{_kind(evidence.store.dialect, 'text')} AS kind").distinct()
    found = {kind for (kind,) in kinds.collect()}
    return _Kinds(*(name in found for name in _Kinds._fields))


def _kind(dialect: Dialect, text: str) -> str:
    """SQL for the name of the field of `_Kinds` that the text counts for, if any."""
    is_fine = f"{dialect.matches(text, numbers.SPELLING)} OR {dialect.matches(text, _YEAR_AND_MONTH)}"
    months = ", ".join(f"'{month}'" for month in _MONTHS)
    # The first branch spares most words the patterns.
    return (
        f"CASE WHEN {text} >= ':' AND lower(substr({text}, 1, 3)) NOT IN ({months}) THEN 'word'"
        f" WHEN {dialect.matches(text, times.SPELLING)} THEN 'time' WHEN {is_fine} THEN 'none'"
        f" WHEN {dialect.matches(f'lower({text})', _LIKE_A_DATE)} THEN 'other_date' ELSE 'word' END"
    )


def _problem(evidence: Evidence, body: Body, order: _Order) -> str | None:
    found = evidence.match_texts(body, order.operands, order.group)
    if found is None:
        return None
    rows, store = found
    examples = _examples(rows, store.dialect, order)
    other_date = examples.aggregate([], "min(other_date)").collect()[0][0]
    if other_date is not None:
        return f"{show(other_date[:60])} as a word, since only dates such as 2024-01-31 are compared by time"
    mixed = examples.where("a_time IS NOT NULL AND word IS NOT NULL").select("a_time", "word").limit(1).collect()
    if not mixed:
        return None
    time, word = (show(text[:60]) for text in mixed[0])
    return f"{time} and {word} as two words, since the second is no date"


def _examples(texts: Rows, dialect: Dialect, order: _Order) -> Rows:
    """For each comparison or group, a text of each kind that it meets, or NULL."""
    names = {"time": "a_time", "other_date": "other_date", "word": "word"}
    count = len(order.operands)
    rows = texts.distinct().select("*", *(f"{_kind(dialect, f'x{i}')} AS kind{i}" for i in range(count)))
    cells = []
    for kind, name in names.items():
        branches = " ".join(f"WHEN kind{i} = '{kind}' THEN x{i}" for i in range(count))
        cells.append(f"CASE {branches} END AS {name}")
    if count > 1:
        return rows.select(*cells)
    group = [f"x{count + i}" for i in range(len(order.group))]
    return rows.select(*group, *cells).aggregate(group, *(f"min({name}) AS {name}" for name in names.values()))
