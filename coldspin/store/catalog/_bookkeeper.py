"""Writing the ledger, and removing the files that it has declared dead (invariants 6 and 7).

The index is synced before each ledger, so one that is older than the newest ledger is an old copy.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.disk_sim import DiskFullError, Files
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._invariants import Invariant
from coldspin.store.catalog._catalog import Catalog
from coldspin.store.format import (
    MAX_UNLISTED_STRIPES,
    Ledger,
    LedgerCopy,
    chunk_path,
    pack,
    write_ledger,
)
from coldspin.store.members import (
    LEDGER,
    Array,
    FolderReport,
    Joining,
    Quorum,
    Roster,
    raise_shortage,
    shortfall,
)

# After a power cut and the loss of the index, what was written since the ledger is verified.
_MAX_UNLISTED_RECORDS = 10_000
_MAX_UNLISTED_BYTES = 4 << 30
# Past this many files written since a disk's own ledger, a start lists the disk instead.
_MAX_RECENT_FILES = 1024


@dataclass
class _Held:
    """The last ledger that reached a disk, and the files written there since."""

    generation: int
    written: set[int]


class Bookkeeper:
    def __init__(self, array: Array, catalog: Catalog, ledger: Ledger | None) -> None:
        self.latest = ledger
        self.is_started = False
        # Why a ledger that must be written has not been. No change is accepted until it is.
        self.setback: str | None = None
        self.scrubbed_at = array.clock.now() - (ledger.scrub_age_seconds if ledger else 0)
        # What the present or the last upgrade, reshape, drain or swap had to move in all.
        self.reshape_bytes = max(catalog.outdated_bytes, ledger.reshape_bytes if ledger else 0)
        self._array = array
        self._catalog = catalog
        self._lock = array.threads.lock()
        self._is_claimed = False
        self._unlisted_records = self._unlisted_bytes = 0
        self._held: dict[int, _Held] = {}

    def stripes_left(self) -> int:
        """How many may be begun before the next ledger."""
        if not (self.is_started and self.latest):
            return 0
        return self.latest.next_stripe + MAX_UNLISTED_STRIPES - self._catalog.ids.next_stripe

    def make_ready(self) -> None:
        """Before each change: the epoch is claimed, no ledger is owed, and a stripe may begin."""
        if self.setback or self.stripes_left() <= 0:
            with self._lock:
                if self.setback or self.stripes_left() <= 0:
                    self.checkpoint()

    def claim(self) -> None:
        """Claim the epoch on most disks, so that no id is ever used twice.

        The claim goes out alone first: a ledger of the new epoch on one disk, and nowhere else,
        could otherwise outrank everything that a later run writes without that disk. Each disk
        keeps the ledger that it has, so a claim never makes the disks seem to know more.
        """
        array, epoch = self._array, self._catalog.ids.epoch
        with self._lock, array.awake(array.needed_to_start(), "the array is starting"):
            if self._is_claimed:
                return
            # From here on a release that knows only an older format must refuse the array.
            array.mend_labels()
            bare = LedgerCopy(array.id, 0, epoch, b"")
            self._write(
                lambda disk: replace(array.ledgers[disk] or bare, epoch=epoch),
                array.needed_to_start,
                array.roster.quorums(),
            )
            self._is_claimed = True

    def checkpoint(self, *, everywhere: bool = False) -> None:
        with self._lock:
            roster = self._array.roster
            everywhere |= roster is not self._catalog.roster
            if self.is_started:
                self._checkpoint(everywhere)
            else:
                with self._array.awake(self._array.needed_to_start(), "the array is starting"):
                    self.claim()
                    # A crash may have left a new code on a few disks only.
                    self._checkpoint(everywhere or roster.label.joint)
                self.is_started = True
            self.setback = None

    def change(self, roster: Roster, joining: Sequence[Joining] = ()) -> None:
        """Writes go by the new roster only once a ledger has brought it to all the disks."""
        with self._lock:
            with self._catalog.lock:
                self._catalog.stripes.grow(roster.count)
            self._array.use(roster, joining)
            self.record()

    def resize(self, reports: Mapping[int, FolderReport], sizes: list[int]) -> None:
        """For disks that are new, or in other folders. The next ledger remembers it."""
        with self._lock:
            self._array.sizes.take(reports, sizes)
            placed = self._catalog.placement.sizes
            if any(old and old != new for old, new in zip(placed, sizes, strict=False)):
                self._catalog.follow(self._catalog.roster)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No other thread writes a ledger."""
        with self._lock:
            yield

    def record(self, *, everywhere: bool = False) -> None:
        """Write a ledger that safety depends on: now, or else before the next change."""
        with self._lock:
            try:
                self.checkpoint(everywhere=everywhere)
            except (ColdspinError, OSError) as error:
                self.setback = f"the ledger cannot be written: {error}"

    def count(self, records: int, payload_bytes: int) -> None:
        self._unlisted_records += records
        self._unlisted_bytes += payload_bytes

    def is_due(self) -> bool:
        return (
            self.setback is not None
            or self.stripes_left() <= MAX_UNLISTED_STRIPES // 4
            or self._unlisted_records >= _MAX_UNLISTED_RECORDS
            or self._unlisted_bytes >= _MAX_UNLISTED_BYTES
            or (self.latest is not None and self.latest.faults != self._faults())
            or self._is_any_disk_without()
        )

    def remove_dead_files(self) -> None:
        """On the disks that spin; the others wait until they do."""
        array, catalog, table = self._array, self._catalog, self._catalog.stripes
        if not any(table.dead):
            return
        with catalog.lock:
            usable = array.writable() & array.power.spinning()
            dead = {disk: list(table.dead[disk]) for disk in usable if table.dead[disk]}
            is_needed = any(table.live_files(disk, table.dead[disk].keys()) for disk in dead)
            Invariant.LEDGER_BEFORE_REMOVAL.require(not is_needed, "a live chunk would be removed")
        hold = array.power.hold_spinning(dead) if dead else None
        if hold is None:
            return
        with hold:
            errors = array.change_each(
                dead, lambda files: files.remove(list(map(chunk_path, dead[files.number])))
            )
        for disk in dead.keys() - errors.keys():
            with catalog.lock:
                table.used[disk] -= sum(table.dead[disk].pop(chunk, 0) for chunk in dead[disk])
                table.removals += 1

    def _checkpoint(self, everywhere: bool) -> None:
        array, catalog, table = self._array, self._catalog, self._catalog.stripes
        ledger, retired, inventories = self._snapshot()
        packed = pack(ledger)
        catalog.save(packed)
        catalog.sync()
        copy = LedgerCopy(array.id, 0, catalog.ids.epoch, b"", ledger.generation, packed=packed)
        reached = self._send(copy, everywhere)
        self.latest = ledger
        # The ledger counts, whatever has become of the index meanwhile.
        with suppress(ColdspinError):
            catalog.confirm(ledger.generation)
        if catalog.roster is not array.roster:
            catalog.follow(array.roster)
        for disk, chunk_ids in enumerate(retired):
            with catalog.lock:
                if disk in reached and table.inventories[disk] == inventories[disk]:
                    self._held[disk] = _Held(ledger.generation, set())
                for chunk_id in table.retired[disk].keys() & chunk_ids:
                    table.dead[disk][chunk_id] = table.retired[disk].pop(chunk_id)
        self.remove_dead_files()

    def _send(self, copy: LedgerCopy, everywhere: bool) -> frozenset[int]:
        array, roster = self._array, self._array.roster
        if everywhere:
            return self._write(lambda _: copy, array.writable, roster.quorums())
        quorums = [Quorum(roster.members, roster.distance)]
        try:
            return self._write(lambda _: copy, self._spinning_quorum, quorums)
        except (ArrayFullError, UnavailableError):
            writable = array.writable()
            if writable <= array.power.spinning() or len(writable) < roster.distance:
                raise
            return self._write(lambda _: copy, array.writable, quorums)

    def _spinning_quorum(self) -> frozenset[int]:
        writable = self._array.writable()
        spinning = self._array.power.spinning() & writable
        order = sorted(writable, key=lambda disk: (disk not in spinning, disk))
        return frozenset(order[: max(len(spinning), self._array.roster.distance)])

    def _write(
        self,
        copy_for: Callable[[int], LedgerCopy],
        choose: Callable[[], frozenset[int]],
        quorums: Sequence[Quorum],
    ) -> frozenset[int]:
        """Returns the disks that it reached."""
        array = self._array

        def write(files: Files) -> None:
            files.replace(LEDGER, [write_ledger(copies[files.number])], through=f"{LEDGER}.new")

        while True:
            disks = choose()
            if lack := shortfall(quorums, disks):
                raise UnavailableError(f"{lack} can be written")
            copies = {d: replace(copy_for(d), disk=d, label=array.labels[d]) for d in disks}
            with array.awake(disks, "the ledger needs more disks"):
                errors = array.change_each(disks, write)
            for disk in (reached := disks - errors.keys()):
                array.ledgers[disk] = copies[disk]
            is_full = any(isinstance(error, DiskFullError) for error in errors.values())
            if not (is_full and array.environment.space_reserve.drop()):
                break
        # A blank disk that a shortage left without a ledger would count as absent after a crash.
        raise_shortage(errors)
        if lack := shortfall(quorums, reached):
            kind = ArrayFullError if is_full else UnavailableError
            cause = "have room" if is_full else "can be written"
            raise kind(f"{lack} {cause}")
        return frozenset(reached)

    def _is_any_disk_without(self) -> bool:
        """One that had no room for its first ledger would count as absent after a crash."""
        array = self._array
        bare = {d for d, copy in enumerate(array.ledgers) if not (copy and copy.generation)}
        able = bare and bare & array.writable() & array.power.spinning()
        return any(not array.disks[disk].full_because for disk in able)

    def _faults(self) -> dict[int, str]:
        return {disk.number: disk.fault for disk in self._array.disks if disk.fault}

    def _snapshot(self) -> tuple[Ledger, list[list[int]], list[int]]:
        """The ledger, and for each disk its retired files and its count of inventories."""
        array, catalog, table = self._array, self._catalog, self._catalog.stripes
        # Only copied under the lock: on a full shelf, going through them takes a while.
        with catalog.index() as index:
            stripes, healthy = list(table.by_id.values()), array.healthy()
            retired = [list(files) for files in table.retired]
            dead = [list(files) for files in table.dead]
            missing = {disk: list(ids) for disk, ids in enumerate(table.missing) if ids}
            written, table.written = table.written, {}
            inventories = list(table.inventories)
            self._unlisted_records = self._unlisted_bytes = 0
            witnesses, flaws = catalog.witnesses, table.flaws
            flaws.corrupt_blobs -= {blob for blob in flaws.corrupt_blobs if not index.part(blob)}
            witnesses.trim(table.unsealed)
            ledger = Ledger(
                generation=catalog.ids.next(),
                next_stripe=catalog.ids.next_stripe,
                writing=list(table.writing),
                segments=[],
                merges={},
                unsealed={each: table.by_id[each].length for each in table.unsealed},
                open=sorted(table.open),
                overwrites={each: list(keys) for each, keys in witnesses.by_segment.items()},
                missing={},
                faults=self._faults(),
                dead=[],
                held={},
                disk_bytes=array.sizes.default,
                width=table.width,
                scrub_age_seconds=max(0, int(array.clock.now() - self.scrubbed_at)),
                reshape_bytes=self.reshape_bytes,
                replaced_at=dict(array.replaced_at),
                folders=array.last_folders(),
                sizes=tuple(array.sizes.by_disk[: array.roster.count]),
                overwrites_listed_from=witnesses.listed_from,
                wrong={s: list(each) for s, each in flaws.wrong.items() if s in table.by_id},
                corrupt_blobs=sorted(flaws.corrupt_blobs),
            )
        for disk, held in list(self._held.items()):
            held.written.update(each for each, disks in written.items() if disk in disks)
            copy = array.ledgers[disk]
            is_known = disk in healthy and copy and copy.generation >= held.generation
            if not is_known or len(held.written) > _MAX_RECENT_FILES:
                del self._held[disk]
        ledger = replace(
            ledger,
            segments=sorted([segment.id for stripe in stripes for segment in stripe.segments]),
            merges={s.id: [each.id for each in s.segments] for s in stripes if s.merged},
            missing={disk: sorted(ids) for disk, ids in missing.items()},
            dead=sorted({each for disk in healthy for each in retired[disk] + dead[disk]}),
            held={disk: (h.generation, sorted(h.written)) for disk, h in self._held.items()},
        )
        return ledger, retired, inventories
