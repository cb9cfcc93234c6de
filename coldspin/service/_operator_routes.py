"""The operator's controls over disks and background work."""

import time
from typing import Annotated

from fastapi import APIRouter, Path, Request

from coldspin.policy._controller import DiskBusyError
from coldspin.service import _models as models
from coldspin.service._context import context_of
from coldspin.service._errors import HttpError
from coldspin.service._reports import check_report, disk_reports, status_report
from coldspin.store import Store

# How long a request to sleep waits for the reads and writes that are using the disk.
_BUSY_SECONDS = 2.0

router = APIRouter(tags=["operator"])
DiskId = Annotated[int, Path(alias="id")]


@router.post("/v1/disks/{id}/sleep")
def sleep_disk(request: Request, disk: DiskId) -> models.Disk:
    """Spin a disk down. 409 if some data could then not be read without a wake."""
    store, deadline = _store_with(request, disk), time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            store.power.sleep(disk)
        except DiskBusyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.005)
        else:
            return disk_reports(store)[disk]


@router.post("/v1/disks/{id}/wake")
def wake_disk(request: Request, disk: DiskId) -> models.Disk:
    """Start a disk. The policy leaves it spinning for a simulated hour."""
    store = _store_with(request, disk)
    if disk in store.power.failed():
        raise HttpError(409, f"disk {disk} cannot wake: it has failed; restore or replace it")
    store.power.wake(disk)
    return disk_reports(store)[disk]


@router.post("/v1/disks/{id}/fail")
def fail_disk(request: Request, disk: DiskId) -> models.Disk:
    """Simulate a failure. It lasts, across restarts, until the disk is restored or replaced."""
    store = _store_with(request, disk)
    _require_fault_injection(request, "failing a disk")
    store.fail(disk)
    return disk_reports(store)[disk]


@router.post("/v1/disks/{id}/restore")
def restore_disk(request: Request, disk: DiskId) -> models.Disk:
    """Bring a failed or read-only disk back. What it missed is rebuilt in the background."""
    store = _store_with(request, disk)
    store.restore(disk)
    return disk_reports(store)[disk]


@router.post("/v1/disks/{id}/replace")
def replace_disk(request: Request, disk: DiskId, force: bool = False) -> models.Disk:
    """Erase the disk and rebuild it. Unless forced, 409 if the others cannot rebuild it."""
    store = _store_with(request, disk)
    if store.disks()[disk].writable:
        _require_fault_injection(request, "replacing a disk that works")
    store.replace(disk, force=force)
    return disk_reports(store)[disk]


@router.post("/v1/flush")
async def flush(request: Request) -> models.Status:
    """Settle all landed blocks into the array's code, and compact. Answers when done."""
    context = context_of(request)
    await context.blocks.flush()
    return await context.blocks.run(status_report, context)


@router.post("/v1/scrub", status_code=202)
def start_scrub(request: Request) -> models.Status:
    """Start to check and repair every chunk. The status shows the progress."""
    context_of(request).store.start_scrub()
    return status_report(context_of(request))


@router.post("/v1/check")
async def check(request: Request) -> models.CheckReport:
    """Read every chunk, and list the blocks that are lost. Answers when done."""
    context = context_of(request)
    return await context.blocks.run(check_report, context.store)


@router.post("/v1/accept-loss")
def accept_loss(request: Request) -> models.Status:
    """Leave salvage mode, giving up for good whatever only the absent disks know."""
    context_of(request).store.accept_loss()
    return status_report(context_of(request))


def _store_with(request: Request, disk: int) -> Store:
    store = context_of(request).store
    if not 0 <= disk < store.code.n:
        raise HttpError(404, f"there is no disk {disk}: ids are 0 to {store.code.n - 1}")
    return store


def _require_fault_injection(request: Request, action: str) -> None:
    if not context_of(request).settings.fault_injection:
        raise HttpError(403, f"{action} is fault injection, which is switched off")
