"""The buckets' lifecycle rules, remembered so that a read need not look its bucket up."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from coldspin import ColdspinError
from coldspin.service.s3._records import require_bucket
from coldspin.service.s3._rules import Rules, rules_of
from coldspin.service.storage import BUCKETS, AsyncStore


class RuleBook:
    """For telling clients only. Whatever deletes reads the rules in its own commit."""

    def __init__(self, blocks: AsyncStore, on_change: Callable[[], None]) -> None:
        self._blocks = blocks
        self._on_change = on_change
        self._known: dict[str, Rules] = {}

    async def rules_of(self, bucket: str) -> Rules:
        """Raises if there is no such bucket."""
        # What is read while the rules change goes to a dictionary that is then dropped.
        known = self._known
        if bucket not in known:
            known[bucket] = rules_of(
                require_bucket(await self._blocks.stat(bucket, BUCKETS), bucket)
            )
        return known[bucket]

    async def rules_if_known(self, bucket: str) -> Rules:
        """For reads, which must go on when the bucket's record is lost."""
        try:
            return await self.rules_of(bucket)
        except ColdspinError:
            return ()

    @contextmanager
    def changing(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._known = {}
            self._on_change()
