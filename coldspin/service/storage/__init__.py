"""The store as the daemon runs it: on real folders and drives, and for coroutines."""

from coldspin.service.storage._access_log import AccessLog
from coldspin.service.storage._async_store import AsyncStore, Download
from coldspin.service.storage._data_folder import Folders
from coldspin.service.storage._drive_watch import DriveWatch
from coldspin.service.storage._drives import check_devices
from coldspin.service.storage._history import STEPS, Span, Step
from coldspin.service.storage._listing import Entry, entries_in, entry_for
from coldspin.service.storage._namespaces import (
    BUCKETS,
    MODIFIED,
    OBJECTS_PREFIX,
    PARTS,
    REST_PREFIX,
    UPLOADS_PREFIX,
    etag_of,
    is_of_s3,
    modified_ns,
    objects_of,
    part_key,
    uploads_of,
)
from coldspin.service.storage._oversize import oversize
from coldspin.service.storage._recorder import Recorder

__all__ = [
    "BUCKETS",
    "MODIFIED",
    "OBJECTS_PREFIX",
    "PARTS",
    "REST_PREFIX",
    "STEPS",
    "UPLOADS_PREFIX",
    "AccessLog",
    "AsyncStore",
    "Download",
    "DriveWatch",
    "Entry",
    "Folders",
    "Recorder",
    "Span",
    "Step",
    "check_devices",
    "entries_in",
    "entry_for",
    "etag_of",
    "is_of_s3",
    "modified_ns",
    "objects_of",
    "oversize",
    "part_key",
    "uploads_of",
]
