"""Writing the ledger, and removing the files that it has declared dead.

A stripe is retired in three steps: it leaves the catalog, a ledger without it reaches at least
d disks, and only then do its files go. So an old disk can never bring it back.
"""

from collections.abc import Callable

from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.disk_sim._disk import DiskFullError, Files
from coldspin.store._array import Array, raise_shortage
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
        # Why a ledger that must be written has not been. No change is accepted until it is.
        self.setback: str | None = None
        self.scrubbed_at = array.clock.now() - (ledger.scrub_age_seconds if ledger else 0)
        self._array = array
        self._catalog = catalog
        self._lock = array.threads.lock()
        self._is_claimed = False
        self._unlisted_stripes = 0
        self._unlisted_bytes = 0
        self._writes_before_ledger: dict[int, int] = {}

    def make_ready(self) -> None:
        """Before each change: the epoch is claimed, and no ledger is owed."""
        if self.setback or not self.is_started:
            with self._lock:
                if self.setback or not self.is_started:
                    self.checkpoint()

    def claim(self) -> None:
        """Claim the epoch on most disks, so that no id is ever used twice.

        The claim goes out alone first: a ledger of the new epoch on one disk, and nowhere else,
        could otherwise outrank everything that a later run writes without that disk. Each disk
        keeps the ledger that it has, so a claim never makes the disks seem to know more.
        """
        array, epoch = self._array, self._catalog.ids.epoch
        with self._lock:
            if self._is_claimed:
                return
            with self._catalog.index():
                empty = replace(self._snapshot(), generation=0, segments=[], merges={})
            self._write(
                lambda disk: replace(array.ledgers[disk] or empty, epoch=epoch),
                array.writable,
                max(array.distance, array.code.n // 2 + 1),
            )
            self._is_claimed = True

    def checkpoint(self) -> None:
        with self._lock:
            if self.is_started:
                self._checkpoint()
            else:
                with self._array.awake(self._array.writable(), "the array is starting"):
                    self.claim()
                    self._checkpoint()
                self.is_started = True
            self.setback = None

    def record(self) -> None:
        """Write a ledger that safety depends on: now, or else before the next change."""
        with self._lock:
            try:
                self.checkpoint()
            except (ColdspinError, OSError) as error:
                self.setback = f"the ledger cannot be written: {error}"

    def wait_until_idle(self) -> None:
        with self._lock:
            pass

    def count(self, payload_bytes: int) -> None:
        self._unlisted_stripes += 1
        self._unlisted_bytes += payload_bytes

    def is_due(self) -> bool:
        return (
            self.setback is not None
            or self._unlisted_stripes >= _MAX_UNLISTED_STRIPES
            or self._unlisted_bytes >= _MAX_UNLISTED_BYTES
            or (self.latest is not None and self.latest.faults != self._faults())
        )

    def remove_dead_files(self) -> None:
        """On the disks that spin; the others wait until they do."""
        array, catalog, table = self._array, self._catalog, self._catalog.stripes
        if not any(table.dead):
            return
        with catalog.lock:
            usable = array.writable() & array.power.spinning()
            dead = {disk: list(table.dead[disk]) for disk in usable if table.dead[disk]}
        hold = array.power.hold_spinning(dead) if dead else None
        if hold is None:
            return
        with hold:
            errors = array.change_each(
                dead, lambda files: files.remove(list(map(chunk_path, dead[files.number])))
            )
        with catalog.lock:
            for disk in dead.keys() - errors.keys():
                table.used[disk] -= sum(table.dead[disk].pop(chunk, 0) for chunk in dead[disk])

    def settled_disks(self) -> dict[int, int]:
        """The disks whose chunks have not changed since their ledger, and its generation."""
        table = self._catalog.stripes
        return {
            disk: ledger.generation
            for disk, writes in self._writes_before_ledger.items()
            if (ledger := self._array.ledgers[disk])
            and writes == self._array.chunk_writes[disk]
            and disk in self._array.writable()
            and not (table.dead[disk] or table.retired[disk])
        }

    def _checkpoint(self) -> None:
        array, table = self._array, self._catalog.stripes
        with self._catalog.index():
            ledger = self._snapshot()
            retired = [list(files) for files in table.retired]
            self._unlisted_stripes = self._unlisted_bytes = 0
        try:
            self._write(lambda _: ledger, self._spinning_quorum, array.distance)
        except (ArrayFullError, UnavailableError):
            writable = array.writable()
            if writable <= array.power.spinning() or len(writable) < array.distance:
                raise
            self._write(lambda _: ledger, array.writable, array.distance)
        self.latest = ledger
        with self._catalog.lock:
            for disk, chunk_ids in enumerate(retired):
                for chunk_id in table.retired[disk].keys() & chunk_ids:
                    table.dead[disk][chunk_id] = table.retired[disk].pop(chunk_id)
        self.remove_dead_files()

    def _spinning_quorum(self) -> frozenset[int]:
        writable = self._array.writable()
        spinning = self._array.power.spinning() & writable
        order = sorted(writable, key=lambda disk: (disk not in spinning, disk))
        return frozenset(order[: max(len(spinning), self._array.distance)])

    def _write(
        self, ledger_for: Callable[[int], Ledger], choose: Callable[[], frozenset[int]], needed: int
    ) -> None:
        array = self._array

        def write(files: Files) -> None:
            copy = copies[files.number]
            files.replace(LEDGER, [seal(pack(copy))], through=f"{LEDGER}.new")

        while True:
            disks, writes = choose(), list(array.chunk_writes)
            copies = {d: replace(ledger_for(d), disk=d, label=array.labels[d]) for d in disks}
            if len(disks) < needed:
                raise UnavailableError(
                    f"a change needs {needed} disks, and only {len(disks)} can be written"
                )
            with array.awake(disks, "the ledger needs more disks"):
                errors = array.change_each(disks, write)
            for disk in disks - errors.keys():
                array.ledgers[disk] = copies[disk]
                self._writes_before_ledger[disk] = writes[disk]
            is_full = any(isinstance(error, DiskFullError) for error in errors.values())
            if not (is_full and array.environment.ballast.drop()):
                break
        # A blank disk that a shortage left without a ledger would count as absent after a crash.
        raise_shortage(errors)
        if (written := len(disks) - len(errors)) < needed:
            kind = ArrayFullError if is_full else UnavailableError
            cause = "have room" if is_full else "can be written"
            raise kind(f"a change needs {needed} disks, and only {written} {cause}")

    def _faults(self) -> dict[int, str]:
        return {disk.number: disk.fault for disk in self._array.disks if disk.fault}

    def _snapshot(self) -> Ledger:
        catalog, table = self._catalog, self._catalog.stripes
        return Ledger(
            array_id=self._array.id,
            disk=0,
            epoch=catalog.ids.epoch,
            generation=catalog.ids.next(),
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
