import gc
import os
import signal
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from tests.daemon import Daemon
from tests.drives.control import Drives
from tests.files import in_memory

# Syncs are half of a test's time, and these are not about the daemon on a file system.
_FOLDERS_IN_MEMORY = {"cli", "dashboard", "deploy", "replay", "shelf", "store"}


def pytest_configure():
    # A shell's background job ignores Ctrl-C, and the commands under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # galois would take longer to compile its arithmetic than the tests spend in it.
    os.environ.setdefault("NUMBA_DISABLE_JIT", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("long_after"):
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker("long")


def pytest_collection_finish():
    # The collector would otherwise walk all that was imported, again and again.
    gc.freeze()


@pytest.fixture
def tmp_path(request, tmp_path):
    is_quick = not request.node.get_closest_marker("long")
    if is_quick and request.path.parent.name in _FOLDERS_IN_MEMORY and (memory := in_memory()):
        with tempfile.TemporaryDirectory(dir=memory, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    else:
        yield tmp_path


@pytest.fixture
def start_daemon(tmp_path):
    """Starts real daemon processes, on one data folder unless told otherwise."""
    daemons = []

    def start(*flags, data=tmp_path / "data", env=None, **options):
        daemons.append(Daemon(data, flags, env, **options))
        return daemons[-1].start()

    yield start
    for daemon in daemons:
        daemon.kill()


@pytest.fixture
def slow_shelf(start_daemon, tmp_path):
    """A daemon with 12 MiB in many stripes, whose `drives` can be slowed down."""
    drives = Drives(tmp_path)
    flags = ("--code", "rs-4-2", "--disk-size", "8MiB", "--disk-timeout", 1000)
    daemon = start_daemon(*flags, env=drives.env)
    daemon.drives = drives
    daemon.put("key", bytes(12 << 20))
    daemon.flush()
    return daemon


@pytest.fixture
def slowly_reshaping(slow_shelf):
    """A daemon on drives so slow that its reshape takes minutes."""
    slow_shelf.drives["sync_us"][:] = 300_000
    slow_shelf.http.post("/v1/reshape", json={"code": "rs-5-3"}).raise_for_status()
    return slow_shelf
