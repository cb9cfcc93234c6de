"""The store as the daemon runs it: on real folders and drives, and for coroutines."""

from coldspin.service.storage._access_log import AccessLog
from coldspin.service.storage._async_store import AsyncStore, Download
from coldspin.service.storage._data_folder import Folders
from coldspin.service.storage._drive_watch import DriveWatch
from coldspin.service.storage._drives import check_devices
from coldspin.service.storage._oversize import oversize

__all__ = [
    "AccessLog",
    "AsyncStore",
    "Download",
    "DriveWatch",
    "Folders",
    "check_devices",
    "oversize",
]
