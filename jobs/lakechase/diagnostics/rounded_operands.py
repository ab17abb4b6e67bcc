"""Warning of an operand that loses more than a millionth of its value when it is rounded for arithmetic."""

from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Context, Decimal

from chaseplan.model.body import Body
from chaseplan.model.expressions import ARITHMETIC, FUNCTIONS, Call, Expression, calls_in
from chaseplan.model.terms import Variable
from chaseplan.values import numbers
from lakechase.diagnostics.evidence import Evidence, matched_body
from lakechase.relations.rows import Rows
from lakechase.store.table_io import TableIO

_MOST_LOST = Decimal("1e-6")
# Each costs the joins of its body.
_MOST_OPERANDS = 24


def warn_of_rounded_operands(evidence: Evidence) -> Iterator[str]:
    operands = [(reader, each) for reader in evidence.readers for each in dict.fromkeys(_operands(reader.body))]
    suspects = [(reader, each) for reader, each in operands if _may_lose(evidence, matched_body(reader.body), each)]
    for reader, operand in suspects[:_MOST_OPERANDS]:
        example = operand if isinstance(operand, str) else _example(evidence, matched_body(reader.body), operand)
        if example is not None:
            message = f"the {reader.name} computes with {example[:60]} as {_rounded(example).normalize():f},"
            message += f" since an operand is rounded to {numbers.PLACES} places"
            yield reader.warning(message, "give such values in a smaller unit, or exclude them with a condition")


def _operands(body: Body) -> Iterator[Expression]:
    """The texts that arithmetic, a sum or a mean reads as numbers."""
    calls = [builtin.call for builtin in matched_body(body).builtins]
    calls += body.aggregation.aggregates if body.aggregation else ()
    if body.running and body.running.function == "#sum":
        calls.append(Call("#sum", body.positive[0].terms[-1:]))
    for call in (inner for outer in calls for inner in calls_in(outer)):
        if call.function in (*ARITHMETIC, "#sum", "#avg"):
            yield from call.arguments
    # What is computed from an aggregate reads the constants of the rule in the same way.
    for call in (inner for builtin in body.builtins if body.aggregation for inner in calls_in(builtin.call)):
        if call.function in ARITHMETIC:
            yield from (argument for argument in call.arguments if isinstance(argument, str))


def _may_lose(evidence: Evidence, body: Body, operand: Expression) -> bool:
    """From the operand's column, which is far cheaper to look at than the matches."""
    if isinstance(operand, str):
        return _loses(operand)
    if not evidence.can_match(body):
        return False
    if isinstance(operand, Variable) and operand in body.computed:
        operand = next(each.call.arguments[1] for each in body.builtins if each.target == operand)
        return _may_lose(evidence, body, operand) if isinstance(operand, Call) else True
    if isinstance(operand, Call):
        return not FUNCTIONS[operand.function].gives_number
    if not evidence.profile(body, operand).has_inexact_numbers:
        return False
    return _least_that_loses(evidence.store, evidence.stored_texts(body, operand), "text") is not None


def _example(evidence: Evidence, body: Body, operand: Expression) -> str | None:
    # A condition on the rounded result must not hide the match.
    kept = [each for each in body.builtins if each.target in body.computed or not _computes(each.call)]
    unfiltered = Body(literal for literal in body.literals if literal in kept or literal not in body.builtins)
    found = evidence.match_texts(unfiltered, [operand])
    return None if found is None else _least_that_loses(found[1], found[0], "x0")


def _computes(condition: Call) -> bool:
    return any(call.function in ARITHMETIC for call in calls_in(condition))


def _least_that_loses(store: TableIO, rows: Rows, text: str) -> str | None:
    dialect = store.dialect
    is_not_zero = dialect.matches(text, r"\A[+-]?[0.]*[1-9]")
    inexact = rows.where(f"{numbers.is_inexact(dialect, text)} AND {is_not_zero}")
    units = inexact.select(text, f"abs({dialect.cast(text, 'DOUBLE')}) * 1e{numbers.PLACES} AS units")
    losing = units.where(f"units < 5e-1 OR abs(round(units) - units) > units * {_MOST_LOST:e}")
    least: str | None = losing.aggregate([], f"min({text})").collect()[0][0]
    return least


def _loses(text: str) -> bool:
    """
    >>> [_loses(text) for text in ("0.0000000004", "0.0049999999996", "1e-9", "1e30", "word")]
    [True, False, False, False, False]
    """
    if not numbers.is_spelt_as_number(text) or not Decimal(text) or Decimal(text).adjusted() >= 0:
        return False
    return not _rounded(text) or abs(_rounded(text) - Decimal(text)) > abs(Decimal(text)) * _MOST_LOST


def _rounded(text: str) -> Decimal:
    return Decimal(text).quantize(Decimal(1).scaleb(-numbers.PLACES), ROUND_HALF_UP, Context(prec=60, Emin=-(10**9)))
