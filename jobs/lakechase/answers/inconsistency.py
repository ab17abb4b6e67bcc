"""The error for data that contradicts its rules."""

from collections.abc import Sequence

from chaseplan.errors import LakechaseError


class InconsistentError(LakechaseError):
    """The data breaks a constraint, or an EGD equates two different constants."""

    exit_code = 3

    def __init__(
        self,
        message: str,
        *,
        rules: list[str],
        witnesses: list[dict[str, str]],
        levels: int,
        facts: int,
        warnings: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.rules = rules
        self.witnesses = witnesses
        self.levels = levels
        self.facts = facts
        self.warnings = tuple(warnings)
