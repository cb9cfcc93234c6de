"""Settling in a replay, when the daemon's schedule calls for it."""

import math

from coldspin import ColdspinError
from coldspin.replay.run._array import Array, stripe_pieces
from coldspin.replay.run._scheduler import Job
from coldspin.store import (
    Backlog,
    Occasion,
    Plan,
    Room,
    StripeFacts,
    WidthPlan,
    plan,
    settle_reason,
    wake_pays_from_bytes,
)

_POLL_SECONDS = 1.0
# Of each disk. Longer slices would hold up reads, which the daemon lets go first.
_SLICE_BYTES = 64 << 20


class Settler:
    def __init__(self, array: Array) -> None:
        self._array = array
        self._is_watching = self._is_settling = False
        self._settled_at = -math.inf
        self._width_plan = WidthPlan(
            array.placement, array.scenario.drive, array.fill.live_bytes, 0
        )

    def watch(self) -> None:
        """Consult the schedule now and then, for as long as there may be work."""
        if not self._is_watching and self._has_work():
            self._is_watching = True
            self._array.scheduler.start(self._watch())

    def flush(self) -> Job:
        yield from self._settle_now(Occasion.FLUSH)

    def make_room(self) -> Job:
        if not self._array.stripes:
            raise ColdspinError("a write does not fit: raise --disk-size or lower --fill")
        yield from self._settle_now(Occasion.WRITE)

    def _settle_now(self, occasion: Occasion) -> Job:
        array = self._array
        while self._is_settling:
            yield array.clock.now() + _POLL_SECONDS
        if self._has_work():
            needed, wanted = array.fill.needed_width(), self._wanted()
            width = occasion.width(current=array.width, needed=needed, wanted=wanted)
            yield from self._settle(self._plan_for(occasion, width))

    def _plan_for(self, occasion: Occasion, width: int, reason: str = "") -> Plan:
        """Of home stripes the replay knows only the bytes, so the planners are given its logs."""
        array, logs = self._array, []
        for number, row in enumerate(array.stripes):
            disks, columns = row.geometry.disks, len(row.geometry.data_disks)
            height, live = row.geometry.chunk_bytes, row.live_bytes
            logs.append(StripeFacts(number, True, disks, columns, height, height * columns, live))
        disks_in_all = frozenset(range(array.scenario.code.n))
        room = Room(array.placement, width, disks_in_all, array.used_on, array.fill.live_bytes)
        return plan(logs, room, occasion, reason)

    def _has_work(self) -> bool:
        return bool(self._array.stripes) or self._array.fill.needed_width() != self._array.width

    def _wanted(self) -> int:
        array, fill = self._array, self._array.fill
        return self._width_plan.wanted(
            array.width, fill.needed_width(), fill.live_bytes, array.clock.now()
        )

    def _watch(self) -> Job:
        array = self._array
        while self._has_work():
            yield array.clock.now() + array.scenario.settings.step_seconds
            if self._has_work() and not self._is_settling:
                width = self._wanted()
                if reason := self._reason(width):
                    yield from self._settle(self._plan_for(Occasion.SCHEDULE, width, reason))
        self._is_watching = False

    def _reason(self, width: int) -> str | None:
        array = self._array
        now, disk_bytes = array.clock.now(), array.scenario.disk_bytes
        sleepers = array.home_disks - array.power.spinning()
        backlog = Backlog(
            landed_bytes=array.landed.live_bytes,
            landing_stripes=max(1, array.logs) if array.stripes else 0,
            oldest_landed_seconds=now - array.stripes[0].written_at if array.stripes else 0,
            quiet_seconds=now - array.written_at,
            landed_share=max(array.landed_on) / disk_bytes,
            used_share=max(array.used_on) / disk_bytes,
            landed_overwrites=array.landed.overwrites,
            width_outdated=width != array.width,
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

    def _settle(self, planned: Plan) -> Job:
        """Read each landing stripe's live bytes in turn, and write them out as home stripes."""
        array, (reason, width, moves) = self._array, planned
        self._is_settling = True
        stripes, homes, gathered = [array.stripes[move.stripe.id] for move in moves], [], 0
        array.end_logs()
        read: set[object] = set()
        sources = {disk for stripe in stripes for disk in stripe.geometry.data_disks}
        disks = array.home_disks | array.placement.home_disks(width) | sources
        with array.power.hold(disks, f"settling: {reason}") as hold:
            yield from array.until_ready(hold)
            yield from self._change_width(width)
            row_bytes = array.row_bytes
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
            array.count_settled()
        array.counts.settlings += 1
        self._settled_at = array.clock.now()
        self._is_settling = False

    def _change_width(self, width: int) -> Job:
        """Rewrite what the width calls for. Reads find the old places until a narrowing is done."""
        array, record = self._array, self._array.power.record
        if width != array.width:
            self._width_plan.note_change(array.fill.live_bytes, array.clock.now())
        if width > array.width:
            array.set_width(width)
        # A row is a seek on each disk, so the many rows of a slice are charged as more bytes.
        drive, row_height = array.scenario.drive, array.placement.full_chunk_bytes
        slowdown = 1 + drive.seek_seconds * drive.transfer_bytes_per_second / row_height
        for old, left in list(array.fill.rewrites(width)):
            array.counts.rewritten_bytes += round(left)
            while (size := min(left, width * _SLICE_BYTES)) > 0:
                left -= size
                read, written = round(size / old * slowdown), round(size / width * slowdown)
                yield max(record(disk, read, seeks=False) for disk in range(old))
                disks = array.placement.home_disks(width)
                yield max(record(disk, written, write=True, seeks=False) for disk in disks)
        if width < array.width:
            array.set_width(width)
