"""Encoding and decoding as a service. Nothing is stored."""

import base64
import binascii
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, ValidationError

from coldspin.codecs import Code, InvalidCodeError, UnknownCodeError, list_codes, named_code
from coldspin.service._context import context_of
from coldspin.service.http import HttpError, whole_body
from coldspin.service.reports import CodeSummary, code_summary
from coldspin.service.rest._block_routes import BINARY_BODY, BINARY_RESPONSE
from coldspin.service.rest._problems import describe_invalid

_MAX_DATA_BYTES = 16 << 20
_MAX_SHARDS_BYTES = 32 << 20
_MAX_DOCUMENT_BYTES = 44 << 20
# Each holds several copies of its body.
_MAX_IN_FLIGHT = 8

router = APIRouter(tags=["codes"])


class Codes(BaseModel):
    codes: list[CodeSummary]


class Shards(BaseModel):
    size: int = Field(ge=0, strict=True, description="The number of bytes that were encoded")
    shards: list[str | None] = Field(max_length=1024, description="Base64; null if erased")


@router.get("/v1/codes")
def get_codes(request: Request) -> Codes:
    """The catalog, and the array's own code. Any `rs-N-K` or `lrc-K-L-G` works too."""
    own = context_of(request).store.code
    codes = {name: named_code(name) for name in list_codes()} | {own.name: own}
    return Codes(codes=list(map(code_summary, codes.values())))


@router.post(
    "/v1/codes/{name}/encode", responses={200: {"model": Shards}}, openapi_extra=BINARY_BODY
)
async def encode(request: Request, name: str) -> Response:
    """Cut the body into k data shards, padded with zeros, and add the parity shards."""
    context = context_of(request)
    with _counted(request):
        code = await context.blocks.run(_code, request, name)
        limit = min(_MAX_DATA_BYTES, _MAX_SHARDS_BYTES // code.n * code.k)
        data = await whole_body(request, limit, context.settings.client_timeout)
        return await context.blocks.run(_encode, code, data)


@router.post(
    "/v1/codes/{name}/decode",
    response_class=Response,
    responses=BINARY_RESPONSE,
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": Shards.model_json_schema()}},
        }
    },
)
async def decode(request: Request, name: str) -> Response:
    """The original bytes, with the stage and the operations per symbol in the headers."""
    context = context_of(request)
    with _counted(request):
        code = await context.blocks.run(_code, request, name)
        document = await whole_body(request, _MAX_DOCUMENT_BYTES, context.settings.client_timeout)
        return await context.blocks.run(_decode, code, document)


@contextmanager
def _counted(request: Request) -> Iterator[None]:
    context = context_of(request)
    if context.coding_requests >= _MAX_IN_FLIGHT:
        raise HttpError(503, f"{_MAX_IN_FLIGHT} coding requests are in flight, which is the limit")
    context.coding_requests += 1
    try:
        yield
    finally:
        context.coding_requests -= 1


def _code(request: Request, name: str) -> Code:
    own = context_of(request).store.code
    try:
        return own if name == own.name else named_code(name)
    except (UnknownCodeError, InvalidCodeError) as error:
        raise HttpError(404, str(error)) from None


def _encode(code: Code, data: bytes) -> Response:
    length = -(-len(data) // code.k)
    symbols = np.frombuffer(data.ljust(length * code.k, b"\0"), np.uint8).reshape(code.k, length)
    shards = [base64.b64encode(row.data).decode() for row in [*symbols, *code.encode(symbols)]]
    document = Shards(size=len(data), shards=list(shards)).model_dump_json()
    return Response(document, media_type="application/json")


def _decode(code: Code, document: bytes) -> Response:
    try:
        given = Shards.model_validate_json(document)
    except ValidationError as error:
        raise HttpError(422, describe_invalid(error.errors())) from None
    if len(given.shards) != code.n:
        raise HttpError(422, f"{code.name} has {code.n} shards, not {len(given.shards)}")
    length = -(-given.size // code.k)
    shards = {
        position: _shard(position, text, length)
        for position, text in enumerate(given.shards)
        if text is not None
    }
    plan = code.plan(set(range(code.n)) - shards.keys(), want=range(code.k))
    rows = code.decode(shards, want=range(code.k))
    data = np.stack([rows[position] for position in range(code.k)])
    codeword = [*data, *code.encode(data)]
    if any(codeword[position].data != shard for position, shard in shards.items()):
        raise HttpError(422, "the shards contradict each other: one is corrupt or misplaced")
    headers = {
        "Coldspin-Stage": plan.stage,
        "Coldspin-Additions": str(plan.operations.additions),
        "Coldspin-Multiplications": str(plan.operations.multiplications),
        "Coldspin-Inversions": str(plan.operations.inversions),
        "Coldspin-Operations": str(plan.operations.total),
    }
    return Response(data.tobytes()[: given.size], 200, headers, "application/octet-stream")


def _shard(position: int, text: str, length: int) -> bytes:
    try:
        shard = base64.b64decode(text, validate=True)
    except (binascii.Error, ValueError) as error:
        raise HttpError(422, f"shard {position} is not base64: {error}") from None
    if len(shard) != length:
        raise HttpError(422, f"shard {position} has {len(shard)} bytes; size calls for {length}")
    return shard
