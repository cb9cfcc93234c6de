"""Storing, reading, listing and deleting blocks."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.convertors import PathConvertor, register_url_convertor

from coldspin.service._context import context_of
from coldspin.service.http import (
    DownloadResponse,
    HttpError,
    body_chunks,
    declared_length,
    lists_tag,
    loss_headers,
    parse_range,
)
from coldspin.service.rest import _metadata
from coldspin.service.rest._bodies import document_in, json_body
from coldspin.service.rest._namespaces import (
    NAMESPACES_PATH,
    in_every_namespace,
    name_of,
    names_in,
    namespace_of,
)
from coldspin.service.rest._pages import MAX_PAGE, Delimiter, IsLost, page_of
from coldspin.store import MAX_KEY_BYTES, Edit, Lookup, Record, check_key

MAX_BATCH = 1000

_BLOCK = "/blocks/{key:any}"
# Past this, a condition is checked before the body is taken in, as well as at the commit.
_EARLY_CHECK_BYTES = 1 << 20


class _AnyText(PathConvertor):
    regex = "(?s:.*)"  # A key may hold a line break.


register_url_convertor("any", _AnyText())
router = APIRouter(tags=["blocks"])
_route = partial(in_every_namespace, router)


class Block(BaseModel):
    key: str
    size: int
    etag: str


class ListedBlock(Block):
    lost: IsLost

    @classmethod
    def of(cls, record: Record, is_lost: bool) -> "ListedBlock":
        return cls(key=record.key, size=record.size, etag=record.etag, lost=is_lost)


class DescribedBlock(ListedBlock):
    modified: float = Field(description="When it or its metadata was last written, in Unix time")
    metadata: dict[str, str]

    @classmethod
    def of(cls, record: Record, is_lost: bool) -> "DescribedBlock":
        return cls(
            key=record.key,
            size=record.size,
            etag=record.etag,
            lost=is_lost,
            modified=record.modified_ns / 1e9,
            metadata=record.metadata,
        )


class BlockPage(BaseModel):
    blocks: list[DescribedBlock | ListedBlock]
    folders: list[str] | None = Field(default=None, description="Only with a delimiter")
    next: str | None = Field(description="Pass this as `after` for the next page; null at the end")


class Namespaces(BaseModel):
    namespaces: list[str]


class MetadataChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    metadata: dict[str, str | None] = Field(description="Null removes a name; others are kept")


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    keys: list[str] = Field(max_length=MAX_BATCH)


class Deleted(BaseModel):
    deleted: list[str]
    missing: list[str]


_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
BINARY_BODY: dict[str, Any] = {"requestBody": {"content": _BYTES}}
BINARY_RESPONSE: dict[int | str, dict[str, Any]] = {200: {"content": _BYTES}}
_UNCHANGED: dict[int | str, dict[str, Any]] = {304: {"description": "If-None-Match names it"}}


def _documented(*headers: str) -> dict[str, Any]:
    """The routes read these from the raw request, where invalid UTF-8 is still to be seen."""
    text = {"type": "string", "minLength": 1, "maxLength": MAX_KEY_BYTES}
    key = {"name": "key", "in": "path", "required": True, "schema": text}
    others = [
        {"name": name, "in": "header", "schema": {"type": "string"}}
        for name in ("If-Match", "If-None-Match", *headers)
    ]
    return {"parameters": [key, *others]}


def block_headers(record: Record) -> dict[str, str]:
    headers = {
        "etag": f'"{record.etag}"',
        "content-type": "application/octet-stream",
        "x-content-type-options": "nosniff",
        "accept-ranges": "bytes",
    }
    if record.metadata:
        headers[_metadata.HEADER] = _metadata.header_text(record.metadata)
    return headers


@router.get(NAMESPACES_PATH)
async def list_namespaces(request: Request) -> Namespaces:
    """A namespace exists while it holds a block. Touches no disk."""
    context = context_of(request)
    return Namespaces(namespaces=await context.blocks.run(names_in, context.store))


@_route("GET", "/blocks", response_model_exclude_unset=True)
async def list_blocks(
    request: Request,
    prefix: str = "",
    after: str = "",
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 1000,
    metadata: Annotated[bool, Query(description=f"A page then has {MAX_BATCH} at most")] = False,
    delimiter: Delimiter = "",
    whole: Annotated[bool, Query(description="Leave out what an accepted loss has cost")] = False,
) -> BlockPage:
    """Blocks in the order of their keys' UTF-8 bytes. Touches no disk."""
    context, namespace = context_of(request), namespace_of(request.scope)
    model, limit = (DescribedBlock, min(limit, MAX_BATCH)) if metadata else (ListedBlock, limit)
    records, folders, last = await context.blocks.run(
        page_of, context.store, namespace, prefix, delimiter, after, limit, only_whole=whole
    )
    page = BlockPage(blocks=[model.of(*each) for each in records], next=last)
    if delimiter:
        page.folders = folders
    return page


@_route(
    "PUT",
    _BLOCK,
    status_code=201,
    responses={201: {"model": Block}, 200: {"model": Block, "description": "Overwritten"}},
    openapi_extra=_documented("Coldspin-Metadata", "Coldspin-Expected-Size") | BINARY_BODY,
)
async def put_block(request: Request) -> Response:
    """Store the body. The answer comes once it would survive a power cut and d-1 lost disks."""
    context, (namespace, key) = context_of(request), name_of(request.scope)
    if "content-range" in request.headers:
        raise HttpError(400, "a block is written whole; Content-Range is not supported")
    sent = _metadata.Sent(request)
    length = sent.least_bytes(declared_length(request)) or _expected_size(request)
    existed = False

    def change(lookup: Lookup) -> Sequence[Edit]:
        nonlocal existed
        current = lookup(namespace, key)
        _check_conditions(request, current)
        existed = current is not None
        return [Edit(namespace, key, (upload.part(),), sent.metadata)]

    with context.store.upload(length) as upload:
        if length > _EARLY_CHECK_BYTES and {"if-match", "if-none-match"} & set(request.headers):
            _check_conditions(request, await context.blocks.run(context.store.stat, key, namespace))
        body = body_chunks(request, context.settings.client_timeout)
        await context.blocks.receive(upload, sent.bytes_of(body))
        (record,) = await context.blocks.commit(change, upload)
    answer = Block(key=key, size=record.size, etag=record.etag).model_dump_json()
    headers = {"ETag": f'"{record.etag}"'}
    return Response(answer, 200 if existed else 201, headers, "application/json")


@_route("PATCH", _BLOCK, openapi_extra=_documented() | json_body(MetadataChange))
async def change_metadata(request: Request) -> DescribedBlock:
    """Change the block's metadata, as durably as a write. Its bytes are not touched."""
    namespace, key = name_of(request.scope)
    changes = (await document_in(request, MetadataChange)).metadata

    def change(lookup: Lookup) -> Sequence[Edit]:
        current = lookup(namespace, key)
        if current is None:
            raise not_found(key)
        _check_conditions(request, current)
        merged = {n: v for n, v in {**current.metadata, **changes}.items() if v is not None}
        return [Edit(namespace, key, current.parts, _metadata.checked(merged))]

    blocks = context_of(request).blocks
    (record,) = await blocks.commit(change)
    return DescribedBlock.of(record, await blocks.is_lost(record))


@_route(
    "GET",
    _BLOCK,
    response_class=Response,
    responses=BINARY_RESPONSE | {206: {"content": _BYTES}} | _UNCHANGED,
    openapi_extra=_documented("Range", "If-Range"),
)
async def get_block(request: Request) -> Response:
    """The block's bytes. `Coldspin-Read` says how: `cached`, `direct`, `decoded` or `woke`."""
    return await serve_block(request, *name_of(request.scope))


async def serve_block(request: Request, namespace: str, key: str) -> Response:
    context = context_of(request)
    reader = await context.blocks.open(key, namespace)
    if reader is None:
        raise not_found(key)
    record, headers = reader.record, block_headers(reader.record)
    try:
        _check_conditions(request, record)
        is_unchanged = request.headers.get("if-range", headers["etag"]) == headers["etag"]
        span = parse_range(request.headers.get("range"), record.size) if is_unchanged else None
    except HttpError:
        reader.close()
        raise
    if span:
        headers["content-range"] = f"bytes {span[0]}-{span[1] - 1}/{record.size}"
    download = await context.blocks.download(reader, *(span or (0, record.size)))
    headers["coldspin-read"] = download.way
    return DownloadResponse(
        download, 206 if span else 200, headers, context.settings.client_timeout
    )


@_route("HEAD", _BLOCK, response_class=Response, responses=_UNCHANGED, openapi_extra=_documented())
async def head_block(request: Request) -> Response:
    """The block's size, ETag and metadata, and `Coldspin-Lost` if it is lost. Touches no disk."""
    context, (namespace, key) = context_of(request), name_of(request.scope)
    record = await context.blocks.stat(key, namespace)
    if record is None:
        raise not_found(key)
    _check_conditions(request, record)
    headers = block_headers(record) | loss_headers(await context.blocks.is_lost(record))
    return Response(headers={**headers, "content-length": str(record.size)})


@_route("DELETE", _BLOCK, status_code=204, openapi_extra=_documented())
async def delete_block(request: Request) -> Response:
    """Delete the block, as durably as a write."""
    namespace, key = name_of(request.scope)

    def change(lookup: Lookup) -> Sequence[Edit]:
        current = lookup(namespace, key)
        if current is None:
            raise not_found(key)
        _check_conditions(request, current)
        return [Edit(namespace, key)]

    await context_of(request).blocks.commit(change)
    return Response(status_code=204)


@_route("POST", "/delete", openapi_extra=json_body(Batch))
async def delete_blocks(request: Request) -> Deleted:
    """Delete several blocks with one write: all of them or none."""
    namespace = namespace_of(request.scope)
    keys = dict.fromkeys((await document_in(request, Batch)).keys)
    for key in keys:
        check_key(key)
    records = await context_of(request).blocks.commit(
        lambda lookup: [Edit(namespace, key) for key in keys if lookup(namespace, key)]
    )
    deleted = dict.fromkeys(record.key for record in records)
    return Deleted(deleted=list(deleted), missing=[key for key in keys if key not in deleted])


def _expected_size(request: Request) -> int:
    """With it, a body of no declared length can be refused before it is sent."""
    text = request.headers.get("coldspin-expected-size", "0")
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        raise HttpError(400, f"Coldspin-Expected-Size is {text!r:.80}, not a number of bytes")
    return int(text)


def _check_conditions(request: Request, record: Record | None) -> None:
    etag = record.etag if record else None
    required, forbidden = (request.headers.getlist(name) for name in ("if-match", "if-none-match"))
    if required and not lists_tag(",".join(required), etag, weak=False):
        found = f'has the ETag "{etag}"' if etag else "does not exist"
        raise HttpError(412, f"If-Match fails: the block {found}")
    if forbidden and lists_tag(",".join(forbidden), etag, weak=True):
        status = 304 if request.method in ("GET", "HEAD") else 412
        detail = f'If-None-Match fails: the block exists, with the ETag "{etag}"'
        raise HttpError(status, detail, {"ETag": f'"{etag}"'})


def not_found(key: str) -> HttpError:
    return HttpError(404, f"there is no block {key!r}")
