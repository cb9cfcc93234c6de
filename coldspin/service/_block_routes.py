"""Storing, reading, listing and deleting blocks."""

from collections.abc import Sequence
from typing import Annotated, Any
from urllib.parse import unquote_to_bytes

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.types import Scope

from coldspin.service._conditions import lists_tag, parse_range
from coldspin.service._context import context_of
from coldspin.service._errors import HttpError
from coldspin.service._streaming import DownloadResponse, body_chunks, declared_length
from coldspin.store import BLOCKS, MAX_KEY_BYTES, Edit, Lookup, Record, check_key

BLOCK_PATH = "/v1/blocks/"
MAX_PAGE = 10_000

# Past this, a condition is checked before the body is taken in, as well as at the commit.
_EARLY_CHECK_BYTES = 1 << 20


class _AnyText(PathConvertor):
    regex = "(?s:.*)"  # A key may hold a line break.


register_url_convertor("any", _AnyText())
router = APIRouter(tags=["blocks"])


class Block(BaseModel):
    key: str
    size: int
    etag: str

    @classmethod
    def of(cls, record: Record) -> "Block":
        return cls(key=record.key, size=record.size, etag=record.etag)


class BlockPage(BaseModel):
    blocks: list[Block]
    next: str | None = Field(description="Pass this as `after` for the next page; null at the end")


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


def key_of(scope: Scope) -> str:
    key = unquote_to_bytes(scope["raw_path"]).decode(errors="surrogateescape")[len(BLOCK_PATH) :]
    check_key(key)
    return key


def block_headers(record: Record) -> dict[str, str]:
    return {
        "etag": f'"{record.etag}"',
        "content-type": "application/octet-stream",
        "x-content-type-options": "nosniff",
        "accept-ranges": "bytes",
    }


@router.get("/v1/blocks")
async def list_blocks(
    request: Request,
    prefix: str = "",
    after: str = "",
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 1000,
) -> BlockPage:
    """Blocks in the order of their keys' UTF-8 bytes. Touches no disk."""
    context = context_of(request)

    def page() -> BlockPage:
        records = context.store.page(prefix, after, limit + 1)
        last = records[limit - 1].key if len(records) > limit else None
        return BlockPage(blocks=list(map(Block.of, records[:limit])), next=last)

    return await context.blocks.run(page)


@router.put(
    BLOCK_PATH + "{key:any}",
    status_code=201,
    responses={201: {"model": Block}, 200: {"model": Block, "description": "Overwritten"}},
    openapi_extra=_documented() | BINARY_BODY,
)
async def put_block(request: Request) -> Response:
    """Store the body. The answer comes once it would survive a power cut and d-1 lost disks."""
    context, key, length = context_of(request), key_of(request.scope), declared_length(request)
    if "content-range" in request.headers:
        raise HttpError(400, "a block is written whole; Content-Range is not supported")
    existed = False

    def change(lookup: Lookup) -> Sequence[Edit]:
        nonlocal existed
        current = lookup(BLOCKS, key)
        _check_conditions(request, current)
        existed = current is not None
        return [Edit(BLOCKS, key, (upload.part(),))]

    with context.store.upload(length) as upload:
        if length > _EARLY_CHECK_BYTES and {"if-match", "if-none-match"} & set(request.headers):
            _check_conditions(request, await context.blocks.run(context.store.stat, key))
        await context.blocks.receive(upload, body_chunks(request, context.settings.client_timeout))
        (record,) = await context.blocks.commit(change, upload)
    body, headers = Block.of(record).model_dump_json(), {"ETag": f'"{record.etag}"'}
    return Response(body, 200 if existed else 201, headers, "application/json")


@router.get(
    BLOCK_PATH + "{key:any}",
    response_class=Response,
    responses=BINARY_RESPONSE | {206: {"content": _BYTES}} | _UNCHANGED,
    openapi_extra=_documented("Range", "If-Range"),
)
async def get_block(request: Request) -> Response:
    """The block's bytes. `Coldspin-Read` says how: `cached`, `direct`, `decoded` or `woke`."""
    context, key = context_of(request), key_of(request.scope)
    reader = await context.blocks.open(key)
    if reader is None:
        raise _not_found(key)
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


@router.head(
    BLOCK_PATH + "{key:any}",
    response_class=Response,
    responses=_UNCHANGED,
    openapi_extra=_documented(),
)
async def head_block(request: Request) -> Response:
    """The block's size and ETag. Touches no disk."""
    context, key = context_of(request), key_of(request.scope)
    record = await context.blocks.run(context.store.stat, key)
    if record is None:
        raise _not_found(key)
    _check_conditions(request, record)
    return Response(headers={**block_headers(record), "content-length": str(record.size)})


@router.delete(BLOCK_PATH + "{key:any}", status_code=204, openapi_extra=_documented())
async def delete_block(request: Request) -> Response:
    """Delete the block, as durably as a write."""
    key = key_of(request.scope)

    def change(lookup: Lookup) -> Sequence[Edit]:
        current = lookup(BLOCKS, key)
        if current is None:
            raise _not_found(key)
        _check_conditions(request, current)
        return [Edit(BLOCKS, key)]

    await context_of(request).blocks.commit(change)
    return Response(status_code=204)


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


def _not_found(key: str) -> HttpError:
    return HttpError(404, f"there is no block {key!r}")
