"""Making one new segment durable: place it, write it, and try elsewhere if a disk lets it down."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto

from coldspin import ColdspinError
from coldspin.disk_sim._disk import DiskFullError, FileTakenError
from coldspin.disk_sim._volume import Bytes
from coldspin.store._array import Array
from coldspin.store._bookkeeper import Bookkeeper
from coldspin.store._catalog import Catalog
from coldspin.store._errors import ArrayFullError, NoRoomYetError, UnavailableError
from coldspin.store._format import Contents, Stripe, pack
from coldspin.store._placement import DELETE_SHARE, WRITE_SHARE, Geometry
from coldspin.store._stripe_writer import cut, new_stripe, parity_of, write_chunks

# More than a chunk file's checksums, description and footer take.
_FILE_OVERHEAD_BYTES = 256
_ENDLESS_ROOM = 1 << 62


class Purpose(Enum):
    PUT = auto()
    DELETE = auto()
    SETTLE = auto()
    COMPACT = auto()
    # The records of lost blocks, which must be on the disks before the first ledger is.
    ACCEPT_LOSS = auto()

    @property
    def is_move(self) -> bool:
        return self in (Purpose.SETTLE, Purpose.COMPACT)


class SegmentWriter:
    def __init__(self, array: Array, catalog: Catalog, bookkeeper: Bookkeeper) -> None:
        self.written_at = array.clock.now()
        self.client_writes = 0
        self.stripes_in_hand = 0
        self._array = array
        self._catalog = catalog
        self._bookkeeper = bookkeeper
        self._turn = len(catalog.stripes.by_id) + catalog.ids.epoch

    def check_capacity(self, size: int) -> None:
        catalog = self._catalog
        capacity = catalog.placement.capacity_bytes()
        if catalog.totals.live + size > capacity:
            free = max(0, capacity - catalog.totals.live)
            raise ArrayFullError(
                f"the array is full: {size} bytes do not fit in the {free} left of {capacity}"
            )

    def next_home_bytes(self) -> int:
        """The payload that would fill the next home segment."""
        placement, table = self._catalog.placement, self._catalog.stripes
        room = [
            _ENDLESS_ROOM - used + landed
            for used, landed in zip(table.used, table.landed, strict=True)
        ]
        geometry = placement.home(
            0, width=table.width, healthy=self._array.writable(), room=room, turn=self._turn
        )
        return len(geometry.data_disks if geometry else [0]) * placement.full_chunk_bytes

    def write(
        self,
        payload: Sequence[Bytes],
        contents: Contents,
        purpose: Purpose,
        *,
        is_last_resort: bool = False,
    ) -> None:
        """If this raises, the segment has no effect once any later change is acknowledged.

        A client's write never waits for room here: it raises NoRoomYetError, and its caller may
        settle and come again as a last resort.
        """
        if purpose is not Purpose.ACCEPT_LOSS:
            self._bookkeeper.make_ready()
        attempt = _Attempt(payload, contents, purpose, is_last_resort)
        try:
            if not self._try(attempt):
                raise self._refusal(attempt)
        except Exception:
            if attempt.left_files and purpose is not Purpose.ACCEPT_LOSS:
                # A chunk may survive on a failed disk; the ledger keeps it from ever counting.
                self._bookkeeper.record()
            raise

    def begin(self, stripe: Stripe) -> None:
        """Under the catalog's lock. `write_stripe` must follow."""
        self._catalog.stripes.begin(stripe)
        self.stripes_in_hand += 1

    def write_stripe(
        self,
        stripe: Stripe,
        chunks: Callable[[], Mapping[int, Bytes]],
        contents: Mapping[int, bytes],
        publish: Callable[[], None],
    ) -> dict[int, Exception]:
        """Write a stripe that has begun, then publish or abandon it. Returns errors by disk."""
        errors: dict[int, Exception] = {}
        try:
            by_disk = chunks()
            # The disks stay held until the policy has been told of the stripe.
            with self._array.awake(by_disk, "a write needs it"):
                errors = write_chunks(self._array, stripe, by_disk, contents)
                if not errors:
                    publish()
                return errors
        finally:
            self._end(stripe, [d for d, e in errors.items() if isinstance(e, FileTakenError)])

    def _end(self, stripe: Stripe, not_ours: Sequence[int]) -> None:
        try:
            with self._catalog.lock:
                is_abandoned = stripe.id in self._catalog.stripes.writing
                if is_abandoned:
                    self._catalog.stripes.abandon(stripe, not_ours)
            if is_abandoned:
                self._bookkeeper.remove_dead_files()
        finally:
            with self._catalog.lock:
                self.stripes_in_hand -= 1

    def _try(self, attempt: "_Attempt") -> bool:
        ballast = self._array.environment.ballast
        while attempt.purpose is not Purpose.PUT or ballast.leaves_room_for(2 * attempt.size):
            stripe = self._begin(attempt)
            if stripe is None:
                break
            attempt.left_files = True
            errors = self._write(stripe, attempt)
            if not errors:
                return True
            for error in errors.values():
                if isinstance(error, OSError | FileTakenError):
                    raise UnavailableError(f"cannot write: {error}")
            full = {disk for disk, error in errors.items() if isinstance(error, DiskFullError)}
            if full and not ballast.drop():
                attempt.full_disks |= full
        return False

    def _write(self, stripe: Stripe, attempt: "_Attempt") -> dict[int, Exception]:
        def publish() -> None:
            if attempt.purpose.is_move:
                self._catalog.add_moved(stripe, attempt.contents)
            else:
                self._catalog.add_written(stripe, attempt.contents)
                self._bookkeeper.count(attempt.size)
                self.client_writes += 1
                self.written_at = self._array.clock.now()

        def chunks() -> dict[int, Bytes]:
            data = cut(attempt.payload, stripe.segments[0])
            return data | parity_of(self._array.code, stripe, data)

        return self.write_stripe(stripe, chunks, {stripe.id: attempt.packed}, publish)

    def _begin(self, attempt: "_Attempt") -> Stripe | None:
        catalog = self._catalog
        with catalog.index():
            if attempt.purpose is Purpose.PUT:
                writing = catalog.stripes.writing.values()
                coming = sum(s.segments[0].payload_bytes for s in writing if not _is_move(s))
                self.check_capacity(attempt.size + coming)
            geometry = self._place(attempt, self._room(attempt), catalog.stripes.width)
            if geometry is None:
                return None
            asleep = set(geometry.disks) - self._array.power.spinning()
            if attempt.is_last_resort and asleep and attempt.purpose is not Purpose.ACCEPT_LOSS:
                raise NoRoomYetError(geometry.disks)
            self._turn += not geometry.landing
            stripe = new_stripe(
                catalog.ids.next(),
                geometry,
                attempt.size,
                len(attempt.packed),
                self._array.distance,
                moved=attempt.purpose.is_move,
            )
            self.begin(stripe)
            return stripe

    def _room(self, attempt: "_Attempt") -> list[int]:
        placement = self._catalog.placement
        overhead = len(attempt.packed) + _FILE_OVERHEAD_BYTES
        limit = placement.disk_bytes
        if attempt.purpose is Purpose.PUT:
            limit = int(limit * WRITE_SHARE)
        elif attempt.purpose is Purpose.DELETE and not attempt.is_last_resort:
            limit = int(limit * DELETE_SHARE)
        elif attempt.purpose.is_move and len(placement.widths) > 1:
            # A merge needs room for a parity chunk that describes a segment of each group.
            limit -= placement.full_chunk_bytes + len(placement.widths) * overhead
        if attempt.purpose is Purpose.SETTLE:
            # Settling adds to the home stripes, so it must leave compaction room to begin.
            limit -= placement.full_chunk_bytes + overhead
        limit -= overhead
        return [limit - used for used in self._catalog.stripes.used]

    def _place(self, attempt: "_Attempt", room: Sequence[int], width: int) -> Geometry | None:
        placement = self._catalog.placement
        healthy = self._array.writable() - attempt.full_disks
        if attempt.purpose.is_move:
            return placement.home(
                attempt.size,
                width=width,
                healthy=healthy,
                room=room,
                turn=self._turn,
                landed=self._catalog.stripes.landed,
            )
        for spinning in (self._array.power.spinning() & healthy, healthy):
            geometry = placement.place(
                attempt.size,
                width=width,
                healthy=healthy,
                spinning=spinning,
                room=room,
                turn=self._turn,
                live_bytes=self._catalog.totals.live,
            )
            if geometry or not attempt.is_last_resort:
                break
        return geometry

    def _refusal(self, attempt: "_Attempt") -> ColdspinError:
        code = self._array.code
        attempt.full_disks.clear()
        if not self._place(attempt, [_ENDLESS_ROOM] * code.n, code.k):
            return UnavailableError(
                f"only {len(self._array.writable())} disks work, too few to store a block so that "
                f"it survives {self._array.distance - 1} more failures"
            )
        if attempt.purpose.is_move or attempt.is_last_resort:
            return ArrayFullError("the array is full: its disks have no room for this write")
        return NoRoomYetError()


class _Attempt:
    def __init__(
        self, payload: Sequence[Bytes], contents: Contents, purpose: Purpose, is_last_resort: bool
    ) -> None:
        self.payload = payload
        self.size = sum(map(len, payload))
        self.contents = contents
        self.packed = pack(contents)
        self.purpose = purpose
        self.full_disks: set[int] = set()
        self.is_last_resort = is_last_resort
        self.left_files = False


def _is_move(stripe: Stripe) -> bool:
    return stripe.merged or stripe.segments[0].moved
