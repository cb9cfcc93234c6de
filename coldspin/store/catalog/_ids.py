"""The ids of one run. They are above those of every earlier run, whatever has been lost."""

import itertools

from coldspin.store.members import Array

_EPOCH_SHIFT = 40
# More runs than absent disks can plausibly have seen, and few enough to leap many times.
_LEAP_EPOCHS = 1024
# A clock past this, in the year 2074, is wrong, and would use up the epochs.
_LAST_CLOCK_EPOCH = 3_000_000


class Ids:
    """Each run claims a new epoch on most disks, so the ledgers tell the last one."""

    def __init__(self, array: Array) -> None:
        self._environment = array.environment
        self._begin(1 + max((ledger.epoch for ledger in array.ledgers if ledger), default=0))

    def stay_above(self, found_id: int, *, is_salvage: bool) -> None:
        """Before any id is used. In salvage mode disks that are away may know of later epochs."""
        epoch = max(self.epoch, 1 + (found_id >> _EPOCH_SHIFT))
        if not is_salvage:
            self._begin(epoch)
            return
        # An earlier leap may be unknown too: the clock orders the two, and chance parts them.
        by_clock = self._environment.wall_ns() >> _EPOCH_SHIFT
        epoch = max(epoch + _LEAP_EPOCHS, by_clock if by_clock < _LAST_CLOCK_EPOCH else 0)
        self._begin(epoch, int.from_bytes(self._environment.random_bytes(5)) >> 1)

    def take_stripe(self) -> int:
        """Under the catalog's lock. These have no gaps, so a start can guess the latest."""
        self.next_stripe += 1
        return self.next_stripe - 1

    def _begin(self, epoch: int, offset: int = 0) -> None:
        self.epoch = epoch
        self.next_stripe = (epoch << _EPOCH_SHIFT) + offset
        # For blobs, records, rows and ledgers.
        self.next = itertools.count(self.next_stripe).__next__
