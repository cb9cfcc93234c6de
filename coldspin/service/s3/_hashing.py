"""Hashing a body in a thread, while more of it arrives and is written."""

import asyncio
from collections import deque
from concurrent.futures import Future

from coldspin.disk_sim import Bytes
from coldspin.service._context import Context
from coldspin.service.s3._checksums import Digest

# Less than this costs less to hash than to hand over.
_INLINE_BYTES = 16 << 10
# How far hashing may fall behind: the first for one body, the second shared by all requests.
_LEAST_BACKLOG_BYTES = 1 << 20
_SHARED_BACKLOG_BYTES = 32 << 20


class Hasher:
    def __init__(self, context: Context, digests: list[Digest]) -> None:
        self.digests = digests
        self._context = context
        self._waiting: deque[Bytes] = deque()
        self._added = self._hashed = 0
        self._job: Future[None] | None = None

    async def add(self, data: Bytes) -> None:
        self._waiting.append(data)
        self._added += len(data)
        backlog = self._added - self._hashed
        if backlog > max(
            _LEAST_BACKLOG_BYTES, _SHARED_BACKLOG_BYTES // self._context.requests.in_flight
        ):
            await self.finish()
        elif backlog > _INLINE_BYTES and (self._job is None or self._job.done()):
            self._job = self._context.blocks.start(self._catch_up)

    async def finish(self) -> None:
        if self._job and not self._job.done():
            await asyncio.wrap_future(self._job)
        if self._added - self._hashed > _INLINE_BYTES:
            await self._context.blocks.run(self._catch_up)
        self._catch_up()
        if self._hashed != self._added:
            raise RuntimeError("a thread failed while it hashed the body")

    def _catch_up(self) -> None:
        while self._waiting:
            data = self._waiting.popleft()
            for digest in self.digests:
                digest.update(data)
            self._hashed += len(data)
