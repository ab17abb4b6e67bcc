"""Containment by a run: the body of the inner query is the data, and any procedure may decide the outer one."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from chaseplan.containment import ContainmentOutcome, proven, refuted
from chaseplan.model.program import Program
from chaseplan.model.queries import CQ, Query
from chaseplan.model.terms import Atom, Term, Variable, substitute
from chaseplan.normalize.passes import Phase, after_passes
from chaseplan.plan.run_planner import plan_run
from chaseplan.procedures import prover_for
from chaseplan.syntax.dlgp_printer import show
from lakechase.answers.inconsistency import InconsistentError
from lakechase.api.arguments import Dlgp
from lakechase.api.run_and_query import run


def decided_by_runs(program: Program, inner: Query, outer: Query) -> ContainmentOutcome | None:
    """The rules and queries must have nothing but positive atoms."""
    is_open = False
    for cq in inner.union:
        holds = _holds(_with_body_as_data(program, cq, outer))
        if holds is False:
            return refuted(cq, inner, outer)
        is_open = is_open or holds is None
    return None if is_open else proven(inner, outer)


def _with_body_as_data(program: Program, cq: CQ, outer: Query) -> Program:
    """The body's variables are unknown values, and one more fact marks its answer."""
    marker = "row"
    while marker in program.arities:
        marker += "_"
    unknown: dict[Term, Term] = {
        variable: Variable(f"Of_{number}") for number, variable in enumerate(cq.body.variables)
    }
    facts = substitute((*cq.body.positive, Atom(marker, cq.answer)), unknown)
    asked = Query("holds", (), tuple(CQ((), body.extended([Atom(marker, answer)])) for answer, body in outer.union))
    arities = {**program.arities, marker: len(cq.answer)}
    # The rules of the top predicate are among the others by now.
    return replace(program, facts=(*program.facts, *facts), queries=(asked,), arities=arities, top=None)


def _holds(program: Program) -> bool | None:
    plan = plan_run(prover_for(after_passes(program, Phase.CHASE_IS_PLANNED), "restricted"))
    if not program.queries[0].union or not all(stage.procedure.always_ends for stage in plan.stages):
        return None
    with tempfile.TemporaryDirectory(prefix="lakechase-") as store, _quiet():
        try:
            answer = run(Dlgp(show(program)), store=store, executor="local").answers["holds"]
        except InconsistentError:
            return True
        if answer.to_arrow()["holds"][0].as_py():
            return True
        return False if answer.complete else None


@contextmanager
def _quiet() -> Iterator[None]:
    """The levels and warnings of this run are about no data of the user's."""

    def nothing(record: logging.LogRecord) -> bool:
        return False

    log = logging.getLogger("lakechase")
    log.addFilter(nothing)
    try:
        yield
    finally:
        log.removeFilter(nothing)
