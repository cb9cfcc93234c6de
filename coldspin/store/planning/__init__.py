"""When to settle, what to move, and in what order. Pure: the daemon and the replay share it."""

from coldspin.store.planning._facts import (
    ROUTINE_WASTE,
    Move,
    MoveReason,
    Occasion,
    Plan,
    Room,
    StripeFacts,
)
from coldspin.store.planning._order import Order, columns_of_copy, may_crowd
from coldspin.store.planning._planners import plan, records_limit
from coldspin.store.planning._schedule import (
    Backlog,
    scrub_reason,
    settle_reason,
    wake_pays_from_bytes,
)
from coldspin.store.planning._waste import bytes_left_for_writes, crowding_bytes, has_room_to_move
from coldspin.store.planning._width import WidthPlan

__all__ = [
    "ROUTINE_WASTE",
    "Backlog",
    "Move",
    "MoveReason",
    "Occasion",
    "Order",
    "Plan",
    "Room",
    "StripeFacts",
    "WidthPlan",
    "bytes_left_for_writes",
    "columns_of_copy",
    "crowding_bytes",
    "has_room_to_move",
    "may_crowd",
    "plan",
    "records_limit",
    "scrub_reason",
    "settle_reason",
    "wake_pays_from_bytes",
]
