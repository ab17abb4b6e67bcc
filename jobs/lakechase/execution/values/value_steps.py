"""The operators from `Found` to `Total`, as rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

from chaseplan.model.body import KNOWN, Builtin
from chaseplan.model.expressions import EQUAL, Call
from chaseplan.model.terms import Term, Variable, variables
from chaseplan.plan.join_order import EARLIER_VALUE
from chaseplan.plan.operators import Evaluate, Exclude, Found, Group, Improve, Matches, Pair, Scan, Total, Valued
from chaseplan.values.formulas import Value
from lakechase.execution.values import groups
from lakechase.execution.values.groups import Result
from lakechase.execution.values.id_ranges import IdRanges, id_ranges
from lakechase.execution.values.stored_columns import StoredColumns
from lakechase.execution.values.valued_rows import Column, ValueContext, ValuedRows
from lakechase.relations.rows import Rows


class IdSource(Protocol):
    """What lies under `Found`. `Matcher` says what each method gives."""

    def id_rows(
        self, source: Matches, held: Sequence[Variable], names: Sequence[str], ranges: IdRanges = ...
    ) -> Rows: ...

    def partner_rows(
        self, scan: Scan, names: Mapping[Variable, str], other: Rows, on: Mapping[Variable, str]
    ) -> Rows: ...

    def most_rows(self, source: Matches) -> int | None: ...


class ValueSteps:
    """`is_stored` says whether the rows become facts."""

    def __init__(self, context: ValueContext, ids: IdSource, columns: StoredColumns, *, is_stored: bool) -> None:
        self._is_stored = is_stored
        self._context = context
        self._store = context.store
        self._ids = ids
        self._columns = columns
        # If the context keeps failures: the failed rows that go no further, with the columns of their ids.
        self.failures: list[tuple[Rows, dict[Variable, str]]] = []

    def run(self, plan: Valued) -> ValuedRows:
        match plan:
            case Found():
                return self._found(plan)
            case Evaluate():
                source = plan.source
                rows = self._found(source, plan.builtins) if isinstance(source, Found) else self.run(source)
                rows.evaluate(plan.builtins)
                return rows
            case Pair():
                return self._pair(plan)
            case Exclude():
                return self._exclude(self.run(plan.source), plan.absent)
            case Group():
                return self._group(plan)
            case Improve():
                # A value that is no better is still a match, so it can fail like any.
                return self.run(plan.source) if self._context.keeps_failures else self._improve(plan)
            case Total():
                return self._total(plan)

    def set_aside_failures(self, rows: ValuedRows) -> None:
        if rows.failed:
            name = rows.columns.named(" OR ".join(rows.failed))
            rows.compute()
            whole = rows.rows
            rows.keep(name)
            self.failures.append((rows.rows, dict(rows.ids)))
            rows.rows = whole
            rows.keep(f"NOT {name}")
            rows.failed = []

    def _found(self, plan: Found, conditions: Sequence[Builtin] = ()) -> ValuedRows:
        """Rows that the `conditions` are sure to drop may be left out."""
        stored = {variable: self._columns.column(scan, variable) for variable, scan in plan.columns.items()}
        profiles = {variable: column.profile for variable, column in stored.items()}
        ranges = id_ranges(conditions, profiles, self._context.spellings)
        ids = {variable: self._context.new_name() for variable in plan.held}
        rows = self._ids.id_rows(plan.source, plan.held, list(ids.values()) or [self._context.new_name()], ranges)
        found = ValuedRows(self._context, rows if ids else rows.limit(1), ids)
        found.stored = stored | {variable: stored[variable]._replace(is_selective=True) for variable in plan.selective}
        found.most_rows = self._ids.most_rows(plan.source)
        return found

    def _scanned(self, scan: Scan, *, by_column: bool) -> ValuedRows:
        held = variables([scan.atom])
        return self._found(Found(scan, held, dict.fromkeys(held, scan), () if by_column else held))

    def _scanned_for(self, scan: Scan, other: ValuedRows, shared: Sequence[Variable], *, by_column: bool) -> ValuedRows:
        """As `_scanned`, for a join with rows that come from new facts. Facts with no partner there may be left out."""
        facts = self._scanned(scan, by_column=by_column)
        if on := {variable: other.ids[variable] for variable in shared if variable in other.ids}:
            facts.rows = self._ids.partner_rows(scan, facts.ids, other.rows, on)
        return facts

    def _pair(self, plan: Pair) -> ValuedRows:
        left = self.run(plan.left)
        right = self.run(plan.right)
        left_keys: list[str] = []
        right_keys: list[str] = []
        for equation, at in plan.keys:
            first = left.side_of(equation, at)
            second = right.side_of(equation, 1 - at)
            by_value = equation.template.function == EQUAL
            left_keys.append(left.formulas.join_key(first, second, by_value=by_value))
            right_keys.append(right.formulas.join_key(second, first, by_value=by_value))
        for rows, keys in ((left, left_keys), (right, right_keys)):
            rows.require([f"CASE WHEN {key} IS NOT NULL THEN true END" for key in keys])
            if keys:
                self.set_aside_failures(rows)
        left.absorb(right, self._joined(left, left_keys, right, right_keys, plan.hash_right))
        return left

    def _joined(
        self, left: ValuedRows, ours: list[str], right: ValuedRows, theirs: list[str], hash_right: bool
    ) -> Rows:
        keyed_left, keyed_right, on = self._keyed(left, ours, right, theirs)
        return keyed_left.join(keyed_right, on, hash_other=hash_right)

    def _keyed(
        self, left: ValuedRows, ours: Sequence[str], right: ValuedRows, theirs: Sequence[str]
    ) -> tuple[Rows, Rows, list[str]]:
        """Both sides with their keys under the same names. With no key, all rows share one."""
        on = [self._context.new_name() for _ in ours or ["0"]]
        sides = []
        for rows, keys in ((left, ours), (right, theirs)):
            rows.compute()
            sides.append(
                rows.rows.select("*", *(f"{key} AS {name}" for key, name in zip(keys or ["0"], on, strict=True)))
            )
        return sides[0], sides[1], on

    def _shared_keys(self, rows: ValuedRows, facts: ValuedRows, shared: Sequence[Variable]) -> list[list[str]]:
        """For both sides, the columns that make their variables the same: ids, or the texts of computed values."""
        ours = [rows.ids.get(v) or rows.formulas.text(rows.as_in_a_fact(v)) for v in shared]
        theirs = [facts.ids[v] if v in rows.ids else facts.formulas.text(facts.value(v)) for v in shared]
        return [ours, theirs]

    def _exclude(self, rows: ValuedRows, absent: Scan) -> ValuedRows:
        if absent.atom.predicate == KNOWN:
            own_id = rows.id_of(absent.atom.terms[0])
            rows.rows = rows.rows.where(f"{own_id} < 0" if own_id else "1 = 0")
            return rows
        facts = self._scanned(absent, by_column=True)
        ours, theirs = self._shared_keys(rows, facts, list(facts.ids))
        left, right, on = self._keyed(rows, ours, facts, theirs)
        rows.rows = left.join(right.select(*on), on, "anti", hash_other=True)
        return rows

    def _group(self, plan: Group) -> ValuedRows:
        aggregation = plan.aggregation
        sources = [self.run(source) for source in plan.sources]
        if not sources:
            nothing = ValuedRows(self._context, self._store.numbers(0), {})
            counts = [Call("#count", ())] * len(aggregation.aggregates)
            return self._bound(*self._grouped([nothing], (), counts), aggregation.terms)
        for source in sources:
            source.drop_invented()
        if len(sources) > 1:
            # Their values must have the same form, whichever of its columns each takes a variable from.
            for source in sources:
                source.forget_forms()
        return self._bound(*self._grouped(sources, aggregation.group, aggregation.aggregates), aggregation.terms)

    def _grouped(
        self, sources: Sequence[ValuedRows], group: Sequence[Variable], calls: Sequence[Call]
    ) -> tuple[ValuedRows, list[Result]]:
        inputs = [groups.prepared(source, calls) for source in sources]
        for source in sources:
            self.set_aside_failures(source)
            if self._is_stored:
                source.values |= {each: source.as_in_a_fact(each) for each in group if each not in source.ids}
        return groups.grouped(sources, inputs, group, calls)

    def _bound(self, rows: ValuedRows, results: Sequence[Result], terms: Sequence[Term]) -> ValuedRows:
        """The rows with a term for each result. One that is a constant, or stands twice, is a condition."""
        rows.compute()
        conditions = []
        for term, (own_id, value, column) in zip(terms, results, strict=True):
            if isinstance(term, Variable) and term not in rows.ids and term not in rows.values:
                rows.ids |= {term: own_id} if own_id else {}
                rows.values |= {term: value} if value else {}
                rows.stored |= {term: Column(column.profile)} if column else {}
            elif own_id and rows.id_of(term):
                conditions.append(f"{own_id} = {rows.id_of(term)}")
            else:
                assert value is not None
                sides = (rows.formulas.text(rows.standing_for(side)) for side in (value, rows.value(term)))
                conditions.append(" = ".join(sides))
        rows.require(conditions)
        return rows

    def _improve(self, plan: Improve) -> ValuedRows:
        head = plan.running.atom
        value = head.terms[plan.running.column]
        others = (term for i, term in enumerate(head.terms) if i != plan.running.column)
        group = list({term: None for term in others if isinstance(term, Variable)})
        is_aggregated = isinstance(value, Variable) and value not in group
        calls = [Call(plan.running.function, (value,))] if is_aggregated else []
        terms: list[Term] = [*group, value] if is_aggregated else [*group]
        best = self._bound(*self._grouped([self.run(plan.source)], group, calls), terms)
        best.value(value)
        best.compute()
        if plan.earlier is None:
            return best
        has_only_ids = bool(group) and all(variable in best.ids for variable in group)
        if has_only_ids and best.value(value).is_number and not plan.is_selective:
            self._drop_beaten_in_one_join(best, plan, group, best.value(value))
        else:
            # They are read twice.
            best = best.with_only_its_variables(self._store.materialise)
            self._drop_beaten(best, plan, group, best.value(value))
        return best

    def _drop_beaten_in_one_join(
        self, best: ValuedRows, plan: Improve, group: Sequence[Variable], number: Value
    ) -> None:
        """Each earlier value is read beforehand, which leaves only a short comparison for the join."""
        assert plan.earlier is not None
        earlier = self._scanned(plan.earlier, by_column=True)
        is_better = _is_better(earlier, plan, number)
        earlier.look_up_values()
        keys = [(best.ids[variable], earlier.ids[variable]) for variable in group]
        best.rows = best.rows.unless(earlier.rows, keys, earlier.columns.written_out(f"NOT {is_better}"))

    def _drop_beaten(self, best: ValuedRows, plan: Improve, group: Sequence[Variable], value: Value) -> None:
        assert plan.earlier is not None
        earlier = self._scanned_for(plan.earlier, best, group, by_column=not plan.is_selective)
        ours, theirs = self._shared_keys(best, earlier, group)
        candidates, stored, on = self._keyed(best, ours, earlier, theirs)
        earlier.rows = candidates.join(stored, on)
        earlier.require([f"NOT {_is_better(earlier, plan, value)}"])
        best.rows = candidates.join(earlier.rows.select(*on), on, "anti")

    def _total(self, plan: Total) -> ValuedRows:
        head = plan.running.atom
        *identity, value = variables([plan.shares.atom])
        group = [variable for variable in identity if variable in head.terms]
        is_selective = plan.changed is not None and plan.changed.rows * 4 < plan.shares.rows
        if plan.changed is not None and group:
            changed = self._scanned(plan.changed, by_column=False)
            changed.rows = changed.rows.select(*(changed.ids[variable] for variable in group)).distinct()
            shares = self._scanned_for(plan.shares, changed, group, by_column=not is_selective)
            keys = [shares.ids[variable] for variable in group]
            named = (f"{changed.ids[variable]} AS {shares.ids[variable]}" for variable in group)
            shares.rows = changed.rows.select(*named).join(shares.rows, keys)
        else:
            shares = self._scanned(plan.shares, by_column=not is_selective)
        for groups_to_skip in map(self.run, plan.left_out):
            keys = [shares.ids[variable] for variable in group]
            skipped = groups_to_skip.rows.select(*(f"{groups_to_skip.ids[v]} AS {shares.ids[v]}" for v in group))
            shares.rows = shares.rows.join(skipped.distinct(), keys, "anti", hash_other=True)
        number = shares.formulas.as_number(shares.value(value))
        shares.compute()
        ids = {variable: shares.ids[variable] for variable in identity}
        greatest = self._context.new_name()
        if plan.running.is_steady:
            rows = shares.rows.select(*ids.values(), f"{number.sql} AS {greatest}")
        else:
            # A share whose value has improved is stored with each value that it has had.
            rows = shares.rows.aggregate(list(ids.values()), f"max({number.sql}) AS {greatest}")
        latest = ValuedRows(self._context, rows, ids)
        latest.values[value] = number._replace(sql=greatest)
        latest.stored = {variable: shares.stored[variable] for variable in identity}
        latest.most_rows = shares.most_rows
        total = head.terms[plan.running.column]
        return self._bound(*self._grouped([latest], group, [Call("#sum", (value,))]), [*group, total])


def _is_better(earlier: ValuedRows, plan: Improve, value: Value) -> str:
    pair = (value, earlier.value(EARLIER_VALUE))
    return earlier.formulas.precedes(*(pair if plan.running.function == "#min" else pair[::-1]))
