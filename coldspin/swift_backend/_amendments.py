"""Changes to Swift itself, for which it has neither a setting nor a place in a pipeline."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from http import HTTPStatus
from typing import Any

from swift.account.backend import AccountBroker
from swift.common.middleware.s3api import s3response
from swift.common.middleware.s3api.controllers.bucket import BucketController
from swift.common.swob import HTTPConflict, HTTPServiceUnavailable
from swift.common.utils import GreenAsyncPile, public, quorum_size
from swift.container.backend import ContainerBroker
from swift.container.server import ContainerController
from swift.obj.expirer import ObjectExpirer
from swift.proxy.controllers import ContainerController as ContainerProxy
from swift.proxy.server import Application

# As long as Swift lets a write wait.
_LISTING_WAIT_SECONDS = 10


def amend_swift() -> None:
    Application.error_limit = _log_refusal
    BucketController.DELETE = public(_delete_bucket)
    ContainerProxy.DELETE = _if_empty_everywhere(ContainerProxy.DELETE)
    ObjectExpirer.get_delay_reaping = _expiry_delay
    _let_listings_wait()


def _log_refusal(proxy: Application, node: dict[str, Any], text: str) -> None:
    """After a 507 the proxy shuts a machine out, so one write too large would stop all reads."""
    proxy.logger.error("%s: %s", node["device"], text)


def _delete_bucket(controller: BucketController, request: Any) -> object:
    """Swift deletes all multipart data first, if one machine counts no objects.

    That count may lag, and leaves out old versions. The bucket would stay, with broken objects.
    """
    if not controller.conf.allow_multipart_uploads:
        return request.get_response(controller.app)
    _check_empty(controller, request)
    try:
        response = request.get_response(controller.app)
    except s3response.NoSuchBucket:
        # An earlier delete may have been cut short.
        controller._delete_segments_bucket(request)
        raise
    controller._delete_segments_bucket(request)
    return response


def _check_empty(controller: BucketController, request: Any) -> None:
    """A delete's 404 may be from stand-ins alone, where a listing fails instead."""
    with suppress(s3response.NoSuchBucket):
        # This checks S3's ACLs, which have no rule for a listing within a delete.
        headers = request.get_response(controller.app, "HEAD").sw_headers
        query = {"format": "json", "versions": "", "limit": 1}
        listing = request._get_response(controller.app, "GET", None, None, query=query)
        if json.loads(listing.body):
            if headers.get("X-Container-Sysmeta-Versions-Enabled"):
                raise s3response.VersionedBucketNotEmpty
            raise s3response.BucketNotEmpty


def _if_empty_everywhere(delete: Callable[[Any, Any], object]) -> Callable[[Any, Any], object]:
    """A machine that missed the objects would delete its copy, even if the others refuse.

    That wipes the container's versioning and ACLs for all. Of two machines, it is also a quorum.
    """

    @wraps(delete)
    def ask_first(proxy: Any, request: Any) -> object:
        statuses = _listing_statuses(proxy, request)
        if HTTPStatus.OK in statuses:
            return HTTPConflict(request=request)
        empty = statuses.count(HTTPStatus.NO_CONTENT) + statuses.count(HTTPStatus.NOT_FOUND)
        if len(statuses) - empty >= quorum_size(len(statuses)):
            # The silent ones are enough to have acknowledged a write.
            return HTTPServiceUnavailable(request=request)
        return delete(proxy, request)

    return ask_first


def _listing_statuses(proxy: Any, request: Any) -> list[int | None]:
    """From each of the container's own machines. As plain text, an empty listing is 204."""
    partition, nodes = proxy.app.container_ring.get_nodes(proxy.account_name, proxy.container_name)
    headers = proxy.generate_request_headers(request, {"X-Backend-Allow-Reserved-Names": "true"})
    listing = (partition, "GET", request.swift_entity_path, headers, "format=plain&limit=1", None)
    pile = GreenAsyncPile(len(nodes))
    for node in nodes:
        pile.spawn(proxy._make_request, [node], *listing, proxy.logger.thread_locals)
    return [response and response.status for response, _, _ in pile]


def _expiry_delay(expirer: ObjectExpirer, account: str, container: str) -> float:
    """Swift takes a delay only by an account's full name, and overrides can change or add those."""
    named, default = expirer.delay_reaping_times, expirer.conf.get("expiry_seconds", 0)
    return float(named.get((account, container), named.get((account, None), default)))


def _let_listings_wait() -> None:
    """After 0.1 s at a busy database, Swift would list it without its latest writes."""
    open_database = ContainerController._get_container_broker
    ContainerController._get_container_broker = lambda *place, **options: open_database(
        *place, **options | {"pending_timeout": _LISTING_WAIT_SECONDS}
    )
    ContainerBroker.list_objects_iter = _current(ContainerBroker.list_objects_iter)
    AccountBroker.list_containers_iter = _current(AccountBroker.list_containers_iter)


def _current(list_rows: Callable[..., object]) -> Callable[..., object]:
    def list_or_fail(database: Any, *bounds: object, **options: object) -> object:
        # The proxy then asks another machine. A HEAD may still lag, since reads depend on it.
        database.stale_reads_ok = False
        database.pending_timeout = max(database.pending_timeout, _LISTING_WAIT_SECONDS)
        return list_rows(database, *bounds, **options)

    return list_or_fail
