"""The operator's controls over disks and background work."""

import logging
import time
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from coldspin.codecs import Code, UnknownCodeError, named_code
from coldspin.policy import DiskBusyError
from coldspin.service._context import context_of
from coldspin.service.http import HttpError
from coldspin.service.reports import check_report, disk_reports, hides_s3, models, status_report
from coldspin.service.rest._bodies import document_in
from coldspin.store import DiskConflictError, Layout, NoSpareError, Outlook, Store

log = logging.getLogger("coldspin")

# How long a request to sleep waits for the reads and writes that are using the disk.
_BUSY_SECONDS = 2.0
_MAX_RESHAPE_BYTES = 1 << 20
_TRIAL: dict[int | str, dict[str, Any]] = {
    200: {"model": models.Outlook, "description": "With `dry_run`: nothing was changed"}
}

router = APIRouter(tags=["operator"])
DiskId = Annotated[int, Path(alias="id")]


class Reshape(BaseModel):
    """What is left out stays as it is."""

    model_config = ConfigDict(extra="forbid")

    code: str | dict[str, Any] | None = Field(None, description="A name, or a code file's content")
    layout: Layout | None = None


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
            return _report(request, disk)


@router.post("/v1/disks/{id}/wake")
def wake_disk(request: Request, disk: DiskId) -> models.Disk:
    """Start a disk. The policy leaves it spinning for a simulated hour."""
    store = _store_with(request, disk)
    if disk in store.power.failed():
        raise HttpError(409, f"disk {disk} cannot wake: it has failed; restore or replace it")
    if store.disks()[disk].role == "drained":
        raise HttpError(409, f"disk {disk} cannot wake: it was drained")
    store.power.wake(disk)
    return _report(request, disk)


@router.post("/v1/disks/{id}/fail")
def fail_disk(request: Request, disk: DiskId) -> models.Disk:
    """Simulate a failure. It lasts, across restarts, until the disk is restored or replaced."""
    store = _store_with(request, disk)
    _require_fault_injection(request, "failing a disk")
    store.fail(disk)
    return _report(request, disk)


@router.post("/v1/disks/{id}/restore")
def restore_disk(request: Request, disk: DiskId) -> models.Disk:
    """Bring a failed or read-only disk back. What it missed is rebuilt in the background."""
    store = _store_with(request, disk)
    context_of(request).watch.start_failed(disk)
    store.restore(disk)
    return _report(request, disk)


@router.post("/v1/disks/{id}/replace")
def replace_disk(
    request: Request, disk: DiskId, force: bool = False, spare: bool | None = None
) -> models.Disk:
    """Put a spare folder in the disk's place, or else erase the disk and rebuild it.

    A disk that works is copied to the spare. Where spares are configured, it is erased only with
    `spare=false`. Unless forced, 409 if the others cannot rebuild a disk that is not copied.
    """
    store, folders = _store_with(request, disk), context_of(request).folders
    works = store.disks()[disk].writable
    try:
        folders.refresh()
    except DiskConflictError as error:
        if works or spare:
            raise
        log.warning("%s", error)
    context_of(request).watch.start_free()
    if spare or (spare is None and folders.settings.spare_folders):
        try:
            store.swap(disk, force=force)
        except NoSpareError:
            if works or spare:
                raise
        else:
            return _report(request, disk)
    if works:
        _require_fault_injection(request, "replacing a disk that works")
    context_of(request).watch.start_failed(disk)
    context_of(request).watch.require_mounted(disk)
    store.replace(disk, force=force)
    return _report(request, disk)


@router.post("/v1/disks/{id}/drain", status_code=202, responses=_TRIAL)
def drain_disk(
    request: Request, response: Response, disk: DiskId, dry_run: bool = False
) -> models.Outlook:
    """Move everything off a working or failed disk. 507 if the data would not fit on the rest."""
    return _outlook(_store_with(request, disk).drain(disk, is_trial=dry_run), response, dry_run)


@router.post("/v1/disks/{id}/keep")
def keep_disk(request: Request, disk: DiskId) -> models.Disk:
    """Call off the disk's drain, or its copy to a spare."""
    store = _store_with(request, disk)
    store.keep(disk)
    return _report(request, disk)


@router.post(
    "/v1/reshape",
    status_code=202,
    responses=_TRIAL,
    openapi_extra={
        "requestBody": {"content": {"application/json": {"schema": Reshape.model_json_schema()}}}
    },
)
async def reshape(request: Request, response: Response, dry_run: bool = False) -> models.Outlook:
    """Move the array to another code or layout. 507, and no change, if the data would not fit."""
    context = context_of(request)
    wanted = await document_in(request, Reshape, _MAX_RESHAPE_BYTES, if_empty=b"{}")

    def begin() -> Outlook:
        code = _code_of(wanted.code, context.store.code)
        if code and code.n > len(context.store.disks()):
            context.folders.refresh()
            context.watch.start_free()
        return context.store.reshape(code, wanted.layout, is_trial=dry_run)

    return _outlook(await run_in_threadpool(begin), response, dry_run)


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
    return await context.blocks.run(check_report, context.store, hides_s3=hides_s3(context))


@router.post("/v1/accept-loss")
def accept_loss(request: Request) -> models.Status:
    """Leave salvage mode, giving up for good whatever only the absent disks know."""
    context_of(request).store.accept_loss()
    return status_report(context_of(request))


def _store_with(request: Request, disk: int) -> Store:
    store = context_of(request).store
    _check_id(disk, len(store.disks()))
    return store


def _report(request: Request, disk: int) -> models.Disk:
    reports = disk_reports(context_of(request))
    _check_id(disk, len(reports))
    return reports[disk]


def _check_id(disk: int, count: int) -> None:
    if not 0 <= disk < count:
        raise HttpError(404, f"there is no disk {disk}: ids are 0 to {count - 1}")


def _code_of(given: str | dict[str, Any] | None, own: Code) -> Code | None:
    """A name is never taken for a file of this machine."""
    if isinstance(given, dict):
        return Code.from_dict(given)
    try:
        return None if given is None or given == own.name else named_code(given)
    except UnknownCodeError as error:
        raise HttpError(422, f"{error}; for another, send the content of its file") from None


def _outlook(outlook: Outlook, response: Response, is_trial: bool) -> models.Outlook:
    response.status_code = 200 if is_trial else 202
    return models.Outlook.model_validate(outlook, from_attributes=True)


def _require_fault_injection(request: Request, action: str) -> None:
    if not context_of(request).settings.fault_injection:
        raise HttpError(403, f"{action} is fault injection, which is switched off")
