"""Ending a home stripe with its contents list, so that its rows need never be searched for.

A stripe is just as safe unsealed, so this waits until all its disks are whole, have room to spare
and spin anyway.
"""

from coldspin.disk_sim import Files, UnreadableFileError
from coldspin.store._errors import UnavailableError
from coldspin.store.format import Chunk, Stripe, write_row_list
from coldspin.store.members import raise_shortage
from coldspin.store.reading import Tally, read_rows
from coldspin.store.upkeep._context import Context
from coldspin.store.writing import sealed, tails


class Sealer:
    def __init__(self, context: Context, tally: Tally) -> None:
        self._context = context
        self._tally = tally
        # Tried in vain, and left until the disks or the catalog have changed.
        self._refused: dict[int, object] = {}
        self._tail_bytes: dict[int, int] = {}

    def step(self) -> bool:
        """Seal one stripe. False if none can be now."""
        array, catalog = self._context.array, self._context.catalog
        table, known_rows = catalog.stripes, self._context.writer.open_stripes.rows
        with catalog.lock:
            closed = table.unsealed.difference(table.open, table.landed_at, table.outdated)
            for stripe_id in known_rows.keys() - table.unsealed:
                del known_rows[stripe_id]
            if not closed:
                self._refused.clear()
                self._tail_bytes.clear()
                return False
            stripes = [table.by_id[each] for each in sorted(closed)]
            whole = [s for s in stripes if not table.missing_from(s) and self._fits(s)]
            writable = array.writable()
            state = catalog.version, writable
        for stripe in whole:
            is_due = writable.issuperset(stripe.disks) and self._refused.get(stripe.id) != state
            if is_due and (hold := array.power.hold_spinning(stripe.disks)):
                with hold:
                    if not self._seal(stripe):
                        self._refused[stripe.id] = state
                return True
        return False

    def _fits(self, stripe: Stripe) -> bool:
        """A tail of many long keys is large, and must not take the room that deletes need."""
        table, tail_bytes = self._context.catalog.stripes, self._tail_bytes.get(stripe.id, 0)
        limits = table.placement.limits
        return all(table.used[disk] + tail_bytes <= limits[disk].write for disk in stripe.disks)

    def _seal(self, stripe: Stripe) -> bool:
        context = self._context
        array, catalog, latest = context.array, context.catalog, context.bookkeeper.latest
        # With its length in a ledger, no later start can give the stripe another tail.
        if not latest or stripe.id not in latest.unsealed or stripe.id in latest.open:
            context.bookkeeper.checkpoint()
        try:
            rows = context.writer.open_stripes.rows.get(stripe.id) or list(
                read_rows(context.reader, stripe, stripe.segments[0], self._tally)
            )
        except UnavailableError:
            return False
        contents_list = write_row_list(rows)
        new = sealed(stripe, len(contents_list), catalog.placement.distance)
        chunks = {disk: Chunk.of(array.id, new, disk) for disk in new.disks}
        ends = tails(chunks, {new.id: contents_list})
        self._tail_bytes[stripe.id] = max(map(len, ends.values()))
        if not self._fits(stripe):
            return False

        def write(files: Files) -> None:
            chunk = chunks[files.number]
            files.append(chunk.path, chunk.offset_of(chunk.length), [ends[files.number]])

        inventories = list(catalog.stripes.inventories)
        errors = array.change_each(chunks, write)
        for disk, error in errors.items():
            if isinstance(error, UnreadableFileError):
                catalog.report_damage(stripe, disk)
        raise_shortage(errors)
        with catalog.index():
            if errors or inventories != catalog.stripes.inventories:
                return False
            del self._tail_bytes[stripe.id]
            catalog.stripes.put(new)
            catalog.stripes.note_written(new.id, new.disks)
        return True
