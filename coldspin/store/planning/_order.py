"""Choosing a plan's next move by the room that is left, since each move changes that."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from coldspin.store.planning._facts import Move, MoveReason, Room, StripeFacts
from coldspin.store.planning._waste import Waste

_RELIEF_SHARE = 0.75


class Turn(NamedTuple):
    stripe: StripeFacts
    # False if moving it no longer pays.
    is_due: bool


class Order:
    """The moves in their own order, but in a crowded array those that relieve the fullest disk.

    Every new row needs room on all its disks, so the fullest is the one that would stop a copy.
    """

    def __init__(self, moves: Sequence[Move], room: Room) -> None:
        self._row_disks = room.placement.row_disks(room.width, room.writable, frozenset())
        # Stripes on the same disks relieve them alike, so only the first of each kind competes.
        self._kinds: dict[object, deque[tuple[int, Move]]] = defaultdict(deque)
        for rank, move in enumerate(moves):
            self._kinds[move.stripe.is_log, frozenset(move.stripe.disks)].append((rank, move))

    def take(
        self, room: Room, going: Callable[[int], int], live: Callable[[int], int]
    ) -> Turn | None:
        """Given the bytes that will soon leave a disk, and those now live in a stripe, by id."""
        if not self._kinds:
            return None
        order = sorted(self._kinds, key=lambda kind: self._kinds[kind][0][0])
        sizes = room.placement.sizes
        shares = {d: (room.used[d] - going(d)) / sizes[d] for d in self._row_disks if sizes[d]}
        kind, peak = order[0], max(shares.values(), default=0)
        if peak > _RELIEF_SHARE:
            # A disk counts e times less for each hundredth that it is below the fullest.
            urgency = {disk: math.exp((share - peak) * 100) for disk, share in shares.items()}
            kind = max(order, key=partial(self._relief, urgency, live))
        _, (stripe, why) = self._kinds[kind].popleft()
        stripe = stripe._replace(live=live(stripe.id))
        if not self._kinds[kind]:
            del self._kinds[kind]
        # Once the small disks have filled, narrow stripes would come out as narrow again.
        may_lapse = why is MoveReason.COMPACT and room.placement.space.small_disks
        return Turn(stripe, not may_lapse or Waste(room).is_worth_rewriting(stripe))

    def _relief(self, urgency: dict[int, float], live: Callable[[int], int], kind: object) -> float:
        """For each byte that the copy adds to every disk."""
        stripe = self._kinds[kind][0][1].stripe
        weight = sum(urgency.get(disk, 0) for disk in stripe.disks)
        return weight * stripe.length / max(1, live(stripe.id))


def columns_of_copy(room: Room) -> int:
    return max(1, room.placement.columns(room.width, room.writable, room.filled))


def may_crowd(stripe: StripeFacts, room: Room) -> bool:
    """Whether its copy would leave a disk fuller, and with too little room to compact."""
    placement, height = room.placement, stripe.live / columns_of_copy(room)
    row_disks = placement.row_disks(room.width, room.writable, room.filled)
    growths = {disk: height - stripe.length * (disk in stripe.disks) for disk in row_disks}
    limits = placement.growth_limits(room.width, room.writable)
    # With a row more, for what is copied and not yet written.
    return any(
        growth > 0 and room.used[disk] + growth + placement.full_chunk_bytes > limits[disk]
        for disk, growth in growths.items()
    )
