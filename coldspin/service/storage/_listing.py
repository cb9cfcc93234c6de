"""Listing a namespace by folder. The cost does not depend on the keys that are passed over."""

from collections.abc import Iterator
from typing import NamedTuple

from coldspin.store import MAX_KEY_BYTES, Record, Store

_LAST_CHARACTER = "\U0010ffff"
_MAX_ROWS_PER_QUERY = 128


class Entry(NamedTuple):
    name: str
    # None for a folder, which S3 calls a common prefix.
    record: Record | None


def entries_in(
    store: Store, namespace: str, prefix: str, delimiter: str, start: str
) -> Iterator[Entry]:
    """In order, after `start`."""
    after, last, rows = start, start, 1
    while page := store.page(prefix, after, rows, namespace):
        for record in page:
            after, entry = record.key, entry_for(record.key, record, prefix, delimiter)
            if entry.name > last:
                last = entry.name
                yield entry
        rows = min(2 * rows, _MAX_ROWS_PER_QUERY)
        # Jump over the rest of a folder, and read little: the next key may begin another.
        if not entry.record and len((entry.name + _LAST_CHARACTER).encode()) <= MAX_KEY_BYTES:
            after, rows = max(after, entry.name + _LAST_CHARACTER), 1


def entry_for(key: str, record: Record, prefix: str, delimiter: str) -> Entry:
    end = key.find(delimiter, len(prefix)) if delimiter else -1
    return Entry(key, record) if end < 0 else Entry(key[: end + len(delimiter)], None)
