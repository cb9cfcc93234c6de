"""Making one row durable: place it, write it, and try elsewhere if a disk lets it down.

A row is never extended or written again. If one fails, its stripe ends with the row before it.
"""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from coldspin import ColdspinError
from coldspin.disk_sim import Bytes, DiskFullError, Files, FileTakenError, UnreadableFileError
from coldspin.store._errors import (
    ArrayFullError,
    MemoryFaultError,
    NoRoomYetError,
    UnavailableError,
)
from coldspin.store._invariants import Invariant
from coldspin.store.catalog import Bookkeeper, Catalog
from coldspin.store.format import (
    FORMAT_VERSION,
    ROW_HEAD_BYTES,
    RUN_BYTES,
    Chunk,
    Contents,
    Row,
    Segment,
    Stripe,
    paged_bytes,
    write_row_list,
)
from coldspin.store.layout import Geometry
from coldspin.store.members import Array, errors_of
from coldspin.store.writing._encoding import encode_row, shards_needed, tails
from coldspin.store.writing._open_stripes import OpenStripes, Slot, geometry_of
from coldspin.store.writing._request import Purpose, Request

log = logging.getLogger("coldspin")

_ENDLESS_ROOM = 1 << 62
_CLIENTS = (Purpose.PUT, Purpose.EDIT, Purpose.DELETE)


@dataclass(slots=True)
class _Begun:
    """A row that has its place, and its stripe as it will be with it."""

    stripe: Stripe
    row: Row
    reserved_bytes: int
    contents_list: bytes = b""


class RowWriter:
    def __init__(self, array: Array, catalog: Catalog, bookkeeper: Bookkeeper) -> None:
        self.open_stripes = OpenStripes(array, catalog)
        self.written_at = array.clock.now()
        self.client_writes = 0
        self.rows_in_hand = 0
        self._array = array
        self._catalog = catalog
        self._bookkeeper = bookkeeper
        self._turn = len(catalog.stripes.by_id) + catalog.ids.epoch
        self._coming_bytes = 0

    def check_capacity(self, size: int) -> None:
        catalog = self._catalog
        capacity = catalog.placement.capacity_bytes()
        if catalog.totals.live + size > capacity:
            free = max(0, capacity - catalog.totals.live)
            raise ArrayFullError(
                f"the array is full: {size} bytes do not fit in the {free} left of {capacity}"
            )

    def write(
        self,
        payload: Sequence[Bytes],
        contents: Contents,
        purpose: Purpose,
        *,
        is_last_resort: bool = False,
    ) -> None:
        """If this raises, the row has no effect once any later change is acknowledged.

        A client's write never waits for room here: it raises NoRoomYetError, and its caller may
        settle and come again as a last resort. As its last resort, a move goes round full disks.
        """
        request = Request(payload, contents, purpose, is_last_resort)
        try:
            while not self._try(request):
                pass
        except Exception:
            if request.left_files and purpose is not Purpose.ACCEPT_LOSS:
                # The row may survive on some disks; the ledger keeps it from ever counting.
                self._bookkeeper.record()
            raise

    def _try(self, request: Request) -> bool:
        """False if it is worth another try."""
        catalog, purpose = self._catalog, request.purpose
        space_reserve = self._array.environment.space_reserve
        if purpose is not Purpose.ACCEPT_LOSS:
            self._bookkeeper.make_ready()
        if purpose is Purpose.PUT and not space_reserve.leaves_room_for(2 * request.size):
            raise self._refusal(request)
        if purpose is Purpose.EDIT and space_reserve.is_eaten_by(sum(catalog.stripes.landed)):
            raise self._refusal(request)
        may_wait = purpose is Purpose.DELETE and not request.is_last_resort
        if may_wait and space_reserve.is_eaten_by(sum(catalog.stripes.landed)):
            raise NoRoomYetError
        if space_reserve.is_space_short():
            catalog.keep_log_short()
        with ExitStack() as held:
            slot, begun = self._claim(request, held)
            if begun is None:
                return False
            request.left_files = True
            errors = self._write(request, slot, begun)
        for error in errors.values():
            if isinstance(error, OSError | FileTakenError):
                raise UnavailableError(f"cannot write: {error}")
        full = {disk for disk, error in errors.items() if isinstance(error, DiskFullError)}
        # Dropping the reserve is worth one try: it may not lie on the file system that is full.
        if full and (request.has_dropped_reserve or not space_reserve.drop()):
            request.full_disks |= full
        request.has_dropped_reserve |= bool(full)
        return not errors

    def _claim(self, request: Request, held: ExitStack) -> tuple[Slot, _Begun | None]:
        """Lock the row's slot and begin the row. Only after a wait is it placed a second time."""
        catalog, is_move = self._catalog, request.purpose.is_move
        with catalog.index():
            geometry = self._find_place(request)
            slot = self.open_stripes.slot_for(geometry, is_move)
            # Its holder needs the catalog's lock, so it must not be waited for here.
            if slot.lock.acquire(blocking=False):
                held.callback(slot.lock.release)
                return slot, self._begin(request, slot, geometry)
        held.enter_context(slot.lock)
        with catalog.index():
            geometry = self._find_place(request)
            is_same = self.open_stripes.slot_for(geometry, is_move) is slot
            return slot, self._begin(request, slot, geometry) if is_same else None

    def _find_place(self, request: Request) -> Geometry:
        catalog = self._catalog
        if request.purpose is Purpose.PUT:
            self.check_capacity(request.size + self._coming_bytes)
        healthy = self._array.writable() - request.full_disks
        geometry = self._place(request, healthy, request.room(catalog.stripes, healthy))
        if geometry is None:
            raise self._refusal(request)
        may_wait = not request.is_last_resort or request.purpose is Purpose.ACCEPT_LOSS
        if not (may_wait or self._array.power.spinning().issuperset(geometry.disks)):
            raise NoRoomYetError(geometry.disks)
        return geometry

    def _place(
        self, request: Request, healthy: frozenset[int], room: Sequence[int]
    ) -> Geometry | None:
        catalog, is_move = self._catalog, request.purpose.is_move
        placement, table = catalog.placement, catalog.stripes
        filling = self.open_stripes.with_room(
            self.open_stripes.home_slot(is_move), placement.full_chunk_bytes
        )
        current = geometry_of(filling) if filling else None
        width, filled = table.width, table.filled(after_emptying=is_move)
        if is_move and request.is_last_resort:
            healthy = frozenset(
                d
                for d in healthy & placement.space.disks
                if room[d] >= request.head_bytes + RUN_BYTES
            )
        if is_move:
            return placement.home(
                request.size,
                head_bytes=request.head_bytes,
                width=width,
                healthy=healthy,
                room=room,
                turn=self._turn,
                current=current,
                filled=filled,
            )
        for spinning in (self._array.power.spinning() & healthy, healthy):
            geometry = placement.place(
                request.size,
                head_bytes=request.head_bytes,
                width=width,
                healthy=healthy,
                spinning=spinning,
                room=room,
                turn=self._turn,
                current=current,
                filled=filled,
                worn=self._array.power.worn,
            )
            if geometry or not request.is_last_resort:
                break
        return geometry

    def _refusal(self, request: Request) -> ColdspinError:
        placement = self._catalog.placement
        request.full_disks.clear()
        with self._catalog.lock:
            room = [_ENDLESS_ROOM] * len(self._array.disks)
            is_possible = self._place(request, self._array.writable(), room)
        if not is_possible:
            return UnavailableError(
                f"only {len(self._array.writable() & placement.space.disks)} disks can be written, "
                "too few to store a block so that it survives "
                f"{placement.distance - 1} more failures"
            )
        if request.purpose.is_move or request.is_last_resort:
            return ArrayFullError("the array is full: its disks have no room for this write")
        return NoRoomYetError()

    def _begin(self, request: Request, slot: Slot, geometry: Geometry) -> _Begun | None:
        """Under both locks. None if a ledger must be written first."""
        catalog = self._catalog
        if self._bookkeeper.setback and request.purpose is not Purpose.ACCEPT_LOSS:
            return None
        height = geometry.chunk_bytes
        stripe = self.open_stripes.with_room(slot, height)
        if stripe and geometry.continues(geometry_of(stripe)):
            data_offset = ROW_HEAD_BYTES + len(request.packed)
            row = Row(catalog.ids.next(), stripe.length, height, data_offset, request.packed)
            payload_bytes = stripe.segments[0].payload_bytes + request.size
            longer = stripe.changed(chunk_bytes=stripe.length + height, payload_bytes=payload_bytes)
            begun = _Begun(longer, row, paged_bytes(height))
        elif request.purpose is Purpose.ACCEPT_LOSS or self._bookkeeper.stripes_left() > 0:
            self.open_stripes.empty(slot)
            begun = self._begin_stripe(request, geometry)
        else:
            return None
        catalog.stripes.reserve(geometry.disks, begun.reserved_bytes)
        self._coming_bytes += 0 if request.purpose.is_move else request.size
        self.rows_in_hand += 1
        return begun

    def _begin_stripe(self, request: Request, geometry: Geometry) -> _Begun:
        array, catalog, height = self._array, self._catalog, geometry.chunk_bytes
        appended = geometry.landing or catalog.placement.appends_at_home
        row = Row(catalog.ids.next(), 0, height, appended * request.head_bytes, request.packed)
        contents_list = b"" if appended else write_row_list([row])
        segment = Segment(
            catalog.ids.take_stripe(),
            geometry.data_disks,
            height,
            request.size,
            len(contents_list),
            shards_needed(len(geometry.disks), len(contents_list), catalog.placement.distance),
            request.purpose.is_move,
            appended,
        )
        code = 0 if geometry.landing else catalog.placement.code_id
        stripe = Stripe(
            segment.id, geometry.landing, geometry.parity_disks, (segment,), FORMAT_VERSION, code
        )
        self._check_new(stripe, request.purpose)
        self._turn += not geometry.landing
        catalog.stripes.writing[stripe.id] = stripe
        file_bytes = Chunk.of(array.id, stripe, geometry.disks[0]).file_bytes
        return _Begun(stripe, row, file_bytes, contents_list)

    def _check_new(self, stripe: Stripe, purpose: Purpose) -> None:
        table, code = self._catalog.stripes, self._array.shape_of(stripe).code
        is_unused = stripe.id not in table.by_segment and stripe.id not in table.writing
        Invariant.APPEND_ONLY.require(is_unused, f"the id {stripe.id:x} is in use")
        is_whole = len(stripe.parity_disks) == code.n - code.k >= table.placement.distance - 1
        Invariant.FULL_PROTECTION.require(is_whole, "a stripe lacks parity")
        # Until a loss is accepted there is no index to start from, and a start lists every file.
        is_findable = purpose is Purpose.ACCEPT_LOSS or self._bookkeeper.stripes_left() >= 0
        Invariant.FINDABLE_WRITES.require(is_findable, "too many stripes follow the last ledger")

    def _write(self, request: Request, slot: Slot, begun: _Begun) -> dict[int, Exception]:
        """Write the row, then publish or abandon it. Returns errors by disk."""
        catalog, stripe = self._catalog, begun.stripe
        errors: dict[int, Exception] = {}
        is_published = False
        try:
            # The disks stay held until the policy has been told of the stripe.
            with self._array.awake(stripe.disks, "a write needs it"):
                errors = self._send(request, begun)
                if not errors:
                    try:
                        self._publish(request, slot, begun)
                    except ColdspinError:
                        # The next catalog will find the row, so a refusal would not be true.
                        if not catalog.closed_because or request.purpose not in _CLIENTS:
                            raise
                    is_published = True
            return errors
        finally:
            try:
                if not is_published:
                    self._abandon(request, slot, begun, errors)
            finally:
                with catalog.lock:
                    self.rows_in_hand -= 1

    def _send(self, request: Request, begun: _Begun) -> dict[int, Exception]:
        array, stripe, row = self._array, begun.stripe, begun.row
        chunks = {disk: Chunk.of(array.id, stripe, disk) for disk in stripe.disks}
        ends = {} if row.start else tails(chunks, {stripe.id: begun.contents_list})
        try:
            pages = encode_row(array.shape_of(stripe), chunks, row, request.payload)
        except MemoryFaultError as error:
            log.error("%s", error)
            array.power.note("damage", str(error))
            raise

        def write(files: Files) -> None:
            chunk, own = chunks[files.number], pages.pop(files.number)
            if row.start:
                files.append(chunk.path, chunk.offset_of(row.start), [own])
            else:
                files.create(chunk.path, [chunk.head(), own, ends[files.number]])

        urgent = not request.purpose.is_move
        return errors_of({d: array.disks[d].change(write, urgent=urgent) for d in stripe.disks})

    def _publish(self, request: Request, slot: Slot, begun: _Begun) -> None:
        catalog, stripe, contents = self._catalog, begun.stripe, request.contents
        with catalog.index():
            self._release(request, begun)
            catalog.stripes.note_written(stripe.id, stripe.disks)
            if not stripe.is_sealed:
                entries = len(contents.records) + len(contents.extents)
                self.open_stripes.add_row(slot, stripe, begun.row, entries)
            self._bookkeeper.count(len(contents.records), request.size)
            if not request.purpose.is_move:
                catalog.add_written(stripe, begun.row, contents)
                self.client_writes += 1
                self.written_at = self._array.clock.now()
                return
            catalog.add_moved(stripe, begun.row, contents)
        catalog.point_to(stripe.id, begun.row, contents)

    def _abandon(
        self, request: Request, slot: Slot, begun: _Begun, errors: dict[int, Exception]
    ) -> None:
        catalog, stripe = self._catalog, begun.stripe
        with catalog.lock:
            self._release(request, begun)
            self.open_stripes.empty(slot)
            if stripe.id in catalog.stripes.writing:
                taken = [disk for disk, e in errors.items() if isinstance(e, FileTakenError)]
                catalog.stripes.abandon(stripe, taken)
        for disk, error in errors.items():
            if isinstance(error, UnreadableFileError):
                catalog.report_damage(stripe, disk)
        self._bookkeeper.remove_dead_files()

    def _release(self, request: Request, begun: _Begun) -> None:
        if begun.reserved_bytes:
            self._catalog.stripes.reserve(begun.stripe.disks, -begun.reserved_bytes)
            self._coming_bytes -= 0 if request.purpose.is_move else request.size
            begun.reserved_bytes = 0
