"""Looking at the array. None of this touches a disk."""

import time
from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from coldspin.service._context import context_of
from coldspin.service.reports import (
    disk_reports,
    energy_report,
    history_report,
    lost_page,
    models,
    status_report,
)
from coldspin.service.rest._pages import MAX_PAGE
from coldspin.service.storage import Span

router = APIRouter(tags=["status"])


@router.get("/healthz")
async def get_liveness() -> dict[str, str]:
    """The daemon is up. `/v1/status` says how the array is."""
    return {"status": "ok"}


@router.get("/v1/status")
def get_status(request: Request) -> models.Status:
    return status_report(context_of(request))


@router.get("/v1/lost")
async def list_lost(
    request: Request, after: str = "", limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 1000
) -> models.LostPage:
    """What is known to be lost, in all namespaces, and in buckets if this port may list them."""
    context = context_of(request)
    return await context.blocks.run(lost_page, context, after, limit)


@router.get("/v1/disks")
def list_disks(request: Request) -> models.Disks:
    return models.Disks(disks=disk_reports(context_of(request)))


@router.get("/v1/energy")
def get_energy(request: Request) -> models.Energy:
    return energy_report(context_of(request))


@router.get("/v1/history")
def get_history(request: Request, span: Span = "hour") -> models.History:
    """Power, energy saved and each disk's sleep, step by step."""
    return history_report(context_of(request), span)


@router.get("/v1/events")
def list_events(
    request: Request,
    after: Annotated[int | None, Query(ge=0)] = None,
    limit: Annotated[int, Query(ge=1, le=2000)] = 200,
) -> models.Events:
    """Decisions with their reasons, oldest first: those after an id, or else the latest."""
    context = context_of(request)
    power, scale = context.store.power, context.settings.time_scale
    events = power.events(power.last_event_id() - limit if after is None else after, limit)
    started = time.time() - context.store.clock.now() / scale
    return models.Events(
        events=[
            models.Event(**asdict(event), unix_time=started + event.time_seconds / scale)
            for event in events
        ]
    )


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(request: Request) -> Response:
    metrics = generate_latest(request.app.state.registry)
    return Response(metrics, media_type=CONTENT_TYPE_PLAIN_0_0_4)
