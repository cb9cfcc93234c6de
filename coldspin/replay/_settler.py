"""Settling in a replay, when the daemon's schedule calls for it."""

import math

from coldspin import ColdspinError
from coldspin.replay._array import Array, stripe_pieces
from coldspin.replay._scheduler import Job
from coldspin.store import Backlog, settle_reason, wake_pays_from_bytes

_POLL_SECONDS = 1.0


class Settler:
    def __init__(self, array: Array) -> None:
        self._array = array
        self._is_watching = self._is_settling = False
        self._settled_at = -math.inf

    def watch(self) -> None:
        """Consult the schedule now and then, for as long as anything is landed."""
        if not self._is_watching:
            self._is_watching = True
            self._array.scheduler.start(self._watch())

    def settle_now(self, reason: str) -> Job:
        while self._is_settling:
            yield self._array.clock.now() + _POLL_SECONDS
        if self._array.stripes:
            yield from self._settle(reason)

    def make_room(self) -> Job:
        if not self._array.stripes:
            raise ColdspinError("a write does not fit: raise --disk-size or lower --fill")
        yield from self.settle_now("a write found no room")

    def _watch(self) -> Job:
        array = self._array
        while array.stripes:
            yield array.clock.now() + array.scenario.settings.step_seconds
            if array.stripes and not self._is_settling and (reason := self._reason()):
                yield from self._settle(reason)
        self._is_watching = False

    def _reason(self) -> str | None:
        array = self._array
        now, disk_bytes = array.clock.now(), array.scenario.disk_bytes
        sleepers = array.home_disks - array.power.spinning()
        backlog = Backlog(
            landed_bytes=array.landed.live_bytes,
            landing_stripes=max(1, array.logs),
            oldest_landed_seconds=now - array.stripes[0].written_at,
            quiet_seconds=now - array.written_at,
            landed_share=max(array.landed_on) / disk_bytes,
            used_share=max(array.used_on) / disk_bytes,
            landed_overwrites=array.landed.overwrites,
            settled_seconds_ago=now - self._settled_at,
            wake_pays_from_bytes=wake_pays_from_bytes(
                array.scenario.drive, array.placement, array.width, len(sleepers)
            ),
        )
        return settle_reason(
            backlog,
            array.placement,
            all_spinning=not sleepers,
            can_afford_wake=array.power.can_afford_wake(array.home_disks),
        )

    def _settle(self, reason: str) -> Job:
        """Read each landing stripe's live bytes in turn, and write them out as home stripes."""
        array, row_bytes = self._array, self._array.row_bytes
        self._is_settling = True
        stripes, homes, gathered = list(array.stripes), [], 0
        array.end_logs()
        read: set[object] = set()
        sources = {disk for stripe in stripes for disk in stripe.geometry.data_disks}
        with array.power.hold(array.home_disks | sources, f"settling: {reason}") as hold:
            yield from array.until_ready(hold)
            for stripe in stripes:
                if live := stripe.live_bytes:
                    pieces = stripe_pieces(stripe, 0, live)
                    # A log is read from end to end, so only its first row is sought.
                    seeks = stripe.shape not in read
                    read.add(stripe.shape)
                    yield max(array.power.record(d, nbytes, seeks=seeks) for _, d, nbytes in pieces)
                    gathered += live
                    array.counts.settled_bytes += live
                while gathered > row_bytes:
                    gathered -= row_bytes
                    homes.append(array.place_at_home(row_bytes))
                    yield array.write_stripe(homes[-1])
            homes.append(array.place_at_home(gathered))
            yield array.write_stripe(homes[-1])
            array.settle_oldest(len(stripes), into=homes)
        array.counts.settlings += 1
        self._settled_at = array.clock.now()
        self._is_settling = False
