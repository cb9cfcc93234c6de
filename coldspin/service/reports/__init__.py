"""What the daemon says of the array."""

from coldspin.service.reports import models
from coldspin.service.reports._documents import (
    VERSION,
    code_summary,
    disk_reports,
    energy_report,
    history_report,
    status_report,
)
from coldspin.service.reports._losses import check_report, hides_s3, lost_page
from coldspin.service.reports._metrics import make_registry
from coldspin.service.reports.models import CodeSummary

__all__ = [
    "VERSION",
    "CodeSummary",
    "check_report",
    "code_summary",
    "disk_reports",
    "energy_report",
    "hides_s3",
    "history_report",
    "lost_page",
    "make_registry",
    "models",
    "status_report",
]
