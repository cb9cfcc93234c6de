"""What the operator sets."""

from coldspin.service.settings._s3_key import S3Key, is_bucket_name
from coldspin.service.settings._settings import (
    SECRET_SETTINGS,
    BucketAccess,
    Settings,
    load_settings,
    settings_of,
)

__all__ = [
    "SECRET_SETTINGS",
    "BucketAccess",
    "S3Key",
    "Settings",
    "is_bucket_name",
    "load_settings",
    "settings_of",
]
