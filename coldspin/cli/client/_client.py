"""Talking to a running daemon."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Self
from urllib.parse import quote

import typer

from coldspin import ColdspinError
from coldspin.cli.client._configured_daemon import DEFAULT_URL as DEFAULT_URL
from coldspin.cli.client._configured_daemon import configured_token, configured_url

if TYPE_CHECKING:
    import httpx

# A look at the status touches no disk, so a daemon that takes this long has gone.
_LOOK_SECONDS = 60


def _given_or_configured(context: typer.Context, url: str) -> str:
    source = context.get_parameter_source("url")
    return configured_url() if source and source.name == "DEFAULT" else url


UrlOption = Annotated[
    str,
    typer.Option(
        envvar="COLDSPIN_URL",
        callback=_given_or_configured,
        help="The daemon, if not the one in COLDSPIN_CONFIG. COLDSPIN_TOKEN is sent if it is set.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class RefusedError(ColdspinError):
    """The daemon answered with a problem."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


class UnreachableError(ColdspinError):
    pass


class BrokenOffError(ColdspinError):
    pass


def segment(text: str) -> str:
    # Slashes and dots are escaped so that nothing on the way takes ".." for a path segment.
    return quote(text, safe="", errors="surrogateescape").replace(".", "%2E")


def block_path(key: str, root: str = "/v1") -> str:
    return f"{root}/blocks/{segment(key)}"


class Client:
    def __init__(self, url: str, token: str | None = None) -> None:
        import httpx

        self.url = url if "://" in url else f"http://{url}"
        token = token or os.environ.get("COLDSPIN_TOKEN") or configured_token(self.url)
        if token and not (token.isascii() and token.isprintable()):
            raise ColdspinError("COLDSPIN_TOKEN must be printable ASCII")
        try:
            self._http = httpx.Client(
                base_url=self.url,
                headers={"Authorization": f"Bearer {token.strip()}"} if token else {},
                # A flush, a check or a wait for spin-ups takes as long as it takes.
                timeout=httpx.Timeout(None, connect=10),
            )
        except httpx.InvalidURL as error:
            raise ColdspinError(f"bad URL {url!r}: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    @contextmanager
    def stream(self, method: str, path: str, **options: Any) -> Iterator["httpx.Response"]:
        import httpx

        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    raise RefusedError(response.status_code, self._detail(response))
                yield response
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.UnsupportedProtocol) as error:
            raise UnreachableError(
                f"cannot reach a daemon at {self.url} ({error}); "
                "start one with `coldspin serve`, or pass --url"
            ) from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise BrokenOffError(f"the exchange with {self.url} broke off: {error}") from None
        except UnicodeEncodeError as error:
            raise ColdspinError(f"{error.object!r:.200} is not valid UTF-8") from None

    def request(self, method: str, path: str, **options: Any) -> "httpx.Response":
        with self.stream(method, path, **options) as response:
            response.read()
            return response

    def json(self, method: str, path: str, **options: Any) -> Any:
        try:
            return self.request(method, path, **options).json()
        except ValueError:
            raise ColdspinError(f"{self.url} does not answer like coldspin") from None

    def look(self, path: str, **params: Any) -> Any:
        return self.json("GET", path, params=params, timeout=_LOOK_SECONDS)

    def status(self) -> dict[str, Any]:
        return dict(self.look("/v1/status"))

    def disks(self) -> list[dict[str, Any]]:
        return list(self.look("/v1/disks")["disks"])

    def _detail(self, response: "httpx.Response") -> str:
        response.read()
        try:
            detail = str(response.json()["detail"])
        except (ValueError, KeyError, TypeError):
            return f"{self.url} answered {response.status_code} {response.reason_phrase}"
        return (
            f"{detail}; set COLDSPIN_TOKEN or COLDSPIN_CONFIG"
            if response.status_code == 401
            else detail
        )
