"""One page of a listing, flat or by folder."""

from itertools import islice
from typing import Annotated, NamedTuple

from fastapi import Query
from pydantic import Field

from coldspin.service.storage import Entry, entries_in
from coldspin.store import Record, Store

MAX_PAGE = 10_000

Delimiter = Annotated[
    str, Query(description="Keys that have it after the prefix are given once, as their folder")
]
IsLost = Annotated[bool, Field(description="Some or all of its bytes are known to be unreadable")]


class Page(NamedTuple):
    # Each with whether it is known to be lost.
    records: list[tuple[Record, bool]]
    folders: list[str]
    # Only if there is more to come.
    last: str | None


def page_of(
    store: Store,
    namespace: str,
    prefix: str,
    delimiter: str,
    after: str,
    limit: int,
    *,
    only_whole: bool = False,
) -> Page:
    if delimiter:
        found = list(islice(entries_in(store, namespace, prefix, delimiter, after), limit + 1))
    else:
        found = [Entry(each.key, each) for each in store.page(prefix, after, limit + 1, namespace)]
    records = [record for _, record in found[:limit] if record]
    if only_whole:
        records = store.whole_among(records)
    return Page(
        list(zip(records, store.lost_among(records), strict=True)),
        [name for name, record in found[:limit] if not record],
        found[limit - 1].name if len(found) > limit else None,
    )
