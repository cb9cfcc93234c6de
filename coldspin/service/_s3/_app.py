"""The S3 port's application: every request is signed, and names one operation."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from coldspin import ColdspinError
from coldspin.service._context import Context
from coldspin.service._s3 import _xml
from coldspin.service._s3._addressing import bucket_and_key
from coldspin.service._s3._call import Call, header_text
from coldspin.service._s3._errors import S3Error, as_s3_error
from coldspin.service._s3._operations import handler_for
from coldspin.service._s3._reclaimer import reclaiming
from coldspin.service._s3._signature import Credentials, authenticate

log = logging.getLogger("coldspin")


@contextmanager
def make_s3_app(context: Context) -> Iterator[ASGIApp]:
    with reclaiming(context.store):
        yield _Endpoint(context)


class _Endpoint:
    def __init__(self, context: Context) -> None:
        access_key, secret_key = context.settings.s3_access_key, context.settings.s3_secret_key
        if not (access_key and secret_key):
            raise RuntimeError("the S3 endpoint was started with no credentials")
        self._context = context
        self._credentials = Credentials(access_key, secret_key.get_secret_value())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._context.is_overwhelmed:
            refusal = S3Error("SlowDown", "too many requests are in flight")
            await _error_response(Request(scope), refusal)(scope, receive, send)
        else:
            await self._context.requests.measure("s3", self._answer, scope, receive, send)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        try:
            call = await self._authenticated(request)
            response = await handler_for(call)(call)
        except (ColdspinError, OSError) as error:
            response = _error_response(request, as_s3_error(error))
        except Exception:
            log.exception("an S3 request hit an error")
            response = _error_response(request, S3Error("InternalError", "see the daemon's log"))
        await response(scope, receive, send)

    async def _authenticated(self, request: Request) -> Call:
        raw_path, raw_query = request.scope["raw_path"], request.scope["query_string"]
        pairs = parse_qsl(raw_query.decode("latin-1"), True, errors="surrogateescape")
        signer = authenticate(
            self._credentials, request.method, raw_path, pairs, request.headers, time.time()
        )
        bucket, key = await bucket_and_key(self._context, request)
        headers = {name: ",".join(request.headers.getlist(name)) for name in request.headers}
        query = {}
        for name, value in pairs:
            if name.lower().startswith("x-amz-"):
                headers[name.lower()] = header_text(name, value)
            else:
                query[name] = value
        return Call(self._context, request, signer, bucket, key, query, headers)


def _error_response(request: Request, error: S3Error) -> Response:
    if error.status == 304:
        return Response(None, error.status, error.headers)
    # A client that waits for "100 Continue" will never send the body that the parser expects.
    closing = {"Connection": "close"} if "expect" in request.headers else {}
    fields = {
        "Code": error.code,
        "Message": str(error),
        "Resource": request.scope["raw_path"].decode(),
    }
    return _xml.document("Error", fields, error.status, error.headers | closing)
