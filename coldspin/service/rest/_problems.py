"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.responses import Response

from coldspin import ColdspinError
from coldspin.codecs import InvalidCodeError, InvalidShardsError, UnrecoverableError
from coldspin.policy import DiskBusyError, SleepRefusedError
from coldspin.service.http import HttpError
from coldspin.store import (
    ArrayFullError,
    BlockTooLargeError,
    DiskConflictError,
    InvalidRequestError,
)

_MEDIA_TYPE = "application/problem+json"

# The first that fits. Any other error of ours means that the disks cannot do it now.
_STATUSES: list[tuple[type[Exception], int]] = [
    (BlockTooLargeError, 413),
    (InvalidRequestError, 400),
    (SleepRefusedError, 409),
    (DiskBusyError, 409),
    (DiskConflictError, 409),
    (InvalidCodeError, 422),
    (InvalidShardsError, 422),
    (UnrecoverableError, 422),
    (ArrayFullError, 507),
]


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    "default": {
        "description": "A problem document",
        "content": {_MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    if status == 304:
        return Response(status_code=status, headers=headers)
    printable = detail.encode(errors="backslashreplace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=printable)
    retry = {"Retry-After": "5"} if status == 503 else {}
    return Response(body.model_dump_json(), status, {**retry, **(headers or {})}, _MEDIA_TYPE)


def describe_invalid(errors: Any) -> str:
    return "; ".join(f"{'.'.join(map(str, e['loc'])) or 'body'}: {e['msg']}" for e in errors[:5])


def handle_errors(app: FastAPI) -> None:
    for kind in (ColdspinError, HTTPException, RequestValidationError, OSError, Exception):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    if isinstance(error, HttpError):
        return problem(error.status, str(error), error.headers)
    if isinstance(error, HTTPException):
        detail = f"{request.method} {request.scope['path']}: {error.detail}"
        return problem(error.status_code, detail, error.headers)
    if isinstance(error, RequestValidationError):
        return problem(422, describe_invalid(error.errors()))
    if isinstance(error, ColdspinError | OSError):
        status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 503)
        return problem(status, str(error))
    return problem(500, "an unexpected error; the daemon's log has the details")
