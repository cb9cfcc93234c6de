"""Which stripes exist, and what follows from that: room, shapes, missing chunks, dead files.

All in memory. The catalog's lock guards it.
"""

from collections import Counter
from collections.abc import Container, Iterable, Mapping

from coldspin.codecs import Code
from coldspin.policy._shapes import Shape
from coldspin.store._array import Array
from coldspin.store._chunk import file_sizes
from coldspin.store._format import Stripe
from coldspin.store._placement import Placement, home_shape, landing_shape


def shape_of(code: Code, stripe: Stripe) -> Shape:
    """Remembered on the stripe, since every read needs it."""
    shape: Shape | None = vars(stripe).get("shape")
    if shape is None:
        if stripe.landing:
            shape = landing_shape(stripe.data_disks, stripe.parity_disks)
        else:
            shape = home_shape(code, frozenset(stripe.disks))
        vars(stripe)["shape"] = shape
    return shape


class StripeTable:
    def __init__(self, array: Array, placement: Placement, width: int) -> None:
        count = array.code.n
        self.by_id: dict[int, Stripe] = {}
        self.by_segment: dict[int, Stripe] = {}
        self.writing: dict[int, Stripe] = {}
        self.landed_at: dict[int, float] = {}
        self.landed_payload_bytes = 0
        self.width = width
        self.used = [0] * count
        self.landed = [0] * count
        # Stripe ids, by disk.
        self.missing: list[set[int]] = [set() for _ in range(count)]
        # Why repair could not mend each of these stripes.
        self.stuck: dict[int, str] = {}
        self.inventories = [0] * count
        self.damage_reports = 0
        # Sizes by chunk id, by disk. A retired file may go once a ledger has called it dead.
        self.retired: list[dict[int, int]] = [{} for _ in range(count)]
        self.dead: list[dict[int, int]] = [{} for _ in range(count)]
        self._array = array
        self._placement = placement
        self._shapes: Counter[Shape] = Counter()
        self._landing_shapes: Counter[Shape] = Counter()
        self._published: tuple[int, frozenset[Shape], frozenset[Shape]] | None = None
        self._rebuilding: frozenset[int] | None = None
        self.home_disks: frozenset[int] = frozenset()

    def begin(self, stripe: Stripe) -> None:
        self.writing[stripe.id] = stripe
        for disk, (_, size) in self._own_files(stripe).items():
            self.used[disk] += size

    def abandon(self, stripe: Stripe, not_ours: Container[int] = ()) -> None:
        """Its files may go at once, but not on disks where another file had taken the name."""
        del self.writing[stripe.id]
        for disk, (chunk_id, size) in self._own_files(stripe).items():
            if disk not in not_ours:
                self.dead[disk][chunk_id] = size
            self.missing[disk].discard(stripe.id)

    def add(self, stripe: Stripe) -> None:
        is_counted = self.writing.pop(stripe.id, None) is not None
        if not is_counted or stripe.landing:
            for disk, (_, size) in file_sizes(stripe).items():
                self.used[disk] += 0 if is_counted else size
                self.landed[disk] += size if stripe.landing else 0
        self.by_id[stripe.id] = stripe
        self.by_segment.update((segment.id, stripe) for segment in stripe.segments)
        if stripe.landing:
            self.landed_at[stripe.id] = self._array.clock.now()
            self.landed_payload_bytes += stripe.segments[0].payload_bytes
        self._shapes_like(stripe)[shape_of(self._array.code, stripe)] += 1

    def remove(self, stripe: Stripe, successor: Stripe | None = None) -> None:
        """Retire a stripe's files, but for the data chunks that `successor` takes over."""
        kept = set(successor.data_disks if successor else ())
        for disk, (chunk_id, size) in file_sizes(stripe).items():
            if disk not in kept:
                self.retired[disk][chunk_id] = size
            elif successor and stripe.id in self.missing[disk]:
                self.mark_missing(successor.id, [disk])
            self.landed[disk] -= size if stripe.landing else 0
            self.missing[disk].discard(stripe.id)
        del self.by_id[stripe.id]
        for segment in stripe.segments:
            if self.by_segment[segment.id] is stripe:
                del self.by_segment[segment.id]
        if stripe.landing:
            del self.landed_at[stripe.id]
            self.landed_payload_bytes -= stripe.segments[0].payload_bytes
        self.stuck.pop(stripe.id, None)
        shapes, shape = self._shapes_like(stripe), shape_of(self._array.code, stripe)
        shapes[shape] -= 1
        if not shapes[shape]:
            del shapes[shape]

    def missing_from(self, stripe: Stripe) -> set[int]:
        return {disk for disk in stripe.disks if stripe.id in self.missing[disk]}

    def mark_missing(self, stripe_id: int, disks: Iterable[int]) -> None:
        for disk in disks:
            if stripe_id not in self.missing[disk]:
                self.missing[disk].add(stripe_id)
                self.damage_reports += 1

    def take_inventory(self, listings: Mapping[int, Mapping[int, int]]) -> None:
        """Compare the chunk sizes that some disks list with what they should hold."""
        strays = {disk: dict(listing) for disk, listing in listings.items()}
        for disk in listings:
            self.used[disk] = 0
            self.inventories[disk] += 1
        for stripe in [*self.by_id.values(), *self.writing.values()]:
            files = file_sizes(stripe) if stripe.id in self.by_id else self._own_files(stripe)
            for disk in files.keys() & listings.keys():
                chunk_id, size = files[disk]
                self.used[disk] += size
                if strays[disk].pop(chunk_id, None) != size:
                    self.mark_missing(stripe.id, [disk])
        for disk, files_left in strays.items():
            self.used[disk] += sum(files_left.values())
            self.retired[disk] = files_left
            self.dead[disk] = {}
        self.stuck.clear()
        self.damage_reports += 1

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

    def _shapes_like(self, stripe: Stripe) -> Counter[Shape]:
        return self._landing_shapes if stripe.landing else self._shapes

    @staticmethod
    def _own_files(stripe: Stripe) -> dict[int, tuple[int, int]]:
        return {disk: file for disk, file in file_sizes(stripe).items() if file[0] == stripe.id}
