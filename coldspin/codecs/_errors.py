from collections.abc import Iterable

from coldspin._errors import ColdspinError


class InvalidCodeError(ColdspinError, ValueError):
    """A matrix, a field or a code file does not describe a usable code."""


class UnknownCodeError(ColdspinError, ValueError):
    """No code has this name."""


class InvalidShardsError(ColdspinError, ValueError):
    """A position, a shard or an output buffer does not fit the code."""


class KernelUnavailableError(ColdspinError, ValueError):
    """COLDSPIN_KERNEL names a kernel that this build or this processor lacks."""


class UnrecoverableError(ColdspinError, ValueError):
    """The shards that are left do not determine the wanted shards in `positions`."""

    def __init__(self, positions: Iterable[int]) -> None:
        self.positions = tuple(sorted(positions))
        super().__init__(self.positions)

    def __str__(self) -> str:
        noun = "position" if len(self.positions) == 1 else "positions"
        listed = ", ".join(map(str, self.positions))
        return f"cannot recover {noun} {listed} from the shards that are left"
