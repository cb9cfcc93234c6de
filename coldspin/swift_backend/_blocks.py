"""How one of Swift's data files is kept as a block. This is part of the format."""

import base64
import json
import re
import secrets
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

Headers = dict[str, Any]

# The names in a block's metadata.
HEADERS, POSTED, TIMESTAMP, FRAGMENT, DURABLE, DAMAGED = (
    "headers",
    "posted",
    "timestamp",
    "fragment",
    "durable",
    "damaged",
)

_KEY = re.compile(r"[0-9]+/([0-9a-f]{32})/[0-9a-f]{24}")


def new_key(policy: int, name_hash: str) -> str:
    """No key is used twice, so a block that is dead stays dead whatever is written later."""
    return key_prefix(policy, name_hash) + secrets.token_hex(12)


def key_prefix(policy: int, name_hash: str) -> str:
    return f"{policy}/{name_hash}/"


def described(headers: Headers, fragment: int | None) -> dict[str, str]:
    metadata = {HEADERS: packed(headers), TIMESTAMP: headers["X-Timestamp"]}
    return metadata if fragment is None else metadata | {FRAGMENT: str(fragment)}


def packed(headers: Headers) -> str:
    """Compressed, since as JSON in JSON each byte beyond ASCII would take seven."""
    return base64.b64encode(zlib.compress(json.dumps(headers).encode())).decode()


def unpacked(text: str | bytes) -> Headers:
    return dict(json.loads(zlib.decompress(base64.b64decode(text))))


@dataclass(frozen=True, slots=True)
class Block:
    key: str
    name_hash: str
    size: int
    metadata: Mapping[str, str]

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> Self | None:
        """None for a block that the backend did not write."""
        match = _KEY.fullmatch(entry["key"])
        if match is None or not {HEADERS, TIMESTAMP} <= entry["metadata"].keys():
            return None
        return cls(entry["key"], match[1], entry["size"], entry["metadata"])

    @property
    def headers(self) -> Headers:
        return unpacked(self.metadata[HEADERS])

    @property
    def posted(self) -> Headers | None:
        """The headers of the last change of metadata."""
        return unpacked(self.metadata[POSTED]) if POSTED in self.metadata else None

    @property
    def names(self) -> list[str]:
        """Those of the account, the container and the object."""
        return str(self.headers["name"]).split("/", 3)[1:]

    @property
    def fragment(self) -> int | None:
        return int(self.metadata[FRAGMENT]) if FRAGMENT in self.metadata else None

    @property
    def is_durable(self) -> bool:
        """A fragment is durable once enough others are known to be stored."""
        return self.fragment is None or DURABLE in self.metadata
