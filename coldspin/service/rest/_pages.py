"""One page of a listing, flat or by folder."""

from itertools import islice
from typing import Annotated, NamedTuple

from fastapi import Query

from coldspin.service.storage import Entry, entries_in
from coldspin.store import Record, Store

MAX_PAGE = 10_000

Delimiter = Annotated[
    str, Query(description="Keys that have it after the prefix are given once, as their folder")
]


class Page(NamedTuple):
    records: list[Record]
    folders: list[str]
    # Only if there is more to come.
    last: str | None


def page_of(
    store: Store, namespace: str, prefix: str, delimiter: str, after: str, limit: int
) -> Page:
    if delimiter:
        found = list(islice(entries_in(store, namespace, prefix, delimiter, after), limit + 1))
    else:
        found = [Entry(each.key, each) for each in store.page(prefix, after, limit + 1, namespace)]
    return Page(
        [record for _, record in found[:limit] if record],
        [name for name, record in found[:limit] if not record],
        found[limit - 1].name if len(found) > limit else None,
    )
