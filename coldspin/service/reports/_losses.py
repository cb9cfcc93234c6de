"""Naming lost blocks, in words and as far as the port may. Only `check_report` touches a disk."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

from coldspin import ColdspinError
from coldspin.service._context import Context
from coldspin.service.reports import models
from coldspin.service.storage import (
    BUCKETS,
    OBJECTS_PREFIX,
    PARTS,
    REST_PREFIX,
    UPLOADS_PREFIX,
    is_of_s3,
)
from coldspin.store import InvalidRequestError, Name, Record, Store, check_text

_MOST_IN_A_FINDING = 5
_HIDDEN = models.LostName(
    key="", namespace=OBJECTS_PREFIX, kind="hidden", name="something in an S3 bucket"
)


def hides_s3(context: Context) -> bool:
    return context.settings.bucket_access == "off"


def first_lost(context: Context, names: Iterable[Name]) -> list[models.LostName]:
    namer = _Namer(context.store, hides_s3(context))
    shown = [name for name in names if not namer.hides(name[0])]
    return [namer.name(*name) for name in shown[:_MOST_IN_A_FINDING]]


def lost_page(context: Context, after: str, limit: int) -> models.LostPage:
    namespace, colon, key = after.partition(":")
    if after and not colon:
        raise InvalidRequestError(f"`after` must be the `next` of a page, not {after!r:.80}")
    check_text(namespace, "marker")
    namer = _Namer(context.store, hides_s3(context))
    # Only hidden names follow a hidden one, and a marker would give one away.
    if namer.hides(namespace):
        return models.LostPage(lost=[], next=None)
    records, last = context.store.lost((namespace, key), limit)
    return models.LostPage(
        lost=[namer.block(record) for record in records if not namer.hides(record.namespace)],
        next=":".join(last) if last and not namer.hides(last[0]) else None,
    )


def check_report(store: Store, *, hides_s3: bool = False) -> models.CheckReport:
    """What is hidden keeps its entry, since callers count the entries."""
    found, namer = store.check(), _Namer(store, hides_s3)
    return models.CheckReport.model_validate(
        vars(found) | {"lost": list(map(namer.block, found.lost))}
    )


class _Namer:
    """For one answer, since it remembers what it has looked up."""

    def __init__(self, store: Store, hides_s3: bool) -> None:
        self._store = store
        self._hides_s3 = hides_s3
        self._uploads: dict[str, str] = {}

    def hides(self, namespace: str) -> bool:
        return self._hides_s3 and is_of_s3(namespace)

    def block(self, record: Record) -> models.LostBlock:
        return models.LostBlock(**dict(self.name(record.namespace, record.key)), size=record.size)

    def name(self, namespace: str, key: str) -> models.LostName:
        if self.hides(namespace):
            return _HIDDEN
        kind, words = self._describe(namespace, key)
        return models.LostName(key=key, namespace=namespace, kind=kind, name=words)

    def _describe(self, namespace: str, key: str) -> tuple[models.LostKind, str]:
        if namespace == BUCKETS:
            return "bucket", f"the rules and tags of bucket {key}"
        if namespace == PARTS:
            upload_id, _, number = key.partition("/")
            return "part", f"part {int(number)} of {self._upload(upload_id)}"
        if namespace.startswith(UPLOADS_PREFIX):
            return "upload", self._upload(key)
        if namespace.startswith(OBJECTS_PREFIX):
            return "object", f"{key} in bucket {namespace.removeprefix(OBJECTS_PREFIX)}"
        where = f" in namespace {namespace.removeprefix(REST_PREFIX)}" if namespace else ""
        return "block", key + where

    def _upload(self, upload_id: str) -> str:
        if upload_id not in self._uploads:
            self._uploads[upload_id] = f"the unfinished S3 upload {upload_id}"
            # The status must answer also while the index is being rebuilt.
            with suppress(ColdspinError):
                for namespace in self._upload_namespaces:
                    for upload in self._store.page(upload_id, "", 1, namespace):
                        key, bucket = upload.metadata["key"], namespace.removeprefix(UPLOADS_PREFIX)
                        self._uploads[upload_id] = (
                            f"the unfinished upload of {key} in bucket {bucket}"
                        )
        return self._uploads[upload_id]

    @cached_property
    def _upload_namespaces(self) -> list[str]:
        """A part's record does not say which bucket it is for."""
        return self._store.namespaces(UPLOADS_PREFIX)
