"""Replays a trace through the daemon's controller, placement and settling schedule.

The replay only plays the store's part: it says which bytes move. Where they go, who answers a
read, and when disks sleep or settle is decided by the code that the daemon runs.
"""

from collections.abc import Callable

from coldspin.policy._controller import Route
from coldspin.replay._array import Array
from coldspin.replay._results import LatencyCounter, Outcome, Scenario, Timeline
from coldspin.replay._scheduler import Job
from coldspin.replay._trace import Trace
from coldspin.replay._values import Op
from coldspin.replay._writer import Writer

_WHOLE_KEY = 1 << 64
_PROGRESS_EVERY = 4096


def replay(
    trace: Trace, scenario: Scenario, progress: Callable[[int], None] = lambda _: None
) -> Outcome:
    """`progress` is called now and then with the number of requests done since its last call."""
    array = Array(scenario)
    timeline = Timeline(scenario.code.n, trace.end_seconds / scenario.load)
    array.power.observe(timeline.change)
    scheduler, reader, writer = array.scheduler, _Reader(array, timeline), Writer(array)
    for index, (seconds, op, key, offset, size, whole) in enumerate(trace, 1):
        scheduler.run_until(seconds / scenario.load)
        if op == Op.READ:
            scheduler.start(reader.read(key, offset, size))
        elif op == Op.WRITE:
            writer.write(key, offset, size, _WHOLE_KEY if whole else 0)
        elif op == Op.DELETE:
            writer.write(key, offset, 0, _WHOLE_KEY if whole else size)
        elif op == Op.FLUSH:
            scheduler.start(writer.flush())
        if index % _PROGRESS_EVERY == 0:
            progress(_PROGRESS_EVERY)
    progress(trace.summary.requests % _PROGRESS_EVERY)
    while array.open_requests:
        scheduler.run_next()
    scheduler.run_until(array.done_at)
    timeline.close(array.clock.now())
    energy = array.power.energy()
    return Outcome(
        scenario=scenario,
        width=array.width,
        elapsed_seconds=energy.elapsed_seconds,
        energy_joules=energy.used_joules,
        baseline_joules=energy.baseline_joules,
        saved_fraction=energy.saved_fraction,
        spin_ups_by_disk=tuple(disk.spin_ups for disk in array.power.disks()),
        counts=array.counts,
        read_latency=reader.latency.summary(),
        write_latency=writer.latency.summary(),
        timeline=timeline,
    )


class _Reader:
    def __init__(self, array: Array, timeline: Timeline) -> None:
        self.latency = LatencyCounter()
        self._array = array
        self._timeline = timeline

    def read(self, key: int, offset: int, size: int) -> Job:
        array = self._array
        arrived_at = finish = array.clock.now()
        waiting: list[tuple[Route, int, bool]] = []
        is_decoded = False
        begun: set[int] = set()
        for shape, disk, nbytes in array.pieces(key, offset, size):
            # The rows of a home stripe follow one another on each disk.
            seeks = not (array.is_home(shape) and disk in begun)
            begun.add(disk)
            route = array.power.route_read(shape, disk, nbytes, seeks=seeks)
            if route is None:
                raise RuntimeError("a read that may wake disks found no route")
            is_decoded |= route.plan is not None
            if route.way == "woke":
                waiting.append((route, nbytes, seeks))
            else:
                finish = max(finish, self._fetch(route, nbytes, seeks))
        array.counts.decoded_reads += is_decoded
        if waiting:
            array.counts.stalled_reads += 1
            self._timeline.stall(arrived_at)
            array.open_requests += 1
            for route, nbytes, seeks in sorted(waiting, key=lambda each: each[0].hold.ready_at):
                yield from array.until_ready(route.hold)
                finish = max(finish, self._fetch(route, nbytes, seeks))
            array.open_requests -= 1
        self.latency.add(finish - arrived_at)
        array.done_at = max(array.done_at, finish)

    def _fetch(self, route: Route, nbytes: int, seeks: bool) -> float:
        record, counts = self._array.power.record, self._array.counts
        with route.hold:
            ends = (record(disk, nbytes, baseline=False, seeks=seeks) for disk in route.disks)
            finish = max(ends, default=0)
        if route.plan is not None:
            operations = route.plan.operations
            counts.decoded_bytes += nbytes
            counts.helper_bytes += nbytes * len(route.disks)
            counts.field_operations += nbytes * (operations.additions + operations.multiplications)
        return finish
