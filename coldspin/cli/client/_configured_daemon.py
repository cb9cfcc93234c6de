"""The address and the token of the daemon that the file in COLDSPIN_CONFIG describes."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from coldspin import ColdspinError
from coldspin.cli.config import read_config
from coldspin.cli.console import say

_HOST, _PORT = "127.0.0.1", 8080
DEFAULT_URL = f"http://{_HOST}:{_PORT}"

_IPV4, _IPV6 = ("localhost", "127.0.0.1"), ("localhost", "::1")
# By the host that a daemon listens on. Where none is set, a flag may have chosen it.
_LOOPBACK_NAMES = {
    "": _IPV4 + _IPV6,
    "::": _IPV4 + _IPV6,
    "::1": _IPV6,
    "0.0.0.0": _IPV4,
    "127.0.0.1": _IPV4,
    "localhost": _IPV4,
}
# Where a daemon is reached that has no host set, or listens on every address.
_REACHED_AT = {"": _HOST, "0.0.0.0": "127.0.0.1", "::": "::1"}


class _GuessedUrl(str):
    """One that neither the user nor the file gave, so that anything may listen there."""


class _Daemon(NamedTuple):
    scheme: str
    # Empty if it is not set.
    host: str
    port: int
    token: str | None

    def may_be_at(self, url: str) -> bool:
        address = urlsplit(url)
        return (
            address.hostname in (self.host, *_LOOPBACK_NAMES.get(self.host, ()))
            and self.port in (0, address.port)
            and address.scheme in (self.scheme, "https")
        )


def configured_url() -> str:
    """The default if there is no such file, and with a note if the file does not tell."""
    try:
        daemon = _described()
        if daemon and not daemon.port:
            raise ColdspinError("the configured daemon takes any free port")
    except ColdspinError as error:
        say(f"note: {error}; trying {DEFAULT_URL}, since no --url is given")
        return _GuessedUrl(DEFAULT_URL)
    if daemon is None:
        return DEFAULT_URL
    host = _REACHED_AT.get(daemon.host, daemon.host)
    return f"{daemon.scheme}://{f'[{host}]' if ':' in host else host}:{daemon.port}"


def configured_token(url: str) -> str | None:
    """Only for that daemon's own address. A user may be unable to read the file."""
    with suppress(ColdspinError, ValueError):
        daemon = _described()
        if daemon and daemon.may_be_at(url) and not isinstance(url, _GuessedUrl):
            return daemon.token
    return None


def _described() -> _Daemon | None:
    """Not through the daemon's own settings, which take longer to load than most commands run."""
    path = os.environ.get("COLDSPIN_CONFIG")
    # A pipe can be read only once, and the daemon needs it.
    if not path or (os.path.exists(path) and not os.path.isfile(path)):
        return None
    values = read_config(Path(path))

    def setting(name: str, default: object) -> str:
        return os.environ.get(f"COLDSPIN_{name.upper()}") or str(values.get(name, default))

    port, token = setting("port", _PORT).strip(), values.get("token")
    if not (port.isdecimal() and len(port) <= 5):
        raise ColdspinError(f"the configured daemon has the bad port {port!r:.40}")
    return _Daemon(
        "https" if setting("tls_cert", "") else "http",
        setting("host", "").lower(),
        int(port),
        token if isinstance(token, str) else None,
    )
