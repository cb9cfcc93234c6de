"""Which bucket and key a request names: by its path alone, or by its host and its path."""

import ipaddress
import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

from coldspin.service._context import Context
from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._head import Head
from coldspin.service.settings import is_bucket_name
from coldspin.service.storage import BUCKETS
from coldspin.store import MAX_KEY_BYTES, Store, check_text

_LOCAL_DOMAINS = ("s3.localhost", "localhost")
# No endpoint has one of these as its whole name, so `nas.local` cannot mean the bucket `nas`.
_SHARED_SUFFIXES = ("com", "net", "org", "local", "lan", "internal", "arpa", "home.arpa")
_MAX_HOST_CHARACTERS = 253


class Address(NamedTuple):
    """The bucket or the key is empty if the request is about something larger."""

    bucket: str
    key: str
    bucket_in_host: str | None


async def address_of(context: Context, head: Head) -> Address:
    path = unquote(head.raw_path, errors="surrogateescape")[1:]
    host = host_name(head.headers.get("host", ""))
    if in_host := await _bucket_in_host(context, head.method, host, path):
        bucket, key = in_host, path
    else:
        bucket, _, key = path.partition("/")
    if len(key.encode(errors="surrogateescape")) > MAX_KEY_BYTES:
        raise S3Error("KeyTooLongError", f"a key may have at most {MAX_KEY_BYTES} bytes")
    check_text(key, "key")
    check_text(bucket, "bucket's name")
    if key and not bucket:
        raise S3Error("InvalidArgument", "the path must be /BUCKET/KEY")
    return Address(bucket, key, in_host)


@lru_cache(maxsize=64)
def host_name(host: str) -> str:
    """In lower case, with no port or final dot. Empty for an address, which names no bucket."""
    name = re.sub(r":[0-9]*\Z", "", host).lower().removesuffix(".")
    if "," in name or len(name) > _MAX_HOST_CHARACTERS:
        raise S3Error("InvalidRequest", "a request needs one Host, of at most 253 characters")
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return name
    return ""


async def _bucket_in_host(context: Context, method: str, host: str, path: str) -> str | None:
    """None for a path-style request."""
    if "." not in host:
        return None
    for domain in sorted(context.settings.s3_domain, key=len, reverse=True):
        if (bucket := _before(domain, host)) is not None:
            return bucket or None
    for domain in _LOCAL_DOMAINS:
        if (bucket := _before(domain, host)) == "":
            return None
        if bucket and is_bucket_name(bucket):
            await _check_local(context, host, bucket, is_creation=(method, path) == ("PUT", ""))
            return bucket
    await _check_path_style(context, method, host, path)
    return None


def _before(domain: str, host: str) -> str | None:
    """None if the host is neither the domain nor under it."""
    return host[: -len(domain) - 1] if f".{host}".endswith(f".{domain}") else None


async def _check_local(context: Context, host: str, bucket: str, *, is_creation: bool) -> None:
    """Nobody has declared these domains, so the client may mean another than we take it for."""
    longest = host.removesuffix(".localhost")
    existing = await context.blocks.run(_existing, context.store, [bucket, longest])
    if longest != bucket and longest in existing:
        raise _two_readings(host, longest, f"the bucket {bucket}")
    if not existing and not is_creation:
        raise S3Error(
            "NoSuchBucket",
            f"there is no bucket {bucket!r}, which the host {host} names; "
            "if that is the endpoint's own name, add it to s3_domain",
        )


async def _check_path_style(context: Context, method: str, host: str, path: str) -> None:
    """Under an unknown domain, nothing in a request tells the two styles apart."""
    splits = ((host[: dot.start()], host[dot.end() :]) for dot in re.finditer(r"\.", host))
    names = [name for name, rest in splits if is_bucket_name(name) and rest not in _SHARED_SUFFIXES]
    if not names:
        return
    if existing := await context.blocks.run(_existing, context.store, names):
        raise _two_readings(host, existing[0], "the endpoint itself")
    if method == "PUT" and (created := path.removesuffix("/")) in names:
        # Once that bucket exists, every request through this host would be refused.
        raise _two_readings(host, created, "the endpoint itself")
    if not path and method != "GET":
        raise S3Error(
            "InvalidRequest",
            f"the path names no bucket; if the host {host!r} does, add its domain to s3_domain",
        )


def _existing(store: Store, names: list[str]) -> list[str]:
    # Not `stat`, which in salvage mode raises for an unknown name and so would stop all reads.
    return [name for name in names if name in (r.key for r in store.page(name, "", 1, BUCKETS))]


def _two_readings(host: str, bucket: str, other: str) -> S3Error:
    return S3Error(
        "InvalidRequest",
        f"the host {host!r} could mean the bucket {bucket} or {other}; "
        "set the daemon's s3_domain to the host name in the client's endpoint",
    )
