"""Reading what settling is about to copy, and making sure of it first.

Once the source is retired, its parity can no longer put a wrong byte right. So a blob that is in
hand whole must match its digest, and any other extent must agree with its row's parity.
"""

from collections.abc import Generator, Sequence

from coldspin.disk_sim import Bytes
from coldspin.store._errors import UnavailableError
from coldspin.store.catalog import Location
from coldspin.store.format import Part, Stripe, whole_runs
from coldspin.store.reading import Digest, Digests, Tally, Want, read_columns, wants_of
from coldspin.store.upkeep._arbiter import Arbiter, Dispute
from coldspin.store.upkeep._parts import Parts

_MAX_UNFINISHED_BLOBS = 1000

Found = list[tuple[Location, memoryview]]


class Sources:
    """For one run of settling."""

    def __init__(self, parts: Parts, tally: Tally) -> None:
        self._array = parts.array
        self._catalog = parts.catalog
        self._reader = parts.reader
        self._tally = tally
        self._arbiter = Arbiter(parts, tally)
        self._digests = Digests()
        # Large blobs that were read whole, for want of parity to check them by.
        self._checked: set[Part] = set()

    def read(self, group: Sequence[Location], *, follows: bool) -> Generator[None, None, Found]:
        """Extents that lie close together in one row. Raises UnavailableError if any is unfit."""
        corrupt = self._catalog.stripes.flaws.corrupt_blobs
        with self._catalog.index() as index:
            stripe = self._catalog.stripes.by_segment[group[0].segment]
            parts = {extent: index.part(extent.blob) for extent in group}
        is_any_cut = any(not part or part.size > each.length for each, part in parts.items())
        for is_last_try in (False, True):
            helpers = self._helpers(stripe) if is_any_cut else []
            found, disputes = self._fetch(stripe, group, helpers, follows)
            suspects = []
            for extent, data in found if not disputes else ():
                part = parts[extent]
                if part and part.blob not in corrupt:
                    matches = yield from self._match(part, extent, data, has_parity=bool(helpers))
                    suspects += [part] * (matches is False)
            if not (disputes or suspects):
                break
            if is_last_try:
                raise UnavailableError(f"the data and parity of stripe {stripe.id:x} disagree")
            yield from self._arbiter.judge(disputes, suspects)
        if any(extent.blob in corrupt for extent in group) and self._reader.out_of(stripe):
            raise UnavailableError("a block fails its digest, and a disk that is out may mend it")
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

    def _helpers(self, stripe: Stripe) -> list[int]:
        """Disks among which any one wrong chunk would show; none if too many are out."""
        code, out = self._array.shape_of(stripe).code, self._reader.out_of(stripe)
        usable = [disk for disk in stripe.disks if disk not in out]
        if code.is_mds:
            enough = len(stripe.data_disks) + 1
            return usable[:enough] if len(usable) >= enough else []
        return usable if len(out) + 1 < (code.minimum_distance or 0) else []

    def _fetch(
        self, stripe: Stripe, group: Sequence[Location], helpers: list[int], follows: bool
    ) -> tuple[Found, list[Dispute]]:
        first, last = group[0], group[-1]
        wants = wants_of(stripe, first._replace(length=last.offset + last.length - first.offset))
        pieces: dict[Want, Bytes] = {}
        disputes = []
        if helpers:
            span = whole_runs(stripe, min(w.start for w in wants), max(w.end for w in wants))
            with self._array.awake(helpers, "settling checks what it copies"):
                columns = read_columns(
                    self._reader, stripe, helpers, span, self._tally, follows=follows
                )
            disputes = self._arbiter.disputes_in(stripe, span[0], columns)
            pieces = {
                want: columns[want.disk][want.start - span[0] : want.end - span[0]]
                for want in wants
                if want.disk in columns
            }
            del columns
        if rest := [want for want in wants if want not in pieces]:
            read, _ = self._reader.read(stripe, rest, self._tally, follows=follows)
            pieces.update(zip(rest, read, strict=True))
        data = memoryview(b"".join([pieces[want] for want in wants]))
        start = first.offset
        return [(each, data[each.offset - start :][: each.length]) for each in group], disputes
