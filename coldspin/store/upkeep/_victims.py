"""Which stripes settling should empty, and in what order."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence, Set
from functools import partial
from heapq import nsmallest
from operator import itemgetter
from typing import NamedTuple

from coldspin.store.catalog import Catalog, StripeTable
from coldspin.store.format import FORMAT_VERSION, Stripe
from coldspin.store.layout import CAPACITY_SHARE, Placement

# The records of one row weigh at most this, which bounds its contents.
_MAX_RECORDS_WEIGHT = 3 << 20

# The share of its room that a stripe must give back before rewriting it pays.
ROUTINE_WASTE = 0.25
THOROUGH_WASTE = 0.10
_CROWDED_WASTE = 0.01
_RELIEF_SHARE = 0.75
# A long move goes in short runs, so that logs and gaps which come meanwhile get their turn.
_FEWEST_OUTDATED, _MOST_OUTDATED = 8, 64


class Victims(NamedTuple):
    stripes: list[Stripe]
    # Those that were chosen for the room that they waste.
    wasteful: frozenset[int] = frozenset()


class Columns:
    """How many data disks a stripe would get, were it rewritten now."""

    def __init__(self, table: StripeTable, width: int, writable: Set[int]) -> None:
        self._columns = partial(table.placement.columns, width, writable)
        self._filled = table.filled(after_emptying=True)
        self._by_freed: dict[frozenset[int], int] = {}

    def of(self, stripe: Stripe) -> int:
        """It gives back its own room on the small disks."""
        freed = self._filled.intersection(stripe.disks) if self._filled else self._filled
        if freed not in self._by_freed:
            self._by_freed[freed] = self._columns(self._filled - freed)
        return self._by_freed[freed]


def choose_victims(
    catalog: Catalog,
    width: int,
    least_waste: float,
    writable: Set[int],
    unrecoverable: Set[int],
    tried: Set[int],
) -> Victims:
    """The most wasteful come first, since emptying them makes room for the others.

    `unrecoverable` stripes are beyond repair, and go once nothing unreadable in them is needed.
    Outdated ones that were `tried` in vain come after the others.
    Only settling drops a segment, so the stripes can be gone through without the lock.
    """
    placement, table = catalog.placement, catalog.stripes
    with catalog.lock:
        stripes, used, growing = list(table.by_id.values()), list(table.used), table.open.copy()
        must_move, columns = table.outdated.copy(), Columns(table, width, writable)
        damaged = set[int]().union(*(table.missing[d] for d in writable if table.format_1_stripes))
    is_whole, may_move = writable >= placement.space.disks, has_room_to_move(catalog, writable)
    wasteful: list[tuple[float, float, Stripe]] = []
    landed: list[Stripe] = []
    outdated: list[tuple[tuple[bool, bool, float, int], Stripe]] = []
    misplaced: list[Stripe] = []
    last: list[Stripe] = []
    small: list[Stripe] = []
    excess: float = catalog.totals.live - placement.capacity_among(writable, width)
    for stripe in stripes:
        gain, waste = _room_gained(catalog, stripe, columns.of(stripe))
        # A damaged stripe of format 1 is repaired by moving it.
        is_repair = stripe.format < FORMAT_VERSION and stripe.id in damaged
        if stripe.landing:
            landed.append(stripe)
        elif stripe.id in must_move and (stripe.id in unrecoverable or waste == 1):
            misplaced.append(stripe)
        elif stripe.id in must_move and (may_move or is_repair):
            rank = stripe.id in tried, not is_repair, -round(waste, 1), stripe.segments[0].id
            outdated.append((rank, stripe))
        elif stripe.id in unrecoverable or (is_whole and not placement.is_regular(stripe, width)):
            # Narrowing fills the disks that stay, so their logs should have left them first.
            (last if gain < 0 else misplaced).append(stripe)
        elif waste < least_waste and stripe.id not in growing and _is_small(catalog, stripe):
            small.append(stripe)
        elif gain > 0:
            excess += gain
            if is_wasteful(catalog, stripe, columns):
                wasteful.append((waste, gain, stripe))
    wasteful.sort(key=lambda each: each[:2], reverse=True)
    # Past the threshold, go on for as long as the array would still be crowded.
    tall = placement.space.disks - placement.space.small_disks
    if (over := max(used[d] - int(placement.sizes[d] * CAPACITY_SHARE) for d in tall)) > 0:
        excess = max(excess, 4 * placement.row_bytes, over * placement.columns(width, writable))
    if crowding := crowding_bytes(catalog):
        excess = max(excess, crowding)
    chosen = []
    for waste, gain, stripe in wasteful:
        if waste < least_waste and excess <= 0:
            break
        chosen.append(stripe)
        excess -= gain
    for_waste = frozenset(stripe.id for stripe in chosen)
    share = min(_MOST_OUTDATED, max(_FEWEST_OUTDATED, len(stripes) // 32))
    chosen += misplaced + [stripe for _, stripe in nsmallest(share, outdated, key=itemgetter(0))]
    last += small if chosen or landed or last else []
    return Victims(chosen + landed + last, for_waste)


def crowding_bytes(catalog: Catalog) -> float:
    """Once garbage takes twice the room that writes have left: what would even the two out.

    Compaction then has a start on the writes, without copying much for little.
    """
    placement, totals = catalog.placement, catalog.totals
    tall = placement.space.disks - placement.space.small_disks
    used = max((catalog.stripes.used[d] / placement.limits[d].write for d in tall), default=0)
    garbage, room = totals.weight - totals.live, totals.weight * (1 - used) / max(used, 0.01)
    return (garbage - room) / 2 if garbage > 2 * max(0, room) else 0


def is_wasteful(catalog: Catalog, stripe: Stripe, columns: Columns) -> bool:
    gain, waste = _room_gained(catalog, stripe, columns.of(stripe))
    return gain > 0 and (waste >= _CROWDED_WASTE or len(stripe.data_disks) < columns.of(stripe))


def _room_gained(catalog: Catalog, stripe: Stripe, columns: int) -> tuple[float, float]:
    """By rewriting it on that many data disks: in bytes of data, and as a share of its room.

    Every home stripe takes its height of the same disks, so a narrow one wastes room like a gap.
    """
    live = catalog.live_bytes(stripe)
    weight = sum(catalog.usage[segment.id].weight for segment in stripe.segments)
    room = max(1, weight) * max(1, columns) / len(stripe.data_disks)
    return room - live, 1 - live / room


def has_room_to_move(catalog: Catalog, writable: Set[int]) -> bool:
    """Written round disks that are out, the data takes more room, which clients may need."""
    placement = catalog.placement
    is_whole = writable >= placement.space.disks
    return is_whole or catalog.totals.live <= placement.capacity_among(writable)


def relieving_order(
    victims: Sequence[Stripe], catalog: Catalog, row_disks: Set[int]
) -> Iterator[Stripe]:
    """In their own order while there is room. Each is chosen once the one before it is copied.

    Every new row needs room on all its disks, so in a crowded array the fullest is relieved first.
    """
    table, sizes, copied = catalog.stripes, catalog.placement.sizes, list[Stripe]()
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
                if sizes[disk]
            }
        # The last ones that were copied may still wait for their row to fill.
        copied = [stripe for stripe in copied if stripe.id in table.by_id]
        for stripe in copied:
            for disk in staying.keys() & stripe.disks:
                staying[disk] -= stripe.length
        shares = {disk: used / sizes[disk] for disk, used in staying.items()}
        order = sorted(kinds, key=lambda kind: kinds[kind][0][0])
        kind, peak = order[0], max(shares.values(), default=0)
        if peak > _RELIEF_SHARE:
            # A disk counts e times less for each hundredth that it is below the fullest.
            urgency = {disk: math.exp((share - peak) * 100) for disk, share in shares.items()}
            kind = max(order, key=partial(relief, urgency))
        copied.append(kinds[kind].popleft()[1])
        if not kinds[kind]:
            del kinds[kind]
        yield copied[-1]


def _is_small(catalog: Catalog, stripe: Stripe) -> bool:
    placement, segment = catalog.placement, stripe.segments[0]
    full = placement.stripe_chunk_bytes - placement.appends_at_home * placement.full_chunk_bytes
    records_weight = catalog.usage[segment.id].weight - segment.payload_bytes
    return stripe.length < full // 16 and records_weight < records_limit(placement) // 2


def records_limit(placement: Placement) -> int:
    return min(placement.row_bytes, _MAX_RECORDS_WEIGHT)
