"""Getting a catalog at start: from the index after a clean stop, otherwise from the disks."""

import logging
import sqlite3
from contextlib import ExitStack

from coldspin.store._array import Array
from coldspin.store._catalog import Catalog
from coldspin.store._errors import UnavailableError
from coldspin.store._format import Ledger
from coldspin.store._index_folder import IndexFolder, Summary
from coldspin.store._recovery import Recovered, Recovery
from coldspin.store._scrubber import take_inventory
from coldspin.store._stripe_reader import StripeReader

log = logging.getLogger("coldspin")


def load_catalog(
    array: Array, folder: IndexFolder, ledger: Ledger | None
) -> tuple[Catalog, Recovered]:
    summary = folder.read_summary()
    if isinstance(summary, Summary):
        epoch = max((each.epoch for each in array.ledgers if each), default=0)
        state = (summary.array_id, summary.epoch, summary.generation)
        if ledger and state == (array.id, epoch, ledger.generation):
            try:
                return _from_summary(array, folder, summary, ledger), Recovered()
            except (sqlite3.Error, OSError) as error:
                log.warning("the index cannot be opened: %s", error)
        summary = "the index does not match the disks"
    if ledger and ledger.generation:
        log.warning("%s; rebuilding the index from the disks", summary)
    try:
        return _from_disks(array, folder, ledger, in_memory=False)
    except (sqlite3.Error, OSError, UnavailableError) as error:
        log.error("the index cannot be written (%s); keeping it in memory", error)
        return _from_disks(array, folder, ledger, in_memory=True)


def _from_summary(array: Array, folder: IndexFolder, summary: Summary, ledger: Ledger) -> Catalog:
    catalog = Catalog(array, folder.open_current(), ledger)
    catalog.usage = summary.usage
    catalog.totals = summary.totals
    catalog.overwrites = dict(ledger.overwrites)
    for stripe in summary.stripes:
        catalog.stripes.add(stripe)
    for disk, stripe_ids in ledger.missing.items():
        catalog.stripes.missing[disk].update(stripe_ids)
    unsure = [
        disk
        for disk, own in enumerate(array.ledgers)
        if not own or own.generation != summary.settled_disks.get(disk)
    ]
    take_inventory(array, catalog, unsure)
    return catalog


def _from_disks(
    array: Array, folder: IndexFolder, ledger: Ledger | None, *, in_memory: bool
) -> tuple[Catalog, Recovered]:
    with ExitStack() as on_failure, ExitStack() as always:
        scratch = folder.open_scratch(in_memory=in_memory)
        on_failure.callback(scratch.close)
        if old_index := folder.open_old():
            always.callback(old_index.close)
        catalog = Catalog(array, scratch, ledger)
        recovered = Recovery(array, catalog, StripeReader(array, catalog), ledger).run(old_index)
        on_failure.pop_all()
    if not recovered.doubt:
        catalog.swap_index(folder.adopt_scratch(scratch))
    catalog.stripes.publish()
    return catalog, recovered
