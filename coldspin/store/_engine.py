"""One run of the store over one catalog. A new engine takes over if the catalog is rebuilt."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.disk_sim import Bytes
from coldspin.store._errors import NoRoomYetError, OpenError, UnavailableError
from coldspin.store.catalog import NO_SEGMENT, Bookkeeper, IndexFolder
from coldspin.store.format import Contents, Ledger, LedgerCopy
from coldspin.store.layout import WRITE_SHARE
from coldspin.store.members import Array, FolderReport, Roster, leave_note, shortfall
from coldspin.store.reading import Cache, Reads, StripeReader, Tally
from coldspin.store.recovery import load_catalog
from coldspin.store.upkeep import Context, Maintenance, Setbacks, Work
from coldspin.store.writing import Committer, Purpose, RowWriter

log = logging.getLogger("coldspin")

# What a start may spend its time on copying. Repair and settling see to the rest.
_TORN_BYTES = 64 << 20
_LOST_RECORDS_PER_ROW = 1024


class Engine:
    def __init__(
        self,
        array: Array,
        folder: IndexFolder,
        tallies: dict[Work, Tally],
        setbacks: Setbacks,
        cache: Cache | None,
        *,
        distrusts_index: bool = False,
    ) -> None:
        catalog, ledger, salvage_reason = load_catalog(
            array, folder, distrusts_index=distrusts_index
        )
        reader = StripeReader(array, catalog)
        self.catalog = catalog
        self.bookkeeper = Bookkeeper(array, catalog, ledger)
        self.writer = RowWriter(array, catalog, self.bookkeeper)
        self.committer = Committer(array, catalog, self.writer)
        self.reads = Reads(reader, tallies["client"], cache)
        context = Context(array, catalog, self.bookkeeper, reader, self.writer, cache)
        self.maintenance = Maintenance(context, tallies, setbacks)
        # In salvage mode nothing is written, so that disks which come back lose nothing.
        self.salvage_reason = salvage_reason
        self._array = array
        self._folder = folder
        if array.sizes.shrunk:
            self._check_fits()
        if self.salvage_reason:
            log.error("salvage mode, read-only: %s", self.salvage_reason)
        elif not array.options.read_only:
            self._start()
            self._complete_torn(ledger)

    def require_certain(self) -> None:
        if self.salvage_reason:
            raise UnavailableError(
                "the array is in salvage mode, read-only and perhaps incomplete: "
                f"{self.salvage_reason}. Restore the disks, or accept the loss"
            )

    def require_reachable(self, roster: Roster, joining: Iterable[int] = ()) -> None:
        """Before the disks are changed: a ledger with this roster must be able to count."""
        self.require_certain()
        if self.catalog.closed_because:
            raise UnavailableError(self.catalog.closed_because)
        if lack := shortfall(roster.quorums(), self._array.writable().union(joining)):
            raise UnavailableError(f"{lack} can be written. Nothing was changed")

    def is_outdated_by(self, ledger: LedgerCopy | None) -> bool:
        """Whether a disk that comes back with this ledger may know more than the catalog."""
        latest = self.bookkeeper.latest
        is_newer = ledger and ledger.generation > (latest.generation if latest else 0)
        return bool(self.salvage_reason or (is_newer and not self.bookkeeper.is_started))

    def record(self) -> None:
        if not (self.salvage_reason or self._array.options.read_only):
            self.bookkeeper.record()

    def sizes_with(self, reports: Mapping[int, FolderReport]) -> list[int]:
        return self._array.sizes.with_new(reports, self.catalog.stripes.used)

    def next_roster(self, **fields: Any) -> Roster:
        return self._array.roster.changed(revision=self.catalog.ids.next(), **fields)

    def moving(self) -> tuple[int, int] | None:
        """The bytes done and in all, while there is an upgrade, a reshape, a drain or a swap."""
        catalog, roster, copier = self.catalog, self._array.roster, self.maintenance.copier
        if not (roster.job or roster.label.swap or catalog.stripes.outdated):
            return None
        left, total = catalog.outdated_bytes, self.bookkeeper.reshape_bytes
        if roster.job and catalog.roster is not roster:
            left = total
        if (swap := roster.label.swap) and not self._array.is_swapped():
            left += copier.bytes_left() if copier else catalog.stripes.used[swap.disk]
        return max(0, total - left), max(total, left)

    def plan_move(self, more_bytes: int) -> None:
        """The total goes on growing for as long as one move overlaps the next."""
        _, total = self.moving() or (0, 0)
        self.bookkeeper.reshape_bytes = max(0, total + more_bytes)

    def write_piece(self, payload: list[Bytes], contents: Contents) -> None:
        """Write part of an upload. If that needs room, only this upload waits for it."""

        def write(is_last_resort: bool) -> None:
            self.writer.write(payload, contents, Purpose.PUT, is_last_resort=is_last_resort)

        with suppress(NoRoomYetError):
            return write(False)
        return self.maintenance.with_room(write)

    def accept_loss(self) -> None:
        """Make what is known now the truth. Lost blocks stay, as errors, until they are deleted.

        The first ledger makes it final, so their records are written before that.
        """
        catalog = self.catalog
        if lack := shortfall(self._array.roster.quorums(), self._array.writable()):
            raise UnavailableError(
                f"{lack} can be written. Put blank disks in first, with `coldspin disk replace ID`"
            )
        self.bookkeeper.claim()
        while True:
            with catalog.index() as index:
                lost = index.records_in(NO_SEGMENT, limit=_LOST_RECORDS_PER_ROW)
            if not lost:
                break
            records = [replace(record, sequence=catalog.ids.next()) for record in lost]
            self.writer.write([], Contents(records, []), Purpose.ACCEPT_LOSS, is_last_resort=True)
        self.bookkeeper.checkpoint()
        catalog.forget_lost_records()
        with catalog.index():
            catalog.save()
            catalog.use(self._folder.adopt(catalog.database))
        self.salvage_reason, catalog.may_be_outdated = None, False
        catalog.stripes.flaws.version += 1
        self._start()
        # This retires the segments whose contents are lost, or the next crash would find them.
        with suppress(ColdspinError, OSError):
            self.maintenance.flush()

    def close(self, reason: str) -> None:
        catalog, bookkeeper = self.catalog, self.bookkeeper
        self.maintenance.stop()
        self.committer.close(self.maintenance.with_room)
        is_saved = False
        if bookkeeper.is_started and not self.salvage_reason:
            with suppress(ColdspinError, OSError):
                self.writer.open_stripes.close_all()
                while self.maintenance.sealer.step():
                    pass
                bookkeeper.checkpoint()
                with catalog.index():
                    catalog.save(is_stopped=not self.writer.rows_in_hand)
                    catalog.closed_because, is_saved = reason, True
        catalog.close(reason)
        # An abandoned stripe's files must be gone before the next engine could adopt them.
        while self.writer.rows_in_hand:
            self._array.threads.sleep(0.001)
        with bookkeeper.paused():
            if is_saved:
                self._folder.leave_digest(catalog.database)
                table = catalog.stripes
                untidy = {d for d, files in enumerate(table.retired) if files or table.dead[d]}
                leave_note(self._array, untidy)

    def _start(self) -> None:
        for disk, count in self.maintenance.repairer.waiting().items():
            log.warning("disk %d is stale or damaged: %d chunks will be rebuilt", disk, count)
        if not self.bookkeeper.is_started:
            self.bookkeeper.record()

    def _complete_torn(self, ledger: Ledger | None) -> None:
        """A write that a crash cut short is served from now on, so it needs its full protection.

        It could not be completed in place if it is of format 1, or if its disk takes no writes.
        """
        table, healthy = self.catalog.stripes, self._array.healthy()
        lacking = set[int]().union(*(table.missing[disk] for disk in healthy))
        torn, budget = [], _TORN_BYTES
        for stripe in filter(None, map(table.by_id.get, sorted(lacking, reverse=True))):
            is_new = ledger and (ledger.undecided(stripe.id) or stripe.id in ledger.open)
            # An earlier start may have listed such a log, and been cut short itself.
            if is_new or stripe.landing:
                budget -= stripe.segments[0].payload_bytes
                if budget >= 0 or (is_new and stripe.is_legacy):
                    torn.append(stripe)
        if torn and self.bookkeeper.is_started:
            with suppress(ColdspinError, OSError):
                self.maintenance.move_now(torn, "a crash left them incomplete")

    def _check_fits(self) -> None:
        table, sizes = self.catalog.stripes, self._array.sizes
        longest = max((stripe.length for stripe in table.by_id.values()), default=0)
        for disk in sorted(sizes.shrunk):
            used, size = table.used[disk], sizes.by_disk[disk]
            if used > min(size * WRITE_SHARE, size - longest):
                self.catalog.close("the disk size is too small")
                raise OpenError(
                    f"a disk holds {used} bytes and needs {longest} more to compact them, too many "
                    f"for a disk size of {size}; leave out --disk-size, or raise it"
                )
        sizes.shrunk.clear()
