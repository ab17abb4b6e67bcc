"""Rows whose variables have ids, values or both, and the conditions on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from chaseplan.model.body import CONTRIBUTION, Builtin, slot
from chaseplan.model.expressions import ASSIGN, DIFFERENT, IMPROVING, NOT_INVENTED, Expression, can_fail, variables_in
from chaseplan.model.terms import Term, Variable
from chaseplan.values.columns import Columns
from chaseplan.values.dialects import Dialect
from chaseplan.values.formulas import Formulas, Value
from chaseplan.values.profile import ANYTHING, Profile
from lakechase.execution import term_ids
from lakechase.execution.steps.dictionary import Dictionary
from lakechase.relations.rows import Rows
from lakechase.store.table_io import TableIO


@dataclass(frozen=True)
class ValueContext:
    """What all the rows of one plan share."""

    store: TableIO
    dictionary: Dictionary
    constants: Mapping[str, int]
    # Nulls nearer to zero than this came with the input.
    input_base: int
    # For constants that only stand for an id: the text of that id, or None for a null.
    spellings: Mapping[str, str | None]
    # If set, a row whose conditions fail for want of a value is kept, and marked.
    keeps_failures: bool = False
    # The texts (name, same_as) of the names that have given way, if any has.
    merged_names: Rows | None = None
    # If set, a group whose values are all unknown has a row, with NULL for their aggregate.
    keeps_unknown_results: bool = False
    # If not set, the only nulls in the facts are those of the input, so no column is read to look for others.
    may_hold_invented: bool = True
    numbers: Iterator[int] = field(default_factory=count)

    @property
    def dialect(self) -> Dialect:
        return self.store.dialect

    def new_name(self) -> str:
        return f"v{next(self.numbers)}"


class Column(NamedTuple):
    """The stored column from which a variable has its terms. Both functions run a query."""

    profile: Callable[[], Profile]
    # The rows (id, text) of all its constants, where the rows still come straight from it.
    entries: Callable[[], Rows] | None = None
    # Whether the matches hold so few of those that it is cheaper to look their own up.
    is_selective: bool = False

    @property
    def is_read_whole(self) -> bool:
        """Where inline values stand among texts, Sail cannot plan a long computation for each match."""
        return self.entries is not None and (not self.is_selective or self.profile().has_inline)


_UNKNOWN_COLUMN = Column(lambda: ANYTHING)


class ValuedRows:
    """Each method changes the rows in place. Every column has a name of its own, so joins need no renaming."""

    def __init__(self, context: ValueContext, rows: Rows, ids: Mapping[Variable, str]) -> None:
        self.context = context
        self.rows = rows
        self.ids = dict(ids)
        self.values: dict[Variable, Value] = {}
        self.stored: dict[Variable, Column] = {}
        # A bound on the number of rows, if one is known.
        self.most_rows: int | None = None
        # Conditions that hold of the rows which failed.
        self.failed: list[str] = []
        self.columns = Columns(context.dialect, context.numbers)
        self.formulas = Formulas(self.columns)
        self._to_look_up: list[Variable] = []
        # Columns of ids whose values are inline, and whose rows are yet to be dropped where they hold a null.
        self._to_be_known: list[str] = []

    def column_of(self, variable: Variable) -> Column:
        return self.stored.get(variable, _UNKNOWN_COLUMN)

    def value(self, term: Term) -> Value:
        """Its column is there after the next `compute`."""
        if isinstance(term, str):
            return self.formulas.constant(self.context.spellings.get(term, term) or "")
        if term not in self.values:
            profile = self.column_of(term).profile()
            if profile.is_numbers or profile.is_times:
                self.values[term] = self.formulas.of_inline(self.ids[term], profile)
                self._to_be_known += [self.ids[term]] if profile.has_nulls else []
            else:
                name = self.context.new_name()
                self.values[term] = Value(name, casts_exactly=not profile.has_inexact_numbers, is_word=profile.is_words)
                self._to_look_up.append(term)
        return self.values[term]

    def value_of(self, expression: Expression) -> Value:
        scope: dict[Term, Value] = {variable: self.value(variable) for variable in variables_in(expression)}
        return self.formulas.value(expression, scope)

    def side_of(self, builtin: Builtin, side: int, *, numbers: bool = True) -> Value:
        expression = builtin.template.arguments[side]
        value = self.formulas.value(expression, self._scope(builtin, expression))
        is_a_name = builtin.template.function == ASSIGN and builtin.target != CONTRIBUTION
        return self.standing_for(value, numbers=numbers) if is_a_name else value

    def standing_for(self, value: Value, *, numbers: bool = True) -> Value:
        """A computed text may be a name that has given way. So may a number, once it meets the stored facts."""
        names = self.context.merged_names
        if names is None or (value.is_number and not numbers):
            return value
        own, winner, text = (self.context.new_name() for _ in range(3))
        computed = self.formulas.text(value)
        self.compute()
        rows = self.rows.select("*", f"{computed} AS {own}")
        rows = rows.join(names.select(f"name AS {own}", f"same_as AS {winner}"), [own], "left")
        self.rows = rows.select("*", f"coalesce({winner}, {own}) AS {text}")
        return Value(text)

    def as_in_a_fact(self, computed: Variable) -> Value:
        """A text was replaced by its winner when the variable got it, but a number was not."""
        value = self.values[computed]
        return self.standing_for(value) if value.is_number else value

    def forget_forms(self) -> None:
        """Give each value the form that it would have if nothing were known of any column: a text or a decimal."""
        for variable, value in self.values.items():
            if value.is_number and variable not in self.ids:
                self.values[variable] = Value(self.formulas.number(value), is_number=True)
            else:
                self.values[variable] = Value(self.formulas.text(value))
        self.stored = {}
        self.most_rows = None

    def id_of(self, term: Term) -> str | None:
        """None for a computed value."""
        return f"{self.context.constants[term]}L" if isinstance(term, str) else self.ids.get(term)

    def compute(self, *, keep_unknown: bool = False) -> None:
        """Add the columns that were asked for. A row with an unknown value among them is dropped, unless it is kept."""
        self.look_up_values(keep_unknown=keep_unknown)
        self.rows = _with_stages(self.rows, self.columns.take())

    def look_up_values(self, *, keep_unknown: bool = False) -> None:
        """The first half of `compute`. For a column with `entries`, it adds all that depends on its value alone."""
        if self._to_be_known and not keep_unknown:
            self.rows = self.rows.where(" AND ".join(f"{column} >= 0" for column in self._to_be_known))
        self._to_be_known = []
        for variable in self._to_look_up:
            self._look_up(variable, keep_unknown)
        self._to_look_up = []

    def evaluate(self, builtins: Sequence[Builtin]) -> None:
        conditions = []
        for builtin in builtins:
            on_ids = self._on_ids(builtin)
            target = builtin.target
            if on_ids:
                self.rows = self.rows.where(on_ids)
            elif isinstance(target, Variable) and target not in self.ids and target not in self.values:
                self.values[target] = self.side_of(builtin, 1, numbers=False)
                if can_fail(builtin.template):
                    conditions.append(self._has_not_failed(builtin, target))
            elif target is not None and self.context.merged_names is not None:
                conditions.append(" = ".join(self.side_of(builtin, side).sql for side in (0, 1)))
            else:
                conditions.append(self.formulas.condition(builtin.template, self._scope(builtin, builtin.template)))
        self.require(conditions)

    def require(self, conditions: Sequence[str]) -> None:
        """Keep the rows that pass. A condition that is NULL has failed."""
        if not conditions:
            self.compute()
            return
        passes = self.columns.named(" AND ".join(f"({condition})" for condition in conditions))
        if self._require_of_one_value(passes):
            self.compute()
            return
        self.compute()
        if self.context.keeps_failures:
            self.failed.append(f"{passes} IS NULL")
        self.keep(f"coalesce({passes}, {str(self.context.keeps_failures).lower()})")

    def keep(self, condition: str) -> None:
        self.rows = self.rows.where_here(condition, self.context.new_name())

    def drop_invented(self) -> None:
        self.rows = self.rows.where(self._of_input(list(self.ids.values())))

    def with_only_its_variables(self, hold: Callable[[Rows], Rows]) -> ValuedRows:
        """New rows without the columns that were steps on the way, after `hold` has had them."""
        columns = [*self.ids.values(), *(value.sql for value in self.values.values())]
        lean = ValuedRows(self.context, hold(self.rows.select(*columns or ["1 AS one"])), self.ids)
        lean.values = dict(self.values)
        lean.stored = {variable: Column(column.profile) for variable, column in self.stored.items()}
        return lean

    def absorb(self, other: ValuedRows, joined: Rows) -> None:
        """These rows and the other's have become the joined ones."""
        self.rows = joined
        self.ids |= other.ids
        self.values |= other.values
        self.stored |= other.stored
        self.most_rows = self.most_rows and other.most_rows and self.most_rows * other.most_rows
        self.failed += other.failed
        self.columns.adopt(other.columns)

    def _has_not_failed(self, assignment: Builtin, target: Variable) -> str:
        reasons = [f"{self.values[target].sql} IS NOT NULL"]
        if self.context.keeps_unknown_results:
            reasons += [f"{self.values[operand].sql} IS NULL" for operand in assignment.operands]
        return f"CASE WHEN {' OR '.join(reasons)} THEN true END"

    def _scope(self, builtin: Builtin, part: Expression) -> dict[Term, Value]:
        read = variables_in(part)
        return {slot(number): self.value(term) for number, term in enumerate(builtin.terms) if slot(number) in read}

    def _on_ids(self, builtin: Builtin) -> str | None:
        """The condition, if it needs no value."""
        function = builtin.template.function
        ids = [self.id_of(term) for term in builtin.terms]
        if function == IMPROVING:
            return "1 = 1"
        if function == NOT_INVENTED:
            return self._of_input([each for each in ids if each])
        if any(self.context.spellings.get(term, term) is None for term in builtin.terms if isinstance(term, str)):
            return "1 = 0"
        if None in ids or not all(isinstance(argument, Variable) for argument in builtin.template.arguments):
            return None
        if function == "#known":
            return f"{ids[0]} >= 0"
        return f"{ids[0]} <> {ids[-1]} AND {ids[0]} >= 0 AND {ids[-1]} >= 0" if function == DIFFERENT else None

    def _of_input(self, ids: Sequence[str]) -> str:
        if not self.context.may_hold_invented:
            return "1 = 1"
        return " AND ".join(term_ids.is_older_than(each, self.context.input_base) for each in ids) or "1 = 1"

    def _require_of_one_value(self, passes: str) -> bool:
        """If the condition reads only one value, which is yet to be looked up, test each distinct one and say so."""
        if self.context.keeps_failures or self.context.store.plans_filters_below_joins_slowly:
            return False
        for variable in self._to_look_up:
            if self.column_of(variable).is_read_whole and self.columns.waits_only_for(
                passes, self.values[variable].sql
            ):
                self._to_look_up.remove(variable)
                self._look_up(variable, keep_unknown=False, passes=passes)
                return True
        return False

    def _look_up(self, variable: Variable, keep_unknown: bool, passes: str = "") -> None:
        """What depends on one value alone is worked out once for each distinct one, before the join."""
        key = self.ids[variable]
        text = self.values[variable].sql
        renamed = (f"id AS {key}", f"text AS {text}")
        column = self.column_of(variable)
        store = self.context.store
        dictionary = self.context.dictionary
        if column.entries and column.is_read_whole:
            entries = column.entries().select(*renamed)
        elif column.profile().has_inline:
            known = self.rows if keep_unknown else self.rows.where(f"{key} >= 0")
            self.rows = dictionary.with_texts(store, known, key, text)
            return
        elif keep_unknown:
            entries = self.rows.select(key).distinct().join(dictionary.rows(store).select(*renamed), [key])
        else:
            self.rows = self.rows.join(dictionary.rows(store).select(*renamed), [key])
            return
        entries = _with_stages(entries, self.columns.take([text]))
        if passes:
            entries = entries.where_here(f"coalesce({passes}, false)", self.context.new_name())
        self.rows = self.rows.join(entries, [key], "left" if keep_unknown else "inner", hash_other=True)


def _with_stages(rows: Rows, stages: Sequence[Sequence[str]]) -> Rows:
    for stage in stages:
        rows = rows.select("*", *stage)
    return rows
