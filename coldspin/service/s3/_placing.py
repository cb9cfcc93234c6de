"""Putting an object under its key. Every write of one is decided here, inside its commit."""

import time
from collections.abc import Callable, Mapping, Sequence

from coldspin.service.s3._call import Call
from coldspin.service.s3._preconditions import ON_WRITES, check_write
from coldspin.service.s3._records import UPLOAD_ID, require_bucket, tags_in
from coldspin.service.s3._rights import cannot_alter
from coldspin.service.s3._rules import expiry, rules_of
from coldspin.service.storage import BUCKETS, MODIFIED, modified_ns, objects_of
from coldspin.store import Edit, Lookup, Part, Record, Upload

Outcome = Edit | Record
"""What to write, or what is there already and serves as well."""


async def refuse_early(call: Call, size: int | None) -> None:
    """Spares the client a body that `placement` would refuse."""
    may_alter = call.caller.may_alter(call.key)
    if may_alter and call.headers.keys().isdisjoint(ON_WRITES):
        return
    current = await call.context.blocks.stat(call.key, objects_of(call.bucket))
    check_write(call.headers, call.key, current)
    if current and not may_alter and size not in (None, current.size):
        raise cannot_alter(repr(call.key))


def placement(
    call: Call, lookup: Lookup, parts: tuple[Part, ...], metadata: Mapping[str, str]
) -> Edit:
    """A key that may not overwrite may still repeat a write, whose answer it may have missed.

    The new parts are the ones kept, since the old ones may be damaged.
    """
    bucket = require_bucket(lookup(BUCKETS, call.bucket), call.bucket)
    namespace = objects_of(call.bucket)
    current = lookup(namespace, call.key)
    check_write(call.headers, call.key, current)
    date = time.time_ns()
    if current and not call.caller.may_alter(call.key):
        if _essence(parts, metadata) != _essence(current.parts, current.metadata):
            raise cannot_alter(repr(call.key))
        # An object that expires must last as long as a write that is acknowledged now.
        old_date = modified_ns(current)
        date = max(date, old_date) if expiry(rules_of(bucket), current) else old_date
    elif not tags_in(metadata):
        return Edit(namespace, call.key, parts, metadata)
    # With its date already there, a record shrinks when it loses a tag, as a full array requires.
    return Edit(namespace, call.key, parts, {**metadata, MODIFIED: str(date)})


async def commit(
    call: Call, decide: Callable[[Lookup], Sequence[Outcome]], upload: Upload | None = None
) -> Record:
    """The record of the first outcome."""
    outcomes: Sequence[Outcome] = ()

    def change(lookup: Lookup) -> Sequence[Edit]:
        nonlocal outcomes
        outcomes = decide(lookup)
        return [each for each in outcomes if isinstance(each, Edit)]

    written = await call.context.blocks.commit(change, upload)
    return outcomes[0] if isinstance(outcomes[0], Record) else written[0]


def _essence(parts: Sequence[Part], metadata: Mapping[str, str]) -> object:
    """A forged twin would have to match the sizes, the XXH3s and the ETag's MD5 at once."""
    fields = {name: value for name, value in metadata.items() if name not in (MODIFIED, UPLOAD_ID)}
    return [(part.size, part.digest) for part in parts], fields
