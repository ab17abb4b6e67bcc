"""The type that a column has in an export: that of the source columns which feed it, or of what is computed."""

from collections.abc import Iterable, Mapping, Sequence

from chaseplan.analysis.column_lineage import lineage
from chaseplan.analysis.computed_values import with_groups_passed_on
from chaseplan.model.body import Body
from chaseplan.model.expressions import FUNCTIONS, Call, Expression
from chaseplan.model.queries import CQ
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Position, Term, Variable, constant_in, positions
from chaseplan.values import numbers

_WHOLE = "bigint"
_DECIMAL = numbers.TYPE.lower()
# Marks what is computed. Unlike a source's type, it widens to take in the other numbers of its column.
_COMPUTED = "computed"
_WHOLE_TYPES = {"tinyint", "smallint", "int", _WHOLE}
_ALWAYS_WHOLE = ("length", "year", "month", "days_between", "floor", "ceil", "#count", "#count_distinct")


class ValueTypes:
    """`sources` give the type of each column of the input tables."""

    def __init__(self, tgds: Sequence[TGD], sources: Mapping[str, Sequence[str]]) -> None:
        self._at = lineage(with_groups_passed_on(tgds), sources)
        if any(tgd.computes for tgd in tgds):
            self._add_computed(tgds)

    def of_answer(self, union: Iterable[CQ], index: int) -> str:
        kinds = {kind for cq in union for kind in self._of_term(cq.answer[index], cq.body)}
        if _COMPUTED in kinds:
            return _WHOLE if kinds - {_COMPUTED} <= _WHOLE_TYPES else _DECIMAL
        return kinds.pop() if len(kinds) == 1 else "string"

    def _add_computed(self, tgds: Sequence[TGD]) -> None:
        size = -1
        while size < sum(map(len, self._at.values())):
            size = sum(map(len, self._at.values()))
            for tgd in tgds:
                for atom in tgd.head:
                    for i, term in enumerate(atom.terms):
                        self._at.setdefault((atom.predicate, i), set()).update(self._of_term(term, tgd.body))

    def _of_term(self, term: Term, body: Body) -> set[str]:
        held: list[Position] = positions(term, body.positive)
        if held or not isinstance(term, Variable):
            return {kind for position in held for kind in self._at.get(position, ())}
        for builtin in body.builtins:
            if builtin.target == term:
                return self._of_expression(builtin.call.arguments[1], body)
        if body.aggregation and term in body.aggregation.terms:
            meanings = body.aggregation.group + body.aggregation.aggregates
            return self._of_expression(meanings[body.aggregation.terms.index(term)], body.aggregation.body)
        if body.running and term in body.running.atom.terms:
            return self._of_expression(Call("#sum", body.positive[0].terms[-1:]), body)
        return set()

    def _of_expression(self, expression: Expression, body: Body) -> set[str]:
        if not isinstance(expression, Call):
            return self._of_term(expression, body)
        function = expression.function
        if function in ("#min", "#max"):
            return self._of_expression(expression.arguments[0], body)
        if function in FUNCTIONS and not FUNCTIONS[function].gives_number:
            return {"string"}
        if function in _ALWAYS_WHOLE or (function == "round" and len(expression.arguments) == 1):
            return {_COMPUTED, _WHOLE}
        is_whole = function not in ("/", "#avg") and all(self._is_whole(each, body) for each in expression.arguments)
        return {_COMPUTED, _WHOLE if is_whole else _DECIMAL}

    def _is_whole(self, expression: Expression, body: Body) -> bool:
        if isinstance(expression, Variable):
            expression = constant_in(expression) or expression
        if isinstance(expression, str):
            return expression.lstrip("+-").isdigit()
        kinds = self._of_expression(expression, body) - {_COMPUTED}
        return bool(kinds) and kinds <= _WHOLE_TYPES
