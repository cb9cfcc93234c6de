"""Taking disks out of service and bringing them back. One change at a time.

A disk serves again only once the catalog knows what it lacks, so a change that fails half way
leaves it failed, never counted as whole.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from coldspin.disk_sim import NO_RESOURCES, DiskUnavailableError, Files, Job, Volume
from coldspin.store._engine import Engine
from coldspin.store._errors import DiskConflictError
from coldspin.store.catalog import find_lost_chunks, list_chunks, take_inventory
from coldspin.store.format import FOLDER, Stripe, files_of
from coldspin.store.members import (
    LABEL,
    Array,
    FolderReport,
    Place,
    durable_chunks,
    examine,
    examine_and_weigh,
    make_blank,
    newest_label,
    raise_shortage,
    stored_chunks,
)

T = TypeVar("T")

_POLL_SECONDS = 0.05
_MAX_PROBE_BYTES = 1 << 20
_LATER_ROSTER = "it knows of a later code or set of disks; restart the daemon"


class Membership:
    def __init__(self, array: Array, engine: Engine) -> None:
        self._array = array
        self._engine = engine
        # Set if a disk came back that may know more than the catalog does.
        self.needs_reload = False

    def fail(self, disk: int) -> None:
        if disk in self._array.healthy() or self._array.disks[disk].may_return:
            self._array.disks[disk].fail("failed by the operator")

    def restore(self, disk: int) -> None:
        array = self._array
        if disk not in array.roster.members:
            raise DiskConflictError(f"disk {disk} was drained; `replace` puts a blank one in")
        if disk not in array.healthy():
            self._bring_in(disk, "restore", "restored by the operator")
        elif self._takes_no_writes(disk):
            with array.awake([disk], "it is tried for writing"):
                if not self._try_writing(disk):
                    problem = array.power.unwritable().get(disk, array.disks[disk].full_because)
                    raise DiskConflictError(f"disk {disk} still cannot be written: {problem}")

    def own_place(self, disk: int) -> Place:
        """Its folder, if that may be erased."""
        array, bay = self._array, self._array.disks[disk].bay
        report = self._outcome(disk, "replaced", bay.read(examine_and_weigh))
        if report.is_unreadable:
            raise DiskConflictError(f"disk {disk} cannot be replaced: {report.problem}")
        if report.identity not in (None, (array.id, disk)):
            raise DiskConflictError(
                f"disk {disk} cannot be replaced: {report.name} holds another disk; "
                "move that away first"
            )
        return bay.volume, report

    def replace(self, disk: int, *, force: bool, spare: Place | None = None) -> None:
        """With a spare, the old folder is not touched, and not asked either."""
        array = self._array
        swap = array.roster.label.swap
        if swap and swap.disk == disk and disk in array.healthy() and not array.is_swapped():
            raise DiskConflictError(
                f"disk {disk} is being copied to {swap.target}; let that end, or call it off"
            )
        with array.awake([disk], "it is to be replaced"):
            volume, report = spare or self.own_place(disk)
            self.sizes_with(disk, report)
            self._take_out_to_erase(disk, force, is_asked=not spare)
        # With the fault in the ledger, a crash from here on leaves the disk failed.
        self._engine.record()
        if swap and swap.disk == disk and not self._engine.salvage_reason:
            self._engine.bookkeeper.change(self._engine.next_roster(swap=None))
        generation = max((copy.generation for copy in array.ledgers if copy), default=0)
        if spare:
            array.move(disk, volume)
        self._wait_for_late_changes(disk, "replaced")
        array.ledgers[disk] = None
        self._change(disk, "replaced", lambda volume: make_blank(volume, array.labels[disk]))
        array.replaced_at[disk] = generation + 1
        self._bring_in(disk, "replace", f"replaced by {volume.name if spare else 'a blank disk'}")

    def sizes_with(self, disk: int, report: FolderReport) -> list[int]:
        """All the sizes, with this folder for the disk. Refuses one that is too small."""
        array, catalog = self._array, self._engine.catalog
        sizes = self._engine.sizes_with({disk: report})
        if sizes[disk] < array.sizes.by_disk[disk] and disk not in array.roster.leaving:
            placement = array.placement_for(array.roster, sizes)
            used = catalog.stripes.used[disk]
            if used > placement.limits[disk].write or not placement.holds(catalog.totals.live, 0):
                raise DiskConflictError(
                    f"{report.name} takes {sizes[disk]} bytes, too few to stand in for disk "
                    f"{disk}, which holds {used}; use a larger one, or drain the disk first"
                )
        return sizes

    def put_in_service(self, number: int, kind: str, reason: str) -> None:
        """The catalog must know what it lacks."""
        power, disk = self._array.power, self._array.disks[number]
        with self._engine.catalog.lock:
            disk.fault, disk.may_return, disk.full_because = None, False, None
            if number in power.failed():
                power.restore(number, kind, reason)
            else:
                power.set_unwritable(number, None)
                power.note(kind, reason, number)

    def patients(self) -> Iterator[int]:
        """The disks that were out for a reason that may have passed, and are due for a try."""
        array, now = self._array, self._array.threads.now()
        for disk in array.disks:
            if disk.number not in array.roster.members or not disk.retry.is_due(now):
                continue
            # One that sleeps is not woken for this.
            may_write = self._takes_no_writes(disk.number) and array.power.is_spinning(disk.number)
            if (disk.may_return and not disk.bay.is_stuck) or (
                may_write and not self._engine.salvage_reason
            ):
                yield disk.number

    def try_again(self, disk: int) -> None:
        array = self._array
        if disk not in self.patients():
            return
        array.disks[disk].retry.set_back(array.threads.now())
        if disk not in array.healthy():
            with suppress(DiskConflictError):
                self._bring_in(disk, "restore", "it answers again")
        elif hold := array.power.hold_spinning([disk]):
            with hold:
                self._try_writing(disk)

    def _takes_no_writes(self, disk: int) -> bool:
        return disk in self._array.power.unwritable() or bool(self._array.disks[disk].full_because)

    def _try_writing(self, disk: int) -> bool:
        array, probe = self._array, f"{FOLDER}/probe.new"
        size = min(self._engine.catalog.placement.full_chunk_bytes, _MAX_PROBE_BYTES)

        def write(files: Files) -> None:
            files.make_folder(FOLDER)
            files.replace(LABEL, [array.labels[disk]], through=f"{LABEL}.new")
            files.begin_temporary(probe, [])
            try:
                files.append(probe, 0, [bytes(size)])
            finally:
                files.remove([probe])

        if errors := array.change_each([disk], write):
            raise_shortage(errors)
            return False
        array.disks[disk].note_full(None)
        if disk not in array.power.unwritable():
            return True
        self._engine.writer.open_stripes.close_on(disk)
        take_inventory(self._engine.catalog, list_chunks(array, {disk: None}))
        array.power.set_unwritable(disk, None)
        self._engine.record()
        return disk in array.writable()

    def _take_out_to_erase(self, disk: int, force: bool, *, is_asked: bool) -> None:
        array, catalog = self._array, self._engine.catalog
        held: Collection[int] = ()
        if not force and is_asked:
            held = self._outcome(disk, "replaced", array.disks[disk].bay.read(stored_chunks))
        elif not force:
            with catalog.lock:
                held = {*catalog.stripes.by_id, *catalog.stripes.by_segment}
        if held:
            # The others and their chunks must be there in fact, not just at the last look.
            others = array.healthy() - {disk}
            with array.awake(others, "a disk is to be replaced"):
                array.check_present(others)
                find_lost_chunks(array, catalog, others)
        # Most of the stripes are weighed without the lock, and under it only what has changed.
        with catalog.lock:
            stripes, state = list(catalog.stripes.by_id.values()), self._state()
        is_needed = not force and self._depends_on(disk, held, stripes)
        known = {stripe.id for stripe in stripes}
        with catalog.lock:
            table = catalog.stripes
            ids = table.by_id.keys() - known if state == self._state() else table.by_id
            newer = [*map(table.by_id.__getitem__, ids), *table.writing.values()]
            if is_needed or (not force and self._depends_on(disk, held, newer)):
                raise DiskConflictError(
                    f"disk {disk} holds data that the other disks cannot rebuild; restore "
                    "failed disks first, or force the replacement and lose that data"
                )
            array.disks[disk].fail("it is being replaced")

    def _state(self) -> object:
        return self._engine.catalog.stripes.damage_reports, self._array.power.failed()

    def _depends_on(self, disk: int, held: Collection[int], stripes: Iterable[Stripe]) -> bool:
        """A damaged chunk counts too: it may have the last copy of its other runs."""
        array, catalog = self._array, self._engine.catalog
        table, failed = catalog.stripes, array.power.failed()
        if self._engine.salvage_reason or catalog.closed_because:
            return bool(held)
        behind = [each for each, ids in enumerate(table.missing) if ids]
        if len({disk, *failed, *behind}) < array.roster.least_distance:
            return False
        patterns = {}
        for stripe in stripes:
            # A working disk may have been given chunks since it was listed.
            is_written = disk not in failed and stripe.id not in table.missing[disk]
            if any(disk in on and (is_written or at in held) for at, _, on in files_of(stripe)):
                lost = failed | {disk, *(d for d in behind if stripe.id in table.missing[d])}
                patterns[array.shape_of(stripe), lost] = stripe
        return not all(array.can_recover(stripe, lost) for (_, lost), stripe in patterns.items())

    def _bring_in(self, number: int, kind: str, reason: str) -> None:
        array, catalog, disk = self._array, self._engine.catalog, self._array.disks[number]

        def look(volume: Volume) -> tuple[FolderReport, dict[int, int]]:
            report = examine(volume)
            is_ours = report.identity == (array.id, number)
            return report, durable_chunks(volume) if is_ours else {}

        # No row may follow in a stripe that it was part of: the listing would not show that row.
        self._engine.writer.open_stripes.close_on(number)
        self._wait_for_late_changes(number, "restored")
        report, listing = self._change(number, "restored", look)
        if report.identity != (array.id, number):
            problem = report.problem or f"{report.name} holds another disk"
            if disk.may_return and not report.is_unreadable:
                disk.fail(problem, lasting=False)
            raise DiskConflictError(
                f"disk {number} cannot be restored: {problem}; put the disk back, or replace it"
            )
        is_outdated = self._engine.is_outdated_by(report.ledger)
        if is_outdated and self._knows_later_roster(report):
            disk.fail(_LATER_ROSTER, lasting=False)
            raise DiskConflictError(f"disk {number} cannot be restored now: {_LATER_ROSTER}")
        self.needs_reload = is_outdated
        take_inventory(catalog, {number: listing})
        if not (listing or report.ledger):
            self._engine.bookkeeper.resize({number: report}, self.sizes_with(number, report))
        with catalog.lock:
            array.note_report(number, report)
            self.put_in_service(number, kind, reason)
        if not self.needs_reload:
            self._engine.record()

    def _knows_later_roster(self, report: FolderReport) -> bool:
        array, label = self._array, self._array.roster.label
        ledgers = filter(None, [*array.ledgers, report.ledger])
        return newest_label([label, report.label or label], ledgers).revision != label.revision

    def _wait_for_late_changes(self, disk: int, verb: str) -> None:
        """A call that was given up could otherwise undo what comes after it."""
        threads, bay = self._array.threads, self._array.disks[disk].bay
        deadline = threads.now() + self._array.options.disk_timeout
        while bay.may_still_change:
            if threads.now() > deadline:
                raise DiskConflictError(
                    f"disk {disk} cannot be {verb}: a write to {bay.name} has not returned; "
                    "detach the old disk, so that it does"
                )
            threads.sleep(_POLL_SECONDS)

    def _change(self, disk: int, verb: str, action: Callable[[Volume], T]) -> T:
        return self._outcome(disk, verb, self._array.disks[disk].bay.change(action))

    @staticmethod
    def _outcome(disk: int, verb: str, job: Job[T]) -> T:
        try:
            return job.result()
        except (OSError, DiskUnavailableError) as error:
            if isinstance(error, OSError) and error.errno in NO_RESOURCES:
                raise
            raise DiskConflictError(f"disk {disk} cannot be {verb}: {error}") from None
