"""The S3 port's application: every request is signed, and names one operation."""

import asyncio
import itertools
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from coldspin import ColdspinError
from coldspin.service._context import Context
from coldspin.service.s3 import _signature_v2, _signature_v4, _xml
from coldspin.service.s3._addressing import address_of
from coldspin.service.s3._answer import Answer
from coldspin.service.s3._call import Call, header_text
from coldspin.service.s3._errors import S3Error, as_s3_error, not_implemented
from coldspin.service.s3._head import Head
from coldspin.service.s3._operations import perform
from coldspin.service.s3._reclaimer import Reclaimer
from coldspin.service.s3._rule_book import RuleBook
from coldspin.service.s3._signing import wrong_signature

log = logging.getLogger("coldspin")


@contextmanager
def make_s3_app(context: Context) -> Iterator[ASGIApp]:
    reclaimer = Reclaimer(context.blocks)
    with reclaimer.running():
        yield _Endpoint(context, reclaimer)


class _Endpoint:
    def __init__(self, context: Context, reclaimer: Reclaimer) -> None:
        self._context = context
        self._reclaimer = reclaimer
        self._rule_book = RuleBook(context.blocks, reclaimer.wake)
        self._keys = {key.access_key: key for key in context.settings.all_s3_keys}
        self._request_numbers = itertools.count(int.from_bytes(os.urandom(7)))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["request_id"] = f"{next(self._request_numbers):016X}"
        if self._context.is_overwhelmed:
            refusal = S3Error("SlowDown", "too many requests are in flight")
            await Answer(scope, receive, send).send(_error_response(scope, refusal))
        else:
            await self._context.requests.measure("s3", self._answer, scope, receive, send)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = Answer(scope, receive, send)
        try:
            response = await perform(await self._authenticated(Request(scope, receive), answer))
        except (ColdspinError, OSError) as error:
            response = _error_response(scope, as_s3_error(error))
        except asyncio.CancelledError:
            log.warning("the S3 request %s was cut off by the stop", scope["request_id"])
            response = _error_response(
                scope, S3Error("ServiceUnavailable", "the daemon is stopping")
            )
        except Exception:
            log.exception("the S3 request %s hit an error", scope["request_id"])
            response = _error_response(scope, S3Error("InternalError", "see the daemon's log"))
        finally:
            answer.stop_keeping_alive()
        await answer.send(response)

    async def _authenticated(self, request: Request, answer: Answer) -> Call:
        context, head, now = self._context, Head.of(request.scope), time.time()
        is_v2 = _signature_v2.is_used(head)
        query, headers = _without_signature(head, is_v2)
        signer = signed_bucket = None
        if is_v2:
            caller, signed_bucket = _signature_v2.authenticate(self._keys, head, headers, now)
        elif "authorization" in headers or "X-Amz-Algorithm" in head.query:
            caller, signer = _signature_v4.authenticate(self._keys, head, now)
        elif head.method == "POST" and "multipart/form-data" in headers.get("content-type", ""):
            raise not_implemented("form uploads")
        else:
            raise S3Error("AccessDenied", "the request is not signed")
        # A presigned URL says nothing of what time it is now.
        if head.headers.get("authorization"):
            self._reclaimer.confirm_time(now)
        bucket, key, bucket_in_host = await address_of(context, head)
        if is_v2 and signed_bucket != bucket_in_host:
            raise wrong_signature()
        return Call(
            context, request, answer, caller, signer, bucket, key, query, headers, self._rule_book
        )


def _without_signature(head: Head, is_v2: bool) -> tuple[dict[str, str], dict[str, str]]:
    """The operation's own parameters, and its headers with those that the query carries."""
    query, headers = {}, dict(head.headers)
    of_signature = _signature_v2.PARAMETERS if is_v2 else _signature_v4.PARAMETERS
    for name, value in head.query.items():
        if name in of_signature:
            continue
        lower = name.lower()
        if lower.startswith("x-amz-") or (is_v2 and lower in _signature_v2.CONTENT_HEADERS):
            text = header_text(name, value)
            if headers.setdefault(lower, text) != text:
                raise S3Error(
                    "InvalidArgument", f"{lower:.60} differs in the query and the headers"
                )
        else:
            query[name] = value
    return query, headers


def _error_response(scope: Scope, error: S3Error) -> Response:
    if error.status == 304:
        return Response(None, error.status, error.headers)
    # A client that waits for "100 Continue" will never send the body that the parser expects.
    closing = {"Connection": "close"} if b"expect" in dict(scope["headers"]) else {}
    fields = {
        "Code": error.code,
        "Message": str(error),
        "Resource": scope["raw_path"].decode(),
        "RequestId": scope["request_id"],
    }
    return _xml.document("Error", fields, error.status, error.headers | closing)
