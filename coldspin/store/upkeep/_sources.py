"""Reading what settling is about to copy, and making sure of it first.

Once the source is retired, its parity can no longer put a wrong byte right. So a blob that is in
hand whole must match its digest, and any other extent must agree with its row's parity.
"""

from collections.abc import Generator, Sequence

from coldspin.disk_sim import Bytes
from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import Location
from coldspin.store.format import Part, Stripe, whole_runs
from coldspin.store.reading import Columns, Digest, Digests, Tally, Want, read_columns, wants_of
from coldspin.store.upkeep._arbiter import Arbiter, Dispute
from coldspin.store.upkeep._context import Context

_MAX_UNFINISHED_BLOBS = 1000

Found = list[tuple[Location, memoryview]]


class Sources:
    """For one run of settling."""

    def __init__(self, context: Context, tally: Tally) -> None:
        self._array = context.array
        self._catalog = context.catalog
        self._reader = context.reader
        self._tally = tally
        self._arbiter = Arbiter(context, tally)
        self._digests = Digests()
        # Large blobs that were read whole, for want of parity to check them by.
        self._checked: set[Part] = set()

    def read(self, group: Sequence[Location], *, follows: bool) -> Generator[None, None, Found]:
        """Extents that lie close together in one row. Raises UnavailableError if any is unfit."""
        corrupt = self._catalog.stripes.flaws.corrupt_blobs
        with self._catalog.index() as index:
            stripe = self._catalog.stripes.by_segment[group[0].segment]
            owners = {extent: index.part(extent.blob) for extent in group}
        is_any_cut = any(not part or part.size > each.length for each, part in owners.items())
        for is_last_try in (False, True):
            found, disputes, has_parity = self._fetch(stripe, group, is_any_cut, follows)
            suspects = []
            for extent, data in found if not disputes else ():
                if part := owners[extent]:
                    matches = yield from self._match(part, extent, data, has_parity=has_parity)
                    is_hopeless = is_last_try and part.blob in corrupt
                    suspects += [part] * (matches is False and not is_hopeless)
            if not (disputes or suspects):
                break
            if is_last_try:
                raise UnavailableError(f"the data and parity of stripe {stripe.id:x} disagree")
            yield from self._arbiter.judge(disputes, suspects)
        # A corrupt blob moves on as it is only if all its disks have it alike.
        if any(extent.blob in corrupt for extent in group):
            columns = self._columns(stripe, _wants(stripe, group), follows=False)[1]
            if len(columns) < len(stripe.disks) or self._arbiter.disputes_in(stripe, 0, columns):
                raise UnavailableError("a block fails its digest, and other disks may yet mend it")
        return found

    def _match(
        self, part: Part, extent: Location, data: memoryview, *, has_parity: bool
    ) -> Generator[None, None, bool | None]:
        """Whether the blob matches its digest, if that is known by now."""
        matches = self._digests.add(part, extent.start, [data])
        self._digests.take_oldest(keep=_MAX_UNFINISHED_BLOBS)
        if matches is None and not has_parity and part not in self._checked:
            self._checked.add(part)
            return (yield from Digest.of(part).finish(self._reader, self._tally))
        return matches

    def _fetch(
        self, stripe: Stripe, group: Sequence[Location], with_parity: bool, follows: bool
    ) -> tuple[Found, list[Dispute], bool]:
        """The last is whether so many disks were compared that any one wrong page would show."""
        wants = _wants(stripe, group)
        start, columns = self._columns(stripe, wants, follows) if with_parity else (0, {})
        disputes = self._arbiter.disputes_in(stripe, start, columns)
        distance = self._array.shape_of(stripe).code.minimum_distance or 0
        has_parity = with_parity and len(stripe.disks) - len(columns) + 1 < distance
        pieces: dict[Want, Bytes] = {
            want: columns[want.disk][want.start - start : want.end - start]
            for want in wants
            if want.disk in columns
        }
        del columns
        if rest := [want for want in wants if want not in pieces]:
            read, _ = self._reader.read(stripe, rest, self._tally, follows=follows)
            pieces.update(zip(rest, read, strict=True))
        data, first = memoryview(b"".join([pieces[want] for want in wants])), group[0].offset
        found = [(each, data[each.offset - first :][: each.length]) for each in group]
        return found, disputes, has_parity

    def _columns(self, stripe: Stripe, wants: list[Want], follows: bool) -> tuple[int, Columns]:
        """That stretch of the row on all its disks, and where it starts."""
        span = whole_runs(stripe, min(w.start for w in wants), max(w.end for w in wants))
        disks = set(stripe.disks) - self._reader.out_of(stripe)
        with self._array.awake(disks, "settling checks what it copies"):
            columns = read_columns(self._reader, stripe, disks, span, self._tally, follows=follows)
        return span[0], columns


def _wants(stripe: Stripe, group: Sequence[Location]) -> list[Want]:
    first, last = group[0], group[-1]
    return wants_of(stripe, first._replace(length=last.offset + last.length - first.offset))
