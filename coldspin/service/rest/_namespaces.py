"""Which blocks a REST path means: the plain ones, or those of a namespace."""

import re
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import unquote_to_bytes

from fastapi import APIRouter
from starlette.types import Scope

from coldspin.service.http import HttpError
from coldspin.service.storage import REST_PREFIX
from coldspin.store import BLOCKS, Name, Store, check_key

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

NAMESPACES_PATH = "/v1/namespaces"

_NAME = "[A-Za-z0-9][A-Za-z0-9._-]{0,62}"
_PARAMETER = {
    "name": "namespace",
    "in": "path",
    "required": True,
    "schema": {"type": "string", "pattern": f"^{_NAME}$"},
}


def names_in(store: Store) -> list[str]:
    return [name.removeprefix(REST_PREFIX) for name in store.namespaces(REST_PREFIX)]


def in_every_namespace(
    router: APIRouter, method: str, path: str, **options: Any
) -> Callable[[Endpoint], Endpoint]:
    """Serve `path` below /v1, and below each namespace."""

    def register(endpoint: Endpoint) -> Endpoint:
        router.add_api_route(f"/v1{path}", endpoint, methods=[method], **options)
        extra = options.get("openapi_extra", {})
        extra = {**extra, "parameters": [_PARAMETER, *extra.get("parameters", [])]}
        router.add_api_route(
            f"{NAMESPACES_PATH}/{{namespace}}{path}",
            endpoint,
            methods=[method],
            name=f"{endpoint.__name__}_in_namespace",
            **options | {"openapi_extra": extra},
        )
        return endpoint

    return register


def stored_namespace(name: str) -> str:
    if not re.fullmatch(_NAME, name):
        raise HttpError(
            400,
            "a namespace has 1 to 63 ASCII letters, digits, dots, hyphens and underscores, "
            "and begins with a letter or a digit",
        )
    return REST_PREFIX + name


def namespace_of(scope: Scope) -> str:
    """As the store knows it."""
    return _split(scope)[0]


def name_of(scope: Scope) -> Name:
    namespace, rest = _split(scope)
    key = rest.removeprefix("blocks/")
    check_key(key)
    return namespace, key


def _split(scope: Scope) -> tuple[str, str]:
    """From the raw path, where invalid UTF-8 is still to be seen."""
    path = unquote_to_bytes(scope["raw_path"]).decode(errors="surrogateescape")
    if not path.startswith(f"{NAMESPACES_PATH}/"):
        return BLOCKS, path.removeprefix("/v1/")
    name, _, rest = path.removeprefix(f"{NAMESPACES_PATH}/").partition("/")
    # An escaped slash would end the name early, and so act on another namespace.
    is_whole = unquote_to_bytes(scope["raw_path"].split(b"/")[:4][-1]).count(b"/") == 0
    return stored_namespace(name if is_whole else ""), rest
