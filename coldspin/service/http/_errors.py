"""Refusals that come from HTTP itself. Each front end words them in its own way."""

from collections.abc import Mapping

from coldspin import ColdspinError


class HttpError(ColdspinError):
    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = dict(headers or {})
