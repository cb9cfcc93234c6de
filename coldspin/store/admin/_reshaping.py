"""Giving the array another code, layout or set of disks. The moving itself is settling.

A new roster makes stripes outdated, and settling moves them. Once none is left, another roster
drops the earlier codes and the disks that leave. One change at a time.
"""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from coldspin.codecs import Code, InvalidCodeError
from coldspin.store._engine import Engine
from coldspin.store._errors import ArrayFullError, DiskConflictError, OpenError
from coldspin.store.format import Layout, write_ledger
from coldspin.store.members import (
    Array,
    Joining,
    Place,
    Roster,
    free_places,
    let_go,
    make_blank,
    on_each,
    prepare,
    storable,
)

log = logging.getLogger("coldspin")


@dataclass(frozen=True)
class Outlook:
    """What a reshape or a drain comes to."""

    code: Code
    layout: Layout
    joining_folders: list[str]
    leaving_disks: list[int]
    move_bytes: int
    capacity_bytes: int
    # Further ones, at every moment on the way.
    failures_survived: int


class Reshaping:
    def __init__(self, array: Array, engine: Engine) -> None:
        self._array = array
        self._engine = engine
        self._catalog = engine.catalog

    def reshape(self, code: Code | None, layout: Layout | None, *, is_trial: bool) -> Outlook:
        old = self._array.roster
        try:
            code = old.code if code is None or code == old.code else storable(code, code.name)
        except OpenError as error:
            raise InvalidCodeError(str(error)) from None
        layout = layout or old.label.layout
        if (code, layout) == (old.code, old.label.layout):
            return self._outlook(old, self._array.sizes.by_disk, {})
        is_same_layout = layout == old.label.layout
        new = self._engine.next_roster(
            code=code.to_dict(),
            layout=layout,
            reshaped=True,
            joint=True,
            earlier_codes=tuple(each.to_dict() for each in dict.fromkeys(old.codes)),
            moves_below=old.label.moves_below if is_same_layout else self._catalog.ids.next_stripe,
        )
        what = f"the array moves to {code.name} and the {layout} layout"
        return self._begin(new, self._places_for(new), what, is_trial)

    def drain(self, disk: int, *, is_trial: bool) -> Outlook:
        old = self._array.roster
        if disk not in old.members - old.leaving:
            return self._outlook(old, self._array.sizes.by_disk, {})
        new = self._engine.next_roster(draining=tuple(sorted({*old.label.draining, disk})))
        return self._begin(new, {}, f"disk {disk} is drained", is_trial)

    def keep(self, disk: int) -> None:
        """Call off the disk's drain or swap."""
        array, label = self._array, self._array.roster.label
        if disk in label.draining:
            self._change(
                self._engine.next_roster(draining=tuple(d for d in label.draining if d != disk))
            )
        elif label.swap and label.swap.disk == disk and not array.is_swapped():
            self._change(self._engine.next_roster(swap=None))
        else:
            raise DiskConflictError(f"disk {disk} is being neither drained nor copied")
        array.power.note("keep", "it stays as it is", disk)

    def rejoin(self, disk: int, place: Place) -> None:
        """Put a blank disk in the place of one that was drained."""
        array, (_, report) = self._array, place
        new = self._engine.next_roster(
            drained=tuple(d for d in array.roster.label.drained if d != disk)
        )
        self._engine.require_reachable(new, [disk])
        joining = self._make_blank({disk: place})
        self._engine.bookkeeper.resize({disk: report}, self._engine.sizes_with({disk: report}))
        self._engine.bookkeeper.change(new, joining)

    def is_due(self) -> bool:
        """Whether `step` has something to do."""
        catalog, table, roster = self._catalog, self._catalog.stripes, self._array.roster
        if not roster.job or catalog.roster is not roster:
            return False
        if roster.label.joint:
            return self._engine.bookkeeper.is_started
        if table.outdated or self._engine.maintenance.settling.run:
            return False
        with catalog.lock:
            begun = table.writing.values()
            return not (table.outdated or any(map(table.placement.is_outdated, begun)))

    def step(self) -> None:
        if self._array.roster.label.joint:
            # Most disks of the earlier codes know of the new one, and need not be asked again.
            self._change(self._engine.next_roster(joint=False))
        else:
            self._finish()

    def _finish(self) -> None:
        array, old = self._array, self._array.roster
        self._engine.require_reachable(old)
        drained = {*old.label.drained, *old.label.draining}.intersection(range(old.code.n))
        leaving = sorted(old.leaving & array.writable())
        with array.awake(array.writable(), f"the {old.job} ends"):
            # A start that sees the next roster must not go by a ledger that lists old stripes.
            self._engine.bookkeeper.checkpoint(everywhere=True)
            new = self._engine.next_roster(
                earlier_codes=(), moves_below=0, draining=(), drained=tuple(sorted(drained))
            )
            self._engine.bookkeeper.change(new)
        log.info("the %s is done", old.job)
        array.power.note("reshape", f"the {old.job} is done")
        if self._catalog.roster is new:
            work = [
                (array.disks[d].bay.volume, partial(let_go, identity=(array.id, d)))
                for d in leaving
            ]
            with suppress(OSError):
                on_each(work, array.options, array.environment)

    def _change(self, new: Roster) -> None:
        self._engine.require_reachable(new)
        self._engine.bookkeeper.change(new)

    def _begin(
        self, new: Roster, places: Mapping[int, Place], what: str, is_trial: bool
    ) -> Outlook:
        array, bookkeeper = self._array, self._engine.bookkeeper
        reports = {disk: report for disk, (_, report) in places.items()}
        sizes = self._engine.sizes_with(reports)
        if (swap := new.label.swap) and swap.disk in new.leaving:
            raise DiskConflictError(
                f"disk {swap.disk} is being swapped; let that end, or call it off"
            )
        self._check_fits(new, sizes)
        self._engine.require_reachable(new, places)
        outlook = self._outlook(new, sizes, places)
        if is_trial:
            return outlook
        joining = self._make_blank(places)
        with self._engine.maintenance.exclusive(), bookkeeper.paused():
            self._engine.plan_move(outlook.move_bytes - self._catalog.outdated_bytes)
            bookkeeper.resize(reports, sizes)
            bookkeeper.change(new, joining)
        log.info("%s: %d bytes will move", what, outlook.move_bytes)
        array.power.note("reshape", what)
        return outlook

    def _places_for(self, new: Roster) -> dict[int, Place]:
        numbers = range(self._array.roster.count, new.count)
        places, problems = free_places(self._array, new.count) if numbers else ([], [])
        if len(places) < len(numbers):
            raise DiskConflictError(
                f"{new.code.name} needs {len(numbers)} more disks; free folders: {len(places)}"
                + "".join(f"; {problem}" for problem in problems[:5])
                + ". Add empty folders at the end of disk_folders, or to spare_folders"
            )
        return dict(zip(numbers, places, strict=False))

    def _check_fits(self, new: Roster, sizes: list[int]) -> None:
        placement, live_bytes = self._array.placement_for(new, sizes), self._catalog.totals.live
        if not placement.space.height:
            raise DiskConflictError(
                f"{len(placement.space.disks)} disks would be left, which cannot hold the parity "
                f"of {new.code.name} and any data; reshape to a smaller code instead"
            )
        if not placement.holds(live_bytes, overhead_bytes := self._catalog.stripes.overhead_bytes):
            raise ArrayFullError(
                f"the data would not fit: it takes {live_bytes} bytes and {overhead_bytes} of "
                f"padding, and the array would hold {placement.capacity_bytes()}. "
                "Nothing was changed"
            )

    def _outlook(self, new: Roster, sizes: list[int], places: Mapping[int, Place]) -> Outlook:
        catalog, placement = self._catalog, self._array.placement_for(new, sizes)
        with catalog.lock:
            stripes = list(catalog.stripes.by_id.values())
            behind = (disk for disk, ids in enumerate(catalog.stripes.missing) if ids)
            out = self._array.power.failed().union(behind)
        return Outlook(
            code=new.code,
            layout=new.label.layout,
            joining_folders=[volume.name for volume, _ in places.values()],
            leaving_disks=sorted(new.leaving),
            move_bytes=sum(map(catalog.live_bytes, filter(placement.is_outdated, stripes))),
            capacity_bytes=placement.capacity_bytes(),
            failures_survived=max(0, new.least_distance - 1 - len(out)),
        )

    def _make_blank(self, places: Mapping[int, Place]) -> list[Joining]:
        """With the present roster and ledger, so that a crash finds them either spare or whole."""
        array = self._array
        self._engine.bookkeeper.make_ready()
        newest = max(filter(None, array.ledgers), key=lambda copy: copy.generation)
        joining = [
            Joining(volume, replace(newest, disk=disk, label=array.roster.label_for(disk)))
            for disk, (volume, _) in places.items()
        ]
        prepare(
            array,
            [(v, partial(make_blank, label=c.label, ledger=write_ledger(c))) for v, c in joining],
        )
        return joining
