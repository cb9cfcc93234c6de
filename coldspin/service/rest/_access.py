"""Who may ask: the bearer token, and the checks that keep foreign web pages out."""

import hmac
import ipaddress
from collections.abc import Mapping
from functools import lru_cache
from urllib.parse import urlsplit

from coldspin.service.http import HttpError
from coldspin.service.settings import Settings

# What follows it is a secret, which stands for the token.
LINK_PREFIX = "/download/"

# Static pages that hold no data. A browser must load them before it can send a token.
_OPEN_PATHS = ("/", "/healthz", "/docs", "/openapi.json", "/favicon.ico")
_OPEN_PREFIX = "/static/"


class AccessRules:
    def __init__(self, settings: Settings) -> None:
        self._token = settings.token.get_secret_value().encode() if settings.token else None
        self._names = frozenset(
            name.lower() for name in ["localhost", settings.host, *settings.allowed_hosts]
        )

    def refusal(self, path: str, headers: Mapping[bytes, bytes]) -> HttpError | None:
        host = headers.get(b"host", b"localhost").decode("latin-1")
        # A page can point a name of its own at loopback, but that does not give it the token.
        if not self._token and not _is_own(host, self._names):
            return HttpError(
                403, f"the host {host!r:.80} is not this daemon's; list it in allowed_hosts"
            )
        is_open = path in _OPEN_PATHS or path.startswith((_OPEN_PREFIX, LINK_PREFIX))
        if not is_open and _is_from_another_site(host, headers):
            return HttpError(403, "requests from other web pages are refused")
        if self._token and not is_open:
            scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
            if not hmac.compare_digest(token.strip(), self._token) or scheme.lower() != b"bearer":
                detail = "the bearer token is wrong" if token else "a bearer token is needed"
                return HttpError(401, detail, {"WWW-Authenticate": "Bearer"})
        return None


@lru_cache(maxsize=64)
def _is_own(host: str, names: frozenset[str]) -> bool:
    """An address is always accepted: only a name can be rebound."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in names or bool(ipaddress.ip_address(name))
    except ValueError:
        return False


def _is_from_another_site(host: str, headers: Mapping[bytes, bytes]) -> bool:
    origin = headers.get(b"origin")
    if origin is not None:
        return origin.decode("latin-1").lower().partition("://")[2] != host.lower()
    return headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
