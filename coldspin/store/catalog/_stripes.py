"""Which stripes exist, and what follows from that: room, shapes, missing chunks, dead files.

All in memory. The catalog's lock guards it, so no method takes longer as stripes grow in number.
"""

from collections import Counter
from collections.abc import Container, Iterable

from coldspin.policy._shapes import Shape
from coldspin.store._placement import Placement, home_shape
from coldspin.store.format import Stripe, files_of
from coldspin.store.members import Array


class StripeTable:
    def __init__(self, array: Array, placement: Placement, width: int) -> None:
        count = array.code.n
        self.by_id: dict[int, Stripe] = {}
        self.by_segment: dict[int, Stripe] = {}
        # Begun, with nothing in them that counts yet.
        self.writing: dict[int, Stripe] = {}
        # Rows may still be appended to these.
        self.open: set[int] = set()
        self.unsealed: set[int] = set()
        self.landed_at: dict[int, float] = {}
        self.landed_payload_bytes = 0
        self.format_1_bytes = 0
        self.width = width
        self.used = [0] * count
        self.landed = [0] * count
        # What the data chunks of home stripes take beyond their payload.
        self.overhead_bytes = 0
        # Stripe ids, by disk.
        self.missing: list[set[int]] = [set() for _ in range(count)]
        # Why repair could not mend each of these stripes.
        self.stuck: dict[int, str] = {}
        self.inventories = [0] * count
        self.damage_reports = 0
        # Sizes by chunk id, by disk. A retired file may go once a ledger has called it dead.
        self.retired: list[dict[int, int]] = [{} for _ in range(count)]
        self.dead: list[dict[int, int]] = [{} for _ in range(count)]
        # The disks of each file that was written since the last ledger.
        self.written: dict[int, set[int]] = {}
        # The stripes that the database does not have as they are.
        self.unsaved: set[int] = set()
        self._array = array
        self._placement = placement
        self._shapes: Counter[Shape] = Counter()
        self._landing_shapes: Counter[Shape] = Counter()
        self._published: tuple[int, frozenset[Shape], frozenset[Shape]] | None = None
        self._rebuilding: frozenset[int] | None = None
        self.home_disks: frozenset[int] = frozenset()

    def reserve(self, disks: Iterable[int], nbytes: int) -> None:
        """Count bytes that are about to be written; or, with a negative number, no longer."""
        used = self.used
        for disk in disks:
            used[disk] += nbytes

    def abandon(self, stripe: Stripe, not_ours: Container[int] = ()) -> None:
        """Its files may go at once, but not on disks where another file had taken the name."""
        del self.writing[stripe.id]
        chunk_id, size, disks = files_of(stripe)[0]
        for disk in disks:
            if disk not in not_ours:
                self._set_aside(self.dead, disk, chunk_id, size)
        for disk in stripe.disks:
            self.missing[disk].discard(stripe.id)

    def put(self, stripe: Stripe) -> None:
        """Add a stripe, or put it in the place of its shorter or unsealed self."""
        self.writing.pop(stripe.id, None)
        if old := self.by_id.get(stripe.id):
            self._count(old, -1)
        self._count(stripe, 1)
        self.by_id[stripe.id] = stripe
        for segment in stripe.segments:
            self.by_segment[segment.id] = stripe
        if stripe.landing:
            self.landed_at.setdefault(stripe.id, self._array.clock.now())
        (self.unsealed.discard if stripe.is_sealed else self.unsealed.add)(stripe.id)
        self.unsaved.add(stripe.id)

    def remove(self, stripe: Stripe) -> None:
        """Retire its files."""
        self._count(stripe, -1)
        for chunk_id, size, disks in files_of(stripe):
            for disk in disks:
                self._set_aside(self.retired, disk, chunk_id, size)
                self.missing[disk].discard(stripe.id)
        del self.by_id[stripe.id]
        for segment in stripe.segments:
            del self.by_segment[segment.id]
        self.landed_at.pop(stripe.id, None)
        self.stuck.pop(stripe.id, None)
        self.unsealed.discard(stripe.id)
        self.unsaved.add(stripe.id)

    def note_written(self, chunk_id: int, disks: Iterable[int]) -> None:
        self.written.setdefault(chunk_id, set()).update(disks)

    def note_mended(self, stripe: Stripe, disk: int) -> None:
        self.missing[disk].discard(stripe.id)
        self.note_written(next(at for at, _, disks in files_of(stripe) if disk in disks), [disk])

    def missing_from(self, stripe: Stripe) -> set[int]:
        missing, stripe_id = self.missing, stripe.id
        return {disk for disk in stripe.disks if stripe_id in missing[disk]}

    def mark_missing(self, stripe_id: int, disks: Iterable[int]) -> None:
        for disk in disks:
            if stripe_id not in self.missing[disk]:
                self.missing[disk].add(stripe_id)
                self.damage_reports += 1

    def stuck_on(self, disk: int) -> int:
        return len(self.missing[disk] & self.stuck.keys()) if self.stuck else 0

    def publish(self) -> None:
        """Tell the policy what the sleep rule must cover."""
        power = self._array.power
        state = (self.width, frozenset(self._shapes), frozenset(self._landing_shapes))
        if state != self._published:
            self._published = state
            in_use = {disk for shape in self._shapes for disk in shape.disks if disk is not None}
            self.home_disks = self._placement.home_disks(self.width) | in_use
            home = home_shape(self._array.code, self.home_disks)
            power.set_shapes(home, state[2], packed=self._array.layout == "packed")
        stuck = self.stuck.keys()
        rebuilding = frozenset(d for d, ids in enumerate(self.missing) if ids and not ids <= stuck)
        if rebuilding != self._rebuilding:
            self._rebuilding = rebuilding
            power.set_rebuilding(rebuilding)

    def _count(self, stripe: Stripe, sign: int) -> None:
        for _, size, disks in files_of(stripe):
            self.reserve(disks, sign * size)
        segment = stripe.segments[0]
        if stripe.landing:
            self.landed_payload_bytes += sign * segment.payload_bytes
            for disk in disks:
                self.landed[disk] += sign * size
        elif not stripe.merged:
            self.overhead_bytes += sign * (size * len(segment.data_disks) - segment.payload_bytes)
        if stripe.format == 1:
            sizes = (each.payload_bytes + each.contents_bytes for each in stripe.segments)
            self.format_1_bytes += sign * sum(sizes)
        shapes = self._landing_shapes if stripe.landing else self._shapes
        shape = self._array.shape_of(stripe)
        shapes[shape] += sign
        if not shapes[shape]:
            del shapes[shape]

    def _set_aside(self, files: list[dict[int, int]], disk: int, chunk_id: int, size: int) -> None:
        self.used[disk] += size - files[disk].get(chunk_id, 0)
        files[disk][chunk_id] = size
