"""Keeping track of how many data disks a packed array needs, wants and has."""

from coldspin.store.planning import Occasion, WidthPlan
from coldspin.store.upkeep._context import Context


class Widths:
    def __init__(self, context: Context) -> None:
        self._array = context.array
        self._catalog = context.catalog
        self._plan = self._new_plan()

    def needed(self) -> int:
        catalog, table = self._catalog, self._catalog.stripes
        width = catalog.placement.width_for(catalog.totals.live, table.overhead_bytes)
        is_whole = self._array.writable() >= catalog.placement.space.disks
        may_narrow = (is_whole and not table.legacy_stripes) or self._is_reshaping()
        return width if may_narrow else max(width, table.width)

    def wanted(self) -> int:
        """Wider than is needed while the array grows fast, and until narrowing pays."""
        catalog, now = self._catalog, self._array.clock.now()
        with catalog.lock:
            if self._plan.placement is not catalog.placement:
                self._plan = self._new_plan()
            if self._is_reshaping():
                return self.needed()
            current, live_bytes = catalog.stripes.width, catalog.totals.live
            return self._plan.wanted(current, self.needed(), live_bytes, now)

    def on(self, occasion: Occasion) -> int:
        current = self._catalog.stripes.width
        return occasion.width(current=current, needed=self.needed(), wanted=self.wanted())

    def set(self, width: int) -> None:
        catalog, table = self._catalog, self._catalog.stripes
        if width == table.width or width not in catalog.placement.widths:
            return
        verb = "widen" if width > table.width else "narrow"
        share = catalog.totals.live / catalog.placement.capacity_bytes()
        self._array.power.note(verb, f"data goes on {width} disks: the array is {share:.0%} full")
        with catalog.lock:
            self._plan.note_change(catalog.totals.live, self._array.clock.now())
            table.width = width
            table.publish()

    def _new_plan(self) -> WidthPlan:
        catalog, array = self._catalog, self._array
        return WidthPlan(
            catalog.placement, array.options.drive, catalog.totals.live, array.clock.now()
        )

    def _is_reshaping(self) -> bool:
        """Then the data is rewritten anyway, and the width costs nothing to choose."""
        return self._catalog.roster.job == "reshape"
