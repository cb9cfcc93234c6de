"""The store's invariants, held against its catalog between any two steps of its threads.

`checks` holds the files against the rest, while no call is running.
"""

from coldspin.store._invariants import Invariant
from coldspin.store.format import MAX_UNLISTED_STRIPES, Chunk
from tests.simulation.scheduler import require

_SHARED_BLOBS = "SELECT blob FROM parts GROUP BY blob HAVING count(*) > 1"
# The segments with an old version that neither a later record nor a deletion beside it hides.
_UNHIDDEN = """SELECT segment FROM records AS old WHERE state = 2 AND NOT length(body)
    AND NOT EXISTS (SELECT 1 FROM records WHERE namespace = old.namespace AND key = old.key
    AND state < 2)"""
_LIVE = "SELECT segment FROM extents UNION SELECT segment FROM records WHERE state < 2"


def check(world):
    engine = world.store.engine
    catalog, table = engine.catalog, engine.catalog.stripes
    with catalog.lock:
        ledger = engine.bookkeeper.latest
        if catalog.closed_because or engine.salvage_reason or not engine.bookkeeper.is_started:
            return

        def found(query):
            return {each for (each,) in catalog.database.connection.execute(query)}

        # A reshape leaves stripes of the old code, and a crash may call it off half way.
        parities = min(world.distance, engine.catalog.roster.least_distance) - 1
        is_protected = all(len(each.parity_disks) >= parities for each in table.by_id.values())
        require(is_protected, Invariant.FULL_PROTECTION)
        require(not found(_SHARED_BLOBS), Invariant.ONE_OWNER)
        require(found(_UNHIDDEN).isdisjoint(table.by_segment), Invariant.DELETIONS_STAY)
        require(found(_LIVE) <= table.by_segment.keys(), Invariant.RETIRE_EMPTY)
        # A stray file may have the name of a stripe that lies on other disks.
        listed = set(ledger.segments).difference(table.by_segment, *table.retired)
        require(all(map(listed.isdisjoint, table.dead)), Invariant.LEDGER_BEFORE_REMOVAL)
        unlisted = catalog.ids.next_stripe - ledger.next_stripe
        require(unlisted <= MAX_UNLISTED_STRIPES, Invariant.FINDABLE_WRITES)


def check_write(world, disk, path, offset):
    """Before an append to a file, from that offset."""
    stripes = world.catalog.stripes
    if path.startswith("chunks/") and "." not in path and disk is not None:
        stripe = stripes.by_id.get(int(path.removeprefix("chunks/"), 16))
        # A hung append may land late on a disk that is out, which is listed anew on its return.
        if stripe and disk in world.store.array.healthy().intersection(stripe.disks):
            chunk = Chunk.of(world.store.id, stripe, disk)
            require(offset >= chunk.offset_of(chunk.length), Invariant.APPEND_ONLY)
