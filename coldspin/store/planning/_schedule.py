"""When background work is due. Pure: the daemon and the replay share it."""

import math
from dataclasses import dataclass

from coldspin.disk_sim import DriveProfile
from coldspin.store.layout import Placement

_QUIET_SECONDS = 30
# Settling at every lull would keep all disks busy, so that no idle timer ever ran out.
_LULL_INTERVAL_SECONDS = 3600
_MAX_LANDED_SECONDS = 24 * 3600
# These two bound the memory that landing stripes take, and the size of the ledger.
_MAX_LANDING_STRIPES = 1000
_MAX_LANDED_OVERWRITES = 50_000
_MAX_LANDED_SHARE = 0.25
_CROWDED_SHARE = 0.93
_BATCH_ROWS = 8


@dataclass(frozen=True, slots=True)
class Backlog:
    """What waits to be settled. A share is that of the one disk where it is highest."""

    landed_bytes: int
    landing_stripes: int
    oldest_landed_seconds: float
    quiet_seconds: float
    landed_share: float
    used_share: float
    landed_overwrites: int = 0
    garbage_bytes: int = 0
    # The garbage that should go now, since writes will soon need its room.
    crowding_bytes: float = 0
    live_bytes: int = 0
    width_outdated: bool = False
    settled_seconds_ago: float = math.inf
    # Why some stripes must be moved, if they must, and whether the operator is waiting for that.
    must_move_because: str | None = None
    is_requested: bool = False
    # The landed bytes from which a wake costs less than to go on landing.
    wake_pays_from_bytes: float = math.inf


def settle_reason(
    backlog: Backlog, placement: Placement, *, all_spinning: bool, can_afford_wake: bool
) -> str | None:
    """Why to settle now, or None. `all_spinning` is about the disks that settling would use."""
    quiet = backlog.quiet_seconds >= _QUIET_SECONDS
    batch_bytes = _BATCH_ROWS * placement.row_bytes
    movable_bytes = backlog.landed_bytes + backlog.garbage_bytes
    if backlog.must_move_because and (backlog.is_requested or all_spinning or can_afford_wake):
        return backlog.must_move_because
    if backlog.landed_share > _MAX_LANDED_SHARE:
        return "landed blocks take a quarter of a disk"
    if backlog.used_share > _CROWDED_SHARE and movable_bytes >= placement.row_bytes:
        return "a disk is nearly full"
    if (
        backlog.landing_stripes > _MAX_LANDING_STRIPES
        or backlog.landed_overwrites > _MAX_LANDED_OVERWRITES
    ):
        return "many small writes have landed"
    is_lull = quiet and backlog.settled_seconds_ago >= _LULL_INTERVAL_SECONDS
    if (
        all_spinning
        and backlog.landing_stripes
        and (is_lull or backlog.landed_bytes >= batch_bytes)
    ):
        return "the disks spin anyway"
    if not (all_spinning or can_afford_wake):
        return None
    if not quiet and backlog.landed_bytes >= backlog.wake_pays_from_bytes:
        return "a wake costs less than writing it all twice"
    if backlog.crowding_bytes >= placement.row_bytes:
        return "deleted blocks take twice the room that is left"
    if backlog.oldest_landed_seconds >= _MAX_LANDED_SECONDS:
        return "blocks landed a day ago"
    if quiet and backlog.width_outdated:
        return "the fill calls for another width"
    worth_compacting = placement.row_bytes if all_spinning else batch_bytes
    if quiet and backlog.garbage_bytes >= max(worth_compacting, backlog.live_bytes // 2):
        return "deleted blocks take a third of the space in use"
    return None


def wake_pays_from_bytes(
    drive: DriveProfile, placement: Placement, width: int, sleepers: int
) -> float:
    """When writing twice has cost as much as a wake, which is the best rule for an unknown length.

    A landed piece is written to a log and read again, and the sleepers spin while it is moved.
    """
    data_disks, log_disks = placement.widest_log(width)
    piece, transfer = placement.piece_bytes(width), drive.transfer_bytes_per_second
    access_seconds = drive.seek_seconds + piece / data_disks / transfer
    home_seconds = drive.seek_seconds + piece / width / transfer
    joules = (log_disks + data_disks) * access_seconds * (drive.active_watts - drive.idle_watts)
    joules += sleepers * (access_seconds + home_seconds) * (drive.idle_watts - drive.standby_watts)
    wake_joules = sleepers * drive.spin_up_seconds * (drive.spin_up_watts - drive.standby_watts)
    return piece * wake_joules / joules if sleepers else math.inf


def scrub_reason(age_seconds: float, interval_seconds: float, *, all_spinning: bool) -> str | None:
    """Why to scrub now, or None. An interval of 0 turns scheduled scrubs off."""
    if not interval_seconds or age_seconds < interval_seconds:
        return None
    if all_spinning:
        return "a scrub is due and the disks spin anyway"
    return "a scrub is long overdue" if age_seconds >= 2 * interval_seconds else None
