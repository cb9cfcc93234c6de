"""Where stripes go, for both layouts. Pure: the daemon and the replay share it."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import lru_cache

from coldspin.codecs import Code, named_code
from coldspin.policy import Shape
from coldspin.store.format import (
    MIN_DISK_BYTES,
    PAGE_BYTES,
    RUN_BYTES,
    Layout,
    Stripe,
    fingerprint,
)
from coldspin.store.layout._space import CAPACITY_SHARE, independent, limits_for, space_of

# The data disks of a landing log. Each width in use is an open file on its disks, and wider logs
# would save little space and cost more to sync and to rebuild.
MAX_LOG_DATA_DISKS = 10
_LANDING_WIDTHS = (1, 4, MAX_LOG_DATA_DISKS)
_MAX_PIECE_BYTES = 16 << 20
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


class Placement:
    """Chooses disks. `room` is always the bytes that each disk may still take, by disk id.

    `healthy` disks are those that may be written; `filled` ones are small, and have had their
    share of home stripes.
    """

    def __init__(
        self,
        code: Code,
        distance: int,
        layout: Layout,
        sizes: Sequence[int],
        rows_per_stripe: int | None = None,
        actual_bytes: int | None = None,
        moves_below: int = 0,
    ) -> None:
        """A disk of size 0 takes nothing new. Home stripes below an id are of another layout."""
        self.code = code
        self.code_id = fingerprint(code)
        self.distance = distance
        self.layout = layout
        self.sizes = tuple(sizes)
        self.space = space_of(code, self.sizes)
        self.limits = [limits_for(size, rows_per_stripe, actual_bytes) for size in sizes]
        self.smallest_bytes = min(filter(None, sizes), default=MIN_DISK_BYTES)
        smallest = limits_for(self.smallest_bytes, rows_per_stripe, actual_bytes)
        self.full_chunk_bytes = smallest.full_chunk_bytes
        self.stripe_chunk_bytes = smallest.stripe_chunk_bytes
        self.appends_at_home = self.stripe_chunk_bytes > self.full_chunk_bytes
        self._moves_below = moves_below
        self._capacity_share = CAPACITY_SHARE
        if rows_per_stripe and self.appends_at_home:
            # Stripes this short lose much to their first page and their last.
            self._capacity_share /= 1 + 2 * PAGE_BYTES / self.stripe_chunk_bytes
        self._home_limits = [
            limits_for(size, rows_per_stripe, actual_bytes).home for size in self.space.usable
        ]
        self._capacity_bytes = int(self.space.data_bytes() * self._capacity_share)
        # A write needs d disks that spin, so fewer data disks would save nothing.
        most = max(1, len(self.space.data_disks))
        self.widths = range(min(distance, most) if layout == "packed" else most, most + 1)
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
        data_disks = max(1, min(MAX_LOG_DATA_DISKS, width - (self.distance - 1)))
        return data_disks, data_disks + self.distance - 1

    def capacity_bytes(self, width: int | None = None) -> int:
        """What users may store on `width` data disks, or on the whole array."""
        if width is None:
            return self._capacity_bytes
        return int(self.space.data_bytes(width) * self._capacity_share)

    def capacity_among(self, healthy: Set[int], width: int | None = None) -> int:
        """The same, if only these disks are written."""
        sizes = tuple(size * (disk in healthy) for disk, size in enumerate(self.sizes))
        return int(space_of(self.code, sizes).data_bytes(width) * self._capacity_share)

    def holds(self, live_bytes: int, overhead_bytes: int, width: int | None = None) -> bool:
        """Padding and descriptions must leave room for writes to land."""
        most_bytes = sum(self._home_limits[disk] for disk in self.space.data_disks[:width])
        is_light = live_bytes + overhead_bytes <= most_bytes
        return is_light and live_bytes <= self.capacity_bytes(width)

    def width_for(self, live_bytes: int, overhead_bytes: int = 0) -> int:
        """The fewest data disks that hold it."""
        enough = (width for width in self.widths if self.holds(live_bytes, overhead_bytes, width))
        return next(enough, self.widths[-1])

    def home_disks(self, width: int) -> frozenset[int]:
        return frozenset(self.space.data_disks[:width] + self.space.parity_disks)

    def filled(self, home_bytes: Callable[[int], int]) -> frozenset[int]:
        return frozenset(
            disk
            for disk in self.space.small_disks
            if home_bytes(disk) + self.full_chunk_bytes > self.limits[disk].home
        )

    def columns(self, width: int, healthy: Set[int], filled: Set[int] = frozenset()) -> int:
        """The data disks of a new home row."""
        data, parity = self._next_row(width, healthy, filled)
        return len(data) if self._is_row(data, parity) else 0

    def growth_limits(self, width: int, healthy: Set[int]) -> list[int]:
        """How full settling may leave each disk. Rows that are too narrow are rewritten later."""
        is_narrow = self.columns(width, healthy) < width
        return [each.delete if is_narrow else each.settling for each in self.limits]

    def row_disks(self, width: int, healthy: Set[int], filled: Set[int]) -> frozenset[int]:
        data, parity = self._next_row(width, healthy, filled)
        return frozenset(data + parity)

    def is_outdated(self, stripe: Stripe) -> bool:
        """Whether it must be moved: for its format, code or layout, or for a disk that leaves."""
        if stripe.is_legacy or not self.space.disks.issuperset(stripe.disks):
            return True
        if stripe.landing:
            return len(stripe.parity_disks) < self.distance - 1
        return stripe.code != self.code_id or stripe.id < self._moves_below

    def is_regular(self, stripe: Stripe, width: int) -> bool:
        """Is this how a stripe is placed, at this width or less, when no disk has failed?"""
        space = self.space
        if self.layout == "spread":
            return space.disks.difference(stripe.disks) <= space.small_disks
        data = set(stripe.data_disks)
        if stripe.parity_disks != space.parity_disks or not data <= {*space.data_disks[:width]}:
            return False
        last = max(map(space.data_disks.index, data))
        return set(space.data_disks[:last]) - data <= space.small_disks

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
        filled: Set[int] = frozenset(),
        worn: Callable[[], Set[int]],
    ) -> Geometry | None:
        """Place a client's write: at home if it is large and those disks spin, else landing.

        `head_bytes` go before the data of a row that is appended.
        """
        healthy = healthy & self.space.disks
        if size >= self.row_bytes_on(width) // 8 and self.home_disks(width) <= spinning:
            geometry = self.home(
                size,
                head_bytes=head_bytes,
                width=width,
                healthy=healthy,
                room=room,
                turn=turn,
                current=current,
                filled=filled,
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
        filled: Set[int] = frozenset(),
    ) -> Geometry | None:
        """Place a home row; `turn` counts the stripes. A disk left out is an absent position.

        `current` is the stripe that is being filled: it is kept while its disks still serve.
        """
        size += head_bytes * self.appends_at_home
        alignment = RUN_BYTES if self.appends_at_home else _CHUNK_ALIGNMENT
        for left_out in _fewer_left_out(filled):
            while True:
                data, parity = self._home_disks_among(width, healthy, left_out, turn)
                if not self._is_row(data, parity):
                    break
                if current and self.layout == "spread" and {*current.disks} == {*data, *parity}:
                    data, parity = current.data_disks, current.parity_disks
                geometry = Geometry(False, data, parity, _chunk_bytes(size, len(data), alignment))
                cramped = {disk for disk in geometry.disks if room[disk] < geometry.chunk_bytes}
                if not cramped:
                    return geometry
                if not cramped <= self.space.small_disks:
                    break
                left_out = left_out | cramped
        return None

    def _is_row(self, data: Sequence[int], parity: Sequence[int]) -> bool:
        return bool(data) and len(parity) == self.code.n - self.code.k

    def _next_row(
        self, width: int, healthy: Set[int], filled: Set[int]
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The data and parity disks that `home` chooses while they have room."""
        for left_out in _fewer_left_out(filled):
            if self._is_row(*(row := self._home_disks_among(width, healthy, left_out, 0))):
                break
        return row

    def _home_disks_among(
        self, width: int, healthy: Set[int], left_out: Set[int], turn: int
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Data and parity. Under `packed` the next unused disk stands in for a failed one."""
        n, k, space = self.code.n, self.code.k, self.space
        parity_order, data_order = space.parity_order, space.data_order
        if self.layout == "spread":
            parity_order = tuple((disk - turn * (n - k)) % n for disk in reversed(range(n)))
            data_order = tuple((turn + offset) % n for offset in range(n))
        healthy = healthy & space.disks
        usable = healthy - left_out
        parity = independent(self.code, tuple(disk for disk in parity_order if disk in usable))
        data = [disk for disk in data_order if disk in healthy and disk not in parity]
        in_width = data if self.layout == "spread" else data[:width]
        return tuple(disk for disk in in_width if disk in usable), parity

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
        packed, in_use = self.layout == "packed", set(self.space.data_disks[:width])

        def preference(disk: int) -> tuple[int, int, int, int]:
            # Under `packed`: data disks, then unused ones, and last the parity, which needs room.
            role = (disk not in in_use) + (disk in self.space.parity_disks) if packed else 0
            # Room counts in coarse steps, so writes stay on the same disks and others can idle.
            room_steps = room[disk] * 8 // self.space.height
            # Where a write must wake disks, they take turns, so that none runs out of spin-ups.
            wake = 0 if disk in spinning else 1 + (disk in worn)
            return wake, role, -room_steps, disk

        order = sorted(healthy, key=preference)
        usable = order[: max(self.distance, len(spinning & healthy))]
        staying_up = sum(not packed or disk in in_use for disk in usable)
        worthwhile = max(count for count in _LANDING_WIDTHS if count <= self._columns_for(size))
        wanted = max(1, min(worthwhile, staying_up - parities))
        counts = range(1, min(MAX_LOG_DATA_DISKS, len(usable) - parities) + 1)
        for count in sorted(counts, key=lambda count: abs(count - wanted)):
            chunk_bytes = _chunk_bytes(size, count, RUN_BYTES)
            disks = [disk for disk in usable if room[disk] >= chunk_bytes][: count + parities]
            if len(disks) == count + parities:
                return Geometry(True, tuple(disks[:count]), tuple(disks[count:]), chunk_bytes)
        return None

    def _columns_for(self, size: int) -> int:
        """Each should get an eighth of a full chunk, and a page."""
        return max(1, size // max(RUN_BYTES, self.full_chunk_bytes // 8))


def _fewer_left_out(filled: Set[int]) -> tuple[Set[int], ...]:
    """Without the filled disks there may be no row at all, and then they give what they can."""
    return (filled, frozenset()) if filled else (filled,)


def _chunk_bytes(size: int, data_disks: int, alignment: int) -> int:
    return max(1, -(-size // (data_disks * alignment))) * alignment
