"""Gathering from the catalog what the planners need to know."""

from collections.abc import Iterable, Set
from dataclasses import replace

from coldspin.store.catalog import Catalog
from coldspin.store.format import Stripe
from coldspin.store.members import Array
from coldspin.store.planning import Room, StripeFacts


def room_now(array: Array, catalog: Catalog) -> Room:
    """Without what only a move needs to know, which takes longer to work out."""
    table, totals = catalog.stripes, catalog.totals
    with catalog.lock:
        garbage_bytes, used = totals.weight - totals.live, list(table.used)
        return Room(
            table.placement, table.width, array.with_room(), used, totals.live, garbage_bytes
        )


def room_for_moves(array: Array, catalog: Catalog) -> Room:
    with catalog.lock:
        return replace(room_now(array, catalog), filled=catalog.stripes.filled(after_emptying=True))


def facts_of(
    catalog: Catalog,
    stripes: Iterable[Stripe],
    room: Room,
    unrecoverable: Set[int],
    tried: Set[int],
) -> list[StripeFacts]:
    """Only the mover drops a segment, so the stripes can be gone through without the lock."""
    table, usage = catalog.stripes, catalog.usage
    with catalog.lock:
        growing, outdated = table.open.copy(), table.outdated.copy()
        disks = room.writable if table.legacy_stripes else ()
        damaged = set[int]().union(*(table.missing[disk] for disk in disks))

    def facts(stripe: Stripe) -> StripeFacts:
        first = stripe.segments[0]
        return StripeFacts(
            id=stripe.id,
            is_log=stripe.landing,
            disks=stripe.disks,
            data_disks=len(stripe.disks) - len(stripe.parity_disks),
            length=stripe.length,
            weight=sum(usage[segment.id].weight for segment in stripe.segments),
            live=catalog.live_bytes(stripe),
            records_weight=usage[first.id].weight - first.payload_bytes,
            first_segment=first.id,
            is_open=stripe.id in growing,
            is_outdated=stripe.id in outdated,
            is_regular=room.placement.is_regular(stripe, room.width),
            is_unrecoverable=stripe.id in unrecoverable,
            needs_moving=stripe.is_legacy and stripe.id in damaged,
            was_tried=stripe.id in tried,
        )

    return list(map(facts, stripes))
