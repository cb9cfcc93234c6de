"""One run of the store over one catalog. A new engine takes over if the catalog is rebuilt."""

import logging
from contextlib import suppress

from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.disk_sim._volume import Bytes
from coldspin.store._array import Array
from coldspin.store._block_reader import Reads
from coldspin.store._bookkeeper import Bookkeeper
from coldspin.store._catalog import NO_SEGMENT
from coldspin.store._committer import Committer
from coldspin.store._errors import NoRoomYetError, OpenError, UnavailableError
from coldspin.store._format import Contents, Ledger
from coldspin.store._index_folder import IndexFolder, Summary
from coldspin.store._loading import load_catalog
from coldspin.store._maintenance import Maintenance, Work
from coldspin.store._placement import WRITE_SHARE
from coldspin.store._segment_writer import Purpose, SegmentWriter
from coldspin.store._setbacks import Setbacks
from coldspin.store._stripe_reader import StripeReader, Tally

log = logging.getLogger("coldspin")


class Engine:
    def __init__(
        self, array: Array, folder: IndexFolder, tallies: dict[Work, Tally], setbacks: Setbacks
    ) -> None:
        ledger = array.newest_ledger()
        catalog, doubt = load_catalog(array, folder, ledger)
        reader = StripeReader(array, catalog)
        self.catalog = catalog
        self.bookkeeper = Bookkeeper(array, catalog, ledger)
        self.writer = SegmentWriter(array, catalog, self.bookkeeper)
        self.committer = Committer(array, catalog, self.writer)
        self.reads = Reads(array, catalog, reader, tallies["client"])
        self.maintenance = Maintenance(
            array, catalog, reader, self.writer, self.bookkeeper, tallies, setbacks
        )
        # In salvage mode nothing is written, so that disks which come back lose nothing.
        self.doubt = doubt
        self._array = array
        self._folder = folder
        if ledger and catalog.placement.disk_bytes < ledger.disk_bytes:
            self._check_fits()
        if self.doubt:
            log.error("salvage mode, read-only: %s", self.doubt)
        elif not array.options.read_only:
            self._start()

    def require_certain(self) -> None:
        if self.doubt:
            raise UnavailableError(
                f"the array is in salvage mode, read-only and perhaps incomplete: {self.doubt}. "
                "Restore the disks, or accept the loss"
            )

    def is_outdated_by(self, ledger: Ledger | None) -> bool:
        """Whether a disk that comes back with this ledger may know more than the catalog."""
        latest = self.bookkeeper.latest
        is_newer = ledger and ledger.generation > (latest.generation if latest else 0)
        return bool(self.doubt or (is_newer and not self.bookkeeper.is_started))

    def record(self) -> None:
        if not (self.doubt or self._array.options.read_only):
            self.bookkeeper.record()

    def write_piece(self, payload: list[Bytes], contents: Contents) -> None:
        """Write part of an upload. If that needs room, only this upload waits for it."""
        try:
            return self.writer.write(payload, contents, Purpose.PUT)
        except NoRoomYetError:
            pass
        return self.maintenance.with_room(
            lambda: self.writer.write(payload, contents, Purpose.PUT, is_last_resort=True)
        )

    def accept_loss(self) -> None:
        """Make what is known now the truth. Lost blocks stay, as errors, until they are deleted.

        The first ledger makes it final, so their records are written before that.
        """
        catalog = self.catalog
        self.bookkeeper.claim()
        with catalog.index() as index:
            lost = index.records_in(NO_SEGMENT)
        if lost:
            records = [replace(record, sequence=catalog.ids.next()) for record in lost]
            self.writer.write([], Contents(records, []), Purpose.ACCEPT_LOSS, is_last_resort=True)
        self.bookkeeper.checkpoint()
        with catalog.index() as index:
            index.drop_segment(NO_SEGMENT)
            catalog.swap_index(self._folder.adopt_scratch(index))
        self.doubt = None
        self._start()
        # This retires the segments whose contents are lost, or the next crash would find them.
        with suppress(ColdspinError, OSError):
            self.maintenance.flush()

    def close(self, reason: str) -> None:
        catalog, bookkeeper = self.catalog, self.bookkeeper
        self.maintenance.stop()
        self.committer.close(self.maintenance.with_room)
        summary = None
        if bookkeeper.is_started and not self.doubt:
            with suppress(ColdspinError, OSError):
                summary = self._summarise()
        catalog.close(reason)
        # An abandoned stripe's files must be gone before the next engine could adopt them.
        while self.writer.stripes_in_hand:
            self._array.threads.sleep(0.001)
        bookkeeper.wait_until_idle()
        if summary and catalog.version == summary[1]:
            self._folder.write_summary(summary[0])

    def _start(self) -> None:
        for disk, count in self.maintenance.repairer.waiting().items():
            log.warning("disk %d is stale or damaged: %d chunks will be rebuilt", disk, count)
        if not self.bookkeeper.is_started:
            self.bookkeeper.record()

    def _check_fits(self) -> None:
        used = max(self.catalog.stripes.used)
        if used > self.catalog.placement.disk_bytes * WRITE_SHARE:
            self.catalog.close("the disk size is too small")
            raise OpenError(
                f"a disk holds {used} bytes, too many for a disk size of "
                f"{self.catalog.placement.disk_bytes}; leave out --disk-size, or raise it"
            )

    def _summarise(self) -> tuple[Summary, int] | None:
        """The summary, and the catalog version that it is true of."""
        catalog, bookkeeper = self.catalog, self.bookkeeper
        catalog.collect(stopping=True)
        version = catalog.version
        bookkeeper.checkpoint()
        if bookkeeper.latest is None or bookkeeper.latest.writing:
            return None
        summary = Summary(
            self._array.id,
            catalog.ids.epoch,
            bookkeeper.latest.generation,
            list(catalog.stripes.by_id.values()),
            catalog.usage,
            catalog.totals,
            bookkeeper.settled_disks(),
        )
        return summary, version
