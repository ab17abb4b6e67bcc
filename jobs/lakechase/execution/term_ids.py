"""How terms are numbered in 64 bits. Constants are 0 or more. Nulls are negative, and older ones are nearer to zero.

A null is minted from a row's serial number and a base, which each level moves on. Nulls lie two apart, and the low bit
marks those of a rigid rule, which a blocked chase never takes for one another.
"""

from chaseplan.errors import LakechaseError

# The ids below 2^60 are hashes of texts, and those up to 2^62 are inline values. Above lie the input's texts whose
# hashes collide, then the computed ones that do, then the constants of the rules that the data lacks, then those that
# only a query holds, then computed values that are never stored.
HASH_BITS = 60
FIRST_COLLIDED = 1 << 62
FIRST_OF_COMPUTED = FIRST_COLLIDED + (1 << 60)
FIRST_OF_RULES = FIRST_COLLIDED + (1 << 61)
FIRST_OF_QUERY = FIRST_OF_RULES + (1 << 60)
FIRST_UNSTORED = FIRST_OF_QUERY + (1 << 59)

FIRST_NULL_BASE = 2
NULL_STEP = 2
# No null has this id. In an answer, it stands for an aggregate of values that are all unknown, as a null of the input.
UNKNOWN_RESULT = -1
# No null is this far from zero.
BELOW_ALL_NULLS = -(1 << 62)

# A serial is a partition and a row in it. Spark cannot run a shuffle with more than 2^24 partitions.
_PARTITION_BITS = 24
_ROW_BITS = 33


def dense(serial: str) -> str:
    """SQL for a serial with the row in its high bits, so that ids are used in step with the rows."""
    row = f"({serial} & {(1 << _ROW_BITS) - 1}L)"
    partition = f"shiftright({serial}, {_ROW_BITS})"
    return f"({row} * {1 << _PARTITION_BITS}L + {partition})"


def first_null(serial: str, base: int, per_row: int) -> str:
    """SQL for the first of the `per_row` nulls of a row."""
    return f"(-{base}L - {dense(serial)} * {NULL_STEP * per_row}L)"


def later_null(first: str, number: int) -> str:
    """SQL for a row's null of that number, counted from 0."""
    return f"({first} - {NULL_STEP * number})"


def marked_rigid(null: str, condition: str) -> str:
    return f"{null} - IF({condition}, 1, 0)"


def is_rigid(null: str) -> str:
    return f"({null} & 1) = 1"


def is_older_than(term: str, base: int) -> str:
    """SQL for whether the term is a constant, or a null that was minted before that base."""
    return f"{term} > -{base}L"


def base_after(least: int, per_row: int) -> int:
    """The next free base, given the least first null that was written."""
    base = (-least | 1) + 1 + NULL_STEP * per_row
    if -base <= BELOW_ALL_NULLS:
        raise LakechaseError("the ids for nulls have run out; use more partitions, so that each holds fewer rows")
    return base


def label(null: int) -> str:
    return f"_:n{-null}"
