"""Links that a browser can follow, so that a download goes straight to its disk.

A link cannot carry the token. It is itself a secret, for one block and a few minutes.
"""

import secrets
import time
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field, model_validator

from coldspin import ColdspinError
from coldspin.service._context import context_of
from coldspin.service.http import HttpError
from coldspin.service.rest._access import LINK_PREFIX
from coldspin.service.rest._block_routes import BINARY_RESPONSE, not_found, serve_block
from coldspin.service.rest._bodies import document_in, json_body
from coldspin.service.rest._bucket_routes import namespace_of_bucket
from coldspin.service.rest._namespaces import stored_namespace
from coldspin.store import BLOCKS

_VALID_SECONDS = 300
_MAX_LINKS = 1000

router = APIRouter(tags=["blocks"])


class Wanted(BaseModel):
    model_config = ConfigDict(extra="forbid")

    key: str
    namespace: str | None = None
    bucket: str | None = None

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.namespace is not None and self.bucket is not None:
            raise ValueError("give a namespace or a bucket, not both")
        return self


class Download(BaseModel):
    id: str
    url: str = Field(description=f"It needs no token, and works for {_VALID_SECONDS} s")
    read: str | None = Field(default=None, description="Once it was followed: its `Coldspin-Read`")
    error: str | None = Field(default=None, description="Or why it could not be served")


@dataclass
class _Link:
    namespace: str
    key: str
    expires_at: float
    download: Download


class Links:
    """Only the event loop uses it."""

    def __init__(self) -> None:
        self._by_id: dict[str, _Link] = {}

    def add(self, namespace: str, key: str) -> Download:
        if len(self._by_id) == _MAX_LINKS:
            del self._by_id[next(iter(self._by_id))]
        secret = secrets.token_urlsafe(32)
        download = Download(id=secret, url=LINK_PREFIX + secret)
        self._by_id[secret] = _Link(namespace, key, time.monotonic() + _VALID_SECONDS, download)
        return download

    def find(self, secret: str) -> _Link:
        link = self._by_id.get(secret)
        if link is None or time.monotonic() > link.expires_at:
            raise HttpError(404, f"there is no such link; one works for {_VALID_SECONDS} s")
        return link


def _links(request: Request) -> Links:
    links: Links = request.app.state.links
    return links


@router.post("/v1/downloads", status_code=201, openapi_extra=json_body(Wanted))
async def make_link(request: Request) -> Download:
    """A link to a block or an S3 object, for a browser. Touches no disk."""
    context, wanted = context_of(request), await document_in(request, Wanted)
    if wanted.bucket is not None:
        namespace = await namespace_of_bucket(context, wanted.bucket, "read")
    else:
        namespace = BLOCKS if wanted.namespace is None else stored_namespace(wanted.namespace)
    if not await context.blocks.stat(wanted.key, namespace):
        raise not_found(wanted.key)
    return _links(request).add(namespace, wanted.key)


@router.get("/v1/downloads/{secret}")
async def get_download(request: Request, secret: str) -> Download:
    """What became of a link."""
    return _links(request).find(secret).download


@router.get(LINK_PREFIX + "{secret}", response_class=Response, responses=BINARY_RESPONSE)
async def follow_link(request: Request, secret: str) -> Response:
    """The block's present bytes, as a file to save. Ranges work."""
    link = _links(request).find(secret)
    try:
        response = await serve_block(request, link.namespace, link.key)
    except ColdspinError as error:
        link.download.error = str(error)
        raise
    link.download.read, link.download.error = response.headers["coldspin-read"], None
    name = quote(link.key.rpartition("/")[2] or "block", safe="")
    response.headers["content-disposition"] = f"attachment; filename*=UTF-8''{name}"
    response.headers["cache-control"] = "no-store"
    # An S3 object's own records are not for this port.
    del response.headers["coldspin-metadata"]
    return response
