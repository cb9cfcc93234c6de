"""Something that the operator should know of, and what to do about it."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["critical", "warning", "notice"]


@dataclass(frozen=True)
class Finding:
    """Commands stand in backticks."""

    what: str
    next_step: str
    level: Level = "warning"
    causes: tuple[str, ...] = ()
    disks: tuple[int, ...] = ()
    # For the status's `warnings`, where programs may rely on other words.
    warnings: tuple[str, ...] = ()

    @property
    def lines(self) -> tuple[str, ...]:
        return self.warnings or (self.what, *self.causes)
