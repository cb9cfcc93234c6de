"""The daemon: its settings, its two ports and what they report. Private to coldspin."""

from coldspin.service._daemon import serve
from coldspin.service._systemd import notify
from coldspin.service.reports import check_report
from coldspin.service.settings import SECRET_SETTINGS, Settings, load_settings, settings_of
from coldspin.service.storage import Folders, check_devices, oversize

__all__ = [
    "SECRET_SETTINGS",
    "Folders",
    "Settings",
    "check_devices",
    "check_report",
    "load_settings",
    "notify",
    "oversize",
    "serve",
    "settings_of",
]
