"""A set of keys in the daemon: the plain blocks, a namespace or an S3 bucket."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.client._client import Client, RefusedError, block_path, segment

if TYPE_CHECKING:
    import httpx

NamespaceOption = Annotated[
    str | None,
    typer.Option("--namespace", "-n", metavar="NAME", help="Use this separate set of keys."),
]
BucketOption = Annotated[
    str | None, typer.Option("--bucket", metavar="NAME", help="Use this S3 bucket's objects.")
]

_OTHER_PLACES = (("bucket", "an S3 bucket"), ("namespace", "a namespace"))


def folder_prefix(key: str) -> str:
    return f"{key.removesuffix('/')}/" if key else ""


class Place:
    def __init__(
        self, client: Client, namespace: str | None = None, bucket: str | None = None
    ) -> None:
        if namespace is not None and bucket is not None:
            raise ColdspinError("give --namespace or --bucket, not both")
        for flag, name in (("--namespace", namespace), ("--bucket", bucket)):
            if name is not None and (not name or "/" in name):
                raise ColdspinError(f"{flag} needs a name with no slash in it, not {name!r}")
        self.client = client
        self.bucket = bucket
        self.noun = "object" if bucket else "block"
        self.where = (
            f" in bucket {bucket}" if bucket else f" in namespace {namespace}" if namespace else ""
        )
        self.root = f"/v1/namespaces/{segment(namespace)}" if namespace else "/v1"

    def path(self, key: str) -> str:
        return block_path(key, self.root)

    def pages(self, prefix: str, **params: Any) -> Iterator[tuple[list[dict[str, Any]], list[str]]]:
        """Each has blocks, and with a delimiter folders."""
        root = f"/v1/buckets/{segment(self.bucket)}" if self.bucket else self.root
        params |= {"prefix": prefix, "after": ""}
        while params["after"] is not None:
            page = self.client.json("GET", f"{root}/{self.noun}s", params=params)
            yield page[f"{self.noun}s"], page.get("folders", [])
            params["after"] = page["next"]

    def blocks(self, prefix: str, **params: Any) -> Iterator[dict[str, Any]]:
        for blocks, _ in self.pages(prefix, **params):
            yield from blocks

    def describe(self, key: str) -> dict[str, Any] | None:
        """Touches no disk."""
        blocks, _ = next(self.pages(key, limit=1, metadata=True))
        return blocks[0] if blocks and blocks[0]["key"] == key else None

    def no_key_text(self, prefix: str) -> str:
        return f"no key{self.where} starts with {prefix!r}{self.other_place_hint(prefix)}"

    def other_place_hint(self, key: str) -> str:
        """The end of a message, if a key that was not found starts with a place's name."""
        name = key.removeprefix("s3://").partition("/")[0]
        for kind, noun in () if self.where else _OTHER_PLACES:
            # The daemon may be set to hide its buckets.
            with suppress(RefusedError):
                if name in self.client.look(f"/v1/{kind}s")[f"{kind}s"]:
                    return f"; {name} is {noun}: see `coldspin ls --{kind} {name}`"
        return ""

    @contextmanager
    def hinting_if_missing(self, key: str) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            if error.status != 404:
                raise
            if next(self.pages(folder_prefix(key), limit=1))[0]:
                raise RefusedError(404, f"{error}; for the folder of that name, pass -r") from None
            raise RefusedError(404, f"{error}{self.other_place_hint(key)}") from None

    def open(self, key: str) -> AbstractContextManager["httpx.Response"]:
        if not self.bucket:
            return self.client.stream("GET", self.path(key))
        link = self.client.json("POST", "/v1/downloads", json={"key": key, "bucket": self.bucket})
        return self.client.stream("GET", link["url"])
