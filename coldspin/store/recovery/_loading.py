"""Getting a catalog at start: from the index if it fits the disks, otherwise from the disks."""

import logging
import sqlite3
from contextlib import ExitStack
from typing import NamedTuple

from coldspin.disk_sim import NO_RESOURCES
from coldspin.store._errors import ArrayFullError, UnavailableError
from coldspin.store.catalog import Catalog, IndexFolder
from coldspin.store.format import Ledger
from coldspin.store.members import Array
from coldspin.store.recovery._old_index import OldIndex
from coldspin.store.recovery._rebuilding import Rebuilding
from coldspin.store.recovery._resuming import UnusableIndexError, resume

log = logging.getLogger("coldspin")


class Loaded(NamedTuple):
    catalog: Catalog
    ledger: Ledger | None
    # Why the catalog may be incomplete, if it may.
    salvage_reason: str | None = None


def load_catalog(array: Array, folder: IndexFolder, *, distrusts_index: bool) -> Loaded:
    ledger = array.newest_ledger()
    try:
        if distrusts_index:
            raise UnusableIndexError("it has failed")
        with ExitStack() as unless_done:
            database = folder.open()
            unless_done.callback(database.close)
            loaded = Loaded(*resume(array, database, ledger))
            unless_done.pop_all()
            return loaded
    except (UnusableIndexError, sqlite3.Error, OSError, ArrayFullError, UnicodeError) as error:
        _raise_if_short(error)
        if not array.is_new:
            log.warning("the index cannot be used (%s); rebuilding the index from the disks", error)
    try:
        return _rebuild(array, folder, ledger, in_memory=False)
    except (sqlite3.Error, OSError, ArrayFullError, UnavailableError) as error:
        _raise_if_short(error)
        log.error("the index cannot be written (%s); keeping it in memory", error)
        return _rebuild(array, folder, ledger, in_memory=True)


def _raise_if_short(error: Exception) -> None:
    if isinstance(error, OSError) and error.errno in NO_RESOURCES:
        raise error


def _rebuild(array: Array, folder: IndexFolder, ledger: Ledger | None, in_memory: bool) -> Loaded:
    known_reason = None
    while True:
        failed = array.power.failed()
        with ExitStack() as unless_done:
            scratch = folder.open_scratch(in_memory=in_memory)
            unless_done.callback(scratch.close)
            catalog = Catalog(array, scratch, ledger)
            with ExitStack() as stack:
                stack.enter_context(array.awake(array.healthy(), "the index is rebuilt"))
                old_index = None
                if database := folder.open_as_witness():
                    stack.callback(database.close)
                    old_index = OldIndex.of(array.id, database)
                salvage_reason = Rebuilding(array, catalog, ledger, known_reason).run(old_index)
            # What was read from a disk that then failed may not be there to be read again.
            if failed != array.power.failed():
                continue
            # Salvage mode keeps more, so a reason for it that came up means another look.
            if salvage_reason and not known_reason:
                known_reason = salvage_reason
                continue
            # In salvage mode the old index stays, since it may be all that knows of some blocks.
            if not salvage_reason:
                catalog.use(folder.adopt(scratch))
            unless_done.pop_all()
        catalog.stripes.publish()
        return Loaded(catalog, ledger, salvage_reason)
