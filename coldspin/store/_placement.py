"""Where stripes go, for both layouts. Pure: the daemon and the replay share it."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from coldspin.codecs import Code, named_code
from coldspin.policy._shapes import Shape
from coldspin.store.format import MIN_DISK_BYTES, PAGE_BYTES, RUN_BYTES, Layout

# Shares of a disk. The gaps between them are why a full array can still delete and compact.
CAPACITY_SHARE = 0.90
WRITE_SHARE = 0.95
DELETE_SHARE = 0.96

# An array narrows only once its data fits with room to spare, so that it does not flap.
_NARROW_SHARE = 0.92
# The data disks of a landing log. Each width in use is an open file on its disks, and wider logs
# would save little space and cost more to sync and to rebuild.
_LANDING_WIDTHS = (1, 4, 10)
_MAX_PIECE_BYTES = 16 << 20
_MAX_ROW_PAGES = 256
# A zone of a shingled drive. Smaller disks get less, since compaction needs room for a whole file.
_MAX_FILE_BYTES = 256 << 20
_FILES_PER_DISK = 64
# On a smaller disk, first pages and padding would waste too much: each row is a stripe.
_MIN_APPENDING_DISK_BYTES = 64 << 20
_MIN_LOG_BYTES = 4 * RUN_BYTES
_CHUNK_ALIGNMENT = 4
# For the head and the one extent of a full row, which would otherwise take a page on each disk.
_HEAD_ROOM_BYTES = 96


@dataclass(frozen=True, slots=True)
class Geometry:
    """Where a row goes. Its byte `i` lies on `data_disks[i // chunk_bytes]`."""

    landing: bool
    data_disks: tuple[int, ...]
    parity_disks: tuple[int, ...]
    chunk_bytes: int

    @property
    def disks(self) -> tuple[int, ...]:
        return self.data_disks + self.parity_disks

    def continues(self, other: "Geometry") -> bool:
        """Whether it may lie in the same stripe. In a log the order of the disks is no matter."""
        is_same = self.landing or self.data_disks == other.data_disks
        return is_same and set(self.disks) == set(other.disks)


@lru_cache(maxsize=4096)
def landing_shape(data_disks: tuple[int, ...], parity_disks: tuple[int, ...]) -> Shape:
    disks = data_disks + parity_disks
    return Shape(named_code(f"rs-{len(disks)}-{len(data_disks)}"), disks)


@lru_cache(maxsize=4096)
def home_shape(code: Code, disks: frozenset[int]) -> Shape:
    return Shape(code, tuple(disk if disk in disks else None for disk in range(code.n)))


@lru_cache(maxsize=1024)
def _independent(code: Code, order: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(code.independent(order)))


class Placement:
    """Chooses disks. `room` is always the bytes that each disk may still take, by disk id."""

    def __init__(
        self,
        code: Code,
        distance: int,
        layout: Layout,
        disk_bytes: int,
        rows_per_stripe: int | None = None,
        actual_bytes: int | None = None,
    ) -> None:
        """`actual_bytes` is what a disk could really take, where that may be less than its size."""
        self.code = code
        self.distance = distance
        self.layout = layout
        self.disk_bytes = disk_bytes
        usable_bytes = max(MIN_DISK_BYTES, min(disk_bytes, actual_bytes or disk_bytes))
        # The data that one disk takes for a full row, and for a full home stripe.
        self.full_chunk_bytes = min(_MAX_ROW_PAGES, usable_bytes // 128 // PAGE_BYTES) * RUN_BYTES
        file_bytes = min(_MAX_FILE_BYTES, usable_bytes // _FILES_PER_DISK)
        # A 32nd is left for the first page and the tail.
        self.stripe_chunk_bytes = file_bytes * 31 // 32 // PAGE_BYTES * RUN_BYTES
        is_short = self.stripe_chunk_bytes <= self.full_chunk_bytes
        if rows_per_stripe or is_short or usable_bytes < _MIN_APPENDING_DISK_BYTES:
            self.stripe_chunk_bytes = (rows_per_stripe or 1) * self.full_chunk_bytes
        self.appends_at_home = self.stripe_chunk_bytes > self.full_chunk_bytes
        self._capacity_share = CAPACITY_SHARE
        if rows_per_stripe and self.appends_at_home:
            # Stripes this short lose much to their first page and their last.
            self._capacity_share /= 1 + 2 * PAGE_BYTES / self.stripe_chunk_bytes
        step = code.k if layout == "spread" else code.n - code.k
        self._groups = [range(first, min(first + step, code.k)) for first in range(0, code.k, step)]
        self.widths = tuple(group.stop for group in self._groups)
        self.row_bytes = self.row_bytes_on(len(self._groups[0]))
        self.piece_bytes = min(self.row_bytes, _MAX_PIECE_BYTES)

    def row_bytes_on(self, data_disks: int) -> int:
        """The data of a full row."""
        return data_disks * self.full_chunk_bytes - self.appends_at_home * _HEAD_ROOM_BYTES

    def chunk_limit(self, geometry: Geometry) -> int:
        """How long the chunks of a stripe may grow. Settling a log takes a home stripe at most."""
        if not geometry.landing:
            return self.stripe_chunk_bytes
        share = min(1, len(self._groups[0]) / len(geometry.data_disks))
        return max(_MIN_LOG_BYTES, int(self.stripe_chunk_bytes * share))

    def widest_log(self) -> tuple[int, int]:
        """Its data disks, and all its disks."""
        data_disks = max(1, min(_LANDING_WIDTHS[-1], self.widths[0] - (self.distance - 1)))
        return data_disks, data_disks + self.distance - 1

    def capacity_bytes(self, width: int | None = None) -> int:
        """What users may store on `width` data disks, or on the whole array."""
        return int((width or self.code.k) * self.disk_bytes * self._capacity_share)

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
        head_bytes: int = 0,
        width: int,
        healthy: Set[int],
        spinning: Set[int],
        room: Sequence[int],
        turn: int,
        live_bytes: int = 0,
        current: Geometry | None = None,
    ) -> Geometry | None:
        """Place a client's write: at home if it is large and those disks spin, else landing.

        `head_bytes` go before the data of a row that is appended.
        """
        # What the width cannot hold lands, so that room is left to widen.
        fits = live_bytes + size <= self.capacity_bytes(width)
        if fits and size >= self._direct_bytes() and self.home_disks(width) <= spinning:
            geometry = self.home(
                size,
                head_bytes=head_bytes,
                width=width,
                healthy=healthy,
                room=room,
                turn=turn,
                current=current,
            )
            if geometry and set(geometry.disks) <= spinning:
                return geometry
        return self._landing(size + head_bytes, width, healthy, spinning, room)

    def home(
        self,
        size: int,
        *,
        head_bytes: int = 0,
        width: int,
        healthy: Set[int],
        room: Sequence[int],
        turn: int,
        landed: Sequence[int] = (),
        current: Geometry | None = None,
    ) -> Geometry | None:
        """Place a home row; `turn` counts the stripes. A failed disk becomes an absent position.

        `landed` bytes are to leave their disks, so they do not count in keeping the groups level.
        `current` is the stripe that is being filled: it is kept while its disks still serve.
        """
        parity = self.parity_among(healthy, turn)
        if len(parity) < self.code.n - self.code.k:
            return None
        lasting_room = [sum(pair) for pair in zip_longest(room, landed, fillvalue=0)]
        groups = self._data_candidates(width, healthy - set(parity), lasting_room, turn)
        choices = [(data, parity) for data in groups]
        if current and (
            set(current.disks) == healthy
            if self.layout == "spread"
            else (current.data_disks, current.parity_disks) in choices
        ):
            choices.insert(0, (current.data_disks, current.parity_disks))
        alignment = RUN_BYTES if self.appends_at_home else _CHUNK_ALIGNMENT
        size += head_bytes * self.appends_at_home
        for data, parity in choices:
            geometry = Geometry(False, data, parity, _chunk_bytes(size, len(data), alignment))
            if all(room[disk] >= geometry.chunk_bytes for disk in geometry.disks):
                return geometry
        return None

    def parity_among(self, healthy: Set[int], turn: int) -> tuple[int, ...]:
        n, k = self.code.n, self.code.k
        shift = turn * (n - k) if self.layout == "spread" else 0
        order = ((disk - shift) % n for disk in reversed(range(n)))
        return _independent(self.code, tuple(disk for disk in order if disk in healthy))

    def _direct_bytes(self) -> int:
        # Packed stripes merge without waste only when their chunks are equally long.
        return self.row_bytes if self.layout == "packed" else self.row_bytes // 8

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
        worthwhile = max(count for count in _LANDING_WIDTHS if count <= self._columns_for(size))
        wanted = max(1, min(worthwhile, staying_up - parities))
        counts = range(1, min(_LANDING_WIDTHS[-1], len(usable) - parities) + 1)
        for count in sorted(counts, key=lambda count: abs(count - wanted)):
            chunk_bytes = _chunk_bytes(size, count, RUN_BYTES)
            disks = [disk for disk in usable if room[disk] >= chunk_bytes][: count + parities]
            if len(disks) == count + parities:
                return Geometry(True, tuple(disks[:count]), tuple(disks[count:]), chunk_bytes)
        return None

    def _columns_for(self, size: int) -> int:
        """Each should get an eighth of a full chunk, and a page."""
        return max(1, size // max(RUN_BYTES, self.full_chunk_bytes // 8))


def _chunk_bytes(size: int, data_disks: int, alignment: int) -> int:
    return max(1, -(-size // (data_disks * alignment))) * alignment
