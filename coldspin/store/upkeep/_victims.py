"""Which segments settling should empty, and in what order."""

from collections.abc import Iterator, Set
from dataclasses import dataclass
from functools import partial
from itertools import islice

from coldspin.store._placement import CAPACITY_SHARE, Placement
from coldspin.store.catalog import Catalog
from coldspin.store.format import FORMAT_VERSION, Segment, Stripe
from coldspin.store.upkeep._parity import can_get_new_parity

# The records of one row weigh at most this, which bounds its contents.
_MAX_RECORDS_WEIGHT = 3 << 20

# The share of a segment that must be dead before rewriting the rest pays.
ROUTINE_WASTE = 0.25
THOROUGH_WASTE = 0.10
_CROWDED_WASTE = 0.01
_LOGS_WEIGHED = 256


@dataclass(frozen=True)
class Victims:
    """Segment ids, in three groups that are emptied one after another."""

    home: list[int]
    landed: list[Stripe]
    last: list[int]

    def ids(self) -> list[int]:
        return [*self.home, *(stripe.id for stripe in self.landed), *self.last]

    def in_order(self, catalog: Catalog) -> Iterator[int]:
        """Each is chosen when the one before it has been copied."""
        yield from self.home
        yield from _relieving_order(self.landed, catalog)
        yield from self.last


def choose_victims(
    catalog: Catalog, width: int, least_waste: float, writable: Set[int], ruined: Set[int]
) -> Victims:
    """The most wasteful come first, since emptying them makes room for the others.

    `ruined` stripes are beyond repair, and go once nothing unreadable in them is needed.
    Only settling drops a segment, so the stripes can be gone through without the lock.
    """
    placement, table = catalog.placement, catalog.stripes
    with catalog.lock:
        stripes, used, growing = list(table.by_id.values()), list(table.used), table.open.copy()
        damaged = set[int]().union(*table.missing) if table.format_1_bytes else set()
    wasteful: list[tuple[float, int, list[int]]] = []
    landed = [stripe for stripe in stripes if stripe.landing]
    outdated = [s for s in stripes if not s.landing and s.format < FORMAT_VERSION]
    misplaced: list[int] = []
    narrowed: list[int] = []
    small: list[int] = []
    for stripe in stripes:
        if stripe.landing or stripe.format < FORMAT_VERSION:
            continue
        # With no new parity to be had, a merged stripe gives its space back only as a whole.
        is_whole = stripe.merged and not can_get_new_parity(stripe, writable)
        for unit in [stripe.segments] if is_whole else [(each,) for each in stripe.segments]:
            ids = [segment.id for segment in unit]
            live = sum([catalog.usage[each].live for each in ids])
            weight = sum([catalog.usage[each].weight for each in ids])
            waste = 1 - live / weight if live else 1.0
            may_be_small = waste < least_waste and not is_whole and stripe.id not in growing
            if stripe.id in ruined or _is_misplaced(placement, stripe, unit[0], width, writable):
                # Narrowing fills the disks that stay, so their logs should have left them first.
                disks = unit[0].data_disks, stripe.parity_disks
                is_regular = placement.is_packed_group(*disks, placement.code.k)
                (narrowed if is_regular else misplaced).extend(ids)
            elif may_be_small and _is_small(placement, unit[0], weight):
                small += ids
            elif waste >= _CROWDED_WASTE:
                wasteful.append((waste, weight - live, ids))
    wasteful.sort(reverse=True)
    # Past the threshold, go on for as long as the array would still be crowded.
    excess = catalog.totals.weight - placement.capacity_bytes(width)
    if (over := max(used) - int(placement.disk_bytes * CAPACITY_SHARE)) > 0:
        excess = max(excess, 4 * placement.row_bytes, over * width)
    chosen = []
    for waste, dead_bytes, ids in wasteful:
        if waste < least_waste and excess <= 0:
            break
        chosen += ids
        excess -= dead_bytes
    # A damaged stripe of format 1 is repaired by moving it.
    outdated.sort(key=lambda stripe: (stripe.id not in damaged, stripe.segments[0].id))
    chosen += misplaced + [segment.id for stripe in outdated for segment in stripe.segments]
    return Victims(chosen, landed, narrowed + small if chosen or landed or narrowed else [])


def _relieving_order(landed: list[Stripe], catalog: Catalog) -> Iterator[int]:
    """Oldest first, but the fullest disks before all: each new home row needs room on them."""
    table, left = catalog.stripes, {stripe.id: stripe for stripe in landed}
    copied: list[Stripe] = []
    while left:
        with catalog.lock:
            staying = [
                used - sum(table.retired[disk].values()) - sum(table.dead[disk].values())
                for disk, used in enumerate(table.used)
            ]
        # The last ones that were copied may still wait for their row to fill.
        copied = [stripe for stripe in copied if stripe.id in table.by_id]
        for stripe in copied:
            for disk in stripe.disks:
                staying[disk] -= stripe.length
        oldest = list(islice(left.values(), _LOGS_WEIGHED))
        if max(staying) > catalog.placement.disk_bytes / 2:
            oldest.sort(key=partial(_relief, staying), reverse=True)
        copied.append(left.pop(oldest[0].id))
        yield oldest[0].id


def _relief(used: list[int], stripe: Stripe) -> list[int]:
    return sorted((used[disk] for disk in stripe.disks), reverse=True)[:3]


def _is_misplaced(
    placement: Placement, stripe: Stripe, segment: Segment, width: int, writable: Set[int]
) -> bool:
    """Outside the width, or written round a failed disk that has since come back."""
    if len(writable) < placement.code.n:
        # Parity that lies on data disks cannot merge with the rest, and would fill them.
        is_astray = placement.layout == "packed" and writable >= set(stripe.parity_disks)
        return is_astray and stripe.parity_disks != placement.parity_among(writable, 0)
    if placement.layout == "spread":
        return len(stripe.disks) < placement.code.n
    return not placement.is_packed_group(segment.data_disks, stripe.parity_disks, width)


def _is_small(placement: Placement, segment: Segment, weight: int) -> bool:
    """Packed segments merge well only when full; spread ones merely waste files when tiny."""
    full = placement.stripe_chunk_bytes - placement.appends_at_home * placement.full_chunk_bytes
    least = full * 9 // 10 if placement.layout == "packed" else full // 16
    records_are_few = weight - segment.payload_bytes < records_limit(placement) // 2
    return segment.chunk_bytes < least and records_are_few


def records_limit(placement: Placement) -> int:
    return min(placement.row_bytes, _MAX_RECORDS_WEIGHT)
