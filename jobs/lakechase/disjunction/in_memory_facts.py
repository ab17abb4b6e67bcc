"""A few facts in the driver's memory, and the matches of atoms among them, within a budget."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from chaseplan.model.terms import Atom, Variable
from lakechase.disjunction.ground_program import Row, Values


class FactIndex:
    """Once `steps` are used up, no further match is found."""

    def __init__(self, constants: Mapping[str, int]) -> None:
        self.steps = 0
        self._constants = constants
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self._with_term: dict[tuple[str, int, int], list[Row]] = defaultdict(list)

    def add(self, predicate: str, row: Row) -> None:
        self._rows[predicate].append(row)
        for position, term in enumerate(row):
            self._with_term[predicate, position, term].append(row)

    def matches(self, atoms: Sequence[Atom], values: Values) -> Iterator[Values]:
        """The ways to extend the values to all the atoms."""
        if not atoms:
            yield values
            return
        candidates = [self._candidates(atom, values) for atom in atoms]
        first = min(range(len(atoms)), key=lambda number: len(candidates[number]))
        yield from self.matches_from(atoms, first, candidates[first], values)

    def matches_from(self, atoms: Sequence[Atom], first: int, rows: Sequence[Row], values: Values) -> Iterator[Values]:
        """Those in which the atom numbered `first` is one of the rows."""
        others = [*atoms[:first], *atoms[first + 1 :]]
        for row in rows:
            if self.steps <= 0:
                return
            self.steps -= 1
            extended = dict(values)
            if all(
                value == (extended.setdefault(term, value) if isinstance(term, Variable) else self._constants[term])
                for term, value in zip(atoms[first].terms, row, strict=True)
            ):
                yield from self.matches(others, extended)

    def _candidates(self, atom: Atom, values: Values) -> Sequence[Row]:
        fewest = self._rows.get(atom.predicate, ())
        for position, term in enumerate(atom.terms):
            value = values.get(term) if isinstance(term, Variable) else self._constants[term]
            if value is not None:
                fewest = min(fewest, self._with_term.get((atom.predicate, position, value), ()), key=len)
        return fewest
