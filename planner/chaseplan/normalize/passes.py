"""The passes that prepare a program, in the order in which they run."""

from collections.abc import Callable, Collection
from enum import Enum, auto
from typing import NamedTuple

from chaseplan.model.program import Program
from chaseplan.model.rules import Rule
from chaseplan.normalize.keyed_heads import with_keyed_heads_split
from chaseplan.normalize.name_waits import with_waits_for_names
from chaseplan.normalize.negation_helpers import with_helpers_for_negation
from chaseplan.normalize.running_aggregates import with_running_aggregates
from chaseplan.normalize.source_rows import with_kept_rows
from chaseplan.normalize.top_predicate import with_top


class Phase(Enum):
    """When a pass runs. Each phase needs something that the one before does not have yet."""

    RULES_ARE_READ = auto()
    # Also for the later queries of a stored program.
    QUERIES_ARE_READ = auto()
    PREDICATES_ARE_KNOWN = auto()
    # These change the levels of facts, so a run to a given depth does without them.
    CHASE_IS_PLANNED = auto()


class Setting(NamedTuple):
    """What some passes need to know beside the program."""

    # The rules that a store has chased already.
    stored: Collection[Rule] = ()
    # The predicates that sources feed, or None if there is no data.
    loaded: Collection[str] | None = None
    variant: str = "restricted"
    # The predicates whose sources keep their repeated rows.
    kept: Collection[str] = ()


def _without_redundant_rules(program: Program, setting: Setting) -> Program:
    # It brings in the procedures, which reading a program does not need.
    from chaseplan.normalize.redundant_rules import without_redundant_rules

    return program if setting.loaded is None else without_redundant_rules(program, setting.loaded, setting.variant)


PASSES: tuple[tuple[Phase, Callable[[Program, Setting], Program]], ...] = (
    (Phase.RULES_ARE_READ, lambda program, _: with_running_aggregates(program)),
    (Phase.QUERIES_ARE_READ, lambda program, _: with_helpers_for_negation(program)),
    (Phase.QUERIES_ARE_READ, lambda program, setting: with_waits_for_names(program, setting.stored)),
    (Phase.PREDICATES_ARE_KNOWN, lambda program, _: with_top(program)),
    (Phase.PREDICATES_ARE_KNOWN, lambda program, setting: with_kept_rows(program, setting.kept)),
    (Phase.CHASE_IS_PLANNED, _without_redundant_rules),
    (Phase.CHASE_IS_PLANNED, lambda program, _: with_keyed_heads_split(program)),
)


def after_passes(program: Program, phase: Phase, setting: Setting | None = None) -> Program:
    for own_phase, apply in PASSES:
        if own_phase is phase:
            program = apply(program, setting or Setting())
    return program
