"""The store's part in a replay: which bytes lie where, with no payloads."""

from collections.abc import Iterator, Sequence

from coldspin.disk_sim._clock import VirtualClock
from coldspin.policy._controller import Hold, PowerController
from coldspin.policy._shapes import Shape
from coldspin.policy._tolerance import distance
from coldspin.replay._landed import LandedRanges, LandingStripe
from coldspin.replay._results import Counts, Scenario
from coldspin.replay._scheduler import Job, Scheduler
from coldspin.store._placement import WRITE_SHARE, Geometry, Placement, home_shape, landing_shape

_PAGE_BYTES = 4096


def placement_for(scenario: Scenario) -> Placement:
    return Placement(scenario.code, distance(scenario.code), scenario.layout, scenario.disk_bytes)


def width_at(placement: Placement, fill: float) -> int:
    return placement.width_for(int(fill * placement.capacity_bytes()), placement.widths[0])


class Array:
    """An array whose fill stays as it is: what settles takes the place of what it overwrites."""

    def __init__(self, scenario: Scenario) -> None:
        code = scenario.code
        self.scenario = scenario
        self.clock = VirtualClock()
        self.power = PowerController(code, self.clock, scenario.settings, scenario.drive)
        self.scheduler = Scheduler(self.clock, self.power)
        self.placement = placement_for(scenario)
        self.width = width_at(self.placement, scenario.fill)
        self.home_disks = self.placement.home_disks(self.width)
        self.counts = Counts()
        self.landed = LandedRanges()
        self.stripes: list[LandingStripe] = []
        # The replay ends once no request is open and the last one's disks have finished.
        self.open_requests = 0
        self.done_at = self.written_at = 0.0
        settled_bytes = int(scenario.fill * self.placement.capacity_bytes() / self.width)
        self.landed_on = [0] * code.n
        self.used_on = [settled_bytes * (disk in self.home_disks) for disk in range(code.n)]
        self._healthy = frozenset(range(code.n))
        self._home = home_shape(code, self.home_disks)
        self._shapes: set[Shape] = set()
        self._turn = 0
        self._settled_disks = self._settled_order()
        self._publish_shapes()

    def pieces(self, key: int, offset: int, size: int) -> Iterator[tuple[Shape, int, int]]:
        """A read as (shape, disk, bytes), a piece for each chunk that it touches."""
        for start, end, stripe, at in self.landed.find(key, offset, offset + size):
            if stripe:
                yield from landed_pieces(stripe, at, end - start)
            else:
                # A key's hash picks where among the settled chunks its bytes begin.
                at = (key >> 24) * _PAGE_BYTES + start
                chunk_bytes = self.placement.full_chunk_bytes
                yield from _pieces(self._home, self._settled_disks, chunk_bytes, at, end - start)

    def place(self, size: int) -> Geometry | None:
        limit = int(self.scenario.disk_bytes * WRITE_SHARE)
        geometry = self.placement.place(
            size,
            width=self.width,
            healthy=self._healthy,
            spinning=self.power.spinning(),
            room=[limit - used for used in self.used_on],
            turn=self._turn,
        )
        self._turn += geometry is not None and not geometry.landing
        return geometry

    def place_at_home(self, size: int) -> Geometry:
        room = [self.scenario.disk_bytes] * len(self._healthy)
        geometry = self.placement.home(
            size, width=self.width, healthy=self._healthy, room=room, turn=self._turn
        )
        if geometry is None:
            raise RuntimeError("a healthy array has no place for a home stripe")
        self._turn += 1
        return geometry

    def write_stripe(self, geometry: Geometry) -> float:
        """Charge a stripe's disks, and return when the last of them finishes."""
        record, nbytes = self.power.record, geometry.chunk_bytes
        return max(record(disk, nbytes, write=True) for disk in geometry.disks)

    def add_landing_stripe(self, geometry: Geometry) -> LandingStripe:
        shape = landing_shape(geometry.data_disks, geometry.parity_disks)
        stripe = LandingStripe(geometry, shape, self.clock.now())
        self.stripes.append(stripe)
        self.counts.landing_stripes += 1
        self._use(geometry, geometry.chunk_bytes)
        if shape not in self._shapes:
            self._shapes.add(shape)
            self._publish_shapes()
        return stripe

    def drop_oldest_stripes(self, count: int) -> None:
        settled, self.stripes = self.stripes[:count], self.stripes[count:]
        self.landed.settle(settled)
        for stripe in settled:
            self._use(stripe.geometry, -stripe.geometry.chunk_bytes)
        self._shapes = {stripe.shape for stripe in self.stripes}
        self._publish_shapes()

    def until_ready(self, hold: Hold) -> Job:
        yield hold.ready_at
        # `ready_at` is a forecast: a disk that was still stopping may lose its turn to start.
        while not all(map(self.power.is_spinning, hold.disks)):
            yield self.power.next_step_at()

    def _use(self, geometry: Geometry, nbytes: int) -> None:
        for disk in geometry.disks:
            self.used_on[disk] += nbytes
            self.landed_on[disk] += nbytes

    def _publish_shapes(self) -> None:
        self.power.set_shapes(self._home, self._shapes, packed=self.scenario.layout == "packed")

    def _settled_order(self) -> Sequence[int]:
        """The disk of each chunk of settled data, as a cycle."""
        if self.scenario.layout == "packed":
            # Merged stripes span the whole width.
            return sorted(self.home_disks)[: self.width]
        stripes = (self.place_at_home(self.placement.segment_bytes) for _ in self._healthy)
        return [disk for geometry in stripes for disk in geometry.data_disks]


def landed_pieces(stripe: LandingStripe, at: int, size: int) -> Iterator[tuple[Shape, int, int]]:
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
