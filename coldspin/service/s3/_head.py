"""A request's head, taken apart once."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self
from urllib.parse import unquote

from starlette.types import Scope

from coldspin.service.s3._errors import S3Error


@dataclass(slots=True)
class Head:
    method: str
    raw_path: bytes
    query: dict[str, str]
    # Latin-1, by lower-case name. Repeated ones are joined by commas.
    headers: dict[str, str]

    @classmethod
    def of(cls, scope: Scope) -> Self:
        query: dict[str, str] = {}
        for pair in filter(None, scope["query_string"].decode("latin-1").split("&")):
            name, _, value = pair.partition("=")
            if "%" in pair or "+" in pair:
                name, value = _unescaped(name), _unescaped(value)
            if query.setdefault(name, value) != value:
                raise S3Error("InvalidArgument", f"the parameter {name!r:.60} has two values")
        headers: dict[str, str] = {}
        for raw_name, raw_value in scope["headers"]:
            name, value = raw_name.decode("latin-1"), raw_value.decode("latin-1").strip(" \t")
            headers[name] = f"{headers[name]},{value}" if name in headers else value
        return cls(scope["method"], scope["raw_path"], query, headers)


def raw(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


@lru_cache(maxsize=64)
def _unescaped(text: str) -> str:
    return unquote(text.replace("+", " "), errors="surrogateescape")
