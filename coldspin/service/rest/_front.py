"""The first thing that a REST request meets: access rules, the limit on requests, a fast path."""

import re
import time

from starlette.types import ASGIApp, Receive, Scope, Send

from coldspin import ColdspinError
from coldspin.service._context import Context
from coldspin.service.rest._access import LINK_PREFIX, AccessRules
from coldspin.service.rest._block_routes import block_headers
from coldspin.service.rest._namespaces import NAMESPACES_PATH, name_of
from coldspin.service.rest._problems import problem

# Monitoring and the operator's controls must get through when clients fill the limit.
_LIMITED_PATHS = (
    "/v1/blocks",
    NAMESPACES_PATH,
    "/v1/delete",
    "/v1/buckets",
    "/v1/downloads",
    LINK_PREFIX,
    "/v1/codes/",
    "/v1/flush",
    "/v1/check",
    "/v1/lost",
)
_BLOCK_PATH = re.compile(f"(/v1|{NAMESPACES_PATH}/[^/]+)/blocks/")
_CONDITIONS = frozenset({b"range", b"if-match", b"if-none-match"})


class Front:
    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app = app
        self._context = context
        self._access = AccessRules(context.settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        context, path, headers = self._context, scope["path"], dict(scope["headers"])
        if refusal := self._access.refusal(path, headers):
            await problem(refusal.status, str(refusal), refusal.headers)(scope, receive, send)
        elif not path.startswith(_LIMITED_PATHS):
            await self._app(scope, receive, send)
        elif context.is_overwhelmed:
            detail = f"{context.settings.max_requests} requests are in flight, which is the limit"
            await problem(503, detail, {"Retry-After": "1"})(scope, receive, send)
        else:
            is_plain_get = scope["method"] == "GET" and _CONDITIONS.isdisjoint(headers)
            if not (is_plain_get and _BLOCK_PATH.match(path) and await self._fast(scope, send)):
                await context.requests.measure("rest", self._app, scope, receive, send)

    async def _fast(self, scope: Scope, send: Send) -> bool:
        """A small block in the page cache costs less to send than to hand to a thread."""
        started = time.perf_counter()
        try:
            namespace, key = name_of(scope)
            found = await self._context.blocks.read_small(key, namespace)
        except ColdspinError:
            return False
        if found is None:
            return False
        record, data = found
        way = self._context.blocks.quick_way
        fields = {**block_headers(record), "coldspin-read": way, "content-length": len(data)}
        headers = [(name.encode(), str(value).encode()) for name, value in fields.items()]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": data})
        self._context.requests.observe("rest", "GET", 200, started)
        return True
