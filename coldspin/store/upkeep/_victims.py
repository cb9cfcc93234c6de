"""Which stripes settling should empty, and in what order."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence, Set
from functools import partial

from coldspin.store._placement import CAPACITY_SHARE, Placement
from coldspin.store.catalog import Catalog
from coldspin.store.format import FORMAT_VERSION, Stripe

# The records of one row weigh at most this, which bounds its contents.
_MAX_RECORDS_WEIGHT = 3 << 20

# The share of its room that a stripe must give back before rewriting it pays.
ROUTINE_WASTE = 0.25
THOROUGH_WASTE = 0.10
_CROWDED_WASTE = 0.01
_RELIEF_SHARE = 0.75


def choose_victims(
    catalog: Catalog, width: int, least_waste: float, writable: Set[int], ruined: Set[int]
) -> list[Stripe]:
    """The most wasteful come first, since emptying them makes room for the others.

    `ruined` stripes are beyond repair, and go once nothing unreadable in them is needed.
    Only settling drops a segment, so the stripes can be gone through without the lock.
    """
    placement, table = catalog.placement, catalog.stripes
    with catalog.lock:
        stripes, used, growing = list(table.by_id.values()), list(table.used), table.open.copy()
        damaged = set[int]().union(*(table.missing[d] for d in writable if table.format_1_bytes))
    columns, is_whole = placement.columns(width, writable), len(writable) == placement.code.n
    may_upgrade = has_room_to_upgrade(catalog, writable)
    wasteful: list[tuple[float, float, Stripe]] = []
    landed: list[Stripe] = []
    outdated: list[Stripe] = []
    misplaced: list[Stripe] = []
    last: list[Stripe] = []
    small: list[Stripe] = []
    excess: float = catalog.totals.live - placement.capacity_bytes(columns)
    for stripe in stripes:
        gain, waste = _room_gained(catalog, stripe, columns)
        if stripe.landing:
            landed.append(stripe)
        elif stripe.format < FORMAT_VERSION and (may_upgrade or stripe.id in damaged):
            outdated.append(stripe)
        elif stripe.id in ruined or (is_whole and _is_misplaced(placement, stripe, width)):
            # Narrowing fills the disks that stay, so their logs should have left them first.
            (last if gain < 0 else misplaced).append(stripe)
        elif waste < least_waste and stripe.id not in growing and _is_small(catalog, stripe):
            small.append(stripe)
        elif gain > 0:
            excess += gain
            if waste >= _CROWDED_WASTE or len(stripe.data_disks) < columns:
                wasteful.append((waste, gain, stripe))
    wasteful.sort(key=lambda each: each[:2], reverse=True)
    # Past the threshold, go on for as long as the array would still be crowded.
    if (over := max(used) - int(placement.disk_bytes * CAPACITY_SHARE)) > 0:
        excess = max(excess, 4 * placement.row_bytes, over * columns)
    chosen = []
    for waste, gain, stripe in wasteful:
        if waste < least_waste and excess <= 0:
            break
        chosen.append(stripe)
        excess -= gain
    # A damaged stripe of format 1 is repaired by moving it.
    outdated.sort(key=lambda stripe: (stripe.id not in damaged, stripe.segments[0].id))
    chosen += misplaced + outdated
    last += small if chosen or landed or last else []
    return chosen + landed + last


def _room_gained(catalog: Catalog, stripe: Stripe, columns: int) -> tuple[float, float]:
    """By rewriting it on that many data disks: in bytes of data, and as a share of its room.

    Every home stripe takes its height of the same disks, so a narrow one wastes room like a gap.
    """
    live = catalog.live_bytes(stripe)
    weight = sum(catalog.usage[segment.id].weight for segment in stripe.segments)
    room = max(1, weight) * max(1, columns) / len(stripe.data_disks)
    return room - live, 1 - live / room


def has_room_to_upgrade(catalog: Catalog, writable: Set[int]) -> bool:
    """Written round disks that are out, the data takes more room, which clients may need."""
    placement = catalog.placement
    columns = placement.columns(placement.code.k, writable)
    return columns == placement.code.k or catalog.totals.live <= placement.capacity_bytes(columns)


def relieving_order(
    victims: Sequence[Stripe], catalog: Catalog, row_disks: Set[int]
) -> Iterator[Stripe]:
    """In their own order while there is room. Each is chosen once the one before it is copied.

    Every new row needs room on all its disks, so in a crowded array the fullest is relieved first.
    """
    table, disk_bytes, copied = catalog.stripes, catalog.placement.disk_bytes, list[Stripe]()
    kinds: dict[object, deque[tuple[int, Stripe]]] = defaultdict(deque)
    for rank, stripe in enumerate(victims):
        kinds[stripe.landing, frozenset(stripe.disks)].append((rank, stripe))

    def relief(urgency: dict[int, float], kind: object) -> float:
        """For each byte that the copy adds to every disk."""
        stripe = kinds[kind][0][1]
        live = catalog.live_bytes(stripe)
        return sum(urgency.get(disk, 0) for disk in stripe.disks) * stripe.length / max(1, live)

    while kinds:
        with catalog.lock:
            staying = {
                disk: table.used[disk]
                - sum(table.retired[disk].values())
                - sum(table.dead[disk].values())
                for disk in row_disks
            }
        # The last ones that were copied may still wait for their row to fill.
        copied = [stripe for stripe in copied if stripe.id in table.by_id]
        for stripe in copied:
            for disk in staying.keys() & stripe.disks:
                staying[disk] -= stripe.length
        order = sorted(kinds, key=lambda kind: kinds[kind][0][0])
        kind, peak = order[0], max(staying.values(), default=0)
        if peak > disk_bytes * _RELIEF_SHARE:
            # A disk counts e times less for each hundredth that it is below the fullest.
            urgency = {d: math.exp((used - peak) * 100 / disk_bytes) for d, used in staying.items()}
            kind = max(order, key=partial(relief, urgency))
        copied.append(kinds[kind].popleft()[1])
        if not kinds[kind]:
            del kinds[kind]
        yield copied[-1]


def _is_misplaced(placement: Placement, stripe: Stripe, width: int) -> bool:
    """Outside the width, or written round a failed disk that has since come back."""
    data_disks = stripe.data_disks
    return len(data_disks) > width or not placement.is_regular(data_disks, stripe.parity_disks)


def _is_small(catalog: Catalog, stripe: Stripe) -> bool:
    placement, segment = catalog.placement, stripe.segments[0]
    full = placement.stripe_chunk_bytes - placement.appends_at_home * placement.full_chunk_bytes
    records_weight = catalog.usage[segment.id].weight - segment.payload_bytes
    return stripe.length < full // 16 and records_weight < records_limit(placement) // 2


def records_limit(placement: Placement) -> int:
    return min(placement.row_bytes, _MAX_RECORDS_WEIGHT)
