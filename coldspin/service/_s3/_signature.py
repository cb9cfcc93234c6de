"""Signature Version 4, in a header or a presigned URL. Any region is accepted."""

import hashlib
import hmac
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from starlette.datastructures import Headers

from coldspin.service._s3._errors import S3Error

UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD"

_ALGORITHM = "AWS4-HMAC-SHA256"
_MAX_SKEW_SECONDS = 15 * 60
_MAX_EXPIRY_SECONDS = 7 * 24 * 3600
_EMPTY_SHA256 = hashlib.sha256().hexdigest()


class Credentials(NamedTuple):
    access_key: str
    secret_key: str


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
        text = "\n".join([_ALGORITHM + kind, self._date, self._scope, *lines])
        expected = hmac.digest(self._key, _raw(text), "sha256").hex()
        if not hmac.compare_digest(expected.encode(), _raw(signature)):
            raise S3Error("SignatureDoesNotMatch", "the signature is wrong; check the secret key")
        self._previous = expected


def authenticate(
    credentials: Credentials,
    method: str,
    raw_path: bytes,
    query: Sequence[tuple[str, str]],
    headers: Headers,
    now: float,
) -> Signer:
    claim = _claim(dict(query), headers)
    access_key, *scope = claim.credential.rsplit("/", 4)
    if len(scope) != 4 or scope[0] != claim.date[:8] or scope[2:] != ["s3", "aws4_request"]:
        raise S3Error("AuthorizationHeaderMalformed", "the credential's scope is malformed")
    if not hmac.compare_digest(_raw(access_key), _raw(credentials.access_key)):
        raise S3Error("InvalidAccessKeyId", "the access key is unknown")
    _check_time(claim, now)
    signed = claim.signed_headers.split(";")
    required = {"host", *(name for name in headers if name.startswith("x-amz-"))}
    if unsigned := required.difference(signed, ["x-amz-content-sha256"]):
        raise S3Error(
            "AccessDenied", f"these headers are not signed: {', '.join(sorted(unsigned))}"
        )
    key = _raw(f"AWS4{credentials.secret_key}")
    for step in scope:
        key = hmac.digest(key, _raw(step), "sha256")
    signer = Signer(key, claim.date, "/".join(scope))
    signer.check_request(claim.signature, _canonical(method, raw_path, query, headers, claim))
    return signer


def _claim(query: Mapping[str, str], headers: Headers) -> _Claim:
    algorithm, _, rest = headers.get("authorization", "").partition(" ")
    if not algorithm and not {"X-Amz-Algorithm", "AWSAccessKeyId"} & query.keys():
        raise S3Error("AccessDenied", "the request is not signed")
    if (algorithm or query.get("X-Amz-Algorithm")) != _ALGORITHM:
        raise S3Error("InvalidRequest", f"only Signature Version 4 ({_ALGORITHM}) is supported")
    names = ("Credential", "SignedHeaders", "Signature")
    try:
        if algorithm:
            fields = dict(field.strip().partition("=")[::2] for field in rest.split(","))
            credential, signed, signature = (fields[name] for name in names)
            date, payload = headers["x-amz-date"], headers["x-amz-content-sha256"]
            return _Claim(credential, signed, signature, date, payload, None)
        credential, signed, signature = (query[f"X-Amz-{name}"] for name in names)
        payload = query.get("X-Amz-Content-Sha256", UNSIGNED_PAYLOAD)
        date, expires = query["X-Amz-Date"], query["X-Amz-Expires"]
        return _Claim(credential, signed, signature, date, payload, expires)
    except KeyError as missing:
        code = "AuthorizationHeaderMalformed" if algorithm else "AuthorizationQueryParametersError"
        raise S3Error(code, f"the signed request lacks {missing}") from None


def _check_time(claim: _Claim, now: float) -> None:
    try:
        signed_at = datetime.strptime(claim.date, "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC).timestamp()
        lifetime = _MAX_SKEW_SECONDS if claim.expires is None else int(claim.expires)
    except ValueError:
        raise S3Error("AccessDenied", "the request's date or expiry is malformed") from None
    if not 0 <= lifetime <= _MAX_EXPIRY_SECONDS:
        raise S3Error("AuthorizationQueryParametersError", "a URL may last at most 7 days")
    if claim.expires is not None and now > signed_at + lifetime:
        raise S3Error("AccessDenied", "Request has expired")
    if not signed_at - _MAX_SKEW_SECONDS <= now <= signed_at + lifetime:
        raise S3Error("RequestTimeTooSkewed", "the request's time is over 15 minutes from ours")


def _canonical(
    method: str, raw_path: bytes, query: Sequence[tuple[str, str]], headers: Headers, claim: _Claim
) -> bytes:
    path = "/".join(quote(unquote_to_bytes(step), safe="") for step in raw_path.split(b"/"))
    parameters = sorted(
        (quote(_raw(name), safe=""), quote(_raw(value), safe=""))
        for name, value in query
        if name != "X-Amz-Signature"
    )
    header_lines = [
        _raw(name)
        + b":"
        + b",".join(b" ".join(v.split()) for n, v in headers.raw if n == _raw(name))
        for name in claim.signed_headers.split(";")
    ]
    start = [method, path, "&".join(f"{name}={value}" for name, value in parameters)]
    end = ["", claim.signed_headers, claim.payload]
    return b"\n".join([*map(_raw, start), *header_lines, *map(_raw, end)])


def _raw(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
