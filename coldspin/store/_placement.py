"""Where stripes go, for both layouts. Pure: the daemon and the replay share it."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache

from coldspin.codecs import Code, named_code
from coldspin.policy._shapes import Shape
from coldspin.store.format import MIN_DISK_BYTES, PAGE_BYTES, RUN_BYTES, Layout, paged_bytes

# Shares of a disk. The gaps between them are why a full array can still delete and compact.
CAPACITY_SHARE = 0.90
WRITE_SHARE = 0.95
_DELETE_SHARE = 0.96
# More than the description and footer of a chunk file take.
TAIL_BYTES = 256

# A packed array widens early if its padding and descriptions leave writes less of a disk than this.
_LANDING_SHARE = 0.03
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
        file_bytes = paged_bytes(self.stripe_chunk_bytes) + TAIL_BYTES
        file_bytes += self.appends_at_home * PAGE_BYTES
        # How full a disk may get. A move that adds to the home stripes leaves compaction room.
        self.settling_limit = disk_bytes - 2 * file_bytes
        self.write_limit = min(int(disk_bytes * WRITE_SHARE), self.settling_limit - file_bytes)
        halfway = (self.write_limit + self.settling_limit) // 2
        self.delete_limit = min(int(disk_bytes * _DELETE_SHARE), halfway)
        # A write needs d disks that spin, so fewer data disks would save nothing.
        self.widths = range(min(distance, code.k) if layout == "packed" else code.k, code.k + 1)
        # At the narrowest width.
        self.row_bytes = self.row_bytes_on(self.widths[0])

    def piece_bytes(self, width: int) -> int:
        """How much of an upload is written at once."""
        return min(self.row_bytes_on(width), _MAX_PIECE_BYTES)

    def row_bytes_on(self, data_disks: int) -> int:
        """The data of a full row."""
        return data_disks * self.full_chunk_bytes - self.appends_at_home * _HEAD_ROOM_BYTES

    def chunk_limit(self, geometry: Geometry) -> int:
        """How long the chunks of a stripe may grow. Settling a log takes a home stripe at most."""
        if not geometry.landing:
            return self.stripe_chunk_bytes
        share = min(1, self.widths[0] / len(geometry.data_disks))
        return max(_MIN_LOG_BYTES, int(self.stripe_chunk_bytes * share))

    def widest_log(self, width: int) -> tuple[int, int]:
        """Its data disks, and all its disks."""
        data_disks = max(1, min(_LANDING_WIDTHS[-1], width - (self.distance - 1)))
        return data_disks, data_disks + self.distance - 1

    def capacity_bytes(self, width: int | None = None) -> int:
        """What users may store on `width` data disks, or on the whole array."""
        width = self.code.k if width is None else width
        return int(width * self.disk_bytes * self._capacity_share)

    def width_for(self, live_bytes: int, overhead_bytes: int = 0) -> int:
        """The fewest data disks that hold it."""
        most_bytes = self.write_limit - self.disk_bytes * _LANDING_SHARE
        for width in self.widths:
            is_light = live_bytes + overhead_bytes <= width * most_bytes
            if is_light and live_bytes <= self.capacity_bytes(width):
                return width
        return self.code.k

    def home_disks(self, width: int) -> frozenset[int]:
        return frozenset([*range(width), *range(self.code.k, self.code.n)])

    def columns(self, width: int, healthy: Set[int]) -> int:
        """The data disks of a new home row."""
        return max(0, min(width, len(healthy) - (self.code.n - self.code.k)))

    def growth_limit(self, width: int, healthy: Set[int]) -> int:
        """How full settling may leave a disk. Rows that are too narrow will be rewritten later."""
        return self.delete_limit if self.columns(width, healthy) < width else self.settling_limit

    def row_disks(self, width: int, healthy: Set[int]) -> frozenset[int]:
        data, parity = self._home_disks_among(width, healthy, 0)
        return frozenset(data + parity)

    def is_regular(self, data: Sequence[int], parity: Sequence[int]) -> bool:
        """Is this how a stripe is placed, at some width, when no disk has failed?"""
        if self.layout == "spread":
            return len(data) == self.code.k
        return max(data) < len(data) and min(parity) == self.code.k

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
        current: Geometry | None = None,
        worn: Callable[[], Set[int]],
    ) -> Geometry | None:
        """Place a client's write: at home if it is large and those disks spin, else landing.

        `head_bytes` go before the data of a row that is appended.
        """
        if size >= self.row_bytes_on(width) // 8 and self.home_disks(width) <= spinning:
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
        spared = worn() if len(spinning & healthy) < self.distance else frozenset()
        return self._landing(size + head_bytes, width, healthy, spinning, room, spared)

    def home(
        self,
        size: int,
        *,
        head_bytes: int = 0,
        width: int,
        healthy: Set[int],
        room: Sequence[int],
        turn: int,
        current: Geometry | None = None,
    ) -> Geometry | None:
        """Place a home row; `turn` counts the stripes. A failed disk becomes an absent position.

        `current` is the stripe that is being filled: it is kept while its disks still serve.
        """
        data, parity = self._home_disks_among(width, healthy, turn * (self.layout == "spread"))
        if len(parity) < self.code.n - self.code.k or not data:
            return None
        if current and self.layout == "spread" and set(current.disks) == healthy:
            data, parity = current.data_disks, current.parity_disks
        alignment = RUN_BYTES if self.appends_at_home else _CHUNK_ALIGNMENT
        size += head_bytes * self.appends_at_home
        geometry = Geometry(False, data, parity, _chunk_bytes(size, len(data), alignment))
        return geometry if all(room[d] >= geometry.chunk_bytes for d in geometry.disks) else None

    def _home_disks_among(
        self, width: int, healthy: Set[int], turn: int
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Data and parity. Under `packed` the next unused disk stands in for one that is out."""
        n, k = self.code.n, self.code.k
        order = ((disk - turn * (n - k)) % n for disk in reversed(range(n)))
        parity = _independent(self.code, tuple(disk for disk in order if disk in healthy))
        order = ((turn + offset) % n for offset in range(n))
        return tuple(d for d in order if d in healthy and d not in parity)[:width], parity

    def _landing(
        self,
        size: int,
        width: int,
        healthy: Set[int],
        spinning: Set[int],
        room: Sequence[int],
        worn: Set[int],
    ) -> Geometry | None:
        parities = self.distance - 1
        packed = self.layout == "packed"

        def preference(disk: int) -> tuple[int, int, int, int]:
            # Under `packed`: data disks, then unused ones, and last the parity, which needs room.
            role = (disk >= width) + (disk >= self.code.k) if packed else 0
            # Room counts in coarse steps, so writes stay on the same disks and others can idle.
            room_steps = room[disk] * 8 // self.disk_bytes
            # Where a write must wake disks, they take turns, so that none runs out of spin-ups.
            wake = 0 if disk in spinning else 1 + (disk in worn)
            return wake, role, -room_steps, disk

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
