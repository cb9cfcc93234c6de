"""Signature Version 4, in a header or a presigned URL. Any region is accepted."""

import hashlib
import hmac
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from coldspin.service.s3._errors import S3Error
from coldspin.service.s3._head import Head, raw
from coldspin.service.s3._signing import check_time, find_key, wrong_signature
from coldspin.service.settings import S3Key

UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD"
ALGORITHM = "AWS4-HMAC-SHA256"
PARAMETERS = frozenset(
    f"X-Amz-{name}"
    for name in ("Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Signature")
)

_MAX_EXPIRY_SECONDS = 7 * 24 * 3600
_EMPTY_SHA256 = hashlib.sha256().hexdigest()
_DATE = re.compile("[0-9]{8}T[0-9]{6}Z")
_NEEDS_NO_ESCAPE = re.compile(r"[\w./~-]*", re.ASCII)
_BLANKS = re.compile(r"\s+", re.ASCII)


class _Claim(NamedTuple):
    credential: str
    signed_headers: str
    signature: str
    date: str
    payload: str
    expires: str | None


@dataclass
class Signer:
    """Checks a chain of signatures, each of which covers the one before."""

    _key: bytes
    _date: str
    _scope: str
    _previous: str = ""

    def check_chunk(self, signature: str, sha256: str) -> None:
        self._check(signature, "-PAYLOAD", [self._previous, _EMPTY_SHA256, sha256])

    def check_trailer(self, signature: str, sha256: str) -> None:
        self._check(signature, "-TRAILER", [self._previous, sha256])

    def check_request(self, signature: str, canonical: bytes) -> None:
        self._check(signature, "", [hashlib.sha256(canonical).hexdigest()])

    def _check(self, signature: str, kind: str, lines: list[str]) -> None:
        text = "\n".join([ALGORITHM + kind, self._date, self._scope, *lines])
        expected = hmac.digest(self._key, raw(text), "sha256").hex()
        if not hmac.compare_digest(expected.encode(), raw(signature)):
            raise wrong_signature()
        self._previous = expected


def authenticate(keys: Mapping[str, S3Key], head: Head, now: float) -> tuple[S3Key, Signer]:
    claim = _claim(head)
    access_key, *scope = claim.credential.rsplit("/", 4)
    if len(scope) != 4 or scope[0] != claim.date[:8] or scope[2:] != ["s3", "aws4_request"]:
        raise S3Error("AuthorizationHeaderMalformed", "the credential's scope is malformed")
    key = find_key(keys, access_key)
    _check_time(claim, now)
    required = {"host", *[name for name in head.headers if name.startswith("x-amz-")]}
    if unsigned := required.difference(claim.signed_headers.split(";"), ["x-amz-content-sha256"]):
        raise S3Error(
            "AccessDenied", f"these headers are not signed: {', '.join(sorted(unsigned))}"
        )
    signing_key = _signing_key(key.secret_key.get_secret_value(), *scope)
    signer = Signer(signing_key, claim.date, "/".join(scope))
    signer.check_request(claim.signature, _canonical(head, claim))
    return key, signer


@lru_cache(maxsize=64)
def _signing_key(secret: str, *scope: str) -> bytes:
    key = raw(f"AWS4{secret}")
    for step in scope:
        key = hmac.digest(key, raw(step), "sha256")
    return key


def _claim(head: Head) -> _Claim:
    query, headers = head.query, head.headers
    algorithm, _, rest = headers.get("authorization", "").partition(" ")
    if (algorithm or query.get("X-Amz-Algorithm")) != ALGORITHM:
        raise S3Error("InvalidRequest", f"a signature must be of Version 2, or {ALGORITHM}")
    try:
        if algorithm:
            fields = dict(field.strip().partition("=")[::2] for field in rest.split(","))
            credential, signed = fields["Credential"], fields["SignedHeaders"]
            date, payload = headers["x-amz-date"], headers["x-amz-content-sha256"]
            return _Claim(credential, signed, fields["Signature"], date, payload, None)
        credential, signed = query["X-Amz-Credential"], query["X-Amz-SignedHeaders"]
        payload = query.get("X-Amz-Content-Sha256", UNSIGNED_PAYLOAD)
        date, expires = query["X-Amz-Date"], query["X-Amz-Expires"]
        return _Claim(credential, signed, query["X-Amz-Signature"], date, payload, expires)
    except KeyError as missing:
        code = "AuthorizationHeaderMalformed" if algorithm else "AuthorizationQueryParametersError"
        raise S3Error(code, f"the signed request lacks {missing}") from None


def _check_time(claim: _Claim, now: float) -> None:
    try:
        date = datetime.fromisoformat(claim.date if _DATE.fullmatch(claim.date) else "")
        lifetime = None if claim.expires is None else int(claim.expires)
    except ValueError:
        raise S3Error("AccessDenied", "the request's date or expiry is malformed") from None
    if not 0 <= (lifetime or 0) <= _MAX_EXPIRY_SECONDS:
        raise S3Error("AuthorizationQueryParametersError", "a URL may last at most 7 days")
    signed_at = date.timestamp()
    check_time(now, signed_at, None if lifetime is None else signed_at + lifetime)


def _canonical(head: Head, claim: _Claim) -> bytes:
    path = head.raw_path.decode("latin-1")
    if not _NEEDS_NO_ESCAPE.fullmatch(path):
        steps = head.raw_path.split(b"/")
        path = "/".join(quote(unquote_to_bytes(step), safe="") for step in steps)
    parameters = sorted(
        [(_escaped(n), _escaped(v)) for n, v in head.query.items() if n != "X-Amz-Signature"]
    )
    header_lines = [
        raw(name) + b":" + _BLANKS.sub(" ", head.headers.get(name, "")).encode("latin-1")
        for name in claim.signed_headers.split(";")
    ]
    start = f"{head.method}\n{path}\n{'&'.join(map('='.join, parameters))}"
    return b"\n".join(
        [raw(start), *header_lines, raw(f"\n{claim.signed_headers}\n{claim.payload}")]
    )


# Names, and most values, are the same from one request to the next.
@lru_cache(maxsize=64)
def _escaped(text: str) -> str:
    return quote(raw(text), safe="")
