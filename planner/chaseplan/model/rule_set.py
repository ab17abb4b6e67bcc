"""A tuple of TGDs that remembers what was worked out about it, since planning asks the same things again and again."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, wraps
from typing import Any, TypeVar

from chaseplan.model.rules import TGD
from chaseplan.stopwatch import heed_deadline

T = TypeVar("T")


class RuleSet(tuple[TGD, ...]):
    """Equal to the plain tuple of its rules, and cheap as a key."""

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    @cached_property
    def results(self) -> dict[Hashable, Any]:
        return {}


def rule_set(tgds: Iterable[TGD]) -> RuleSet:
    return tgds if isinstance(tgds, RuleSet) else RuleSet(tgds)


def once_per_rule_set(work: Callable[[RuleSet], T]) -> Callable[[Sequence[TGD]], T]:
    """Keeps the function's result with the RuleSet that it is given. Callers must not change that result."""

    @wraps(work)
    def remembering(tgds: Sequence[TGD]) -> T:
        rules = rule_set(tgds)
        if work not in rules.results:
            heed_deadline()
            rules.results[work] = work(rules)
        result: T = rules.results[work]
        return result

    return remembering
