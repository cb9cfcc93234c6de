"""What every kind of background work is handed."""

from collections.abc import Generator
from dataclasses import dataclass

from coldspin.store.catalog import Bookkeeper, Catalog
from coldspin.store.members import Array
from coldspin.store.reading import Cache, StripeReader
from coldspin.store.writing import RowWriter

Steps = Generator[None, None, None]


@dataclass(frozen=True)
class Context:
    array: Array
    catalog: Catalog
    bookkeeper: Bookkeeper
    reader: StripeReader
    writer: RowWriter
    cache: Cache | None
