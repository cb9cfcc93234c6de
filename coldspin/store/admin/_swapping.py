"""Moving a working disk to a spare folder. One change at a time.

The disk serves from its old folder until the copy is whole. Of two folders that hold one disk, a
start takes that with the newer ledger, so the first ledger on the spare is what swaps them.
"""

import logging
from contextlib import suppress
from functools import partial

from coldspin.disk_sim import Volume
from coldspin.store._engine import Engine
from coldspin.store._errors import DiskConflictError, UnavailableError
from coldspin.store.admin._membership import Membership
from coldspin.store.catalog import take_inventory
from coldspin.store.format import Swap
from coldspin.store.members import (
    Array,
    FolderReport,
    Place,
    let_go,
    make_blank,
    on_each,
    prepare,
)
from coldspin.store.upkeep import Copier, SparePower

log = logging.getLogger("coldspin")


class Swapping:
    def __init__(self, array: Array, engine: Engine) -> None:
        self._array = array
        self._engine = engine

    def begin(self, disk: int, spare: Place) -> None:
        array, engine, (volume, report) = self._array, self._engine, spare
        engine.require_reachable(array.roster)
        if swap := array.roster.label.swap:
            raise DiskConflictError(f"disk {swap.disk} is being swapped; one goes at a time")
        if disk in array.roster.leaving:
            raise DiskConflictError(f"disk {disk} is leaving the array, and needs no spare")
        if array.spare and array.spare.bay.may_still_change:
            raise DiskConflictError(f"a write to {array.spare.bay.name} has not returned")
        self._let_go_of_spare()
        size = Membership(array, engine).sizes_with(disk, report)[disk]
        prepare(array, [(volume, partial(make_blank, label=array.labels[disk]))])
        engine.plan_move(engine.catalog.stripes.used[disk])
        source, source_bytes = array.disks[disk].bay.name, array.sizes.by_disk[disk]
        self._record(Swap(disk, source, source_bytes, volume.name, size))
        log.info("disk %d is copied to %s", disk, volume.name)
        array.power.note("swap", f"it is copied to {volume.name}", disk)

    def is_due(self) -> bool:
        """Whether `step` has something to do."""
        array, work = self._array, self._engine.maintenance
        if not (swap := array.roster.label.swap):
            return array.spare is not None and not array.spare.bay.may_still_change
        if array.is_swapped():
            return bool(array.ledgers[swap.disk]) and swap.disk not in work.repairer.waiting()
        is_copied = work.copier and work.copier.spare is array.spare and work.copier.is_caught_up
        return not array.spare or bool(is_copied)

    def step(self) -> None:
        array, copier = self._array, self._engine.maintenance.copier
        if not (swap := array.roster.label.swap):
            self._let_go_of_spare()
        elif array.is_swapped():
            self._conclude(swap)
        elif array.spare and copier:
            self._switch(swap, copier)
        elif volume := self._volume(swap.target):
            array.spare = array.new_disk(swap.disk, volume, SparePower(array))
        else:
            raise UnavailableError(f"{swap.target} is no longer among the spare folders")

    def _switch(self, swap: Swap, copier: Copier) -> None:
        array, engine, number = self._array, self._engine, swap.disk
        disk, bookkeeper = array.disks[number], engine.bookkeeper
        with (
            engine.maintenance.exclusive(),
            array.awake(array.writable() | {number}, "a swap ends"),
            engine.writer.open_stripes.paused(),
        ):
            engine.maintenance.repairer.stop()
            listing = copier.finish()
            with bookkeeper.paused():
                array.move(number, copier.spare.bay.volume)
                self._let_go_of_spare()
                take_inventory(engine.catalog, {number: listing})
                sizes = list(array.sizes.by_disk)
                sizes[number] = swap.target_bytes
                bookkeeper.resize({number: FolderReport(swap.target)}, sizes)
                Membership(array, engine).put_in_service(
                    number, "swap", f"it is in {swap.target} now"
                )
                bookkeeper.record(everywhere=True)
                # Without a ledger here, a start would go back to the old folder.
                if not array.ledgers[number] and not bookkeeper.setback:
                    disk.stop_writing(f"{swap.target} took no ledger")

    def _conclude(self, swap: Swap) -> None:
        """The old folder is emptied only if the new one lacks nothing."""
        array, number, catalog = self._array, swap.disk, self._engine.catalog
        self._engine.bookkeeper.make_ready()
        is_whole = number in array.writable() and not catalog.stripes.missing[number]
        if ledger := array.ledgers[number]:
            array.replaced_at[number] = ledger.generation
        if is_whole and (old := self._volume(swap.source)):
            with suppress(OSError):
                empty = partial(let_go, identity=(array.id, number), retire=True)
                on_each([(old, empty)], array.options, array.environment)
        self._record(None)
        advice = "can be pulled" if is_whole else "is left as it is, since the new one is not whole"
        log.info("disk %d is in %s; %s %s", number, swap.target, swap.source, advice)
        array.power.note("swap", f"{swap.source} {advice}", number)

    def _record(self, swap: Swap | None) -> None:
        self._engine.bookkeeper.change(self._engine.next_roster(swap=swap))

    def _let_go_of_spare(self) -> None:
        spare, self._array.spare = self._array.spare, None
        if spare:
            spare.bay.close("the copy has ended")

    def _volume(self, name: str) -> Volume | None:
        environment = self._array.environment
        volumes = (*environment.spares(), *environment.volumes(0))
        return next((volume for volume in volumes if volume.name == name), None)
