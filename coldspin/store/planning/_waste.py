"""How much room a stripe wastes, and how much the array has left."""

from coldspin.store.planning._facts import Room, StripeFacts

_LEAST_WASTE = 0.01


class Waste:
    """What rewriting a stripe now would give back.

    Every home stripe takes its height of the same disks, so a narrow one wastes room like a gap.
    """

    def __init__(self, room: Room) -> None:
        self._room = room
        self._columns_by_freed: dict[frozenset[int], int] = {}

    def gain(self, stripe: StripeFacts) -> float:
        """In bytes of data. It is negative where the copy would be narrower."""
        return self._room_of(stripe) - stripe.live

    def share(self, stripe: StripeFacts) -> float:
        return 1 - stripe.live / self._room_of(stripe)

    def is_worth_rewriting(self, stripe: StripeFacts) -> bool:
        """In a crowded array."""
        would_widen = stripe.data_disks < self._columns(stripe)
        return self.gain(stripe) > 0 and (would_widen or self.share(stripe) >= _LEAST_WASTE)

    def _room_of(self, stripe: StripeFacts) -> float:
        return max(1, stripe.weight) * max(1, self._columns(stripe)) / stripe.data_disks

    def _columns(self, stripe: StripeFacts) -> int:
        """The data disks of its copy. It gives back its own room on the small disks."""
        room = self._room
        freed = room.filled.intersection(stripe.disks) if room.filled else room.filled
        if freed not in self._columns_by_freed:
            columns = room.placement.columns(room.width, room.writable, room.filled - freed)
            self._columns_by_freed[freed] = columns
        return self._columns_by_freed[freed]


def crowding_bytes(room: Room) -> float:
    """The garbage to reclaim now: once it takes twice the room left, enough to even the two out.

    Compaction then has a start on the writes, without copying much for little.
    """
    placement, garbage = room.placement, room.garbage_bytes
    tall = placement.space.disks - placement.space.small_disks
    used = max((room.used[disk] / placement.limits[disk].write for disk in tall), default=0)
    left = (room.live_bytes + garbage) * (1 - used) / max(used, 0.01)
    return (garbage - left) / 2 if garbage > 2 * max(0, left) else 0


def has_room_to_move(room: Room) -> bool:
    """Whether the data fits if it is written round the disks that are out, as takes more room."""
    return room.is_whole or room.live_bytes <= room.placement.capacity_among(room.writable)


def bytes_left_for_writes(room: Room) -> int:
    """On the fullest disk."""
    placement = room.placement
    disks = room.writable & placement.space.disks - placement.space.small_disks
    return min((placement.limits[disk].write - room.used[disk] for disk in disks), default=0)
