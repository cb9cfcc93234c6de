"""The process that runs a machine's Swift services. They are forked, to share one import."""

import importlib
import logging
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from coldspin import ColdspinError
from coldspin._log import log_to_stderr
from coldspin._supervisor import Supervisor, die_with_parent
from coldspin.swift_backend import _failing, use_configuration

log = logging.getLogger("coldspin")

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
    from coldspin.swift_backend._amendments import amend_swift
    from coldspin.swift_backend._keeper import Keeper

    # It stays the user who started it, whatever that user's groups are.
    utils.drop_privileges = lambda user: None
    _send_swifts_log_here()
    amend_swift()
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
