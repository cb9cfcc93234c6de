"""Removing expired objects, and multipart uploads that nobody will finish.

Candidates are found in the index, so a pass with nothing to remove touches no disk. Each is judged
again in its commit, since it or the rules may have changed meanwhile. Times are the wall clock's.
"""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice, takewhile

from coldspin import ColdspinError
from coldspin.service.s3._checked_clock import CheckedClock
from coldspin.service.s3._records import every_record, modified_seconds, removals, upload_records
from coldspin.service.s3._rules import DAY_SECONDS, abort_time, expiry, rules_of
from coldspin.service.storage import BUCKETS, PARTS, AsyncStore, objects_of, uploads_of
from coldspin.store import Edit, Lookup, Record

log = logging.getLogger("coldspin")

_ABANDONED_SECONDS = 7 * DAY_SECONDS
_INTERVAL_SECONDS = 3600
_KEYS_PER_COMMIT = 1000


class Reclaimer:
    def __init__(self, blocks: AsyncStore) -> None:
        self._blocks = blocks
        self._store = blocks.store
        # Objects expire at midnight only, so a bucket is searched once a day, or for new rules.
        self._searched: set[tuple[int, int]] = set()
        self._clock = CheckedClock()
        self._woken = threading.Event()
        self._is_stopping = False

    def wake(self) -> None:
        self._woken.set()

    def confirm_time(self, now: float) -> None:
        if self._clock.confirm(now):
            self.wake()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._run, name="reclaimer", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._is_stopping = True
            self.wake()
            thread.join()

    def reclaim(self, now: float) -> None:
        self._reclaim_uploads(now)
        day = int(now // DAY_SECONDS)
        buckets = {(each.sequence, day): each for each in every_record(self._store, BUCKETS)}
        self._searched &= buckets.keys()
        for search, bucket in buckets.items():
            if search not in self._searched:
                self._expire_objects(bucket, now)
                self._searched.add(search)

    def _run(self) -> None:
        while not self._is_stopping:
            try:
                if (now := self._clock.now()) is None:
                    log.info("expiry waits up to 6 hours for an S3 client to confirm the time")
                else:
                    self.reclaim(now)
            except ColdspinError as error:
                log.warning("expired objects and uploads cannot be removed now: %s", error)
            except Exception as error:
                self._store.setbacks.note("removing expired objects and uploads", error)
            self._woken.wait(_INTERVAL_SECONDS)
            self._woken.clear()

    def _expire_objects(self, bucket: Record, now: float) -> None:
        if bucket.is_stand_in:
            log.warning("a change to the bucket %s was lost: set its rules again", bucket.key)
        rules = [r for r in rules_of(bucket) if r.enabled and (r.expire_days or r.expire_at)]
        prefixes = {rule.prefix for rule in rules}
        records = (
            record
            for prefix in prefixes
            if not prefix.startswith(tuple(prefixes - {prefix}))
            for record in every_record(self._store, objects_of(bucket.key), prefix)
        )
        running = takewhile(lambda _: not self._is_stopping, records)
        due, count = (record for record in running if _has_expired(bucket, record, now)), 0
        while batch := list(islice(due, _KEYS_PER_COMMIT)):
            count += len(self._blocks.commit_blocking(partial(_expired, bucket.key, batch, now)))
        if count:
            log.info("lifecycle rules deleted %d objects from %s", count, bucket.key)

    def _reclaim_uploads(self, now: float) -> None:
        # Parts are listed first: an upload that begins in between then has none here.
        parts: dict[str, list[Record]] = {}
        for part in every_record(self._store, PARTS):
            parts.setdefault(part.key.partition("/")[0], []).append(part)
        for bucket in every_record(self._store, BUCKETS):
            for upload in every_record(self._store, uploads_of(bucket.key)):
                is_over = _is_over(bucket, [upload, *parts.pop(upload.key, [])], now)
                change = partial(self._aborted, bucket.key, upload.key, now)
                if is_over and self._blocks.commit_blocking(change):
                    log.info("aborted the old upload %s in %s", upload.key, bucket.key)
        for orphans in parts.values():
            self._blocks.commit_blocking(partial(_remaining, orphans))

    def _aborted(self, name: str, upload_id: str, now: float, lookup: Lookup) -> Sequence[Edit]:
        bucket, upload = lookup(BUCKETS, name), lookup(uploads_of(name), upload_id)
        if not (bucket and upload):
            return []
        records = upload_records(self._store, lookup, upload)
        return removals(records) if _is_over(bucket, records, now) else []


def _has_expired(bucket: Record, record: Record, now: float) -> bool:
    due = expiry(rules_of(bucket), record)
    return due is not None and due.seconds <= now


def _is_over(bucket: Record, upload_and_parts: list[Record], now: float) -> bool:
    if due := abort_time(rules_of(bucket), upload_and_parts[0]):
        return due.seconds <= now
    return now - max(map(modified_seconds, upload_and_parts)) > _ABANDONED_SECONDS


def _expired(name: str, seen: list[Record], now: float, lookup: Lookup) -> Sequence[Edit]:
    bucket = lookup(BUCKETS, name)
    unchanged = [record for record in seen if lookup(record.namespace, record.key) == record]
    return removals([each for each in unchanged if bucket and _has_expired(bucket, each, now)])


def _remaining(records: list[Record], lookup: Lookup) -> Sequence[Edit]:
    return removals([record for record in records if lookup(record.namespace, record.key)])
