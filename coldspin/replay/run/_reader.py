"""Reads in a replay, through the cache if there is one."""

from collections.abc import Iterable

from coldspin.policy import Route
from coldspin.replay.run._array import Array
from coldspin.replay.run._results import LatencyCounter, Timeline
from coldspin.replay.run._scheduler import Job
from coldspin.store import PIECE_BYTES, cheap_bytes

Span = tuple[int, int]
_Waiting = tuple[Route, int, bool]


class Reader:
    def __init__(self, array: Array, timeline: Timeline) -> None:
        self.latency = LatencyCounter()
        self._array = array
        self._timeline = timeline

    def read(self, key: int, offset: int, size: int, whole: bool) -> Job:
        array, cache = self._array, self._array.cache
        arrived_at, begun, misses = array.clock.now(), set[int](), [(offset, offset + size)]
        if cache and size:
            misses = [(a, b) for a, b, entry in cache.find(key, offset, offset + size) if not entry]
            if not misses:
                array.counts.cached_reads += 1
                array.power.note_cache_hit(key + offset // PIECE_BYTES)
        finish, waiting, is_decoded = self._begin(key, misses, begun)
        array.counts.decoded_reads += is_decoded
        if waiting:
            array.counts.stalled_reads += 1
            self._timeline.stall(arrived_at)
            array.open_requests += 1
            for route, nbytes, seeks in sorted(waiting, key=lambda each: each[0].hold.ready_at):
                yield from array.until_ready(route.hold)
                finish = max(finish, self._fetch(route, nbytes, seeks))
            array.open_requests -= 1
        for start, end in misses if cache and cache.keeps(size) else ():
            first, last = (start, end) if whole else self._with_read_ahead(key, start, end)
            finish = max(finish, self._begin(key, [(first, start), (end, last)], begun)[0])
            array.keep(key, first, last)
        self.latency.add(finish - arrived_at)
        array.done_at = max(array.done_at, finish)

    def _begin(
        self, key: int, spans: Iterable[Span], begun: set[int]
    ) -> tuple[float, list[_Waiting], bool]:
        """When what can be read now is done, what must wait, and whether any is decoded."""
        array, waiting, is_decoded = self._array, list[_Waiting](), False
        finish = array.clock.now()
        for start, end in spans:
            for shape, disk, nbytes in array.pieces(key, start, end - start):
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
        return finish, waiting, is_decoded

    def _with_read_ahead(self, key: int, start: int, end: int) -> Span:
        array, spinning = self._array, self._array.power.spinning()
        first, last = array.cache.gap_around(key, start, end) if array.cache else (start, end)
        before, after = (
            [(nbytes, disk in spinning) for _, disk, nbytes in array.pieces(key, a, b - a)]
            for a, b in ((first, start), (end, last))
        )
        return start - cheap_bytes(reversed(before)), end + cheap_bytes(after)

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
