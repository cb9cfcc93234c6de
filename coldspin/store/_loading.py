"""Getting a catalog at start: from the index after a clean stop, otherwise from the disks."""

import logging
import sqlite3
from contextlib import ExitStack

from coldspin.disk_sim._volume import NO_RESOURCES
from coldspin.store._array import Array
from coldspin.store._catalog import Catalog
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store._format import Ledger
from coldspin.store._index_folder import IndexFolder, Summary
from coldspin.store._recovery import Recovery
from coldspin.store._repairer import Repairer
from coldspin.store._scrubber import take_inventory
from coldspin.store._stripe_reader import StripeReader, Tally

log = logging.getLogger("coldspin")


def load_catalog(
    array: Array, folder: IndexFolder, ledger: Ledger | None
) -> tuple[Catalog, str | None]:
    """The catalog, and why it may be incomplete, if it may."""
    summary = folder.read_summary()
    if isinstance(summary, Summary):
        epoch = max((each.epoch for each in array.ledgers if each), default=0)
        state = (summary.array_id, summary.epoch, summary.generation)
        if ledger and state == (array.id, epoch, ledger.generation):
            try:
                return _from_summary(array, folder, summary, ledger), None
            except (sqlite3.Error, OSError) as error:
                _raise_if_short(error)
                log.warning("the index cannot be opened: %s", error)
        summary = "the index does not match the disks"
    if ledger and ledger.generation:
        log.warning("%s; rebuilding the index from the disks", summary)
    try:
        return _from_disks(array, folder, ledger, in_memory=False)
    except (sqlite3.Error, OSError, ArrayFullError, UnavailableError) as error:
        _raise_if_short(error)
        log.error("the index cannot be written (%s); keeping it in memory", error)
        return _from_disks(array, folder, ledger, in_memory=True)


def _raise_if_short(error: Exception) -> None:
    if isinstance(error, OSError) and error.errno in NO_RESOURCES:
        raise error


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
    try:
        take_inventory(array, catalog, unsure)
    except OSError:
        catalog.close("the start failed")
        raise
    return catalog


def _from_disks(
    array: Array, folder: IndexFolder, ledger: Ledger | None, *, in_memory: bool
) -> tuple[Catalog, str | None]:
    known_doubt = None
    while True:
        failed = array.power.failed()
        with ExitStack() as unless_done:
            scratch = folder.open_scratch(in_memory=in_memory)
            unless_done.callback(scratch.close)
            catalog = Catalog(array, scratch, ledger)
            doubt = _recover(array, folder, catalog, ledger, known_doubt)
            # What was read from a disk that then failed may not be there to be read again.
            if failed != array.power.failed():
                continue
            # In doubt, more counts: so a doubt that came up late means another look.
            if doubt and not known_doubt:
                known_doubt = doubt
                continue
            unless_done.pop_all()
        if not doubt:
            # Only now, or after another crash it would vouch for a stripe that was never whole.
            catalog.swap_index(folder.adopt_scratch(scratch))
        catalog.stripes.publish()
        return catalog, doubt


def _recover(
    array: Array, folder: IndexFolder, catalog: Catalog, ledger: Ledger | None, doubt: str | None
) -> str | None:
    reader, old_index = StripeReader(array, catalog), folder.open_old()
    try:
        recovered = Recovery(array, catalog, reader, ledger).run(old_index, doubt)
    finally:
        if old_index:
            old_index.close()
    if not (recovered.doubt or array.options.read_only):
        repairer = Repairer(array, catalog, reader, Tally())
        for stripe in recovered.adopted:
            repairer.mend(stripe)
    return recovered.doubt
