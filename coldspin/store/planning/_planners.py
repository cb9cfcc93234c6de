"""Choosing the stripes to move: one planner for each reason, and the plan that joins them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import nsmallest

from coldspin.store.layout import CAPACITY_SHARE, Placement
from coldspin.store.planning._facts import Move, MoveReason, Occasion, Plan, Room, StripeFacts
from coldspin.store.planning._waste import Waste, crowding_bytes, has_room_to_move

# The records of one row weigh at most this, which bounds its contents.
_MAX_RECORDS_WEIGHT = 3 << 20
# A long move goes in short runs, so that logs and gaps which come meanwhile get their turn.
_FEWEST_OUTDATED, _MOST_OUTDATED = 8, 64


def plan(stripes: Sequence[StripeFacts], room: Room, occasion: Occasion, reason: str = "") -> Plan:
    """What frees room comes first, since the other moves need it."""
    waste, may_move = Waste(room), has_room_to_move(room)
    by_reason: dict[MoveReason, list[StripeFacts]] = defaultdict(list)
    for stripe in stripes:
        by_reason[_reason_for(stripe, room, waste, occasion, may_move)].append(stripe)

    def moves(why: MoveReason, chosen: Iterable[StripeFacts] | None = None) -> list[Move]:
        return [Move(each, why) for each in (by_reason[why] if chosen is None else chosen)]

    misplaced = moves(MoveReason.RESCUE) + moves(MoveReason.REALIGN)
    planned = [
        *moves(
            MoveReason.COMPACT, _to_compact(by_reason[MoveReason.COMPACT], room, waste, occasion)
        ),
        *(move for move in misplaced if waste.gain(move.stripe) >= 0),
        *moves(MoveReason.UPDATE, _to_update(by_reason[MoveReason.UPDATE], waste, len(stripes))),
        *moves(MoveReason.SETTLE),
        # Narrowing fills the disks that stay, so their logs should have left them first.
        *(move for move in misplaced if waste.gain(move.stripe) < 0),
    ]
    # Small stripes are not worth a run of their own.
    planned += moves(MoveReason.MERGE) if planned else []
    return Plan(reason or occasion.value, room.width, tuple(planned))


def records_limit(placement: Placement) -> int:
    """The weight of the records that one row may hold."""
    return min(placement.row_bytes, _MAX_RECORDS_WEIGHT)


def _reason_for(
    stripe: StripeFacts, room: Room, waste: Waste, occasion: Occasion, may_move: bool
) -> MoveReason:
    """The planner that decides on the stripe. Only those that compact and update may leave it."""
    if stripe.is_log:
        return MoveReason.SETTLE
    if stripe.is_unrecoverable:
        return MoveReason.RESCUE
    if stripe.is_outdated and (may_move or stripe.needs_moving or not stripe.live):
        return MoveReason.UPDATE
    if room.is_whole and not stripe.is_regular:
        return MoveReason.REALIGN
    is_dense = waste.share(stripe) < occasion.least_waste
    if is_dense and not stripe.is_open and _is_small(stripe, room.placement):
        return MoveReason.MERGE
    return MoveReason.COMPACT


def _to_compact(
    stripes: Sequence[StripeFacts], room: Room, waste: Waste, occasion: Occasion
) -> list[StripeFacts]:
    """The most wasteful first. Past the threshold, for as long as the array would be crowded."""
    placement = room.placement
    excess: float = room.live_bytes - placement.capacity_among(room.writable, room.width)
    excess += sum(max(0, waste.gain(stripe)) for stripe in stripes)
    tall = placement.space.disks - placement.space.small_disks
    if (over := max(room.used[d] - int(placement.sizes[d] * CAPACITY_SHARE) for d in tall)) > 0:
        columns = placement.columns(room.width, room.writable)
        excess = max(excess, 4 * placement.row_bytes, over * columns)
    if crowding := crowding_bytes(room):
        excess = max(excess, crowding)
    chosen = []
    wasteful = filter(waste.is_worth_rewriting, stripes)
    for stripe in sorted(wasteful, key=lambda s: (waste.share(s), waste.gain(s)), reverse=True):
        if waste.share(stripe) < occasion.least_waste and excess <= 0:
            break
        chosen.append(stripe)
        excess -= waste.gain(stripe)
    return chosen


def _to_update(stripes: Sequence[StripeFacts], waste: Waste, total: int) -> list[StripeFacts]:
    """All the empty ones, and a share of the rest. Those that were tried in vain come last."""

    def rank(stripe: StripeFacts) -> tuple[bool, bool, float, int]:
        share = round(waste.share(stripe), 1)
        return stripe.was_tried, not stripe.needs_moving, -share, stripe.first_segment

    count = min(_MOST_OUTDATED, max(_FEWEST_OUTDATED, total // 32))
    empty = [stripe for stripe in stripes if not stripe.live]
    return empty + nsmallest(count, (stripe for stripe in stripes if stripe.live), key=rank)


def _is_small(stripe: StripeFacts, placement: Placement) -> bool:
    full = placement.stripe_chunk_bytes - placement.appends_at_home * placement.full_chunk_bytes
    return stripe.length < full // 16 and stripe.records_weight < records_limit(placement) // 2
