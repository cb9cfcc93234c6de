"""Background work, a short step at a time: repair first, then settling or a scrub when due."""

import logging
import math
import threading
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Literal

from coldspin import ColdspinError
from coldspin.store._array import Array
from coldspin.store._bookkeeper import Bookkeeper
from coldspin.store._catalog import Catalog
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._format import Record
from coldspin.store._repairer import Repairer
from coldspin.store._schedule import Backlog, scrub_reason, settle_reason
from coldspin.store._scrubber import Scrubber
from coldspin.store._segment_writer import SegmentWriter
from coldspin.store._settler import Settler
from coldspin.store._stripe_reader import StripeReader, Tally
from coldspin.store._victims import ROUTINE_WASTE, THOROUGH_WASTE

log = logging.getLogger("coldspin")

_RETRY_SECONDS = 600

Work = Literal["client", "settle", "repair", "scrub"]


@dataclass
class Job:
    steps: Generator[None, None, None]
    reason: str


class Maintenance:
    def __init__(
        self,
        array: Array,
        catalog: Catalog,
        reader: StripeReader,
        writer: SegmentWriter,
        bookkeeper: Bookkeeper,
        tallies: dict[Work, Tally],
    ) -> None:
        self.settler = Settler(array, catalog, reader, writer, bookkeeper, tallies["settle"])
        self.repairer = Repairer(array, catalog, reader, tallies["repair"])
        self.scrubber = Scrubber(array, catalog, reader, tallies["scrub"])
        self.settling: Job | None = None
        self.scrubbing: Job | None = None
        self.is_stopping = False
        self._array = array
        self._catalog = catalog
        self._writer = writer
        self._bookkeeper = bookkeeper
        self._lock = threading.RLock()
        self._waiting: set[int] = set()
        self._settled_version = self._room_made_version = -1
        self._settled_at = -math.inf
        self._retry_at = 0.0
        self._is_repairing = False

    def step(self) -> bool:
        """Do a little of whatever is due. False if nothing is."""
        if self._waiting or self.is_stopping:
            return False
        with self._lock:
            try:
                return self._step()
            except ColdspinError as error:
                log.warning("background work stopped: %s", error)
                self._array.power.note("stopped", f"background work stopped: {error}")
                self._retry_at = self._array.clock.now() + _RETRY_SECONDS
                return False

    def flush(self) -> None:
        self._settle_now("a flush was requested")

    def make_room(self) -> None:
        with self.exclusive():
            if self._room_made_version == self._catalog.version:
                return
            try:
                self._settle_now("a write needs room")
            except (ArrayFullError, UnavailableError) as error:
                log.warning("cannot make room: %s", error)
            self._room_made_version = self._catalog.version

    def start_scrub(self, reason: str) -> None:
        if self.scrubbing is None:
            self.scrubbing = Job(self._scrub(reason), reason)

    def check(self) -> list[Record]:
        """Scrub to the end, and name what is lost."""
        with closing(self.scrubber.run("a check was requested")) as steps:
            for _ in steps:
                self._check_running()
        with self.exclusive():
            return list(self.scrubber.lost_blocks())

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Background steps give way to whoever waits here."""
        me = threading.get_ident()
        self._waiting.add(me)
        with self._lock:
            self._waiting.discard(me)
            yield

    def stop(self) -> None:
        self.is_stopping = True
        with self.exclusive():
            for job in (self.settling, self.scrubbing):
                if job:
                    job.steps.close()

    def backlog(self) -> Backlog:
        catalog, table, now = self._catalog, self._catalog.stripes, self._array.clock.now()
        with catalog.lock:
            disk_bytes = catalog.placement.disk_bytes
            return Backlog(
                landed_bytes=table.landed_payload_bytes,
                landing_stripes=len(table.landed_at),
                oldest_landed_seconds=now - next(iter(table.landed_at.values()), now),
                quiet_seconds=now - self._writer.written_at,
                landed_share=max(table.landed) / disk_bytes,
                used_share=max(table.used) / disk_bytes,
                landed_overwrites=sum(map(len, catalog.overwrites.values())),
                garbage_bytes=catalog.totals.weight - catalog.totals.live,
                live_bytes=catalog.totals.live,
                width_outdated=self.settler.wanted_width() != table.width,
                settled_seconds_ago=now - self._settled_at,
            )

    def _step(self) -> bool:
        self._catalog.collect()
        self._bookkeeper.remove_dead_files()
        if self._repair_step():
            return True
        if self._array.clock.now() >= self._retry_at:
            if self._bookkeeper.is_due():
                self._bookkeeper.checkpoint()
            self._start_due_jobs()
        job = self.settling or self.scrubbing
        if job:
            self._advance(job)
        return job is not None

    def _repair_step(self) -> bool:
        if self.repairer.step():
            self._is_repairing = True
            return True
        if self._is_repairing:
            self._is_repairing = False
            if chunks := self.repairer.done.total():
                self._array.power.note("repair", f"rebuilt or verified {chunks} chunks")
                self.repairer.done.clear()
                self._bookkeeper.checkpoint()
        return False

    def _start_due_jobs(self) -> None:
        array, power = self._array, self._array.power
        spinning = power.spinning()
        if not self.settling and self._settled_version != self._catalog.version:
            needed = self.settler.disks_needed()
            reason = settle_reason(
                self.backlog(),
                self._catalog.placement,
                all_spinning=needed <= spinning,
                can_afford_wake=power.can_afford_wake(needed),
            )
            if reason:
                self.settling = Job(self._settle(reason, ROUTINE_WASTE), reason)
        if reason := scrub_reason(
            array.clock.now() - self._bookkeeper.scrubbed_at,
            array.options.scrub_interval_seconds,
            all_spinning=self._catalog.stripes.home_disks - power.failed() <= spinning,
        ):
            self.start_scrub(reason)

    def _advance(self, job: Job) -> None:
        is_over = True
        try:
            is_over = next(job.steps, True) is True
        finally:
            if is_over and job is self.settling:
                self.settling = None
            elif is_over:
                self.scrubbing = None

    def _settle_now(self, reason: str) -> None:
        with self.exclusive():
            if self.settling:
                self.settling.steps.close()
            self.settling = Job(self._settle(reason, THOROUGH_WASTE), reason)
            while self.settling:
                self._check_running()
                self._repair_step()
                self._advance(self.settling)

    def _settle(self, reason: str, least_waste: float) -> Generator[None, None, None]:
        writes = self._writer.client_writes
        yield from self.settler.run(reason, least_waste)
        self._settled_at = self._array.clock.now()
        if writes == self._writer.client_writes:
            self._settled_version = self._catalog.version

    def _scrub(self, reason: str) -> Generator[None, None, None]:
        yield from self.scrubber.run(reason)
        self._bookkeeper.scrubbed_at = self._array.clock.now()
        self._bookkeeper.checkpoint()

    def _check_running(self) -> None:
        if self.is_stopping:
            raise UnavailableError("the store is stopping")
