"""Learning what a segment holds: from its contents list, or else from the heads of its rows."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from coldspin.codecs import named_code
from coldspin.disk_sim import Files
from coldspin.policy import Shape
from coldspin.store._errors import CorruptError, UnavailableError
from coldspin.store.format import (
    ROW_HEAD_BYTES,
    Chunk,
    Contents,
    Row,
    Segment,
    Stripe,
    read_row_head,
    read_row_list,
    unpack,
)
from coldspin.store.layout import disagreements
from coldspin.store.reading._stripe_reader import StripeReader, Want, wants_for
from coldspin.store.reading._tally import Tally

_READ_AHEAD_BYTES = 256 << 10


def read_contents_list(
    reader: StripeReader, stripe: Stripe, segment: Segment, tally: Tally
) -> bytes:
    """Of a sealed segment, from any `shards_needed` disks; spinning ones first."""
    array, holders = reader.array, segment.data_disks + stripe.parity_disks
    spinning, missing = array.power.spinning(), reader.catalog.stripes.missing_from(stripe)
    untried = sorted(holders, key=lambda disk: (disk in missing, disk not in spinning))
    shards: dict[int, bytes] = {}
    while lacking := segment.shards_needed - len(shards):
        disks, untried = untried[:lacking], untried[lacking:]
        if not disks:
            raise UnavailableError(f"the contents list of segment {segment.id:x} cannot be read")
        shards |= _read_shards(reader, stripe, segment, disks, tally)
    return _decode_list(stripe, segment, shards)


def find_wrong_shard(
    reader: StripeReader, stripe: Stripe, segment: Segment, tally: Tally
) -> int | None:
    """The disk whose contents shard passes its checksum and disagrees with the others, if any."""
    shape = _shape_of_list(stripe, segment)
    holders = segment.data_disks + stripe.parity_disks
    usable = [disk for disk in holders if disk not in reader.out_of(stripe)]
    shards = _read_shards(reader, stripe, segment, usable, tally)
    if not disagreements(shape, (), shards, segment.shard_bytes):
        return None
    for suspect in reversed(shards):
        others = {disk: shard for disk, shard in shards.items() if disk != suspect}
        if not disagreements(shape, (), others, segment.shard_bytes):
            # With few others, any would agree.
            with suppress(CorruptError):
                listed = _decode_list(stripe, segment, others)
                for row in read_row_list(listed, stripe, segment):
                    unpack(row.packed_contents, Contents)
                return suspect
    return None


def _shape_of_list(stripe: Stripe, segment: Segment) -> Shape:
    holders = segment.data_disks + stripe.parity_disks
    return Shape(named_code(f"rs-{len(holders)}-{segment.shards_needed}"), holders)


def _read_shards(
    reader: StripeReader, stripe: Stripe, segment: Segment, disks: list[int], tally: Tally
) -> dict[int, bytes]:
    def read_shard(files: Files) -> bytes:
        chunk = Chunk.of(reader.array.id, stripe, files.number)
        return chunk.check_shard(segment, files.read(chunk.path, [chunk.shard_span(segment)])[0])

    with reader.array.awake(disks, "a contents list is read"):
        found = reader.gather(stripe, dict.fromkeys(disks, read_shard), tally)
    tally.read_bytes += sum(map(len, found.values()))
    return found


def _decode_list(stripe: Stripe, segment: Segment, shards: Mapping[int, bytes]) -> bytes:
    shape = _shape_of_list(stripe, segment)
    wanted = range(shape.code.k)
    data = shape.code.decode({shape.disks.index(d): each for d, each in shards.items()}, wanted)
    return b"".join(data[at].data for at in wanted)[: segment.contents_bytes]


def read_rows(
    reader: StripeReader, stripe: Stripe, segment: Segment, tally: Tally
) -> Iterator[Row]:
    """All of them, or as many as can be read and then UnavailableError."""
    if segment.is_sealed:
        try:
            listed = read_contents_list(reader, stripe, segment, tally)
            yield from read_row_list(listed, stripe, segment)
            return
        except (UnavailableError, CorruptError) as error:
            if not segment.appended:
                raise UnavailableError(str(error)) from None
    end = 0
    for row in scan_rows(reader, stripe, segment, 0, tally):
        end = row.start + row.height
        yield row
    if end < segment.chunk_bytes:
        raise UnavailableError(f"the rows of segment {segment.id:x} cannot be read past {end}")


def scan_rows(
    reader: StripeReader, stripe: Stripe, segment: Segment, start: int, tally: Tally
) -> Iterator[Row]:
    """The appended rows from `start` on, for as long as their heads and contents can be read."""
    first_chunk = _ReadAhead(reader, stripe, segment, tally)
    while start < segment.chunk_bytes:
        try:
            head = read_row_head(first_chunk.read(start, ROW_HEAD_BYTES), segment)
            data_offset = ROW_HEAD_BYTES + head.contents_bytes
            wants = wants_for(segment, start, head.height, ROW_HEAD_BYTES, head.contents_bytes)
            if len(wants) == 1:
                packed = first_chunk.read(wants[0].start, head.contents_bytes)
            else:
                packed = b"".join(reader.read(stripe, wants, tally)[0])
        except (UnavailableError, CorruptError):
            return
        yield Row(head.id, start, head.height, data_offset, packed)
        start += head.height


class _ReadAhead:
    """The first data chunk, where the heads are. A log has thousands, a page or two apart."""

    def __init__(self, reader: StripeReader, stripe: Stripe, segment: Segment, tally: Tally):
        self._reader = reader
        self._stripe = stripe
        self._segment = segment
        self._tally = tally
        self._start = 0
        self._data = b""
        self._may_read_ahead = True

    def read(self, start: int, length: int) -> bytes:
        if not self._start <= start <= self._start + len(self._data) - length:
            self._start, self._data = start, self._fetch(start, length)
        return self._data[start - self._start : start - self._start + length]

    def _fetch(self, start: int, length: int) -> bytes:
        if start + length > self._segment.chunk_bytes:
            raise CorruptError("the segment ends here")
        if self._may_read_ahead:
            with suppress(UnavailableError):
                end = min(start + max(length, _READ_AHEAD_BYTES), self._segment.chunk_bytes)
                return self._read(start, end)
        self._may_read_ahead = False
        return self._read(start, start + length)

    def _read(self, start: int, end: int) -> bytes:
        want = Want(self._segment.data_disks[0], start, end)
        return bytes(self._reader.read(self._stripe, [want], self._tally)[0][0])
