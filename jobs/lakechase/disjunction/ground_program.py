"""A ground program with disjunction, and what clingo finds to hold on every branch of it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING

from chaseplan.model.terms import Atoms, Term, Variable
from lakechase.execution.executor import Executor
from lakechase.execution.violations import Witness

if TYPE_CHECKING:
    from clingo import Backend, Model

Row = tuple[int, ...]
Values = dict[Variable, int]

# clingo keeps a heuristic's priority in 16 bits.
_HIGHEST_PRIORITY = 2**15 - 1


class Undecided(Exception):
    """Why the choices could not be decided."""


class GroundProgram:
    """A fact that is stored holds on every branch, so only the others become atoms."""

    def __init__(self, executor: Executor, seconds: float) -> None:
        if find_spec("clingo") is None:
            raise Undecided("deciding between disjuncts needs clingo; install lakechase's extra `disjunction`")
        from clingo import Control

        self._executor = executor
        self._seconds = seconds
        self._control = Control(["--models=1", "--heuristic=Domain"], logger=lambda *_: None)
        self._atoms: dict[tuple[str, Row], int] = {}
        self._checks: dict[int, Witness] = {}
        self._solved = 0

    def conflict(self) -> list[Witness]:
        """Ground checks that no branch satisfies together; none if some branch satisfies them all."""
        core = self._solve(time.monotonic() + self._seconds)
        if core is None:
            return []
        return [self._checks[literal] for literal in core or self._checks]

    def _certain(self, matches: Iterable[tuple[Row, list[int]]]) -> list[Row]:
        """Of rows with the atoms that each needs, those that hold on every branch. None is invented."""
        rows: dict[Row, int] = {}
        with self._control.backend() as backend:
            for row, conditions in matches:
                if min(row, default=0) > -self._executor.input_base:
                    if row not in rows:
                        rows[row] = backend.add_atom()
                    backend.add_rule([rows[row]], conditions)
        deadline = time.monotonic() + self._seconds
        left = self._true_in_a_branch(rows, deadline, not_all=False) if rows else None
        while left:
            fewer = self._true_in_a_branch(left, deadline, not_all=True)
            if fewer is None:
                return list(left)
            left = fewer
        return []

    def _true_in_a_branch(self, rows: dict[Row, int], deadline: float, *, not_all: bool) -> dict[Row, int] | None:
        """The rows that hold on a branch with as few of them as can be, or None if there is no such branch.

        clingo's own cautious reasoning may refute one row with each model, which takes quadratic time.
        """
        from clingo import HeuristicType

        self._solved = min(self._solved + 1, _HIGHEST_PRIORITY)
        with self._control.backend() as backend:
            for atom in rows.values():
                backend.add_heuristic(atom, HeuristicType.False_, self._solved, self._solved, [])
            switches = [_switch_against(backend, rows.values())] if not_all else []
        found: dict[Row, int] = {}

        def keep(model: Model) -> None:
            found.update((row, atom) for row, atom in rows.items() if model.is_true(atom))

        return found if self._solve(deadline, switches, keep) is None else None

    def _solve(
        self, deadline: float, switches: Sequence[int] = (), on_model: Callable[[Model], None] | None = None
    ) -> Sequence[int] | None:
        """None if some branch meets the checks and the other switches, else those that conflict."""
        with self._control.solve(assumptions=[*self._checks, *switches], async_=True, on_model=on_model) as search:
            seconds = deadline - time.monotonic()
            if seconds <= 0 or not search.wait(seconds):
                search.cancel()
                raise Undecided(f"clingo did not decide the choices in {self._seconds} seconds")
            return None if search.get().satisfiable else search.core()

    def _add_rule(self, backend: Backend, conditions: list[int], heads: Sequence[list[int]]) -> None:
        """A head without atoms is stored, so the rule holds."""
        if all(heads):
            backend.add_rule([_conjunction(backend, head) for head in heads], conditions)

    def _add_check(self, backend: Backend, conditions: list[int], witness: Witness) -> None:
        self._checks[_switch_against(backend, conditions)] = witness

    def _open(self, atoms: Atoms, values: Values) -> list[int]:
        found = (self._atoms.get((atom.predicate, self._row(atom.terms, values))) for atom in atoms)
        return [atom for atom in found if atom is not None]

    def _row(self, terms: Sequence[Term], values: Values) -> Row:
        return tuple(values[term] if isinstance(term, Variable) else self._executor.constants[term] for term in terms)


def _switch_against(backend: Backend, atoms: Iterable[int]) -> int:
    """Where it is assumed, not all the atoms hold. An unsatisfiable core then names the switches that fail."""
    switch = backend.add_atom()
    backend.add_rule([switch], choice=True)
    backend.add_rule([], [switch, *atoms])
    return switch


def _conjunction(backend: Backend, atoms: Sequence[int]) -> int:
    if len(atoms) == 1:
        return atoms[0]
    whole = backend.add_atom()
    for atom in atoms:
        backend.add_rule([atom], [whole])
    return whole
