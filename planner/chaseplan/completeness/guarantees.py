"""What the levels of a store are known to hold."""

from dataclasses import dataclass
from typing import NamedTuple

from chaseplan.model.rules import TGD
from chaseplan.model.terms import Position

# Where the input holds unknown values, in groups of positions that may share one.
UnknownPositions = tuple[tuple[Position, ...], ...]


class Finished(NamedTuple):
    """A procedure that ran to its end on some rules. `depth` counts levels, or resumptions of a blocked chase."""

    procedure: str
    rules: tuple[TGD, ...]
    depth: int
    # The predicates that a chase by clouds kept out of its bags, once it had many.
    left_out: tuple[str, ...] = ()


@dataclass(frozen=True)
class Guarantees:
    # Rules that can never fire again.
    closed: frozenset[TGD] = frozenset()
    finished: tuple[Finished, ...] = ()
    # The predicates that rules may negate on terms of the input, and on invented values. No other negation is read.
    settled: frozenset[str] = frozenset()
    settled_on_nulls: frozenset[str] = frozenset()
    # Those of them that an EGD above their negation could still change.
    provisional: frozenset[str] = frozenset()
    # Predicates that were provisional and never confirmed. Nothing that rests on their negation is given out.
    withdrawn: frozenset[str] = frozenset()
    # The EGDs, by number, whose merges of invented values were skipped or not followed up, as they add no answer.
    lazy_egds: frozenset[int] = frozenset()
    # None in a store that did not record them.
    unknown: UnknownPositions | None = ()
    # Why merges may still add answers, and why a constraint may still be broken. Empty when proven not to.
    merges_open: str = ""
    constraints_open: str = ""
    # The limit that ended the chase, if one did.
    stopped: str = ""
    # Whether that chase was sure to end, so that higher limits lead to a proof.
    stopped_short: bool = False
    # Whether the time ran out while that chase was planned, so that nothing is known of its end.
    unplanned: bool = False
    # Two constants of the rules that `~` has merged, if any are. Every proof but a fixpoint takes them to differ.
    merged_constants: tuple[str, ...] = ()
    # The predicates in which a chase by clouds may have put nulls that only stand in for others.
    stand_ins: frozenset[str] = frozenset()
    # Whether every EGD and constraint that depends on no choice between disjuncts is proven to hold.
    only_choices_open: bool = False
    # The footprints of left-out axioms, by number, that this data can never bring into play.
    idle_footprints: frozenset[int] = frozenset()

    @property
    def advice(self) -> str:
        """What higher limits can do, after a stop."""
        flags = "--max-levels, --max-facts or --max-seconds"
        if self.unplanned:
            return "the time ran out during planning, so raise --max-seconds"
        if self.stopped_short:
            return f"this chase is sure to end, so raise {flags}"
        return f"no depth is known to give a proof; a higher {flags} may give more rows, or find that the chase ends"
