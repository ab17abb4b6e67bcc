"""How much a plan reads and finds, which decides where it runs."""

from typing import NamedTuple

from chaseplan.plan.operators import Equate, LevelPlan, Union, Unsatisfied


class Work(NamedTuple):
    rows: int
    matches: float
    # Whether it reads the dictionary too.
    reads_values: bool


def work_of(plan: Union | Equate | LevelPlan) -> Work:
    unions: list[Union | None]
    stored = 0
    match plan:
        case Union():
            unions = [plan]
        case Equate():
            unions = [plan.by_key, *(plan.between or ()), plan.pairs]
            stored = sum(key.facts.rows for key in plan.keys)
        case LevelPlan():
            unions = [insert.source for insert in plan.inserts]
            stored = sum(insert.stored for insert in plan.inserts)
            if plan.invent:
                unions.append(plan.invent.triggers)
            if plan.invent and isinstance(plan.invent.firing, Unsatisfied):
                unions += [plan.invent.firing.heads, plan.invent.firing.seeded_heads]
    present = [union for union in unions if union]
    rows = stored + sum(union.rows_read for union in present)
    return Work(rows, sum(union.matches for union in present), any(union.reads_values for union in present))
