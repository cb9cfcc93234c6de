"""Comparing the files that disks have with those that they should have."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial

from coldspin.disk_sim import Files, UnreadableFileError
from coldspin.store.catalog._catalog import ENTRIES_PER_TURN, Catalog
from coldspin.store.format import FOLDER, Stripe, chunk_ids, chunk_name, files_of
from coldspin.store.members import Array, errors_of, raise_shortage

Listing = dict[int, int]
"""File sizes by chunk id."""


def list_chunks(array: Array, wanted: Mapping[int, Iterable[int] | None]) -> dict[int, Listing]:
    """For each of these disks that works, the chunks with the ids given; with None, all."""

    def look(ids: Iterable[int] | None, files: Files) -> Listing:
        return chunk_ids(files.sizes(FOLDER, None if ids is None else list(map(chunk_name, ids))))

    disks = array.healthy().intersection(wanted)
    with array.awake(disks, "its chunks are listed"):
        jobs = {d: array.disks[d].read(partial(look, wanted[d])) for d in sorted(disks)}
        errors = errors_of(jobs)
    for disk, error in errors.items():
        if isinstance(error, UnreadableFileError):
            array.disks[disk].bypass(f"its chunks cannot be listed: {error}")
    raise_shortage(errors)
    return {disk: job.result() for disk, job in jobs.items() if disk not in errors}


def take_inventory(
    catalog: Catalog, listings: Mapping[int, Listing], only: Collection[int] | None = None
) -> None:
    """Mark what the disks lack, and retire what they should not have. They take no writes now.

    `only` names the chunk ids that were looked for, if not all were.
    """
    table = catalog.stripes
    with catalog.lock:
        for disk in listings:
            table.inventories[disk] += 1
            table.flaws.forget_unreadable(disk)
        for begun in table.writing.values():
            table.mark_missing(begun.id, listings.keys() & begun.disks)
        ids = list(table.by_id if only is None else only)
    claimed: dict[int, set[int]] = {disk: set() for disk in listings}
    for first in range(0, len(ids), ENTRIES_PER_TURN):
        with catalog.turn():
            for each in ids[first : first + ENTRIES_PER_TURN]:
                if stripe := table.by_segment.get(each) or table.by_id.get(each):
                    for disk, is_gone in _lacking(stripe, listings, claimed, only):
                        table.mark_missing(stripe.id, [disk])
                        if is_gone:
                            table.flaws.note_gone(stripe.id, disk)
    for disk, listing in listings.items():
        strays = {each: size for each, size in listing.items() if each not in claimed[disk]}
        with catalog.lock:
            _retire_strays(catalog, disk, listing, strays)
    with catalog.lock:
        table.stuck.clear()
        table.damage_reports += 1
        table.publish()


def find_lost_chunks(array: Array, catalog: Catalog, disks: Iterable[int]) -> None:
    """Report the chunks that working disks lack. Unlike an inventory, it lets writes go on."""
    table = catalog.stripes
    with catalog.lock:
        # Before the listing: a file is at least as long as its stripe was then.
        stripes, known = list(table.by_id.values()), [set(ids) for ids in table.missing]
    listings = list_chunks(array, dict.fromkeys(disks))
    for stripe in stripes:
        for chunk_id, size, holders in files_of(stripe):
            for disk in listings.keys() & holders:
                if listings[disk].get(chunk_id, -1) < size and stripe.id not in known[disk]:
                    catalog.report_damage(stripe, disk)


def _lacking(
    stripe: Stripe,
    listings: Mapping[int, Listing],
    claimed: Mapping[int, set[int]],
    only: Collection[int] | None,
) -> list[tuple[int, bool]]:
    """Each disk whose file is of the wrong size, and whether it has none at all."""
    lacking = []
    for chunk_id, size, disks in files_of(stripe):
        for disk in listings.keys() & disks if only is None or chunk_id in only else ():
            claimed[disk].add(chunk_id)
            found = listings[disk].get(chunk_id, -1)
            if found < size or (found > size and stripe.is_sealed):
                lacking.append((disk, found < 0))
    return lacking


def _retire_strays(catalog: Catalog, disk: int, listing: Listing, strays: Listing) -> None:
    table = catalog.stripes
    known = table.retired[disk] | table.dead[disk]
    new = strays.keys() - table.writing.keys() - table.live_files(disk, strays.keys())
    retired = {each: listing[each] for each in new | (known.keys() & listing.keys())}
    table.used[disk] += sum(retired.values()) - sum(known.values())
    table.retired[disk], table.dead[disk] = retired, {}
