"""The sleep rule: a disk may stop only if everything stays readable from those left spinning.

Arguments are masks. `lost` disks hold nothing (failed or rebuilding); `stopped` ones are healthy
but not spinning. Where losses alone break the rule for a shape, none of its disks may stop.
"""

from collections.abc import Collection, Iterable, Iterator

from coldspin.disk_sim import mask_of, members
from coldspin.policy._cheap_sets import CheapSets, cheap_sets
from coldspin.policy._shapes import Shape
from coldspin.policy._tolerance import distance, remainder


def name_disks(disks: int) -> str:
    ids = members(disks)
    return f"disk{'s' * (len(ids) != 1)} {', '.join(map(str, ids))}"


class SleepRule:
    """The rule for one set of live shapes. Immutable."""

    def __init__(
        self,
        home: Shape,
        others: Collection[Shape],
        reserve: int,
        data_disks: int = 0,
        unwritable: int = 0,
        count: int | None = None,
    ) -> None:
        """`others` are logs, and stripes in a code that the array is leaving."""
        self.home = home
        self.reserve = reserve
        self.all_disks = (1 << (count or home.code.n)) - 1
        # A write lands on this many disks, so with them spinning it never wakes one.
        self.min_spinning = distance(home.code)
        self._writable = self.all_disks & ~unwritable
        self.data_width = max(1, home.mask.bit_count() - (home.code.n - home.code.k))
        # Under `packed` only the data disks serve reads, and they are never the ones to sleep.
        self.data_disks = data_disks
        is_plain = not data_disks and all(disk in (at, None) for at, disk in enumerate(home.disks))
        self.cheap_sets = cheap_sets(home.code) if is_plain else CheapSets()
        # An MDS shape bears any n - k erasures, so counting stands in for rank.
        shapes = (home, *others)
        self._counted = {(s.mask, s.code.n - s.code.k) for s in shapes if s.code.is_mds}
        self._ranked = [shape for shape in shapes if not shape.code.is_mds]

    def margin(self, erased: int) -> int:
        """Further erasures that every shape certainly bears; -1 if one is unreadable already."""
        counted = (parities - (mask & erased).bit_count() for mask, parities in self._counted)
        remainders = (remainder(shape, erased & shape.mask) for shape in self._ranked)
        return max(-1, min([*counted, *(left.tolerance if left else -1 for left in remainders)]))

    def objection(self, lost: int, stopped: int) -> str | None:
        """Why `stopped` may not all be stopped, or None if they may."""
        erased = lost | stopped
        if broken := self._broken_shape(lost, stopped, 0):
            return f"data could not be read without {name_disks(broken & erased)}"
        if self.reserve and (broken := self._broken_shape(lost, stopped, self.reserve)):
            return (
                f"without {name_disks(broken & erased)} the spinning disks would not bear "
                f"the reserve of {self.reserve} more failures"
            )
        if stopped and (self._writable & ~erased).bit_count() < self.min_spinning:
            return (
                f"without {name_disks(erased)} fewer than {self.min_spinning} disks would spin "
                "to take a write"
            )
        return None

    def extend(self, lost: int, stopped: int, order: Iterable[int]) -> int:
        """The disks of `order` that may stop too, taken greedily. No other of them could join."""
        return mask_of(self._joining(lost, stopped, order))

    def allows_any(self, lost: int, stopped: int, disks: int) -> bool:
        """Whether any one of `disks` may stop too."""
        return next(self._joining(lost, stopped, members(disks)), None) is not None

    def _joining(self, lost: int, stopped: int, order: Iterable[int]) -> Iterator[int]:
        erased = lost | stopped
        room = (self._writable & ~erased).bit_count() - self.min_spinning
        full = self._full_shapes(self._counted, erased)
        remainders = [remainder(shape, erased & shape.mask) for shape in self._ranked]
        for shape, left in zip(self._ranked, remainders, strict=True):
            if left is None:
                full |= shape.mask
        for disk in order:
            bit = 1 << disk
            takes_writes = bool(bit & self._writable)
            if room < takes_writes or bit & full:
                continue
            smaller = [left and left.without(disk) for left in remainders]
            if not all(
                new is old or (new and new.bears(self.reserve))
                for new, old in zip(smaller, remainders, strict=True)
            ):
                continue
            yield disk
            remainders = smaller
            erased |= bit
            room -= takes_writes
            full |= self._full_shapes((each for each in self._counted if each[0] & bit), erased)

    def _full_shapes(self, counted: Iterable[tuple[int, int]], erased: int) -> int:
        full = 0
        for mask, parities in counted:
            if (mask & erased).bit_count() >= parities - self.reserve:
                full |= mask
        return full

    def _broken_shape(self, lost: int, stopped: int, reserve: int) -> int:
        erased = lost | stopped
        for mask, parities in self._counted:
            if mask & stopped and (mask & erased).bit_count() > parities - reserve:
                return mask
        for shape in self._ranked:
            left = remainder(shape, erased & shape.mask)
            if shape.mask & stopped and not (left and left.bears(reserve)):
                return shape.mask
        return 0
