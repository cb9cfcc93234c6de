"""The ceiling: FastAPI on uvicorn, sending bytes that it already has in memory."""

from functools import cache
from random import Random

from fastapi import FastAPI, Response
from fastapi.responses import StreamingResponse

_PIECE_BYTES = 1 << 20

app = FastAPI()


@cache
def payload(size: int) -> bytes:
    return Random(size).randbytes(size)


@app.get("/whole/{size}")
async def whole(size: int) -> Response:
    return Response(payload(size))


@app.get("/streamed/{size}")
async def streamed(size: int) -> Response:
    async def pieces():
        for start in range(0, size, _PIECE_BYTES):
            yield memoryview(payload(size))[start : start + _PIECE_BYTES]

    return StreamingResponse(pieces(), headers={"Content-Length": str(size)})
