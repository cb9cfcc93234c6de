"""Writing the ledger, and removing the files that it has declared dead.

A stripe is retired in three steps: it leaves the catalog, a ledger without it reaches at least
d disks, and only then do its files go. So an old disk can never bring it back.
"""

import threading
from collections.abc import Callable

from msgspec.structs import replace

from coldspin.disk_sim._disk import Disk, DiskFullError
from coldspin.store._array import Array
from coldspin.store._catalog import Catalog
from coldspin.store._chunk import chunk_path
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._folders import LEDGER
from coldspin.store._format import Ledger, pack, seal

# After a crash, every byte written since the last ledger is verified. These bound that work.
_MAX_UNLISTED_STRIPES = 512
_MAX_UNLISTED_BYTES = 512 << 20


class Bookkeeper:
    def __init__(self, array: Array, catalog: Catalog, ledger: Ledger | None) -> None:
        self.latest = ledger
        self.is_started = False
        self.scrubbed_at = array.clock.now() - (ledger.scrub_age_seconds if ledger else 0)
        self._array = array
        self._catalog = catalog
        self._lock = threading.RLock()
        self._unlisted_stripes = 0
        self._unlisted_bytes = 0
        self._writes_before_ledger: dict[int, int] = {}

    def start(self) -> None:
        """Claim the epoch, so that no id is ever used twice, and then record what was found.

        The claim goes out alone first: a ledger of the new epoch on one disk, and nowhere else,
        could otherwise outrank everything that a later run writes without that disk.
        """
        if self.is_started:
            return
        with self._lock:
            if self.is_started:
                return
            array = self._array
            needed = max(array.distance, array.code.n // 2 + 1)
            claim = self.latest or replace(self._snapshot(), generation=0, segments=[], merges={})
            with array.awake(array.healthy(), "the array is starting"):
                self._write(replace(claim, epoch=self._catalog.epoch), array.healthy, needed)
                self._checkpoint()
            self.is_started = True

    def checkpoint(self) -> None:
        with self._lock:
            self.start()
            self._checkpoint()

    def count(self, payload_bytes: int) -> None:
        self._unlisted_stripes += 1
        self._unlisted_bytes += payload_bytes

    def is_due(self) -> bool:
        return (
            self._unlisted_stripes >= _MAX_UNLISTED_STRIPES
            or self._unlisted_bytes >= _MAX_UNLISTED_BYTES
            or (self.latest is not None and self.latest.faults != self._faults())
        )

    def remove_dead_files(self) -> None:
        """On the disks that spin; the others wait until they do."""
        table, power = self._catalog.stripes, self._array.power

        def remove(disk: Disk) -> None:
            hold = power.hold_spinning([disk.number])
            if hold is None:
                return
            with hold:
                with self._catalog.lock:
                    chunk_ids = list(table.dead[disk.number])
                if chunk_ids:
                    disk.remove(list(map(chunk_path, chunk_ids)))
            with self._catalog.lock:
                dead = table.dead[disk.number]
                table.used[disk.number] -= sum(dead.pop(chunk_id, 0) for chunk_id in chunk_ids)

        if any(table.dead):
            self._array.on_each([disk for disk in power.spinning() if table.dead[disk]], remove)

    def settled_disks(self) -> dict[int, int]:
        """The disks whose chunks have not changed since their ledger, and its generation."""
        table = self._catalog.stripes
        return {
            disk: ledger.generation
            for disk, writes in self._writes_before_ledger.items()
            if (ledger := self._array.ledgers[disk])
            and writes == self._array.chunk_writes[disk]
            and disk in self._array.healthy()
            and not (table.dead[disk] or table.retired[disk])
        }

    def _checkpoint(self) -> None:
        array, table = self._array, self._catalog.stripes
        with self._catalog.index():
            ledger = self._snapshot()
            retired = [list(files) for files in table.retired]
            self._unlisted_stripes = self._unlisted_bytes = 0
        try:
            self._write(ledger, self._spinning_quorum, array.distance)
        except (ArrayFullError, UnavailableError):
            if array.healthy() <= array.power.spinning() or len(array.healthy()) < array.distance:
                raise
            self._write(ledger, array.healthy, array.distance)
        self.latest = ledger
        with self._catalog.lock:
            for disk, chunk_ids in enumerate(retired):
                for chunk_id in table.retired[disk].keys() & chunk_ids:
                    table.dead[disk][chunk_id] = table.retired[disk].pop(chunk_id)
        self.remove_dead_files()

    def _spinning_quorum(self) -> frozenset[int]:
        spinning = self._array.power.spinning()
        order = sorted(self._array.healthy(), key=lambda disk: (disk not in spinning, disk))
        return frozenset(order[: max(len(spinning), self._array.distance)])

    def _write(self, ledger: Ledger, choose: Callable[[], frozenset[int]], needed: int) -> None:
        array = self._array

        def write(disk: Disk) -> None:
            writes = array.chunk_writes[disk.number]
            copy = replace(ledger, disk=disk.number)
            disk.write(LEDGER, [seal(pack(copy))], through=f"{LEDGER}.new")
            array.ledgers[disk.number] = copy
            self._writes_before_ledger[disk.number] = writes

        while True:
            disks = choose()
            with array.awake(disks, "the ledger needs more disks"):
                errors = array.on_each(disks, write)
            is_full = any(isinstance(error, DiskFullError) for error in errors.values())
            if not (is_full and array.environment.ballast.drop()):
                break
        if (written := len(disks) - len(errors)) < needed:
            kind = ArrayFullError if is_full else UnavailableError
            cause = "have room" if is_full else "work"
            raise kind(f"a change needs {needed} disks, and only {written} {cause}")

    def _faults(self) -> dict[int, str]:
        return {disk.number: disk.fault for disk in self._array.disks if disk.fault}

    def _snapshot(self) -> Ledger:
        catalog, table = self._catalog, self._catalog.stripes
        return Ledger(
            array_id=self._array.id,
            disk=0,
            epoch=catalog.epoch,
            generation=catalog.next_id(),
            writing=list(table.writing),
            segments=sorted(table.by_segment),
            merges={
                stripe.id: [segment.id for segment in stripe.segments]
                for stripe in table.by_id.values()
                if stripe.merged
            },
            overwrites=dict(catalog.overwrites),
            missing={disk: sorted(ids) for disk, ids in enumerate(table.missing) if ids},
            faults=self._faults(),
            disk_bytes=catalog.placement.disk_bytes,
            width=table.width,
            scrub_age_seconds=max(0, int(self._array.clock.now() - self.scrubbed_at)),
        )
