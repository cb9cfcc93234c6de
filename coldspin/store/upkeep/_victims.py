"""Which segments settling should empty, and in what order."""

from collections.abc import Sequence, Set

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


def choose_victims(
    catalog: Catalog, width: int, least_waste: float, writable: Set[int]
) -> list[int]:
    """The most wasteful come first, since emptying them makes room for the others.

    Only settling drops a segment, so the stripes can be gone through without the lock.
    """
    placement, table = catalog.placement, catalog.stripes
    with catalog.lock:
        stripes, used, growing = list(table.by_id.values()), list(table.used), table.open.copy()
        damaged = set[int]().union(*table.missing) if table.format_1_bytes else set()
    degraded = len(writable) < placement.code.n
    wasteful: list[tuple[float, int, list[int]]] = []
    landed = [stripe for stripe in stripes if stripe.landing]
    outdated = [s for s in stripes if not s.landing and s.format < FORMAT_VERSION]
    misplaced, small = [], []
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
            if _is_misplaced(placement, stripe, unit[0], width, degraded):
                misplaced += ids
            elif may_be_small and _is_small(placement, unit[0], weight):
                small += ids
            elif waste >= _CROWDED_WASTE:
                wasteful.append((waste, weight - live, ids))
    wasteful.sort(reverse=True)
    # Past the threshold, go on for as long as the array would still be crowded.
    excess = catalog.totals.weight - placement.capacity_bytes(width)
    if max(used) > placement.disk_bytes * CAPACITY_SHARE:
        excess = max(excess, 4 * placement.row_bytes)
    chosen = []
    for waste, dead_bytes, ids in wasteful:
        if waste < least_waste and excess <= 0:
            break
        chosen += ids
        excess -= dead_bytes
    # A damaged stripe of format 1 is repaired by moving it.
    outdated.sort(key=lambda stripe: (stripe.id not in damaged, stripe.segments[0].id))
    chosen += misplaced + _relieving_order(landed, used, placement, width)
    chosen += [segment.id for stripe in outdated for segment in stripe.segments]
    return chosen + small if chosen else []


def _relieving_order(
    landed: list[Stripe], used: Sequence[int], placement: Placement, width: int
) -> list[int]:
    """Oldest first, but the fullest disks before all: each new home row needs room on them."""
    on_disk: list[list[Stripe]] = [[] for _ in used]
    for stripe in reversed(landed):
        for disk in stripe.disks:
            on_disk[disk].append(stripe)
    left, order = list(used), dict[int, None]()
    while crowded := [
        d for d, stripes in enumerate(on_disk) if stripes and left[d] > placement.disk_bytes / 2
    ]:
        stripe = on_disk[max(crowded, key=left.__getitem__)].pop()
        if stripe.id not in order:
            order[stripe.id] = None
            for disk in stripe.disks:
                left[disk] -= stripe.length
            for disk in placement.home_disks(width):
                left[disk] += stripe.segments[0].payload_bytes // width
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
    full = placement.stripe_chunk_bytes - placement.appends_at_home * placement.full_chunk_bytes
    least = full * 9 // 10 if placement.layout == "packed" else full // 16
    records_are_few = weight - segment.payload_bytes < records_limit(placement) // 2
    return segment.chunk_bytes < least and records_are_few


def records_limit(placement: Placement) -> int:
    return min(placement.row_bytes, _MAX_RECORDS_WEIGHT)
