"""Removing multipart uploads that nobody will finish."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from coldspin import ColdspinError
from coldspin.service._s3._records import BUCKETS, PARTS, every_record, removals, uploads_of
from coldspin.store import Edit, Lookup, Record, Store

log = logging.getLogger("coldspin")

_ABANDONED_NS = 7 * 24 * 3600 * 10**9
_INTERVAL_SECONDS = 3600


def reclaim(store: Store, now_ns: int) -> None:
    """Abort the uploads with no new part for a week, and delete parts that have no upload."""
    # Parts are listed first: an upload that begins in between then has none here.
    parts: dict[str, list[Record]] = {}
    for part in every_record(store, PARTS):
        parts.setdefault(part.key.partition("/")[0], []).append(part)
    for bucket in list(every_record(store, BUCKETS)):
        for upload in list(every_record(store, uploads_of(bucket.key))):
            records = [upload, *parts.pop(upload.key, [])]
            if now_ns - max(record.modified_ns for record in records) > _ABANDONED_NS:
                store.commit(partial(_removal, records))
                log.info("aborted the abandoned upload %s in %s", upload.key, bucket.key)
    for orphans in parts.values():
        store.commit(partial(_removal, orphans))


def _removal(records: list[Record], lookup: Lookup) -> Sequence[Edit]:
    return [edit for each in records for edit in removals(lookup, each.namespace, [each.key])]


@contextmanager
def reclaiming(store: Store) -> Iterator[None]:
    stopping = threading.Event()

    def run() -> None:
        while True:
            try:
                reclaim(store, time.time_ns())
            except ColdspinError as error:
                log.warning("abandoned uploads cannot be reclaimed now: %s", error)
            except Exception as error:
                store.setbacks.note("reclaiming uploads", error)
            if stopping.wait(_INTERVAL_SECONDS):
                return

    thread = threading.Thread(target=run, name="reclaimer", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
