"""The store's part in a replay: which bytes lie where, with no payloads."""

from collections.abc import Iterator, Sequence

from coldspin.disk_sim import VirtualClock
from coldspin.policy import Hold, PowerController, Shape, distance
from coldspin.replay.run._extents import Extent, ExtentMap, Stripe
from coldspin.replay.run._fill import Fill
from coldspin.replay.run._filling import Filling
from coldspin.replay.run._results import Counts, Scenario
from coldspin.replay.run._scheduler import Job, Scheduler
from coldspin.store import CachedRanges, Geometry, Placement, entries_for, home_shape, landing_shape

_PAGE_BYTES = 4096
# Past this, what has settled falls back to places by hash, so that memory stays bounded.
_MAX_PLACED_EXTENTS = 32_768


def placement_for(scenario: Scenario) -> Placement:
    return Placement(
        scenario.code,
        distance(scenario.code),
        scenario.layout,
        [scenario.disk_bytes] * scenario.code.n,
    )


class Array:
    """What settles takes the place of what it overwrites: compaction is not replayed."""

    def __init__(self, scenario: Scenario) -> None:
        code = scenario.code
        self.scenario = scenario
        self.clock = VirtualClock()
        self.power = PowerController(code, self.clock, scenario.settings, scenario.drive)
        self.scheduler = Scheduler(self.clock, self.power)
        self.placement = placement_for(scenario)
        self.fill = Fill(self.placement, scenario.fill)
        self.cache = CachedRanges(scenario.cache_bytes) if scenario.cache_bytes else None
        self.counts = Counts()
        self.landed = ExtentMap()
        # The landed rows, and the number of logs that they lie in.
        self.stripes: list[Stripe] = []
        self.logs = 0
        # The replay ends once no request is open and the last one's disks have finished.
        self.open_requests = 0
        self.done_at = self.written_at = 0.0
        self.landed_on = [0] * code.n
        self._healthy = frozenset(range(code.n))
        self._shapes: set[Shape] = set()
        self._home_room = [1 << 62] * code.n
        self._turn = 0
        self._filling = Filling(self.placement)
        self.set_width(self.fill.needed_width())
        self.count_settled()

    def set_width(self, width: int) -> None:
        self.width = width
        self.home_disks = self.placement.home_disks(width)
        self._home = home_shape(self.scenario.code, self.home_disks)
        self._placed = ExtentMap()
        self._settled_disks = self._settled_order()
        self._publish_shapes()

    def count_settled(self) -> None:
        self.used_on = [self.fill.height_on(d) + size for d, size in enumerate(self.landed_on)]

    def keep(self, key: int, start: int, end: int) -> None:
        if cache := self.cache:
            for entry in entries_for(key, start, end):
                cache.add(entry)

    @property
    def row_bytes(self) -> int:
        return self.placement.row_bytes_on(self.width)

    def pieces(self, key: int, offset: int, size: int) -> Iterator[tuple[Shape, int, int]]:
        """A read as (shape, disk, bytes), a piece for each chunk that it touches."""
        for landed in self.landed.find(key, offset, offset + size):
            extents = (
                [landed] if landed.stripe else self._placed.find(key, landed.start, landed.end)
            )
            for start, end, stripe, at in extents:
                if stripe:
                    yield from stripe_pieces(stripe, at, end - start)
                else:
                    # A key's hash picks where among the settled chunks its bytes begin.
                    at = (key >> 24) * _PAGE_BYTES + start
                    disks, chunk_bytes = self._settled_disks, self.placement.full_chunk_bytes
                    yield from _pieces(self._home, disks, chunk_bytes, at, end - start)

    def is_home(self, shape: Shape) -> bool:
        return shape is self._home

    def put(self, key: int, extent: Extent) -> None:
        """Note where a range now lies. With no stripe, it is deleted."""
        if extent.stripe and extent.stripe.geometry.landing:
            self.landed.put(key, extent)
            return
        self.landed.put(key, extent._replace(stripe=None))
        self._put_at_home(key, extent)

    def place(self, size: int) -> Geometry | None:
        limit = self.placement.limits[0].write
        geometry = self.placement.place(
            size,
            width=self.width,
            healthy=self._healthy,
            spinning=self.power.spinning(),
            room=[limit - used for used in self.used_on],
            turn=self._turn,
            current=self._filling.current("written"),
            worn=self.power.worn,
        )
        if geometry and geometry.landing:
            self.logs += self._filling.add(len(geometry.data_disks), geometry)
        elif geometry:
            self._turn += self._filling.add("written", geometry)
        return geometry

    def place_at_home(self, size: int, kind: object = "moved") -> Geometry:
        geometry = self.placement.home(
            size,
            width=self.width,
            healthy=self._healthy,
            room=self._home_room,
            turn=self._turn,
            current=self._filling.current(kind),
        )
        if geometry is None:
            raise RuntimeError("a healthy array has no place for a home stripe")
        self._turn += self._filling.add(kind, geometry)
        for disk in geometry.disks:
            self._home_room[disk] -= geometry.chunk_bytes
        return geometry

    def write_stripe(self, geometry: Geometry) -> float:
        """Charge a stripe's disks, and return when the last of them finishes."""
        record, nbytes = self.power.record, geometry.chunk_bytes
        return max(record(disk, nbytes, write=True) for disk in geometry.disks)

    def add_stripe(self, geometry: Geometry) -> Stripe:
        if not geometry.landing:
            return Stripe(geometry, self._home, self.clock.now())
        shape = landing_shape(geometry.data_disks, geometry.parity_disks)
        stripe = Stripe(geometry, shape, self.clock.now())
        self.stripes.append(stripe)
        self.counts.landing_stripes += 1
        self._use(geometry, geometry.chunk_bytes)
        if shape not in self._shapes:
            self._shapes.add(shape)
            self._publish_shapes()
        return stripe

    def end_logs(self) -> None:
        self.logs = 0
        self._filling.end_logs()

    def settle_oldest(self, count: int, into: Sequence[Geometry]) -> None:
        """Pack what is live in the oldest landing stripes into home stripes, in turn."""
        settled, self.stripes = self.stripes[:count], self.stripes[count:]
        homes, filled = [self.add_stripe(geometry) for geometry in into], 0
        for key, (start, end, _, _) in self.landed.take(settled):
            while start < end:
                index, at = divmod(filled, self.row_bytes)
                nbytes = min(end - start, self.row_bytes - at)
                self._put_at_home(key, Extent(start, start + nbytes, homes[index], at))
                start += nbytes
                filled += nbytes
        for stripe in settled:
            self._use(stripe.geometry, -stripe.geometry.chunk_bytes)
        self._shapes = {stripe.shape for stripe in self.stripes}
        self._publish_shapes()

    def until_ready(self, hold: Hold) -> Job:
        yield hold.ready_at
        # `ready_at` is a forecast: a disk that was still stopping may lose its turn to start.
        while not all(map(self.power.is_spinning, hold.disks)):
            yield self.power.next_step_at()

    def _put_at_home(self, key: int, extent: Extent) -> None:
        if self._placed.count >= _MAX_PLACED_EXTENTS:
            self._placed = ExtentMap()
        self._placed.put(key, extent)

    def _use(self, geometry: Geometry, nbytes: int) -> None:
        for disk in geometry.disks:
            self.used_on[disk] += nbytes
            self.landed_on[disk] += nbytes

    def _publish_shapes(self) -> None:
        data_disks = range(self.width) if self.scenario.layout == "packed" else ()
        self.power.set_shapes(self._home, self._shapes, data_disks)

    def _settled_order(self) -> Sequence[int]:
        """The disk of each chunk of settled data, as a cycle."""
        if self.scenario.layout == "packed":
            return sorted(self.home_disks)[: self.width]
        stripes = (self.place_at_home(self.row_bytes, (turn,)) for turn in self._healthy)
        return [disk for geometry in stripes for disk in geometry.data_disks]


def stripe_pieces(stripe: Stripe, at: int, size: int) -> Iterator[tuple[Shape, int, int]]:
    return _pieces(stripe.shape, stripe.geometry.data_disks, stripe.geometry.chunk_bytes, at, size)


def _pieces(
    shape: Shape, disks: Sequence[int], chunk_bytes: int, at: int, size: int
) -> Iterator[tuple[Shape, int, int]]:
    while size > 0:
        chunk, within = divmod(at, chunk_bytes)
        nbytes = min(size, chunk_bytes - within)
        yield shape, disks[chunk % len(disks)], nbytes
        at += nbytes
        size -= nbytes
