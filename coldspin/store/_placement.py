"""Where stripes go, for both layouts. Pure: the daemon and the replay share it."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import Literal

from coldspin.codecs import Code, named_code
from coldspin.policy._shapes import Shape

Layout = Literal["spread", "packed"]

MIN_DISK_BYTES = 1 << 20

# Shares of a disk. The gaps between them are why a full array can still delete and compact.
CAPACITY_SHARE = 0.90
WRITE_SHARE = 0.95
DELETE_SHARE = 0.96

# An array narrows only once its data fits with room to spare, so that it does not flap.
_NARROW_SHARE = 0.92
# Wider landing stripes would save little space, and cost more to sync and to rebuild.
_MAX_LANDING_DATA_DISKS = 10
_MAX_PIECE_BYTES = 16 << 20
_CHUNK_ALIGNMENT = 64


@dataclass(frozen=True, slots=True)
class Geometry:
    """Byte `i` of the payload lies on `data_disks[i // chunk_bytes]`."""

    landing: bool
    data_disks: tuple[int, ...]
    parity_disks: tuple[int, ...]
    chunk_bytes: int

    @property
    def disks(self) -> tuple[int, ...]:
        return self.data_disks + self.parity_disks


@lru_cache(maxsize=4096)
def landing_shape(data_disks: tuple[int, ...], parity_disks: tuple[int, ...]) -> Shape:
    disks = data_disks + parity_disks
    return Shape(named_code(f"rs-{len(disks)}-{len(data_disks)}"), disks)


@lru_cache(maxsize=4096)
def home_shape(code: Code, disks: frozenset[int]) -> Shape:
    return Shape(code, tuple(disk if disk in disks else None for disk in range(code.n)))


class Placement:
    """Chooses disks. `room` is always the bytes that each disk may still take, by disk id."""

    def __init__(self, code: Code, distance: int, layout: Layout, disk_bytes: int) -> None:
        self.code = code
        self.distance = distance
        self.layout = layout
        self.disk_bytes = disk_bytes
        self.full_chunk_bytes = min(1 << 20, disk_bytes // 128 // 4096 * 4096)
        step = code.k if layout == "spread" else code.n - code.k
        self._groups = [range(first, min(first + step, code.k)) for first in range(0, code.k, step)]
        self.widths = tuple(group.stop for group in self._groups)
        self.segment_bytes = len(self._groups[0]) * self.full_chunk_bytes
        self.piece_bytes = min(self.segment_bytes, _MAX_PIECE_BYTES)

    def capacity_bytes(self, width: int | None = None) -> int:
        """What users may store on `width` data disks, or on the whole array."""
        return int((width or self.code.k) * self.disk_bytes * CAPACITY_SHARE)

    def width_for(self, live_bytes: int, current: int) -> int:
        """How many data disks should hold `live_bytes`, given the width now."""
        for width in self.widths:
            share = _NARROW_SHARE if width < current else 1
            if live_bytes <= self.capacity_bytes(width) * share:
                return width
        return self.code.k

    def home_disks(self, width: int) -> frozenset[int]:
        return frozenset([*range(width), *range(self.code.k, self.code.n)])

    def is_packed_group(self, data: Sequence[int], parity: Sequence[int], width: int) -> bool:
        """Is this how `packed` places a segment at this width, when no disk has failed?"""
        is_group = any(list(data) == list(group) for group in self._groups if group.stop <= width)
        return is_group and min(parity) == self.code.k

    def place(
        self,
        size: int,
        *,
        width: int,
        healthy: Set[int],
        spinning: Set[int],
        room: Sequence[int],
        turn: int,
        live_bytes: int = 0,
    ) -> Geometry | None:
        """Place a client's write: at home if it is large and those disks spin, else landing."""
        # What the width cannot hold lands, so that room is left to widen.
        fits = live_bytes + size <= self.capacity_bytes(width)
        if fits and size >= self._direct_bytes() and self.home_disks(width) <= spinning:
            geometry = self.home(size, width=width, healthy=healthy, room=room, turn=turn)
            if geometry and set(geometry.disks) <= spinning:
                return geometry
        return self._landing(size, width, healthy, spinning, room)

    def home(
        self,
        size: int,
        *,
        width: int,
        healthy: Set[int],
        room: Sequence[int],
        turn: int,
        landed: Sequence[int] = (),
    ) -> Geometry | None:
        """Place a home stripe; `turn` counts them. A failed disk becomes an absent position.

        `landed` bytes will leave their disks, so they do not count in keeping the groups level.
        """
        order = [disk for disk in self._parity_order(turn) if disk in healthy]
        parity = tuple(sorted(self.code.independent(order)))
        if len(parity) < self.code.n - self.code.k:
            return None
        lasting_room = [sum(pair) for pair in zip_longest(room, landed, fillvalue=0)]
        for data in self._data_candidates(width, healthy - set(parity), lasting_room, turn):
            geometry = Geometry(False, data, parity, _chunk_bytes(size, len(data)))
            if all(room[disk] >= geometry.chunk_bytes for disk in geometry.disks):
                return geometry
        return None

    def _direct_bytes(self) -> int:
        # Packed stripes merge without waste only when their chunks are equally long.
        return self.segment_bytes if self.layout == "packed" else self.segment_bytes // 8

    def _parity_order(self, turn: int) -> list[int]:
        n, k = self.code.n, self.code.k
        shift = turn * (n - k) if self.layout == "spread" else 0
        return [(disk - shift) % n for disk in reversed(range(n))]

    def _data_candidates(
        self, width: int, usable: Set[int], room: Sequence[int], turn: int
    ) -> list[tuple[int, ...]]:
        n = self.code.n
        orders: list[Sequence[int]] = [group for group in self._groups if group.stop <= width]
        if self.layout == "spread":
            orders = [[(turn + offset) % n for offset in range(n)]]
        groups = (tuple(disk for disk in order if disk in usable) for order in orders)
        return sorted(filter(None, groups), key=lambda group: -min(room[disk] for disk in group))

    def _landing(
        self, size: int, width: int, healthy: Set[int], spinning: Set[int], room: Sequence[int]
    ) -> Geometry | None:
        parities = self.distance - 1
        packed = self.layout == "packed"

        def preference(disk: int) -> tuple[bool, int, int, int]:
            # Under `packed`: data disks, then unused ones, and last the parity, which needs room.
            role = (disk >= width) + (disk >= self.code.k) if packed else 0
            # Room counts in coarse steps, so writes stay on the same disks and others can idle.
            room_steps = room[disk] * 8 // self.disk_bytes
            return disk not in spinning, role, -room_steps, disk

        order = sorted(healthy, key=preference)
        usable = order[: max(self.distance, len(spinning & healthy))]
        staying_up = sum(not packed or disk < width for disk in usable)
        widest = max(1, min(_MAX_LANDING_DATA_DISKS, staying_up - parities))
        wanted = min(widest, max(1, size * 4 // self.full_chunk_bytes))
        counts = range(1, min(_MAX_LANDING_DATA_DISKS, len(usable) - parities) + 1)
        for count in sorted(counts, key=lambda count: abs(count - wanted)):
            chunk_bytes = _chunk_bytes(size, count)
            disks = [disk for disk in usable if room[disk] >= chunk_bytes][: count + parities]
            if len(disks) == count + parities:
                return Geometry(True, tuple(disks[:count]), tuple(disks[count:]), chunk_bytes)
        return None


def _chunk_bytes(size: int, data_disks: int) -> int:
    return max(1, -(-size // (data_disks * _CHUNK_ALIGNMENT))) * _CHUNK_ALIGNMENT
