"""Headers that ask only for what happens anyway. No operation refuses them."""

from coldspin.service.s3._acl import GRANT_ALL, OWNER
from coldspin.service.s3._records import STORAGE_CLASS

_BOOLEANS = ("true", "false")
_MOOT_VALUES = {
    # One owner has every bucket and object, and nobody is billed.
    "x-amz-acl": ("private", "bucket-owner-full-control", "bucket-owner-read"),
    GRANT_ALL: (f"id={OWNER['ID']}", f'id="{OWNER["ID"]}"'),
    "x-amz-expected-bucket-owner": (OWNER["ID"],),
    "x-amz-source-expected-bucket-owner": (OWNER["ID"],),
    "x-amz-object-ownership": ("BucketOwnerEnforced", "BucketOwnerPreferred", "ObjectWriter"),
    "x-amz-bucket-namespace": ("global",),
    "x-amz-request-payer": ("requester",),
    # Nothing is locked.
    "x-amz-bucket-object-lock-enabled": ("false",),
    "x-amz-bypass-governance-retention": _BOOLEANS,
    "x-amz-object-lock-event-hold": ("OFF",),
    "x-amz-object-lock-legal-hold": ("OFF",),
    # Nothing is encrypted, annotated or moved to another class.
    "x-amz-server-side-encryption-bucket-key-enabled": ("false",),
    "x-amz-object-annotation-directive": ("COPY", "EXCLUDE"),
    "x-amz-transition-default-minimum-object-size": (
        "varies_by_storage_class",
        "all_storage_classes_128K",
    ),
    STORAGE_CLASS: ("STANDARD",),
}


def is_moot(name: str, value: str) -> bool:
    """Some clients send an option that is not set as an empty header."""
    if not value:
        return name.startswith("x-amz-")
    return (value.lower() if value.lower() in _BOOLEANS else value) in _MOOT_VALUES.get(name, ())


def header_in_a_refusal(name: str, value: str) -> str:
    """With its value only if another one would do, since some values are secret keys."""
    return f"{name:.60}: {value:.20}" if name in _MOOT_VALUES else f"{name:.60}"
