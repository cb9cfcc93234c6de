"""Finding merged stripes again, for a rebuild of the index.

Format 1 could put several segments under one parity. The parity files describe that stripe, while
each data chunk still describes the one that it was first written in.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set

from msgspec.structs import replace

from coldspin.store.format._stripe import Segment, Stripe


def listed_merge(
    stripe_id: int, segment_ids: Sequence[int], describe: Callable[[int], Stripe | None]
) -> Stripe | None:
    """A merge that the ledger lists, from its parity files or else from all its data chunks."""
    if stripe := describe(stripe_id):
        return stripe
    alone = list(filter(None, map(describe, segment_ids)))
    if len(alone) < len(segment_ids):
        return None
    return replace(alone[0], id=stripe_id, segments=tuple(each.segments[0] for each in alone))


def best_unlisted_merges(
    described: Iterable[Stripe | None],
    holders: Mapping[int, Sequence[int]],
    taken: Set[int],
    is_readable: Callable[[Stripe, Segment], bool],
) -> Iterator[Stripe]:
    """For salvage mode: with their ledger lost, they may be the only parity that is left.

    The caller adds each one's segments to `taken` before it asks for the next.
    """

    def rank(stripe: Stripe) -> tuple[int, int]:
        return len(holders[stripe.id]) - len(stripe.parity_disks), stripe.id

    for stripe in sorted((s for s in described if s and s.merged), key=rank, reverse=True):
        if all(each.id not in taken and is_readable(stripe, each) for each in stripe.segments):
            yield stripe
