"""The stripes that rows are being appended to: at most one of each kind.

Clients' rows are kept apart from those that settling moves, which have already lived a while.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from coldspin.disk_sim import Lock
from coldspin.store.catalog import Catalog
from coldspin.store.format import Row, Stripe
from coldspin.store.layout import MAX_LOG_DATA_DISKS, Geometry
from coldspin.store.members import Array

# These bound the memory that an open stripe takes, and the work of emptying one.
_MAX_ENTRIES = 1 << 16
MAX_CONTENTS_BYTES = 8 << 20


@dataclass(slots=True)
class Slot:
    """Its lock is held while a row is written, since rows must become durable in order."""

    lock: Lock
    stripe_id: int | None = None
    entries: int = 0
    contents_bytes: int = 0


class OpenStripes:
    def __init__(self, array: Array, catalog: Catalog) -> None:
        # The rows of unsealed home stripes, which spares the sealing a search for them.
        self.rows: dict[int, list[Row]] = {}
        self._array = array
        self._catalog = catalog
        self._slots: dict[object, Slot] = {}

    def home_slot(self, is_move: bool) -> Slot:
        return self._slot("moved" if is_move else "written")

    def slot_for(self, geometry: Geometry, is_move: bool) -> Slot:
        return self._slot(len(geometry.data_disks)) if geometry.landing else self.home_slot(is_move)

    def with_room(self, slot: Slot, height: int) -> Stripe | None:
        """The slot's stripe, if a row of that height may follow. Under the catalog's lock."""
        table = self._catalog.stripes
        stripe = table.by_id.get(slot.stripe_id or 0)
        if stripe is None or stripe.id not in table.open or table.missing_from(stripe):
            return None
        # Since it was begun the disks may have changed, and with them the form of a row.
        placement = table.placement
        if placement.is_outdated(stripe) or not (stripe.landing or placement.appends_at_home):
            return None
        limit = placement.chunk_limit(geometry_of(stripe))
        is_short = slot.entries < _MAX_ENTRIES and slot.contents_bytes < MAX_CONTENTS_BYTES
        return stripe if is_short and stripe.length + height <= limit else None

    def add_row(self, slot: Slot, stripe: Stripe, row: Row, entries: int) -> None:
        """Under both locks."""
        if slot.stripe_id != stripe.id:
            slot.stripe_id, slot.entries, slot.contents_bytes = stripe.id, 0, 0
            self._catalog.stripes.open.add(stripe.id)
        slot.entries += entries
        slot.contents_bytes += len(row.packed_contents)
        if not stripe.landing:
            self.rows.setdefault(stripe.id, []).append(row)

    def empty(self, slot: Slot) -> None:
        """No row follows in its stripe. Waits for one that is being written."""
        with slot.lock, self._catalog.lock:
            if slot.stripe_id is not None:
                self._catalog.stripes.open.discard(slot.stripe_id)
                self._catalog.stripes.unsaved.add(slot.stripe_id)
            slot.stripe_id = None

    def close(self, stripe_ids: Iterable[int]) -> None:
        closing = self._catalog.stripes.open.copy().intersection(stripe_ids)
        for slot in list(self._slots.values()):
            if slot.stripe_id in closing:
                with slot.lock:
                    if slot.stripe_id in closing:
                        self.empty(slot)

    def close_on(self, disk: int) -> None:
        with self._catalog.lock:
            table = self._catalog.stripes
            closing = [each for each in table.open if disk in table.by_id[each].disks]
        self.close(closing)

    def close_all(self) -> None:
        self.close(self._catalog.stripes.open.copy())

    @contextmanager
    def paused(self) -> Iterator[None]:
        """No row is being written, and none begins."""
        with ExitStack() as locks:
            for kind in ("moved", "written", *range(1, MAX_LOG_DATA_DISKS + 1)):
                locks.enter_context(self._slot(kind).lock)
            yield

    def _slot(self, kind: object) -> Slot:
        return self._slots.get(kind) or self._slots.setdefault(
            kind, Slot(self._array.threads.lock())
        )


def geometry_of(stripe: Stripe) -> Geometry:
    return Geometry(stripe.landing, stripe.segments[0].data_disks, stripe.parity_disks, 0)
