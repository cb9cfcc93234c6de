"""The planners, on facts alone."""

from dataclasses import replace

from coldspin.codecs import named_code
from coldspin.store.layout import Placement
from coldspin.store.planning import MoveReason, Occasion, Order, Room, StripeFacts, plan

DISK_BYTES = 1 << 30
PLACEMENT = Placement(named_code("rs-6-4"), 3, "spread", [DISK_BYTES] * 6)
FULL_BYTES = 4 * PLACEMENT.stripe_chunk_bytes
ROOMY = Room(PLACEMENT, 4, frozenset(range(6)), [DISK_BYTES // 10] * 6, 4 * DISK_BYTES // 10)


def home(number, live_share=1.0, size_share=1.0, **facts):
    weight = int(FULL_BYTES * size_share)
    live = int(weight * live_share)
    return StripeFacts(number, False, tuple(range(6)), 4, weight // 4, weight, live, **facts)


def log(number, disks=(0, 1, 2)):
    return StripeFacts(number, True, disks, 1, 1 << 20, 1 << 20, 1 << 20)


def planned(stripes, room=ROOMY, occasion=Occasion.SCHEDULE):
    return [(move.stripe.id, move.why) for move in plan(stripes, room, occasion).moves]


def test_what_frees_room_comes_first_and_a_sound_stripe_stays():
    stripes = [
        home(1),
        home(2, size_share=0.01),
        log(3),
        home(4, is_outdated=True),
        home(5, is_regular=False),
        home(6, is_unrecoverable=True),
        home(7, 0.6),
        home(8, 0.1),
    ]
    assert planned(stripes) == [
        (8, MoveReason.COMPACT),
        (7, MoveReason.COMPACT),
        (6, MoveReason.RESCUE),
        (5, MoveReason.REALIGN),
        (4, MoveReason.UPDATE),
        (3, MoveReason.SETTLE),
        (2, MoveReason.MERGE),
    ]


def test_a_small_stripe_is_not_worth_a_run_of_its_own():
    assert not planned([home(1, size_share=0.01)])


def test_a_small_gap_is_closed_by_a_flush_or_in_a_crowded_array():
    stripes, crowded = [home(1, 0.85)], replace(ROOMY, used=[int(DISK_BYTES * 0.93)] * 6)
    assert not planned(stripes)
    assert planned(stripes, occasion=Occasion.FLUSH)
    assert planned(stripes, crowded)


def test_a_long_move_goes_in_short_runs_and_what_failed_comes_last():
    stripes = [home(n, is_outdated=True, was_tried=n < 5, first_segment=n) for n in range(20)]
    assert [number for number, _ in planned(stripes)] == list(range(5, 13))


def test_a_move_waits_while_the_disks_that_are_out_leave_it_no_room():
    degraded = replace(ROOMY, writable=frozenset(range(4)), live_bytes=3 * DISK_BYTES)
    stripes = [home(1, is_outdated=True), home(2, is_outdated=True, needs_moving=True)]
    assert planned(stripes, degraded) == [(2, MoveReason.UPDATE)]


def test_in_a_crowded_array_the_fullest_disk_is_relieved_first():
    moves = plan([log(1), log(2, (3, 4, 5))], ROOMY, Occasion.FLUSH).moves
    lopsided = replace(ROOMY, used=[DISK_BYTES // 2] * 5 + [int(DISK_BYTES * 0.9)])
    turns = [Order(moves, r).take(r, lambda _: 0, lambda _: 1 << 20) for r in (ROOMY, lopsided)]
    assert [turn.stripe.id for turn in turns] == [1, 2]
