"""Which disks a family of stripes lies on: all that the policy knows of the stored data."""

from dataclasses import dataclass, field

from coldspin.codecs import Code
from coldspin.disk_sim import mask_of


@dataclass(frozen=True, slots=True)
class Shape:
    """`disks[position]` holds that position of `code`; None is an absent, known-zero position."""

    code: Code
    disks: tuple[int | None, ...]
    mask: int = field(init=False, repr=False, compare=False)
    _hash: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        present = [disk for disk in self.disks if disk is not None]
        if len(self.disks) != self.code.n or len(set(present)) != len(present):
            raise ValueError(f"{self.code.n} positions need a disk each, not {self.disks}")
        object.__setattr__(self, "mask", mask_of(present))
        object.__setattr__(self, "_hash", hash((self.code.k, self.disks)))

    def __hash__(self) -> int:
        return self._hash

    def positions(self, disks: int) -> list[int]:
        """The positions that lie on the disks in a mask."""
        return [p for p, disk in enumerate(self.disks) if disk is not None and disks >> disk & 1]

    def absent(self) -> list[int]:
        return [position for position, disk in enumerate(self.disks) if disk is None]
