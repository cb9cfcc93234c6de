"""Speeds and costs on modelled hard drives: `python -m benchmarks.drives`.

The drives have a tenth of a real one's speed, so that the processor is not the limit.
"""

import argparse
import itertools
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from random import Random

from xxhash import xxh3_128

from benchmarks import _peers
from benchmarks._table import print_table
from tests.daemon import Daemon
from tests.drives.control import Drives
from tests.drives.costs import counted, crash_start_cost

BYTES_PER_SECOND = 20_000_000
KNOBS = {"bytes_per_second": BYTES_PER_SECOND, "seek_us": 80_000, "sync_us": 150_000}
LARGE_MEBIBYTES, SMALL_BYTES, SMALL_BLOCKS, SAMPLES = 512, 4096, 256, 40
ALWAYS_ON = ["--policy", "always-on"]
SLEEPERS, REPLACED_DISK = 9, 5
# Written just before a crash: two rows at home, and a rest that lands.
RECENT_BYTES = 55 << 20

Slowed = Callable[[], AbstractContextManager[None]]


@contextmanager
def slowed(drives: Drives) -> Iterator[None]:
    for name, value in KNOBS.items():
        drives[name][:] = value
    yield
    for name in KNOBS:
        drives[name][:] = 0


def large_pieces(number: int) -> Iterator[bytes]:
    noise = Random(number).randbytes(2 << 20)
    return (noise[at : at + (1 << 20)] for at in range(LARGE_MEBIBYTES))


def small_block(number: int) -> bytes:
    return Random(number).randbytes(SMALL_BYTES)


def fill(daemon: Daemon, gibibytes: int) -> None:
    """Small blocks arrive in between the large ones, so that they settle on many disks."""
    count = gibibytes * 1024 // LARGE_MEBIBYTES
    for number in range(daemon.status()["stored_bytes"] // (LARGE_MEBIBYTES << 20), count):
        daemon.put(f"large {number}", large_pieces(number))
        for small in range(number, SMALL_BLOCKS, count):
            daemon.put(f"small {small}", small_block(small))
    daemon.flush()


def restart(daemon: Daemon, flags: list[str]) -> None:
    daemon.stop()
    daemon.flags = flags
    daemon.start()


def in_drives(size: int, started: float) -> str:
    return f"{size / (time.perf_counter() - started) / BYTES_PER_SECOND:.2f} drives"


def large_get(daemon: Daemon) -> str:
    expected, received = xxh3_128(), xxh3_128()
    for piece in large_pieces(1):
        expected.update(piece)
    started = time.perf_counter()
    with daemon.http.stream("GET", "/v1/blocks/large 1") as response:
        for piece in response.raise_for_status().iter_raw():
            received.update(piece)
    speed = in_drives(LARGE_MEBIBYTES << 20, started)
    if received.digest() != expected.digest():
        raise RuntimeError("the block came back changed")
    return f"{speed} ({response.headers['coldspin-read']})"


def small_get_seconds(daemon: Daemon) -> Iterator[float]:
    for number in itertools.cycle(Random(0).sample(range(SMALL_BLOCKS), SMALL_BLOCKS)):
        started = time.perf_counter()
        content = daemon.get(f"small {number}").content
        seconds = time.perf_counter() - started
        if content != small_block(number):
            raise RuntimeError("a read gave wrong bytes")
        yield seconds


def is_running(daemon: Daemon, work: str) -> bool:
    return daemon.status()[work]["running"]


def wait_for_end(daemon: Daemon, work: str) -> None:
    # Asking more often would take the processor from the work that is timed.
    while is_running(daemon, work):
        time.sleep(0.1)


def scrub(daemon: Daemon) -> str:
    size, started = daemon.chunk_bytes(), time.perf_counter()
    daemon.post("/v1/scrub")
    wait_for_end(daemon, "scrub")
    return in_drives(size, started)


def rebuild(daemon: Daemon) -> str:
    """From the operator's request to the last chunk."""
    started = time.perf_counter()
    daemon.post(f"/v1/disks/{REPLACED_DISK}/replace")
    wait_for_end(daemon, "rebuild")
    chunks = daemon.disk_folder(REPLACED_DISK).glob("chunks/*")
    return in_drives(sum(path.stat().st_size for path in chunks), started)


def small_get_in_rebuild(daemon: Daemon) -> str:
    gets = small_get_seconds(daemon)
    at_rest = statistics.median(itertools.islice(gets, SAMPLES))
    daemon.post(f"/v1/disks/{REPLACED_DISK}/replace")
    busy = statistics.median(itertools.takewhile(lambda _: is_running(daemon, "rebuild"), gets))
    return f"{busy / at_rest:.2f} times ({busy * 1000:.0f} ms against {at_rest * 1000:.0f} ms)"


def speeds(daemon: Daemon, slow: Slowed) -> Iterator[list[str]]:
    title = f"GET of {LARGE_MEBIBYTES} MiB"
    with slow():
        yield [title, large_get(daemon), "at least 4"]
        yield ["Scrub, in bytes on the disks", scrub(daemon), "at least 12"]
        yield ["Rebuild of one disk", rebuild(daemon), "at least 0.5"]
        yield ["Median small GET in a rebuild", small_get_in_rebuild(daemon), "at most 3 times"]
    daemon.wait_for_health()
    restart(daemon, ["--time-scale", "100"])
    daemon.wait_for_sleepers(SLEEPERS)
    with slow():
        speed = f"{large_get(daemon)}, {len(daemon.in_state('standby'))} still asleep"
    yield [f"{title}, {SLEEPERS} asleep", speed, "at least 4"]
    restart(daemon, ALWAYS_ON)


def request_costs(daemon: Daemon, drives: Drives) -> Iterator[list[str]]:
    gets, seeks = small_get_seconds(daemon), []
    for _ in range(SMALL_BLOCKS):
        with counted(drives) as cost:
            next(gets)
        seeks.append(sum(cost.seeks))
    yield ["Seeks for a small GET", f"median {statistics.median(seeks):g}, most {max(seeks)}", "1"]
    daemon.put("opens the log", small_block(0))
    with counted(drives) as cost:
        for number in range(SAMPLES):
            daemon.put(f"new {number}", small_block(number))
    syncs = f"{max(cost.syncs) / SAMPLES:g} on each of {len(cost.syncs)} disks"
    distance = daemon.status()["failures_survived"] + 1
    yield ["Syncs for a 4 KiB PUT", syncs, f"1 on each of {distance}"]
    yield [f"Files created by {SAMPLES} such PUTs", str(sum(cost.creations)), "0"]


def growth(daemon: Daemon, drives: Drives, amounts: list[int]) -> Iterator[list[str]]:
    for gibibytes in amounts:
        fill(daemon, gibibytes)
        folders = (daemon.data / "disks").iterdir()
        files = max(sum(path.is_file() for path in folder.rglob("*")) for folder in folders)
        cost = crash_start_cost(daemon, drives, bytes(RECENT_BYTES))
        yield [f"{gibibytes} GiB", str(files), f"{sum(cost.read_bytes):,}", str(sum(cost.seeks))]
    yield ["Target", "at most 12 at 10 GiB", "does not grow", "does not grow"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gibibytes", type=int, nargs=2, default=[4, 10], metavar="GIB")
    amounts = sorted(parser.parse_args().gibibytes)
    with tempfile.TemporaryDirectory() as scratch:
        drives, columns = Drives(scratch), ["Measured", "Target"]
        with _peers.coldspin(*ALWAYS_ON, env=drives.env) as daemon:
            fill(daemon, amounts[0])
            corner = f"Speed with {amounts[0]} GiB stored"
            print_table(corner, columns, speeds(daemon, partial(slowed, drives)))
            print_table("Cost", columns, request_costs(daemon, drives))
            columns = ["Most files on a disk", "Bytes read by a start after SIGKILL", "Its seeks"]
            print_table("Stored", columns, growth(daemon, drives, amounts))


if __name__ == "__main__":
    main()
