"""Refusing a run in which `~` may have replaced a value on the way to the result of a recursive aggregate."""

from collections.abc import Sequence

from chaseplan.errors import InputError
from chaseplan.model.body import CONTRIBUTION
from chaseplan.model.expressions import FUNCTIONS, IMPROVING, Call
from chaseplan.model.helper_names import Role, role_of
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Position, Variable
from chaseplan.plan.statistics import Age
from chaseplan.values import numbers
from lakechase.diagnostics.number_spellings import PREFIX_HINT
from lakechase.execution.executor import Executor
from lakechase.store.level_set import LevelSet


def refuse_replaced_results(executor: Executor, facts: LevelSet, tgds: Sequence[TGD]) -> None:
    """The cycle's helpers keep every value that they have had, so a replacement shows as its winner."""
    made_by = {position: tgd for tgd in tgds for position in _results_of(tgd)}
    if not made_by or not executor.dictionary.table.names:
        return
    store = executor.tables.for_work(facts.counts[Age.ALL].total())
    merged = executor.dictionary.name_pairs(store)
    of_all = executor.dictionary.with_texts(store, merged, "loser", "text")
    of_numbers = of_all.where(store.dialect.matches("text", numbers.EXACT))
    for (predicate, column), tgd in made_by.items():
        number = executor.ids[predicate]
        rows = facts.rows(store, [number], column + 1)
        if rows is None:
            continue
        held = rows.where(f"p = {number}").select(f"t{column} AS winner")
        replacements = of_all if _contributes_a_text(tgd) else of_numbers
        ((example,),) = replacements.join(held, ["winner"], "semi").aggregate([], "min(text)").collect()
        if example is not None:
            message = f"the rule {tgd.label} is in the cycle of an aggregate, and computes a value"
            message += f" that ~ has merged with {example}"
            raise InputError(message, tgd.place, PREFIX_HINT)


def _contributes_a_text(tgd: TGD) -> bool:
    expressions = [builtin.call.arguments[1] for builtin in tgd.body.builtins if builtin.target == CONTRIBUTION]
    return any(isinstance(each, Call) and not FUNCTIONS[each.function].gives_number for each in expressions)


def _results_of(tgd: TGD) -> list[Position]:
    """Where the rule puts a total, a share of one, or a value that it computes from an improving one."""
    body = tgd.body
    head = tgd.head[0]
    if body.running:
        is_computed = head.terms[body.running.column] in body.computed
        return [(head.predicate, body.running.column)] if is_computed else []
    if role_of(head.predicate) is Role.SHARES:
        share = head.terms[-1]
        is_stored = isinstance(share, Variable) and share not in body.computed
        return [] if is_stored else [(head.predicate, len(head.terms) - 1)]
    if any(builtin.template.function == IMPROVING for builtin in body.builtins):
        return [(atom.predicate, i) for atom in tgd.head for i, term in enumerate(atom.terms) if term in body.computed]
    return []
