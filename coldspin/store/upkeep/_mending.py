"""Rewriting the missing and corrupt chunks of one stripe, from as few disks as can do it."""

from collections.abc import Generator

from coldspin.codecs import UnrecoverableError
from coldspin.store.format import Chunk, Stripe
from coldspin.store.reading import StripeReader, Tally, Want, read_contents_list, verify, windows
from coldspin.store.writing import FileWriter


def mend(
    reader: StripeReader, stripe: Stripe, suspects: set[int], tally: Tally
) -> Generator[None, None, tuple[set[int], dict[int, Exception]]]:
    """A window a step. Returns the disks that are now right, and the errors of others.

    A chunk of format 1 is only verified: settling moves its stripe instead.
    """
    array = reader.array
    with array.awake(suspects, "a chunk is repaired"):
        intact = yield from verify(reader, stripe, suspects, tally)
        # It may have been written by a process that died before its sync.
        errors = array.change_each(
            intact, lambda files: files.sync(Chunk.of(array.id, stripe, files.number).path)
        )
        if intact == suspects or stripe.is_legacy:
            return intact - errors.keys(), errors
        files = FileWriter(array.id, stripe, [array.disks[d] for d in sorted(suspects - intact)])
        with array.awake(_fewest_sources(reader, stripe, suspects - intact), "a rebuild reads it"):
            yield from rewrite(reader, stripe, files, tally)
    errors |= files.errors
    for disk in files.chunks.keys() - errors.keys():
        tally.written_bytes += files.chunks[disk].file_bytes
        tally.written_chunks += 1
    return suspects - errors.keys(), errors


def rewrite(
    reader: StripeReader, stripe: Stripe, files: FileWriter, tally: Tally
) -> Generator[None, None, None]:
    for start, end in windows(stripe):
        wants = [
            Want(disk, start, min(end, chunk.length))
            for disk, chunk in files.chunks.items()
            if start < chunk.length and disk not in files.errors
        ]
        if not wants:
            break
        if start:
            yield
        pieces, _ = reader.read(stripe, wants, tally, follows=start > 0)
        files.add(start, {want.disk: piece for want, piece in zip(wants, pieces, strict=True)})
    segments = {s.id: s for chunk in files.chunks.values() for s in chunk.described.segments}
    files.finish(
        {
            segment.id: read_contents_list(reader, stripe, segment, tally)
            for segment in segments.values()
            if segment.is_sealed
        }
    )


def _fewest_sources(reader: StripeReader, stripe: Stripe, targets: set[int]) -> list[int]:
    shape = reader.array.shape_of(stripe)
    lost = reader.out_of(stripe)
    erased = [position for position, disk in enumerate(shape.disks) if disk in lost]
    try:
        wanted = [shape.disks.index(disk) for disk in sorted(targets)]
        sources = shape.code.plan(erased, wanted, shape.absent()).sources
    except UnrecoverableError:
        return []
    return [disk for position in sources if (disk := shape.disks[position]) is not None]
