"""Sets of disks as integers, bit i for disk i: cheap to combine, count and use as keys."""

from collections.abc import Iterable


def mask_of(disks: Iterable[int]) -> int:
    mask = 0
    for disk in disks:
        mask |= 1 << disk
    return mask


def members(mask: int) -> list[int]:
    """The disks of a mask, in rising order."""
    disks = []
    while mask:
        lowest = mask & -mask
        disks.append(lowest.bit_length() - 1)
        mask ^= lowest
    return disks
