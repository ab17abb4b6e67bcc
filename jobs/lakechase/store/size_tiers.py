"""Keeping a growing list of tables short, without writing all their rows again for each new one."""

from collections.abc import Sequence

from chaseplan.plan.statistics import is_large


def first_to_combine(sizes: Sequence[int]) -> int:
    """From which place on the tables of these sizes, oldest first, should become one.

    A large table joins in only when the newer ones have half as many rows. So the number of tables, and how often a
    row of a large one is written, grow with the logarithm of the rows.

    >>> first_to_combine([9_000_000, 500_000, 10, 300_000])
    1
    """
    start = len(sizes) - 1
    while start and (not is_large(sizes[start - 1]) or sizes[start - 1] <= 2 * sum(sizes[start:])):
        start -= 1
    return start
