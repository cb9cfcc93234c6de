"""Starting the daemon, and stopping it cleanly."""

import asyncio
import gc
import logging
import resource
import signal
import socket
import ssl
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress

import uvicorn
import uvloop
from starlette.types import ASGIApp

from coldspin import ColdspinError
from coldspin.codecs import kernel_name
from coldspin.service._allocator import keep_trimming, use_one_heap
from coldspin.service._context import Context
from coldspin.service._systemd import notify
from coldspin.service.http import limited_protocol
from coldspin.service.settings import Settings
from coldspin.service.storage import AccessLog, AsyncStore, DriveWatch, Folders, Recorder

log = logging.getLogger("coldspin")

_DRAIN_SECONDS = 20
# While background work computes, each call into the index waits this long for the interpreter,
# with the catalog's lock held.
_TURN_SECONDS = 0.001
_MAX_OPEN_FILES = 1 << 16


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """uvicorn would raise the signal again, before the store is closed."""
        yield


def serve(settings: Settings, read_again: Callable[[], Settings] | None = None) -> None:
    """Run until SIGTERM or SIGINT. `read_again` is asked for folders when a disk is added."""
    # Here, so that the commands that only read settings need not load FastAPI.
    from coldspin.service.rest import make_app

    kernel = kernel_name()
    _check_tls(settings)
    _allow_many_files()
    use_one_heap()
    sys.setswitchinterval(_TURN_SECONDS)
    with ExitStack() as stack:
        # Whatever can be refused comes before the store, so that a bad setting changes nothing.
        rest = stack.enter_context(_bound(settings, settings.port))
        s3 = access_log = None
        if settings.s3_port is not None:
            s3 = stack.enter_context(_bound(settings, settings.s3_port))
        if settings.access_log:
            access_log = stack.enter_context(closing(AccessLog(settings.access_log)))
        folders = Folders(settings, read_again)
        store = stack.enter_context(folders.open_store())
        blocks = AsyncStore(store, settings.max_requests, access_log)
        watch, recorder = DriveWatch(store, folders), Recorder(store, settings)
        context = Context(settings, blocks, folders, watch, recorder)
        stack.enter_context(recorder.running())
        stack.enter_context(watch.running())
        stack.enter_context(blocks.running(settings.time_scale))
        apps = [("REST API and dashboard", make_app(context), rest)]
        if s3:
            from coldspin.service.s3 import make_s3_app

            apps.append(("S3", stack.enter_context(make_s3_app(context)), s3))
        log.info("%s, %s layout, %s kernel", store.code.name, store.layout, kernel)
        # The collector would otherwise walk all that start-up made, again and again.
        gc.freeze()
        uvloop.run(_serve(settings, apps))
        # A second signal must not cut the closing short.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_IGN)
    log.info("stopped cleanly")


async def _serve(settings: Settings, apps: Sequence[tuple[str, ASGIApp, socket.socket]]) -> None:
    servers = [_Server(_config(settings, app)) for _, app, _ in apps]

    def stop() -> None:
        log.info("stopping: requests in flight have %d s to finish", _DRAIN_SECONDS)
        notify("STOPPING=1")
        for server in servers:
            server.force_exit = server.should_exit
            server.should_exit = True

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    trimming = asyncio.create_task(keep_trimming())
    async with asyncio.TaskGroup() as tasks:
        for server, (name, _, listener) in zip(servers, apps, strict=True):
            listener.listen(server.config.backlog)
            tasks.create_task(server.serve([listener]))
            host, port = listener.getsockname()[:2]
            scheme = "https" if settings.tls_cert else "http"
            log.info("%s on %s://%s:%d", name, scheme, f"[{host}]" if ":" in host else host, port)
        notify("READY=1")
    trimming.cancel()


def _config(settings: Settings, app: ASGIApp) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        http=limited_protocol(settings.client_timeout),
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        # The protocol closes idle connections itself.
        timeout_keep_alive=int(2 * settings.client_timeout) + 1,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )


@contextmanager
def _bound(settings: Settings, port: int) -> Iterator[socket.socket]:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # Closing a connection waits for its unsent bytes, for ever if the peer never reads.
            milliseconds = int(settings.client_timeout * 1000)
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
        try:
            listener.bind((settings.host, port))
        except OSError as error:
            raise ColdspinError(
                f"cannot listen on {settings.host} port {port}: {error.strerror}"
            ) from None
        yield listener


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise ColdspinError(
                f"{settings.tls_cert} and {settings.tls_key} are not a PEM certificate "
                f"and its unencrypted key: {error}"
            ) from None


def _allow_many_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MAX_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MAX_OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
