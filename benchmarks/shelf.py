"""A real daemon on the catalog of a full 36 x 20 TB shelf: `python -m benchmarks.shelf`.

The blocks that are read, written and rebuilt are real. The rest is made by `_synthetic_shelf`.
"""

import argparse
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from random import Random

import uvloop

from benchmarks import _peers, _timed_daemon, scale
from benchmarks._synthetic_shelf import Synthetic, add_synthetic
from benchmarks._table import print_table
from tests.daemon import Daemon, clean_environment
from tests.drives.control import Drives

FULL_BLOCKS, REAL_SMALL_BLOCKS, REAL_LARGE_MEBIBYTES = 10_000_000, 2000, 1024
CHANGED_DISK, WATCHED_SECONDS = 5, 3
# The oldest stripes are rebuilt first, and only they are real. At this rate they outlast the watch.
REBUILD_BYTES_PER_SECOND = 1_000_000

# A measure's title, its target, and its value.
Figure = tuple[str, str, str]


def prepare(daemon: Daemon, share: float) -> Synthetic:
    piece = Random(0).randbytes(1 << 20)
    daemon.put("large", (piece for _ in range(REAL_LARGE_MEBIBYTES)))
    uvloop.run(scale.fill(daemon.url, iter(range(REAL_SMALL_BLOCKS))))
    daemon.flush()
    daemon.stop()
    synthetic = add_synthetic(daemon.data, share, FULL_BLOCKS, CHANGED_DISK)
    daemon.start()
    return synthetic


def require_sound(daemon: Daemon) -> None:
    """A figure means nothing if the store has met the parts that are not there."""
    log = daemon.log()
    if daemon.status()["background_errors"] or "is damaged" in log or "cannot be" in log:
        raise RuntimeError(f"the store has noticed that it is synthetic:\n{log[-2000:]}")


def head_latency(daemon: Daemon, synthetic: Synthetic) -> str:
    milliseconds = []
    for number in Random(0).sample(range(synthetic.blocks), scale.SAMPLES):
        started = time.perf_counter()
        daemon.http.head(f"/v1/blocks/{synthetic.key(number)}").raise_for_status()
        milliseconds.append((time.perf_counter() - started) * 1000)
    return scale.percentiles(milliseconds)


@contextmanager
def clients(daemon: Daemon, random: Random) -> Iterator[None]:
    """One watches the status and the metrics, and one writes and reads."""
    is_over = threading.Event()

    def watch() -> None:
        while not is_over.wait(0.05):
            for path in ("/v1/status", "/v1/disks", "/metrics", "/healthz"):
                daemon.http.get(path).raise_for_status()

    def write() -> None:
        while not is_over.wait(0.005):
            daemon.put(key := random.randbytes(8).hex(), random.randbytes(4096))
            daemon.get(key).raise_for_status()

    with ThreadPoolExecutor() as pool:
        running = [pool.submit(watch), pool.submit(write)]
        try:
            yield
        finally:
            is_over.set()
    for each in running:
        each.result()


def starts(daemon: Daemon, peaks: list[float]) -> Iterator[Figure]:
    daemon.flush()
    peaks.append(_peers.memory_mib(daemon, "VmHWM"))
    daemon.stop()
    yield "Clean start", "under 10 s", f"{_peers.timed_start(daemon):.1f} s"
    require_sound(daemon)
    uvloop.run(scale.fill(daemon.url, iter(range(REAL_SMALL_BLOCKS))))
    blocks = daemon.status()["blocks"]
    peaks.append(_peers.memory_mib(daemon, "VmHWM"))
    daemon.kill()
    yield "Start after SIGKILL", "under 30 s", f"{_peers.timed_start(daemon):.1f} s"
    require_sound(daemon)
    if daemon.status()["blocks"] != blocks:
        raise RuntimeError("the crash changed the number of blocks")
    peaks.append(_peers.memory_mib(daemon, "VmHWM"))


def operations(daemon: Daemon, drives: Drives) -> dict[str, Callable[[], object]]:
    disk = f"/v1/disks/{CHANGED_DISK}"

    def restore() -> None:
        daemon.post(f"{disk}/restore")
        daemon.wait_for_health()

    def replace() -> None:
        drives["bytes_per_second"][CHANGED_DISK] = REBUILD_BYTES_PER_SECOND
        # The guard would rightly find that the made-up stripes have no files.
        daemon.post(f"{disk}/replace?force=true")
        time.sleep(WATCHED_SECONDS)

    def reshape() -> None:
        # Nothing moves while the rebuild goes on.
        daemon.http.post("/v1/reshape", json={"code": "rs-40-31"}).raise_for_status()
        time.sleep(WATCHED_SECONDS)

    # All but the first write a ledger.
    return {
        "status, metrics and writes": partial(time.sleep, WATCHED_SECONDS),
        "a flush": daemon.flush,
        "failing a disk": partial(daemon.post, f"{disk}/fail"),
        "restoring it": restore,
        "replacing it, and rebuilding": replace,
        "beginning a reshape": reshape,
    }


def lock_holds(daemon: Daemon, peaks: list[float]) -> Iterator[Figure]:
    """In a run of its own, since timing the lock slows every request."""
    with tempfile.TemporaryDirectory() as scratch:
        drives, random = Drives(scratch), Random(1)
        daemon.stop()
        # The default policy, whose margins are worked out under the lock.
        daemon.flags, daemon.env = ["--time-scale", "100"], clean_environment(drives.env)
        daemon.command = _timed_daemon.COMMAND
        if not _timed_daemon.holds_in(daemon.start().log()):
            raise RuntimeError("loading the catalog holds its lock, so the lock is not being timed")
        for title, operate in operations(daemon, drives).items():
            logged = len(daemon.log())
            with clients(daemon, random):
                operate()
            holds = _timed_daemon.holds_in(daemon.log()[logged:])
            yield f"Longest hold of the lock: {title}", "under 50 ms", longest(holds)
            require_sound(daemon)
        peaks.append(_peers.memory_mib(daemon, "VmHWM"))


def longest(holds: list[_timed_daemon.Hold]) -> str:
    if not holds:
        return f"under {_timed_daemon.SHORTEST_LOGGED_SECONDS * 1000:g} ms"
    seconds, processor_seconds, holder = max(holds)
    return f"{seconds * 1000:.0f} ms ({processor_seconds * 1000:.0f} computing, `{holder}`)"


def figures(daemon: Daemon, synthetic: Synthetic) -> Iterator[Figure]:
    status, peaks = daemon.status(), []
    yield "Stored", "", f"{status['stored_bytes'] / 1e12:.0f} TB"
    yield "Stripes, blocks", "", f"{synthetic.stripes:,}, {status['blocks']:,}"
    index_bytes = (daemon.data / "index" / "index.sqlite").stat().st_size
    yield "Index", "", f"{index_bytes >> 20} MiB"
    cells = uvloop.run(scale.latencies(daemon.url, REAL_SMALL_BLOCKS))
    cells.append(head_latency(daemon, synthetic))
    titles = ["GET of 1 KiB", "PUT of 1 KiB", "List 100", "HEAD of any block"]
    for title, cell in zip(titles, cells, strict=True):
        yield f"{title}, median / 99th percentile", "does not grow", cell
    yield from starts(daemon, peaks)
    yield from lock_holds(daemon, peaks)
    yield "Peak memory", "under 1 GiB", f"{max(peaks):.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shares", type=float, nargs="*", default=[0.1, 1.0])
    for share in parser.parse_args().shares:
        with _peers.coldspin("--policy", "always-on", "--disk-size", "20TB") as daemon:
            measured = figures(daemon, prepare(daemon, share))
            rows = ([title, value, target] for title, target, value in measured)
            print_table(f"A shelf {share:.0%} full", ["Measured", "Target"], rows)


if __name__ == "__main__":
    main()
