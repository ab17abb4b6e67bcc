"""Plans as indented text. An operator's inputs stand below it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from chaseplan.model.body import KNOWN
from chaseplan.model.terms import variables
from chaseplan.plan.operators import (
    Bags,
    Equate,
    Evaluate,
    Exclude,
    Found,
    Group,
    Improve,
    Invent,
    Join,
    JoinSide,
    LevelPlan,
    Matches,
    Narrowest,
    OneRow,
    Output,
    Pair,
    Project,
    Scan,
    ScanTriggers,
    Total,
    Unblocked,
    Unfired,
    Union,
    Unsatisfied,
    Valued,
)
from chaseplan.plan.statistics import Age
from chaseplan.syntax.dlgp_printer import show, show_atoms, show_predicate

Lines = Iterator[str]
_AGES = {Age.OLD: "old ", Age.NEW: "new ", Age.ALL: ""}


class PlanPrinter:
    """`ids` number the predicates. Row counts are shown if the plan was made from a store's statistics."""

    def __init__(self, ids: Mapping[str, int], *, with_rows: bool = True) -> None:
        self._names = {number: show_predicate(name) for name, number in ids.items()}
        self._with_rows = with_rows

    def level(self, plan: LevelPlan) -> Lines:
        for rename in plan.renames:
            yield f"rename {self._names[rename.source]} as {self._names[rename.predicate]} [{rename.label}]"
        for insert in plan.inserts:
            predicates = ", ".join(self._names[predicate] for predicate in insert.sizes)
            yield f"insert distinct into {predicates}" if insert.distinct else f"insert into {predicates}"
            yield from indented(self.union(insert.source))
        if plan.invent:
            yield from self._invent(plan.invent)

    def equate(self, plan: Equate) -> Lines:
        if plan.by_key:
            yield "equate the first column where the others agree"
            yield from indented(self.union(plan.by_key))
        if plan.between:
            yield "equate the first columns of both inputs where the others agree"
            for side in plan.between:
                yield from indented(self.union(side))
        if plan.pairs:
            yield "equate both columns"
            yield from indented(self.union(plan.pairs))
        for facts, key, values in plan.keys:
            equated, agreed = (", ".join(str(i + 1) for i in columns) for columns in (values.values(), key))
            yield f"equate columns ({equated}) of {show_predicate(facts.atom.predicate)} where ({agreed}) repeat"

    def bags(self, plan: Bags) -> Lines:
        yield "copy what bags have found to their triggers, or else open a bag for each new cloud"
        if plan.waiting:
            yield from indented(self.union(plan.waiting))

    def forbid(self, violations: Union) -> Lines:
        yield "fail on any row"
        yield from indented(self.union(violations))

    def union(self, plan: Union, width: int | None = None) -> Lines:
        """Outputs beyond `width` are the engine's bookkeeping, and are not shown."""
        for batch in plan.batches:
            lines = (line for project in batch for line in self._project(project, width))
            if len(batch) == 1:
                yield from lines
            else:
                yield f"batch of {len(batch)}"
                yield from indented(lines)

    def _invent(self, plan: Invent) -> Lines:
        labels = ", ".join(dict.fromkeys(rule.label for rule in plan.rules.values()))
        match plan.firing:
            case Unsatisfied():
                yield f"invent values for {labels} where the head has no match"
            case Unfired():
                yield f"invent values for {labels} once for each trigger"
            case Unblocked():
                yield f"invent values for {labels} once for each pattern of trigger"
        yield from indented(["triggers", *indented(self.union(plan.triggers, plan.width))])
        if isinstance(plan.firing, Unsatisfied):
            for heads in (plan.firing.heads, plan.firing.seeded_heads):
                if heads:
                    yield from indented(["matches of the head", *indented(self.union(heads))])

    def _project(self, project: Project, width: int | None) -> Lines:
        label = f" [{project.label}]" if project.label else ""
        yield f"project {_listed(project.outputs[:width])}{label}"
        yield from indented(self._matches(project.source))

    def _matches(self, source: Matches | Valued) -> Lines:
        match source:
            case Scan():
                unit = "row" if source.rows == 1 else "rows"
                rows = f"  {source.rows:,} {unit}" if self._with_rows else ""
                if source.until is None:
                    yield f"scan {_AGES[source.age]}{show(source.atom)}{rows}"
                else:
                    yield f"scan {show(source.atom)} up to level {source.until}"
            case ScanTriggers():
                yield f"scan the triggers as {_listed(source.terms)}"
            case OneRow():
                yield "one row"
            case Join():
                hashed = ", hashing the second input" if source.hash_right and self._with_rows else ""
                yield f"{source.kind.value} on {_listed(source.on)}{hashed}"
                yield from indented(self._side(source, source.left))
                yield from indented(self._side(source, source.right))
            case Narrowest():
                others = [show(rival.atom) for number, rival in enumerate(source.rivals) if number != source.chosen]
                chosen = show(source.rivals[source.chosen].atom)
                yield f"keep the rows with fewer partners in {chosen} than in {' or '.join(others)}"
                yield from indented(self._matches(source.source))
            case Found():
                yield from self._matches(source.source)
            case _:
                title, inputs = _on_values(source)
                yield title
                for each in inputs:
                    yield from indented(self._matches(each))

    def _side(self, join: Join, side: JoinSide) -> Lines:
        if side.distinct:
            yield f"distinct {_listed(join.on + side.keep)}"
            yield from indented(self._matches(side.source))
        else:
            yield from self._matches(side.source)


def _on_values(source: Evaluate | Pair | Exclude | Group | Improve | Total) -> tuple[str, Sequence[Scan | Valued]]:
    """An operator that reads values, in words, and its inputs."""
    match source:
        case Evaluate():
            return f"evaluate {show_atoms(source.builtins)}", [source.source]
        case Pair():
            keys = show_atoms(key.equation for key in source.keys)
            return f"join on {keys or '()'}", [source.left, source.right]
        case Exclude() if source.absent.atom.predicate == KNOWN:
            return f"evaluate not {show(source.absent.atom)}", [source.source]
        case Exclude():
            return f"anti-join on {_listed(variables([source.absent.atom]))}", [source.source, source.absent]
        case Group():
            return f"group by {_listed(source.aggregation.group)}: {show(source.aggregation)}", source.sources
        case Improve():
            earlier = [source.earlier] if source.earlier else []
            return f"keep each group's {source.running.function}, if it is better than before", [
                source.source,
                *earlier,
            ]
        case Total():
            changed = [source.changed] if source.changed else []
            if source.left_out:
                return "sum the shares of each group, except for the groups below them", [
                    source.shares,
                    *source.left_out,
                ]
            return "sum the shares of each group that has a new one", [*changed, source.shares]


def indented(lines: Iterable[str]) -> Lines:
    return (f"  {line}" for line in lines)


def _listed(outputs: Sequence[Output]) -> str:
    """A number among the outputs is padding."""
    return f"({','.join(show(output) for output in outputs if not isinstance(output, int))})"
