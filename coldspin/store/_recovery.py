"""Rebuilding the catalog from the disks alone, after a crash or the loss of the index.

The newest ledger says which stripes count. A client's stripe that is newer than it counts if it
can be decoded, as every acknowledged one can; it is then verified and completed.
"""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from coldspin import ColdspinError
from coldspin.disk_sim._disk import Files
from coldspin.store._array import Array
from coldspin.store._catalog import NO_SEGMENT, Catalog, Usage, key_hash
from coldspin.store._chunk import TAIL_BYTES, chunk_path, read_trailer
from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store._format import Contents, Ledger, Part, Record, Segment, Stripe, unpack
from coldspin.store._index import Index
from coldspin.store._scrubber import list_chunks
from coldspin.store._stripe_reader import StripeReader, Tally, wants_for

log = logging.getLogger("coldspin")


@dataclass
class Recovered:
    # Newer than the ledger, so their chunks may be torn or not yet synced.
    adopted: list[Stripe] = field(default_factory=list)
    lost_segments: set[int] = field(default_factory=set)
    # Why the disks cannot be trusted to tell everything, if they cannot.
    doubt: str | None = None


class Recovery:
    def __init__(
        self, array: Array, catalog: Catalog, reader: StripeReader, ledger: Ledger | None
    ) -> None:
        self._array = array
        self._catalog = catalog
        self._reader = reader
        self._ledger = ledger
        self._tally = Tally()
        self._holders: dict[int, list[int]] = defaultdict(list)
        self._result = Recovered()

    def run(self, old_index: Index | None, doubt: str | None) -> Recovered:
        """The old index, if there is one, serves only to notice that something is lost."""
        array, catalog, result = self._array, self._catalog, self._result
        with array.awake(array.healthy(), "the index is rebuilt"):
            listings = list_chunks(array, array.healthy())
            for disk, sizes in listings.items():
                for chunk_id in sizes:
                    self._holders[chunk_id].append(disk)
            result.doubt = doubt or self._doubt_about(listings)
            if result.doubt and not doubt:
                return result
            for stripe in self._unlisted_merges() if result.doubt else ():
                catalog.stripes.add(stripe)
            for stripe in self._listed_stripes():
                catalog.stripes.add(stripe)
            result.adopted = list(self._unlisted_stripes())
            for stripe in result.adopted:
                catalog.stripes.add(stripe)
                catalog.stripes.mark_missing(stripe.id, stripe.disks)
            for disk, stripe_ids in self._ledger.missing.items() if self._ledger else ():
                for stripe_id in catalog.stripes.by_id.keys() & stripe_ids:
                    catalog.stripes.mark_missing(stripe_id, [disk])
            catalog.stripes.take_inventory(listings)
            for segment_id, stripe in sorted(catalog.stripes.by_segment.items()):
                self._add_segment(stripe, stripe.segment(segment_id))
        lost_records = self._newer_records_in(old_index) if old_index else []
        catalog.add_recovered(None, Contents(lost_records, []))
        catalog.add_recovered(None, Contents(self._possibly_outdated(), []))
        if result.doubt:
            catalog.add_recovered(None, Contents(self._lost_deletions(), []))
        catalog.finish_recovery()
        if not result.doubt and (result.lost_segments or lost_records):
            result.doubt = "some stripes are damaged beyond what the code bears"
        catalog.ids.stay_above(max(self._holders, default=0), in_doubt=bool(result.doubt))
        return result

    def _doubt_about(self, listed: Container[int]) -> str | None:
        """The newest ledger and each acknowledged write are on d disks, so fewer may be silent."""
        array = self._array
        if array.is_new and self._ledger is None:
            return None

        def is_silent(disk: int) -> bool:
            ledger = array.ledgers[disk]
            # A bare claim of an epoch says nothing of the chunks.
            return (
                disk not in listed or not ledger or (bool(self._holders) and not ledger.generation)
            )

        if (silent := sum(map(is_silent, range(array.code.n)))) >= array.distance:
            return f"{silent} disks are out or have no ledger, and the index is unusable"
        return None

    def _unlisted_merges(self) -> Iterator[Stripe]:
        """With the ledger that listed them lost, they may be the only parity that is left."""
        described = (self._describe(each) for each in self._holders if self._is_undecided(each))
        merges = [stripe for stripe in described if stripe and stripe.merged]

        def rank(stripe: Stripe) -> tuple[int, int]:
            return len(self._holders[stripe.id]) - len(stripe.parity_disks), stripe.id

        for stripe in sorted(merges, key=rank, reverse=True):
            if not any(map(self._is_taken, stripe.segments)) and all(
                self._is_decodable(stripe, segment) for segment in stripe.segments
            ):
                yield stripe

    def _is_taken(self, segment: Segment) -> bool:
        return segment.id in self._catalog.stripes.by_segment

    def _listed_stripes(self) -> Iterator[Stripe]:
        if not self._ledger:
            return
        unmerged = set(self._ledger.segments).difference(self._catalog.stripes.by_segment)
        for stripe_id, members in self._ledger.merges.items():
            if not unmerged.issuperset(members):
                continue
            unmerged.difference_update(members)
            if stripe := self._describe(stripe_id):
                yield stripe
                continue
            # All its parity is gone, but the data chunks describe their own segments.
            alone = [self._describe(member) for member in members]
            found = [stripe for stripe in alone if stripe]
            if len(found) == len(members):
                segments = tuple(stripe.segments[0] for stripe in found)
                yield Stripe(stripe_id, False, found[0].parity_disks, segments)
            else:
                unmerged.update(members)
        for segment_id in sorted(unmerged):
            if stripe := self._describe(segment_id):
                yield stripe
            else:
                self._result.lost_segments.add(segment_id)

    def _unlisted_stripes(self) -> Iterator[Stripe]:
        in_doubt = self._result.doubt is not None
        for chunk_id in sorted(self._holders):
            if not self._is_undecided(chunk_id) or not (stripe := self._describe(chunk_id)):
                continue
            (segment, *_) = stripe.segments
            # A copy made by settling counts once a ledger lists it; until then its source does.
            if stripe.merged or self._is_taken(segment) or (segment.moved and not in_doubt):
                continue
            if self._is_decodable(stripe, segment) or (in_doubt and not segment.moved):
                yield stripe
            else:
                log.info("stripe %x was cut short before it was acknowledged", stripe.id)

    def _is_undecided(self, stripe_id: int) -> bool:
        return self._ledger is None or self._ledger.undecided(stripe_id)

    def _describe(self, chunk_id: int) -> Stripe | None:
        array = self._array

        def read_tail(files: Files) -> bytes:
            return bytes(files.read(chunk_path(chunk_id), [(-TAIL_BYTES, TAIL_BYTES)])[0])

        for disk in self._holders.get(chunk_id, ()):
            with suppress(ColdspinError):
                chunk = read_trailer(array.disks[disk].read(read_tail).result())
                stripe = chunk.described
                is_ours = (chunk.array_id, stripe.id) == (array.id, chunk_id)
                if is_ours and max(stripe.disks) < array.code.n:
                    return stripe
        return None

    def _is_decodable(self, stripe: Stripe, segment: Segment) -> bool:
        try:
            self._reader.read_contents(stripe, segment, self._tally)
            whole = wants_for(segment, 0, segment.chunk_bytes * len(segment.data_disks))
            self._reader.read(stripe, whole, self._tally)
        except UnavailableError:
            return False
        return True

    def _add_segment(self, stripe: Stripe, segment: Segment) -> None:
        try:
            contents = unpack(self._reader.read_contents(stripe, segment, self._tally), Contents)
        except (UnavailableError, CorruptError) as error:
            log.error("segment %x is lost: %s", segment.id, error)
            self._result.lost_segments.add(segment.id)
            self._catalog.usage[segment.id] = Usage()
            return
        self._catalog.note_overwrites(stripe, self._catalog.add_recovered(segment, contents))

    def _newer_records_in(self, old_index: Index) -> list[Record]:
        lost, known = self._result.lost_segments, self._catalog.stripes.by_segment
        try:
            records = [
                record
                for segment_id in old_index.segments()
                if segment_id in lost
                or (segment_id not in known and self._is_undecided(segment_id))
                for record in old_index.records_in(segment_id)
            ]
        except (sqlite3.Error, msgspec.DecodeError, TypeError, ValueError):
            return []
        with self._catalog.index() as index:
            return [
                record
                for record in records
                if not (latest := index.latest(record.namespace, record.key))
                or latest[0].sequence < record.sequence
            ]

    def _lost_deletions(self) -> list[Record]:
        """A block whose part a later one took over was deleted then, so it must not come back."""
        with self._catalog.index() as index:
            return [
                replace(record, sequence=record.sequence + 1, parts=(), metadata={})
                for record in index.superseded()
            ]

    def _possibly_outdated(self) -> list[Record]:
        """Unreadable stand-ins for the blocks that a lost segment overwrote or deleted."""
        overwrites = self._ledger.overwrites if self._ledger else {}
        changed_in = {
            hashed: segment_id
            for segment_id in sorted(self._result.lost_segments)
            for hashed in overwrites.get(segment_id, ())
        }
        if not changed_in:
            return []
        with self._catalog.index() as index:
            lost = {(r.namespace, r.key) for r in index.records_in(NO_SEGMENT)}
            return [
                replace(record, sequence=segment_id, parts=(Part(0, max(1, record.size), b""),))
                for record in index.blocks()
                if record.sequence < (segment_id := changed_in.get(key_hash(record), 0))
                and (record.namespace, record.key) not in lost
            ]
