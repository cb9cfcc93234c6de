"""What is known without touching a disk, and the ledger that keeps the disks in step with it."""

from coldspin.store.catalog._bookkeeper import Bookkeeper
from coldspin.store.catalog._catalog import ENTRIES_PER_TURN, NO_SEGMENT, Catalog
from coldspin.store.catalog._database import Database, Position, Usage
from coldspin.store.catalog._flaws import TAIL, Flaw
from coldspin.store.catalog._index import Index, Location, checked_body, record_weight
from coldspin.store.catalog._index_folder import IndexFolder
from coldspin.store.catalog._inventory import Listing, find_lost_chunks, list_chunks, take_inventory
from coldspin.store.catalog._stripes import StripeTable
from coldspin.store.catalog._witnesses import key_hashes

__all__ = [
    "ENTRIES_PER_TURN",
    "NO_SEGMENT",
    "TAIL",
    "Bookkeeper",
    "Catalog",
    "Database",
    "Flaw",
    "Index",
    "IndexFolder",
    "Listing",
    "Location",
    "Position",
    "StripeTable",
    "Usage",
    "checked_body",
    "find_lost_chunks",
    "key_hashes",
    "list_chunks",
    "record_weight",
    "take_inventory",
]
