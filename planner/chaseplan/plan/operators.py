"""The operators of a plan. The planner fills in every choice, so an executor only carries them out.

From the leaves up: `Scan` and `Join` find the matches of one body, `Project` makes a row of each, and `Union` gathers
the rows of many bodies. Under `Found` lie ids, and above it the operators that read values, from `Evaluate` to `Total`.
`Rename`, `Insert` and `Invent` turn such rows into a level, and `Equate` into merges.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple, TypeAlias

from chaseplan.model.body import Aggregation, Builtin, Running
from chaseplan.model.rules import TGD
from chaseplan.model.terms import Atom, Term, Variable
from chaseplan.plan.statistics import Age

# A cell of a row: a variable of the body, a constant, or a plain number.
Output: TypeAlias = Term | int


class Scan(NamedTuple):
    """The facts that fit an atom, with its constants and its repeated variables."""

    atom: Atom
    age: Age
    # The facts of the predicate that are read.
    rows: int
    # The only tables that can hold a match, by number, where that is known.
    tables: frozenset[int] | None = None
    # If set, the facts of later levels are left out.
    until: int | None = None


class ScanTriggers(NamedTuple):
    """The level's triggers that carry this tag. Their values stand for these terms."""

    tag: int
    terms: tuple[Output, ...]


class OneRow(NamedTuple):
    """The one match of a body without positive atoms."""


class JoinKind(Enum):
    INNER = "join"
    # The rows of the left side that have a partner, and those that have none.
    SEMI = "semi-join"
    ANTI = "anti-join"


class JoinSide(NamedTuple):
    source: Matches
    # The variables that it passes on, besides those that it is joined on.
    keep: tuple[Variable, ...]
    # Whether to drop repeats before the join.
    distinct: bool


class Join(NamedTuple):
    """With no variable to join on, it is a product."""

    kind: JoinKind
    on: tuple[Variable, ...]
    left: JoinSide
    right: JoinSide
    # Which side goes into the hash table. The other streams past it, so its size costs no memory.
    hash_right: bool = False


class Narrowest(NamedTuple):
    """The rows for which rival number `chosen` has the fewest facts that agree with them. The first wins a tie."""

    source: Matches
    held: tuple[Variable, ...]
    rivals: tuple[Scan, ...]
    chosen: int


# An operator whose rows give values to variables.
Matches: TypeAlias = Scan | ScanTriggers | OneRow | Join | Narrowest


class Found(NamedTuple):
    """Matches whose values can be looked up. Each is looked up when it is first needed, and then stays with its row."""

    source: Matches
    held: tuple[Variable, ...]
    # For each variable, the atom whose column tells what it can hold, and whose distinct texts are looked up.
    columns: Mapping[Variable, Scan]
    # The variables whose atom loses most of its rows. The texts of their matches are looked up instead.
    selective: tuple[Variable, ...] = ()


class Evaluate(NamedTuple):
    """The rows that pass these conditions, with the values of these assignments."""

    source: Valued
    builtins: tuple[Builtin, ...]


class PairKey(NamedTuple):
    equation: Builtin
    # Which of its two sides is over the left input.
    left: int


class Pair(NamedTuple):
    """A join on values, of inputs that share no variable. With no key, it is a product."""

    left: Valued
    right: Valued
    keys: tuple[PairKey, ...]
    hash_right: bool


class Exclude(NamedTuple):
    """The rows for which the atom has no fact."""

    source: Valued
    absent: Scan


class Group(NamedTuple):
    """A row for each group of the matches, which the sources together give once each."""

    sources: tuple[Valued, ...]
    aggregation: Aggregation


class Improve(NamedTuple):
    """The best row of each group, if it is better than every `earlier` fact of that group."""

    source: Valued
    running: Running
    earlier: Scan | None
    # Whether the rows meet so few earlier facts that only the values of those are looked up.
    is_selective: bool = True


class Total(NamedTuple):
    """The sum of the greatest value of each share, for the groups that have a `changed` share or else for all."""

    shares: Scan
    changed: Scan | None
    running: Running
    # Rows of the groups that get no sum in this level.
    left_out: tuple[Valued, ...] = ()


# An operator whose rows give ids or values to variables.
Valued: TypeAlias = Found | Evaluate | Pair | Exclude | Group | Improve | Total


class Project(NamedTuple):
    """The row (tag, outputs...) for each match. The tag numbers a predicate, a rule or a query."""

    source: Matches | Valued
    tag: int
    outputs: tuple[Output, ...]
    # The name of the rule or query, for people to read.
    label: str


# Bodies whose operators differ only in their atoms and variables. They run as one, however many they are.
Batch: TypeAlias = tuple[Project, ...]


class Union(NamedTuple):
    """The rows of all the batches, perhaps repeated, with zeros up to `width` outputs."""

    batches: tuple[Batch, ...]
    width: int
    # The facts that it reads, each counted once, and a guess at the matches that it finds.
    rows_read: int
    matches: float

    @property
    def reads_values(self) -> bool:
        return any(isinstance(batch[0].source, Valued) for batch in self.batches)


class Rename(NamedTuple):
    """Gives a predicate all the rows of an input predicate, without copying them. Both go by their ids."""

    predicate: int
    source: int
    rows: int
    label: str


class Insert(NamedTuple):
    """Adds the rows as facts of the predicates that their tags number, unless they are stored already."""

    source: Union
    # Whether two matches can give the same fact.
    distinct: bool
    # A guess at the rows of each predicate.
    sizes: Counter[int]
    # The facts that these predicates have already.
    stored: int
    # Whether no row can be one of those. For a `Total`, that holds only if all its shares are positive.
    is_new: bool


class Unsatisfied(NamedTuple):
    """The restricted chase fires a trigger unless its head has a match.

    Rules with one head share a tag, and a row's last output numbers its own rule. Only the first of them fires.
    """

    heads: Union | None
    # The matches of heads that start from the triggers.
    seeded_heads: Union | None
    # Whether to compute the triggers once, although they are read twice.
    materialise: bool
    large: bool


class Unfired(NamedTuple):
    """The oblivious chases fire each trigger once."""

    # Whether two matches can give the same trigger.
    distinct: bool


class Unblocked(NamedTuple):
    """The blocked chase fires one of the triggers that differ only in nulls which are not fixed."""

    distinct: bool
    # The nulls that were minted before this base are frozen, and so fixed.
    frozen_base: int
    # The rules, by number, whose nulls are fixed from the start.
    rigid: tuple[int, ...]


class Invent(NamedTuple):
    """Mints nulls for the triggers that fire, and adds the heads of their rules. The tags number the rules."""

    triggers: Union
    firing: Unsatisfied | Unfired | Unblocked
    rules: Mapping[int, TGD]
    # The values of a trigger, and the most nulls that one needs.
    width: int
    nulls_per_trigger: int
    # The rules in which two head atoms can come out equal.
    repeating: frozenset[int]


class LevelPlan(NamedTuple):
    """What the TGDs add in one level."""

    level: int
    renames: tuple[Rename, ...]
    inserts: tuple[Insert, ...]
    invent: Invent | None


class Bags(NamedTuple):
    """Gives each waiting trigger the bag of its cloud, and the facts that the bag has found about its frontier."""

    # Rows (predicate that opens the trigger, frontier...), of so many terms.
    waiting: Union | None
    width: int
    # By their ids: the predicates of clouds, with their arities; those that open triggers; those of links and bags.
    shared: Mapping[int, int]
    opened: tuple[int, ...]
    links: int
    bags: int
    # Terms from before this null base are the same in every bag.
    fixed_base: int
    # The shared predicates whose facts neither tell clouds apart nor go into a new bag.
    left_out: frozenset[int]


class SharedKey(NamedTuple):
    """Several FDs with one predicate and one key. Only facts whose key has further facts can give them work."""

    facts: Scan
    key: tuple[int, ...]
    # For each EGD's number, the column in which facts with one key agree.
    values: Mapping[int, int]


class Equate(NamedTuple):
    """Finds the pairs of terms that the EGDs make equal. The tags number the EGDs."""

    # Rows (term, key...): the terms of one key are equal.
    by_key: Union | None
    # Two sets of such rows: under one key, every term of the first equals every term of the second.
    between: tuple[Union, Union] | None
    # Rows (term, term).
    pairs: Union | None
    keys: tuple[SharedKey, ...]
