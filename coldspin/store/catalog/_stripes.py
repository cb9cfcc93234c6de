"""Which stripes exist, and what follows from that: room, shapes, missing chunks, dead files.

All in memory. The catalog's lock guards it, so no method takes longer as stripes grow in number.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Set

from coldspin.codecs import Code
from coldspin.policy import Shape
from coldspin.store.catalog._flaws import Flaws
from coldspin.store.format import Stripe, files_of
from coldspin.store.layout import Placement, home_shape
from coldspin.store.members import Array


class StripeTable:
    def __init__(self, array: Array, placement: Placement, width: int, flaws: Flaws) -> None:
        self.placement = placement
        self.by_id: dict[int, Stripe] = {}
        self.by_segment: dict[int, Stripe] = {}
        # Begun, with nothing in them that counts yet.
        self.writing: dict[int, Stripe] = {}
        # Rows may still be appended to these.
        self.open: set[int] = set()
        self.unsealed: set[int] = set()
        self.landed_at: dict[int, float] = {}
        self.landed_payload_bytes = 0
        # Those that must be moved; see `Placement.is_outdated`.
        self.outdated: set[int] = set()
        self.legacy_stripes = 0
        self.width = width
        self.used: list[int] = []
        self.landed: list[int] = []
        # What the data chunks of home stripes take beyond their payload.
        self.overhead_bytes = 0
        # Stripe ids, by disk.
        self.missing: list[set[int]] = []
        self.flaws = flaws
        # Why repair could not mend each of these stripes.
        self.stuck: dict[int, str] = {}
        self.inventories: list[int] = []
        self.damage_reports = 0
        # Sizes by chunk id, by disk. A retired file may go once a ledger has called it dead.
        self.retired: list[dict[int, int]] = []
        self.dead: list[dict[int, int]] = []
        self.removals = 0
        # The disks of each file that was written since the last ledger.
        self.written: dict[int, set[int]] = {}
        # The stripes that the database does not have as they are.
        self.unsaved: set[int] = set()
        self._array = array
        self._shapes: Counter[Shape] = Counter()
        self._landing_shapes: Counter[Shape] = Counter()
        self._published: object = None
        self._rebuilding: frozenset[int] | None = None
        self.home_disks: frozenset[int] = frozenset()
        # The home stripes that settling is copying, whose room will soon be free.
        self.emptying: list[Stripe] = []
        self.grow(len(array.disks))

    def grow(self, count: int) -> None:
        for _ in range(len(self.used), count):
            for numbers in (self.used, self.landed, self.inventories):
                numbers.append(0)
            self.missing.append(set())
            self.retired.append({})
            self.dead.append({})

    def forget(self, disk: int) -> None:
        """It has left the array, with whatever files were still to be removed."""
        self.used[disk], self.retired[disk], self.dead[disk] = 0, {}, {}
        self.inventories[disk] += 1

    def live_files(self, disk: int, chunk_ids: Set[int]) -> set[int]:
        """Those that name a file of a live stripe on the disk."""
        return {
            each
            for each in (chunk_ids & self.by_id.keys()) | (chunk_ids & self.by_segment.keys())
            for chunk_id, _, disks in files_of(self.by_id.get(each) or self.by_segment[each])
            if chunk_id == each and disk in disks
        }

    def home_bytes(self, disk: int) -> int:
        return self.used[disk] - self.landed[disk]

    def going_bytes(self, disk: int) -> int:
        """Of the files that have been retired, and are not yet removed."""
        return sum(self.retired[disk].values()) + sum(self.dead[disk].values())

    def filled(self, *, after_emptying: bool = False) -> frozenset[int]:
        """The small disks that have had their share of home stripes."""

        def staying(disk: int) -> int:
            emptying = [s.length for s in self.emptying if disk in s.disks and s.id in self.by_id]
            return self.home_bytes(disk) - self.going_bytes(disk) - sum(emptying)

        return self.placement.filled(staying if after_emptying else self.home_bytes)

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
        elif self.placement.is_outdated(stripe):
            self.outdated.add(stripe.id)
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
        self.flaws.forget_chunks(stripe.id, stripe.disks)
        self.outdated.discard(stripe.id)
        self.unsealed.discard(stripe.id)
        self.unsaved.add(stripe.id)

    def note_written(self, chunk_id: int, disks: Iterable[int]) -> None:
        self.written.setdefault(chunk_id, set()).update(disks)

    def note_mended(self, stripe: Stripe, disk: int) -> None:
        self.missing[disk].discard(stripe.id)
        self.flaws.forget_chunks(stripe.id, [disk])
        self.note_written(next(at for at, _, disks in files_of(stripe) if disk in disks), [disk])

    def missing_from(self, stripe: Stripe) -> set[int]:
        missing, stripe_id = self.missing, stripe.id
        return {disk for disk in stripe.disks if stripe_id in missing[disk]}

    def mark_missing(self, stripe_id: int, disks: Iterable[int]) -> None:
        for disk in disks:
            if stripe_id not in self.missing[disk]:
                self.missing[disk].add(stripe_id)
                self.damage_reports += 1

    def mark_all_missing(self, disk: int, stripe_ids: Iterable[int]) -> None:
        """From a ledger, which may name stripes and disks that have gone since."""
        for stripe_id in self.by_id.keys() & stripe_ids:
            self.mark_missing(stripe_id, {disk}.intersection(self.by_id[stripe_id].disks))

    def stuck_on(self, disk: int) -> int:
        return len(self.missing[disk] & self.stuck.keys()) if self.stuck else 0

    def publish(self) -> None:
        """Tell the policy what the sleep rule must cover."""
        power, placement, logs = self._array.power, self.placement, frozenset(self._landing_shapes)
        state = (placement, self.width, frozenset(self._shapes), logs)
        if state != self._published:
            self._published = state
            # One shape stands for all of a code: a position that a stripe lacks only helps.
            in_use = defaultdict[Code, set[int]](set)
            in_use[placement.code] |= placement.home_disks(self.width)
            for shape in self._shapes:
                in_use[shape.code].update(disk for disk in shape.disks if disk is not None)
            self.home_disks = frozenset[int]().union(*in_use.values())
            home, *earlier = (home_shape(code, frozenset(on)) for code, on in in_use.items())
            data_disks = in_use[placement.code].intersection(placement.space.data_disks)
            is_packed = placement.layout == "packed"
            power.set_shapes(home, [*logs, *earlier], data_disks if is_packed else ())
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
        self.legacy_stripes += sign * stripe.is_legacy
        shapes = self._landing_shapes if stripe.landing else self._shapes
        shape = self._array.shape_of(stripe)
        shapes[shape] += sign
        if not shapes[shape]:
            del shapes[shape]

    def _set_aside(self, files: list[dict[int, int]], disk: int, chunk_id: int, size: int) -> None:
        self.used[disk] += size - files[disk].get(chunk_id, 0)
        files[disk][chunk_id] = size
