"""Which disks answer a read of a disk that cannot answer it itself. Pure, and cached."""

from functools import lru_cache
from typing import NamedTuple

from coldspin.codecs import Plan
from coldspin.disk_sim import mask_of, members
from coldspin.policy._shapes import Shape


class Sources(NamedTuple):
    plan: Plan | None  # None when the disk itself is read
    disks: tuple[int, ...]
    mask: int


@lru_cache(maxsize=4096)
def decode_from(shape: Shape, disk: int, erased: int) -> Sources | None:
    """How to decode `disk` while the mask `erased` cannot be read; None if it cannot be done."""
    positions = shape.positions(erased | 1 << disk)
    if not shape.code.can_recover(positions, want=[shape.disks.index(disk)]):
        return None
    return _planned(shape, disk, erased)


def find_sources(
    shape: Shape, disk: int, *, unusable: int, waking: int, asleep: int, prefers_decode: bool
) -> Sources:
    """The sources that need the fewest spin-ups. Raises UnrecoverableError if there are none."""
    bit = 1 << disk
    itself = None if unusable & bit else Sources(None, (disk,), bit)
    if itself and not prefers_decode:
        return itself
    if found := decode_from(shape, disk, (unusable | asleep | waking) & shape.mask):
        return found
    if itself and waking & bit:
        return itself
    if waking and (found := decode_from(shape, disk, (unusable | asleep) & shape.mask)):
        return found
    return itself or _fewest_wakes(shape, disk, unusable & shape.mask, asleep & shape.mask)


@lru_cache(maxsize=1024)
def _fewest_wakes(shape: Shape, disk: int, unusable: int, asleep: int) -> Sources:
    """The better of the shortest plan, and the one that leaves the most disks asleep."""
    shortest = _planned(shape, disk, unusable)
    want = [shape.disks.index(disk)]
    erased = unusable
    for sleeper in sorted(members(asleep & ~unusable), key=lambda d: shortest.mask >> d & 1):
        if shape.code.can_recover(shape.positions(erased | 1 << sleeper), want=want):
            erased |= 1 << sleeper
    return min(shortest, _planned(shape, disk, erased), key=lambda s: (s.mask & asleep).bit_count())


def _planned(shape: Shape, disk: int, erased: int) -> Sources:
    plan = shape.code.plan(
        shape.positions(erased | 1 << disk), want=[shape.disks.index(disk)], absent=shape.absent()
    )
    disks = tuple(d for position in plan.sources if (d := shape.disks[position]) is not None)
    return Sources(plan, disks, mask_of(disks))
