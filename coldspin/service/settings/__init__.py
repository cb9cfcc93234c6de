"""What the operator sets."""

from coldspin.service.settings._s3_key import S3Key, is_bucket_name
from coldspin.service.settings._settings import (
    SECRET_SETTINGS,
    Settings,
    load_settings,
    settings_of,
)

__all__ = ["SECRET_SETTINGS", "S3Key", "Settings", "is_bucket_name", "load_settings", "settings_of"]
