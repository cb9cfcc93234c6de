"""Which segments settling should empty, and in what order."""

from collections.abc import Sequence, Set

from coldspin.store._catalog import Catalog
from coldspin.store._format import Segment, Stripe
from coldspin.store._placement import CAPACITY_SHARE, Placement

# The records of one segment weigh at most this, which bounds its contents list.
_MAX_RECORDS_WEIGHT = 6 << 20

# The share of a segment that must be dead before rewriting the rest pays.
ROUTINE_WASTE = 0.25
THOROUGH_WASTE = 0.10
_CROWDED_WASTE = 0.01


def choose_victims(
    catalog: Catalog, width: int, least_waste: float, writable: Set[int]
) -> list[int]:
    """The most wasteful come first, since emptying them makes room for the others."""
    placement, table = catalog.placement, catalog.stripes
    degraded = len(writable) < placement.code.n
    wasteful: list[tuple[float, int, list[int]]] = []
    landed: list[Stripe] = []
    misplaced, small = [], []
    for stripe in table.by_id.values():
        if stripe.landing:
            landed.append(stripe)
            continue
        # With no new parity to be had, a merged stripe gives its space back only as a whole.
        is_whole = stripe.merged and not writable >= set(stripe.parity_disks)
        for unit in [stripe.segments] if is_whole else [(each,) for each in stripe.segments]:
            ids = [segment.id for segment in unit]
            live = sum(catalog.usage[each].live for each in ids)
            weight = sum(catalog.usage[each].weight for each in ids)
            waste = 1 - live / weight if live else 1.0
            if _is_misplaced(placement, stripe, unit[0], width, degraded):
                misplaced += ids
            elif waste < least_waste and not is_whole and _is_small(placement, unit[0], weight):
                small += ids
            elif waste >= _CROWDED_WASTE:
                wasteful.append((waste, weight - live, ids))
    wasteful.sort(reverse=True)
    # Past the threshold, go on for as long as the array would still be crowded.
    excess = catalog.totals.weight - placement.capacity_bytes(width)
    if max(table.used) > placement.disk_bytes * CAPACITY_SHARE:
        excess = max(excess, 4 * placement.segment_bytes)
    chosen = []
    for waste, dead_bytes, ids in wasteful:
        if waste < least_waste and excess <= 0:
            break
        chosen += ids
        excess -= dead_bytes
    chosen += misplaced + _relieving_order(landed, table.used, placement.disk_bytes)
    return chosen + small if chosen else []


def _relieving_order(landed: list[Stripe], used: Sequence[int], disk_bytes: int) -> list[int]:
    """Oldest first, but the fullest disks before all: each new home stripe needs room on them."""
    on_disk: list[list[Stripe]] = [[] for _ in used]
    for stripe in reversed(landed):
        for disk in stripe.disks:
            on_disk[disk].append(stripe)
    left, order = list(used), dict[int, None]()
    while crowded := [
        d for d, stripes in enumerate(on_disk) if stripes and left[d] > disk_bytes / 2
    ]:
        stripe = on_disk[max(crowded, key=left.__getitem__)].pop()
        if stripe.id not in order:
            order[stripe.id] = None
            for disk in stripe.disks:
                left[disk] -= stripe.segments[0].chunk_bytes + stripe.segments[0].shard_bytes
    return [*order, *(stripe.id for stripe in landed if stripe.id not in order)]


def _is_misplaced(
    placement: Placement, stripe: Stripe, segment: Segment, width: int, degraded: bool
) -> bool:
    """Outside the width, or written round a failed disk that has since come back."""
    if degraded:
        return False
    if placement.layout == "spread":
        return len(stripe.disks) < placement.code.n
    return not placement.is_packed_group(segment.data_disks, stripe.parity_disks, width)


def _is_small(placement: Placement, segment: Segment, weight: int) -> bool:
    """Packed segments merge well only when full; spread ones merely waste files when tiny."""
    divisor = 1 if placement.layout == "packed" else 16
    records_are_few = weight - segment.payload_bytes < records_limit(placement) // 2
    return segment.chunk_bytes < placement.full_chunk_bytes // divisor and records_are_few


def records_limit(placement: Placement) -> int:
    return min(placement.segment_bytes, _MAX_RECORDS_WEIGHT)
