"""Warning of a join that misses because its two sides spell one value in two ways."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import count, permutations

from chaseplan.analysis.column_lineage import lineage
from chaseplan.errors import describe
from chaseplan.model.queries import CQ, atomic_query
from chaseplan.model.rules import EGD, TGD, Rule
from chaseplan.model.terms import HIDDEN, Position, places, positions
from chaseplan.plan.statistics import Age
from chaseplan.values.columns import Columns
from lakechase.diagnostics.evidence import Evidence
from lakechase.diagnostics.number_spellings import has_not_plain, twins
from lakechase.relations.arrow_arrays import text_table
from lakechase.relations.rows import Rows, union
from lakechase.sources.declared_types import canonical
from lakechase.sources.value_text_sql import has_text
from lakechase.store.table_io import TableIO

# A column of the input, or a constant of a body.
_Side = Position | str
# Each pair costs a pass over both columns.
_MOST_PAIRS = 24


def warn_of_input_joins(evidence: Evidence) -> list[str]:
    """For the joins of two columns of the input, or of one with a constant."""
    return _Joins(evidence).of_input()


def warn_of_computed_joins(evidence: Evidence) -> list[str]:
    """For the joins of a computed column with one of the input."""
    return _Joins(evidence).of_computed()


class _Joins:
    def __init__(self, evidence: Evidence) -> None:
        self.readers = [reader.statement for reader in evidence.readers]
        self.evidence = evidence
        self.executor = evidence.executor
        self.facts = evidence.facts
        self.program = evidence.program
        self.sources = evidence.begin.columns
        self.stated = evidence.begin.stated
        self.absent = evidence.absent

    def of_input(self) -> list[str]:
        readers = self.readers
        if not readers:
            return []
        not_plain = has_not_plain(self.executor.dictionary_store(), self.executor.dictionary)
        typed = {column for column, kind in self._kinds.items() if has_text(kind) and not _is_text(kind)}
        numbers = {text for reader in readers for text in reader.body.constants if _is_number(text)}
        numbers = {text for text in numbers if not_plain or text in self.absent}
        if not (typed or not_plain or numbers):
            return []
        joined = list(dict.fromkeys(pair for reader in readers for pair in _joined_columns(reader, self._reached)))
        with_types = [pair for pair in joined if _is_text(self._kinds.get(pair[0], "")) and pair[1] in typed]
        others: list[tuple[_Side, Position]] = list(dict.fromkeys(self._with_constants(readers, numbers)))
        if not_plain:
            others += [(a, b) for a, b in joined if a < b and (a, b) not in with_types and (b, a) not in with_types]
        return [*self._of_types(with_types[:_MOST_PAIRS]), *self._of_numbers(others[:_MOST_PAIRS])]

    def of_computed(self) -> list[str]:
        readers = self.readers
        counts = self.facts.counts[Age.ALL]
        in_heads = [position for tgd in self.program.tgds for position in _computed_columns(tgd)]
        made = {(name, i) for name, i in in_heads if counts[self.executor.ids[name]]}
        if not made:
            return []
        reached = self._reached_with(made)
        joined = dict.fromkeys(pair for reader in readers for pair in _joined_columns(reader, reached))
        pairs = [(given, computed) for given, computed in joined if given not in made and computed in made]
        if not pairs or not has_not_plain(self.executor.dictionary_store(), self.executor.dictionary):
            return []
        return list(self._of_numbers(pairs[:_MOST_PAIRS], computed=made))

    def _reached_with(self, computed: set[Position]) -> dict[Position, set[Position]]:
        """As `_reached`, with these computed columns counted as sources too."""
        starts = {name: [(name, i) for i in range(self.program.arities[name])] for name, _ in computed}
        reached = {position: set(columns) for position, columns in self._reached.items()}
        for position, columns in lineage(self.program.tgds, starts).items():
            reached.setdefault(position, set()).update(columns & computed)
        return reached

    @cached_property
    def _kinds(self) -> dict[Position, str]:
        return {(name, i): kind for name, columns in self.sources.items() for i, (_, kind) in enumerate(columns)}

    @cached_property
    def _reached(self) -> dict[Position, set[Position]]:
        """For each position, the columns of the input that its values can come from."""
        program = self.program
        counts = self.facts.counts[Age.ALL]
        held = [name for name in {*self.sources, *self.stated} if counts[self.executor.ids[program.stored_as(name)]]]
        starts = {program.stored_as(name): [(name, i) for i in range(program.arities[name])] for name in held}
        return lineage(program.tgds, starts)

    def _with_constants(self, readers: Sequence[Rule | CQ], texts: Collection[str]) -> Iterator[tuple[str, Position]]:
        for atom in (atom for reader in readers for atom in reader.body.atoms):
            for i, term in enumerate(atom.terms):
                if isinstance(term, str) and term in texts:
                    yield from ((term, column) for column in sorted(self._reached.get((atom.predicate, i), ())))

    def _of_types(self, pairs: Sequence[tuple[Position, Position]]) -> Iterator[str]:
        if not pairs:
            return
        store = self.executor.dictionary_store()
        parts = [_misses(store, self._texts(store, a), self._texts(store, b), self._kinds[b]) for a, b in pairs]
        for number, written, text in _examples(store, parts):
            (table, i), (other_table, j) = pairs[number]
            name = self.sources[table][i][0]
            other_name, kind = self.sources[other_table][j]
            message = (
                f"the column {name!r} of {table} is text and has {written!r}, but is joined with the {kind} column"
                f" {other_name!r} of {other_table}, where that value is spelt {text!r}; so they do not meet"
            )
            yield describe(message, hint=f"declare the type of {name!r} with `types` in the source of {table}")

    def _of_numbers(
        self, pairs: Sequence[tuple[_Side, Position]], computed: Collection[Position] = ()
    ) -> Iterator[str]:
        pairs = [pair for pair in pairs if any(self._may_be_not_plain(side, side in computed) for side in pair)]
        if not pairs:
            return
        store = self.executor.dictionary_store()
        parts = []
        for side, column in pairs:
            one = self._texts(store, side)
            other = self._texts(store, column, is_computed=column in computed)
            part = twins(store, one, other)
            # Where each side has both spellings, every row finds a partner, and they may well be two codes.
            lacking = [part.join(other.select("text AS written"), ["written"], "anti")]
            if not isinstance(side, str):
                lacking.append(part.join(one, ["text"], "anti"))
            parts.append(union([rows.select("written", "text") for rows in lacking]))
        for number, written, text in _examples(store, parts):
            side, column = pairs[number]
            first = f"the constant {written}" if isinstance(side, str) else f"{written} in {self._described(side)}"
            message = f"{first} does not meet {text} in {self._described(column)}, as a join compares spellings"
            yield describe(message, hint="spell the number one way, or declare the columns' `types` in their sources")

    def _may_be_not_plain(self, side: _Side, is_computed: bool) -> bool:
        """Of two spellings of a number, at most one is inline."""
        if isinstance(side, str):
            return self.executor.dictionary.inline_id(side) is None
        name, column = side
        _, body = atomic_query(name if is_computed else self.program.stored_as(name), self.program.arities[name])
        return self.evidence.profile(body, body.variables[column]).has_digit_texts

    def _described(self, column: Position) -> str:
        table, i = column
        return (
            f"the column {self.sources[table][i][0]!r} of {table}"
            if column in self._kinds
            else f"column {i + 1} of {table}"
        )

    def _texts(self, store: TableIO, side: _Side, *, is_computed: bool = False) -> Rows:
        """The distinct constants, as the rows (text)."""
        if isinstance(side, str):
            return store.from_arrow(text_table("text", [side]))
        name, column = side
        # The input of a predicate with a recursive aggregate is stored under another name than its results.
        number = self.executor.ids[name if is_computed else self.program.stored_as(name)]
        rows = self.facts.rows(store, [number], column + 1)
        assert rows is not None
        ids = rows.where(f"p = {number}").select(f"t{column} AS id").distinct()
        return self.executor.dictionary.entries(store, ids).select("text")


def _examples(store: TableIO, parts: Sequence[Rows]) -> list[tuple[int, str, str]]:
    """For each part with any rows (written, text), its number and its least row."""
    tagged = union([part.select(f"{number} AS p", "written", "text") for number, part in enumerate(parts)])
    examples = tagged.aggregate(["p"], f"min({store.dialect.struct(['written', 'text'])}) AS example")
    return sorted(examples.select("p", "example.written", "example.text").collect())


def _computed_columns(tgd: TGD) -> list[Position]:
    """Those of its head that get the result of an expression or an aggregate."""
    aggregation = tgd.body.aggregation
    group = aggregation.terms[: len(aggregation.group)] if aggregation else ()
    head = [atom for atom in tgd.head if not atom.predicate.startswith(HIDDEN)]
    return [position for each in tgd.body.computed if each not in group for position in positions(each, head)]


def _is_number(text: str) -> bool:
    return text.lstrip("+-.")[:1].isdigit()


def _is_text(kind: str) -> bool:
    return kind.startswith(("string", "varchar", "char", "void"))


def _joined_columns(
    reader: Rule | CQ, reached: Mapping[Position, set[Position]]
) -> Iterator[tuple[Position, Position]]:
    """The pairs of source columns whose values the body needs to be the same, or its head makes so."""
    atoms = reader.body.atoms
    groups: list[Iterable[Position]] = [held for held in places(atoms).values() if len(held) > 1]
    if isinstance(reader, EGD):
        groups.append([*positions(reader.left, atoms), *positions(reader.right, atoms)])
    for group in groups:
        yield from permutations(sorted({column for position in group for column in reached.get(position, ())}), 2)


def _misses(store: TableIO, written: Rows, typed: Rows, kind: str) -> Rows:
    """The rows (written, text) for each text that is another spelling of a value of the typed column."""
    columns = Columns(store.dialect, count())
    own = columns.new_name()
    rows = written.select(f"text AS {own}")
    text = canonical(columns, own, kind)
    for stage in columns.take():
        rows = rows.select("*", *stage)
    misses = rows.where_here(f"{own} <> {text}", "differs").select(f"{own} AS written", f"{text} AS text")
    return misses.join(typed, ["text"], "semi", hash_other=True)
