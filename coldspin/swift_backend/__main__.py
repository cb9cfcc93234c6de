"""The process that runs a machine's Swift services. They are forked, to share one import."""

import importlib
import json
import logging
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from coldspin import ColdspinError
from coldspin._log import log_to_stderr
from coldspin._supervisor import Supervisor, die_with_parent
from coldspin.swift_backend import _failing, use_configuration

log = logging.getLogger("coldspin")

# As long as Swift lets a write wait.
_LISTING_WAIT_SECONDS = 10
_MODULES = {
    "account": ("server", "replicator", "auditor", "reaper"),
    "container": ("server", "replicator", "updater", "auditor", "reconciler"),
    "obj": ("server", "replicator", "reconstructor", "updater", "auditor", "expirer"),
    "proxy": ("server",),
}


def main(folder: Path) -> None:
    log_to_stderr()
    use_configuration(folder)
    from swift.common import utils

    # Once for all, and early: it searches every object that there is for locks.
    utils.monkey_patch()
    from coldspin.swift_backend._keeper import Keeper

    # It stays the user who started it, whatever that user's groups are.
    utils.drop_privileges = lambda user: None
    _send_swifts_log_here()
    _keep_reading_from_full_shelves()
    _let_listings_wait()
    _keep_the_parts_of_full_buckets()
    _delay_expiry_in_every_account()
    os.register_at_fork(after_in_child=die_with_parent)

    def keep(act: Callable[[Keeper], None], *, is_endless: bool) -> None:
        keeper, said = Keeper.of(folder), None
        while True:
            try:
                act(keeper)
                said = None
                if not is_endless:
                    return
            except (ColdspinError, OSError) as error:
                if str(error) != said:
                    log.error("%s%s", "" if is_endless else "Swift cannot start yet: ", error)
                said = str(error)
            time.sleep(keeper.pause_seconds if is_endless else 2)

    services: dict[str, Callable[[], None]] = {
        "keeper": partial(keep, Keeper.step, is_endless=True)
    }
    for package, modules in _MODULES.items():
        kind = package.replace("obj", "object")
        for module in modules:
            run = importlib.import_module(f"swift.{package}.{module}").main
            conf = "internal-client" if module == "reconciler" else f"{kind}-server"
            services[f"{kind}-{module}"] = partial(_run, run, folder / f"{conf}.conf")
    with Supervisor() as supervisor:
        if supervisor.complete("keeper", partial(keep, Keeper.prepare, is_endless=False)):
            for name, service in services.items():
                supervisor.start(name, service)
            log.info("Swift's services are started")
            while supervisor.watch():
                _failing.note(folder, supervisor.failing())


def _run(swift_main: Callable[[], None], conf: Path) -> None:
    sys.argv = ["swift", str(conf)]
    swift_main()


def _keep_reading_from_full_shelves() -> None:
    """After a 507 the proxy shuts a machine out, so one write too large would stop all reads."""
    from swift.proxy.server import Application

    Application.error_limit = lambda app, node, text: app.logger.error(
        "%s: %s", node["device"], text
    )


def _let_listings_wait() -> None:
    """After 0.1 s at a busy database, Swift would list it without its latest writes."""
    from swift.account.backend import AccountBroker
    from swift.container.backend import ContainerBroker
    from swift.container.server import ContainerController

    open_database = ContainerController._get_container_broker
    ContainerController._get_container_broker = lambda *place, **options: open_database(
        *place, **options | {"pending_timeout": _LISTING_WAIT_SECONDS}
    )

    def current(list_rows: Callable[..., object]) -> Callable[..., object]:
        def list_or_fail(database: Any, *bounds: object, **options: object) -> object:
            # The proxy then asks another machine. A HEAD may still lag, since reads depend on it.
            database.stale_reads_ok = False
            database.pending_timeout = max(database.pending_timeout, _LISTING_WAIT_SECONDS)
            return list_rows(database, *bounds, **options)

        return list_or_fail

    ContainerBroker.list_objects_iter = current(ContainerBroker.list_objects_iter)
    AccountBroker.list_containers_iter = current(AccountBroker.list_containers_iter)


def _keep_the_parts_of_full_buckets() -> None:
    """S3's DeleteBucket first deletes all multipart data, if a HEAD counts no objects.

    That count may lag, and leaves out old versions. The bucket would stay, with broken objects.
    """
    from swift.common.middleware.s3api import s3response
    from swift.common.middleware.s3api.controllers.bucket import BucketController

    delete_parts = BucketController._delete_segments_bucket

    def delete_parts_if_empty(controller: BucketController, request: Any) -> None:
        with suppress(s3response.NoSuchBucket):
            # This checks S3's ACLs, which have no rule for a listing within a delete.
            headers = request.get_response(controller.app, "HEAD").sw_headers
            query = {"format": "json", "versions": "", "limit": 1}
            listing = request._get_response(controller.app, "GET", None, None, query=query)
            if json.loads(listing.body):
                if headers.get("X-Container-Sysmeta-Versions-Enabled"):
                    raise s3response.VersionedBucketNotEmpty
                raise s3response.BucketNotEmpty
        delete_parts(controller, request)

    BucketController._delete_segments_bucket = delete_parts_if_empty


def _delay_expiry_in_every_account() -> None:
    """Swift takes a delay only by an account's full name, and overrides can change or add those."""
    from swift.obj.expirer import ObjectExpirer

    def delay(expirer: ObjectExpirer, account: str, container: str) -> float:
        named, default = expirer.delay_reaping_times, expirer.conf.get("expiry_seconds", 0)
        return float(named.get((account, container), named.get((account, None), default)))

    ObjectExpirer.get_delay_reaping = delay


def _send_swifts_log_here() -> None:
    """Swift logs to syslog alone, and closes the standard streams."""
    from swift.common.utils import logs
    from swift.common.utils.logs import NoopMutex

    stream = open(os.dup(sys.stderr.fileno()), "w", errors="backslashreplace")  # noqa: SIM115

    class Handler(logging.StreamHandler):  # type: ignore[type-arg]
        def createLock(self) -> None:
            """Green and real threads both log, and no lock serves both."""
            self.lock = NoopMutex()

        def format(self, record: logging.LogRecord) -> str:
            moment = logging.Formatter().formatTime(record)
            return f"{moment} {record.levelname} {super().format(record)}"

    logs.ThreadSafeSysLogHandler = lambda **_: Handler(stream)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
