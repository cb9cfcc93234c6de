"""Replays a trace through the daemon's controller, placement and settling schedule.

This module only plays the store's part: it says which bytes move, with no payloads. Where they go,
who answers a read, and when disks sleep or settle is decided by the code that the daemon runs.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from coldspin.disk_sim._clock import VirtualClock
from coldspin.disk_sim._power import PowerState
from coldspin.disk_sim._shelf import DAY_SECONDS
from coldspin.policy._controller import Hold, PowerController, Route
from coldspin.policy._shapes import Shape
from coldspin.policy._tolerance import distance
from coldspin.replay._landed import Extent, LandedRanges, LandingStripe
from coldspin.replay._results import Counts, LatencyCounter, Outcome, Scenario, Timeline
from coldspin.replay._scheduler import Job, Scheduler
from coldspin.replay._trace import Trace
from coldspin.replay._values import Op
from coldspin.store._placement import Geometry, Placement, home_shape, landing_shape
from coldspin.store._schedule import Backlog, settle_reason

_WHOLE_KEY = 1 << 64
_PAGE_BYTES = 4096
_PROGRESS_EVERY = 4096


@dataclass(slots=True)
class _Write:
    arrived_at: float
    key: int
    offset: int
    size: int  # still to be written
    has_stalled: bool = False


def placement_for(scenario: Scenario) -> Placement:
    return Placement(scenario.code, distance(scenario.code), scenario.layout, scenario.disk_bytes)


def width_at(placement: Placement, fill: float) -> int:
    return placement.width_for(int(fill * placement.capacity_bytes()), placement.widths[0])


def replay(
    trace: Trace, scenario: Scenario, progress: Callable[[int], None] | None = None
) -> Outcome:
    """`progress` is called now and then with the number of requests done since its last call."""
    return _Array(scenario, trace.end_seconds).run(trace, progress)


class _Array:
    def __init__(self, scenario: Scenario, span_seconds: float) -> None:
        code = scenario.code
        self._scenario = scenario
        self._clock = VirtualClock()
        self._power = PowerController(code, self._clock, scenario.settings, scenario.drive)
        self._scheduler = Scheduler(self._clock, self._power)
        self._placement = placement_for(scenario)
        self._width = width_at(self._placement, scenario.fill)
        self._home_disks = self._placement.home_disks(self._width)
        self._home = home_shape(code, self._home_disks)
        self._healthy = frozenset(range(code.n))
        self._settled_share = (
            scenario.fill * self._placement.capacity_bytes() / self._width / scenario.disk_bytes
        )
        self._room = [
            int(scenario.disk_bytes * (1 - self._settled_share * (disk in self._home_disks)))
            for disk in range(code.n)
        ]
        self._landed_on = [0] * code.n
        self._turn = 0
        self._chunk_disks = self._settled_order()
        self._landed = LandedRanges()
        self._stripes: list[LandingStripe] = []
        self._shapes: set[Shape] = set()
        self._writes: deque[_Write] = deque()
        self._last_write_at = 0.0
        self._is_writing = self._is_watching = self._is_settling = False
        self._open_requests = 0
        self._done_at = 0.0
        self._counts = Counts()
        self._read_latency, self._write_latency = LatencyCounter(), LatencyCounter()
        self._timeline = Timeline(code.n, span_seconds)
        self._recent_spin_ups: list[deque[float]] = [deque() for _ in range(code.n)]
        self._most_spin_ups = 0
        self._power.observe(self._on_power_change)
        self._publish_shapes()

    def run(self, trace: Trace, progress: Callable[[int], None] | None) -> Outcome:
        scheduler = self._scheduler
        for index, (seconds, op, key, offset, size, whole) in enumerate(trace, 1):
            scheduler.run_until(seconds)
            if op == Op.READ:
                scheduler.start(self._read(key, offset, size))
            elif op == Op.WRITE:
                self._write(key, offset, size, _WHOLE_KEY if whole else 0)
            elif op == Op.DELETE:
                self._write(key, offset, 0, _WHOLE_KEY if whole else size)
            elif op == Op.FLUSH:
                scheduler.start(self._flush())
            if progress and index % _PROGRESS_EVERY == 0:
                progress(_PROGRESS_EVERY)
        while self._open_requests:
            scheduler.run_next()
        scheduler.run_until(self._done_at)
        if progress:
            progress(trace.summary.requests % _PROGRESS_EVERY)
        return self._outcome()

    def _outcome(self) -> Outcome:
        energy = self._power.energy()
        self._timeline.close(self._clock.now())
        return Outcome(
            scenario=self._scenario,
            width=self._width,
            elapsed_seconds=energy.elapsed_seconds,
            energy_joules=energy.used_joules,
            baseline_joules=energy.baseline_joules,
            saved_fraction=energy.saved_fraction,
            spin_ups_by_disk=tuple(disk.spin_ups for disk in self._power.disks()),
            most_spin_ups_in_a_day=self._most_spin_ups,
            counts=self._counts,
            read_latency=self._read_latency.summary(),
            write_latency=self._write_latency.summary(),
            timeline=self._timeline,
        )

    def _on_power_change(self, now: float, disk: int, state: PowerState) -> None:
        self._timeline.change(now, disk, state)
        if state is PowerState.SPINNING_UP:
            recent = self._recent_spin_ups[disk]
            recent.append(now)
            while recent[0] + DAY_SECONDS <= now:
                recent.popleft()
            self._most_spin_ups = max(self._most_spin_ups, len(recent))

    def _publish_shapes(self) -> None:
        self._power.set_shapes(self._home, self._shapes, packed=self._scenario.layout == "packed")

    def _until_ready(self, hold: Hold) -> Job:
        yield hold.ready_at
        # `ready_at` is a forecast: a disk that was still stopping may lose its turn to start.
        while not all(map(self._power.is_spinning, hold.disks)):
            yield self._power.next_step_at()

    def _settled_order(self) -> Sequence[int]:
        """The disk of each chunk of settled data, as a cycle."""
        if self._scenario.layout == "packed":
            # Merged stripes span the whole width.
            return sorted(self._home_disks)[: self._width]
        stripes = (self._place_home(self._placement.segment_bytes) for _ in self._healthy)
        return [disk for geometry in stripes for disk in geometry.data_disks]

    def _pieces(self, key: int, offset: int, size: int) -> Iterator[tuple[Shape, int, int]]:
        """A read as (shape, disk, bytes), a piece for each chunk that it touches."""
        for start, end, stripe, at in self._landed.find(key, offset, offset + size):
            if stripe:
                shape, disks = stripe.shape, stripe.geometry.data_disks
                yield from _chunks(shape, disks, stripe.geometry.chunk_bytes, at, end - start)
            else:
                # A key's hash picks where among the settled chunks its bytes begin.
                at = (key >> 24) * _PAGE_BYTES + start
                chunk_bytes = self._placement.full_chunk_bytes
                yield from _chunks(self._home, self._chunk_disks, chunk_bytes, at, end - start)

    def _read(self, key: int, offset: int, size: int) -> Job:
        arrived_at = finish = self._clock.now()
        waiting: list[tuple[Route, int]] = []
        is_decoded = False
        for shape, disk, nbytes in self._pieces(key, offset, size):
            route = self._power.route_read(shape, disk, nbytes)
            if route is None:
                raise RuntimeError("a read that may wake disks found no route")
            is_decoded |= route.plan is not None
            if route.way == "woke":
                waiting.append((route, nbytes))
            else:
                finish = max(finish, self._fetch(route, nbytes))
        self._counts.decoded_reads += is_decoded
        if waiting:
            self._counts.stalled_reads += 1
            self._timeline.stall(arrived_at)
            self._open_requests += 1
            for route, nbytes in sorted(waiting, key=lambda each: each[0].hold.ready_at):
                yield from self._until_ready(route.hold)
                finish = max(finish, self._fetch(route, nbytes))
            self._open_requests -= 1
        self._read_latency.add(finish - arrived_at)
        self._done_at = max(self._done_at, finish)

    def _fetch(self, route: Route, nbytes: int) -> float:
        finish = max(
            (self._power.record(disk, nbytes, baseline=False) for disk in route.disks), default=0.0
        )
        route.hold.release()
        if route.plan is not None:
            operations = route.plan.operations
            self._counts.decoded_bytes += nbytes
            self._counts.helper_bytes += nbytes * len(route.disks)
            self._counts.field_operations += nbytes * (
                operations.additions + operations.multiplications
            )
        return finish

    def _write(self, key: int, offset: int, size: int, dropped_bytes: int) -> None:
        """Queue a write. A delete is a write of no bytes, since its record must land too."""
        if dropped_bytes:
            self._landed.put(key, Extent(offset, offset + dropped_bytes, None, 0))
        self._last_write_at = self._clock.now()
        self._writes.append(_Write(self._last_write_at, key, offset, size))
        self._open_requests += 1
        if not self._is_writing:
            self._is_writing = True
            self._scheduler.start(self._writer())

    def _writer(self) -> Job:
        """Writes that arrive together, or while a stripe is being written, share the next one."""
        yield self._clock.now()
        while self._writes:
            batch = self._next_batch()
            geometry = self._placement.place(
                sum(size for _, size in batch),
                width=self._width,
                healthy=self._healthy,
                spinning=self._power.spinning(),
                room=self._room,
                turn=self._turn,
            )
            if geometry is None:
                yield from self._make_room()
                continue
            with self._power.hold(geometry.disks, "a write needs it") as hold:
                if hold.ready_at > self._clock.now():
                    yield from self._until_ready(hold)
                    for write in self._writes:
                        write.has_stalled = True
                finish = self._write_stripe(geometry)
                self._file(geometry, batch, finish)
            yield finish
        self._is_writing = False

    def _next_batch(self) -> list[tuple[_Write, int]]:
        batch: list[tuple[_Write, int]] = []
        left = self._placement.piece_bytes
        for write in self._writes:
            if batch and write.size > left:
                break
            batch.append((write, min(write.size, left)))
            left -= write.size
        return batch

    def _write_stripe(self, geometry: Geometry) -> float:
        record, nbytes = self._power.record, geometry.chunk_bytes
        return max(record(disk, nbytes, write=True) for disk in geometry.disks)

    def _file(self, geometry: Geometry, batch: list[tuple[_Write, int]], finish: float) -> None:
        """Note where a batch went, and finish the writes that it completes."""
        stripe = self._new_landing_stripe(geometry) if geometry.landing else None
        self._turn += not geometry.landing
        at = 0
        for write, size in batch:
            if size:
                self._landed.put(write.key, Extent(write.offset, write.offset + size, stripe, at))
            at += size
            write.offset += size
            write.size -= size
            if not write.size:
                self._writes.popleft()
                self._open_requests -= 1
                self._counts.stalled_writes += write.has_stalled
                self._write_latency.add(finish - write.arrived_at)
        self._done_at = max(self._done_at, finish)

    def _new_landing_stripe(self, geometry: Geometry) -> LandingStripe:
        shape = landing_shape(geometry.data_disks, geometry.parity_disks)
        stripe = LandingStripe(geometry, shape, self._clock.now())
        self._stripes.append(stripe)
        self._counts.landing_stripes += 1
        self._take_room(geometry, geometry.chunk_bytes)
        if shape not in self._shapes:
            self._shapes.add(shape)
            self._publish_shapes()
        if not self._is_watching:
            self._is_watching = True
            self._scheduler.start(self._watch_backlog())
        return stripe

    def _take_room(self, geometry: Geometry, nbytes: int) -> None:
        for disk in geometry.disks:
            self._room[disk] -= nbytes
            self._landed_on[disk] += nbytes

    def _watch_backlog(self) -> Job:
        while self._stripes:
            yield self._clock.now() + self._scenario.settings.step_seconds
            if self._stripes and not self._is_settling and (reason := self._settle_reason()):
                yield from self._settle(reason)
        self._is_watching = False

    def _settle_reason(self) -> str | None:
        now, disk_bytes = self._clock.now(), self._scenario.disk_bytes
        backlog = Backlog(
            landed_bytes=self._landed.live_bytes,
            landing_stripes=len(self._stripes),
            oldest_landed_seconds=now - self._stripes[0].written_at,
            quiet_seconds=now - self._last_write_at,
            landed_share=max(self._landed_on) / disk_bytes,
            used_share=1 - min(self._room) / disk_bytes,
            landed_overwrites=self._landed.overwrites,
        )
        return settle_reason(
            backlog,
            self._placement,
            all_spinning=self._home_disks <= self._power.spinning(),
            can_afford_wake=self._power.can_afford_wake(self._home_disks),
        )

    def _flush(self) -> Job:
        self._open_requests += 1
        while self._is_settling or self._is_writing:
            yield self._clock.now() + 1
        if self._stripes:
            yield from self._settle("a flush was asked for")
        self._open_requests -= 1

    def _make_room(self) -> Job:
        if self._is_settling:
            yield self._clock.now() + 1
        elif self._stripes:
            yield from self._settle("a write found no room")
        else:
            raise RuntimeError("an array with nothing landed has no room for a write")

    def _settle(self, reason: str) -> Job:
        """Read each landing stripe's live bytes in turn, and write them out as home stripes."""
        self._is_settling = True
        stripes, gathered = list(self._stripes), 0
        sources = {disk for stripe in stripes for disk in stripe.geometry.data_disks}
        with self._power.hold(self._home_disks | sources, f"settling: {reason}") as hold:
            yield from self._until_ready(hold)
            for stripe in stripes:
                if live := stripe.live_bytes:
                    geometry = stripe.geometry
                    pieces = _chunks(
                        stripe.shape, geometry.data_disks, geometry.chunk_bytes, 0, live
                    )
                    yield max(self._power.record(disk, nbytes) for _, disk, nbytes in pieces)
                    gathered += live
                    self._counts.settled_bytes += live
                while gathered >= self._placement.segment_bytes:
                    gathered -= self._placement.segment_bytes
                    yield self._write_stripe(self._place_home(self._placement.segment_bytes))
            yield self._write_stripe(self._place_home(gathered))
            self._drop(stripes)
        self._counts.settlings += 1
        self._is_settling = False

    def _drop(self, stripes: list[LandingStripe]) -> None:
        del self._stripes[: len(stripes)]
        self._landed.settle(stripes)
        for stripe in stripes:
            self._take_room(stripe.geometry, -stripe.geometry.chunk_bytes)
        self._shapes = {stripe.shape for stripe in self._stripes}
        self._publish_shapes()

    def _place_home(self, size: int) -> Geometry:
        # The fill stays as it is, so settled bytes replace others and always have room.
        room = [self._scenario.disk_bytes] * len(self._room)
        geometry = self._placement.home(
            size, width=self._width, healthy=self._healthy, room=room, turn=self._turn
        )
        if geometry is None:
            raise RuntimeError("a healthy array has no place for a home stripe")
        self._turn += 1
        return geometry


def _chunks(
    shape: Shape, disks: Sequence[int], chunk_bytes: int, at: int, size: int
) -> Iterator[tuple[Shape, int, int]]:
    while size > 0:
        chunk, within = divmod(at, chunk_bytes)
        nbytes = min(size, chunk_bytes - within)
        yield shape, disks[chunk % len(disks)], nbytes
        at += nbytes
        size -= nbytes
