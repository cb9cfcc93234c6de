"""One authenticated request."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from starlette.requests import Request

from coldspin.service._context import Context
from coldspin.service.s3._answer import Answer
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._records import require_bucket, require_known, require_object
from coldspin.service.s3._rule_book import RuleBook
from coldspin.service.s3._signature_v4 import Signer
from coldspin.service.settings import S3Key
from coldspin.service.storage import BUCKETS, objects_of
from coldspin.store import Record

MAX_ENTRIES = 1000
MAX_PARTS = 10_000

_HEADER_NAME = re.compile(r"[\w-]+", re.ASCII)
_CONTROL = re.compile("[\x00-\x1f\x7f]")


@dataclass(slots=True)
class Call:
    context: Context
    request: Request
    answer: Answer
    caller: S3Key
    # None under Signature Version 2, which cannot sign chunks.
    signer: Signer | None
    bucket: str
    key: str
    query: Mapping[str, str]
    # With those that a presigned URL carries in its query.
    headers: Mapping[str, str]
    rule_book: RuleBook

    @property
    def url(self) -> str:
        """As the client addressed it, with no query."""
        scope = self.request.scope
        return f"{scope['scheme']}://{self.headers.get('host', '')}{scope['raw_path'].decode()}"

    def number(self, name: str, default: int) -> int:
        """From the query, or for an x-amz-* name from the headers."""
        return whole_number(name, self.query.get(name, self.headers.get(name, str(default))))

    def part_number(self) -> int:
        number = self.number("partNumber", 0)
        if not 1 <= number <= MAX_PARTS:
            raise S3Error("InvalidArgument", f"partNumber must be from 1 to {MAX_PARTS}")
        return number

    def page_size(self, name: str) -> int:
        return min(self.number(name, MAX_ENTRIES), MAX_ENTRIES)

    async def find_bucket(self, name: str | None = None) -> Record:
        name = name or self.bucket
        return require_bucket(await self.context.blocks.stat(name, BUCKETS), name)

    async def find_target(self) -> Record:
        """The object, or the bucket if the request names no key."""
        if not self.key:
            return await self.find_bucket()
        record = await self.context.blocks.stat(self.key, objects_of(self.bucket))
        if record is None:
            await self.find_bucket()
        return require_known(require_object(record, self.key))


def whole_number(name: str, text: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", text):
        raise S3Error("InvalidArgument", f"{name} must be a whole number, not {text!r:.40}")
    return int(text)


def header_text(name: str, text: str) -> str:
    """A query's value as a header would carry it."""
    if not _HEADER_NAME.fullmatch(name) or _CONTROL.search(text):
        raise S3Error("InvalidArgument", f"{name!r:.60} cannot be sent as a header")
    return text.encode(errors="surrogateescape").decode("latin-1").strip(" ")
