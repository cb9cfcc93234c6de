"""Limits on what clients store."""

from collections.abc import Mapping

from coldspin.store._errors import InvalidRequestError

MAX_BLOCK_BYTES = 5 << 30
MAX_KEY_BYTES = 1024
MAX_METADATA_BYTES = 16 << 10


def check_key(key: str) -> None:
    if not key:
        raise InvalidRequestError("a key must not be empty")
    check_text(key, "key")


def check_text(text: str, what: str) -> None:
    """For keys, and for the prefixes and markers that are compared with them."""
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise InvalidRequestError(f"the {what} is not valid UTF-8") from None
    if size > MAX_KEY_BYTES:
        raise InvalidRequestError(f"the {what} has {size} bytes; the limit is {MAX_KEY_BYTES}")


def check_metadata(metadata: Mapping[str, str]) -> None:
    try:
        size = sum(len(name.encode()) + len(value.encode()) for name, value in metadata.items())
    except UnicodeEncodeError:
        raise InvalidRequestError("the metadata is not valid UTF-8") from None
    if size > MAX_METADATA_BYTES:
        raise InvalidRequestError(
            f"the metadata has {size} bytes; the limit is {MAX_METADATA_BYTES}"
        )
