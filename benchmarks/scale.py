"""Latency, memory and start-up as small blocks pile up: `python -m benchmarks.scale`."""

import argparse
import asyncio
import statistics
import time
from collections.abc import Iterator
from random import Random

import uvloop
from xxhash import xxh3_64_hexdigest

from benchmarks import _peers
from benchmarks._http import Connection, verify
from benchmarks._table import print_table
from tests.daemon import Daemon

BLOCK_BYTES, WRITERS, SAMPLES = 1024, 128, 1000
COLUMNS = ["GET", "PUT", "List 100", "Peak memory", "Start", "Reads a disk", "Start after SIGKILL"]


def block(number: int) -> tuple[str, bytes]:
    """The keys come in no order, which is the hard case for the index."""
    name = xxh3_64_hexdigest(number.to_bytes(8))
    return name, name.encode() * (BLOCK_BYTES // len(name))


async def fill(url: str, numbers: Iterator[int]) -> None:
    async def writer() -> None:
        connection = await Connection.open(url, BLOCK_BYTES)
        for name, data in map(block, numbers):
            await connection.request("PUT", f"/v1/blocks/{name}", data)
        connection.close()

    await asyncio.gather(*(writer() for _ in range(WRITERS)))


def percentiles(milliseconds: list[float]) -> str:
    cuts = statistics.quantiles(milliseconds, n=100)
    return f"{cuts[49]:.2f} / {cuts[98]:.2f} ms"


async def latencies(url: str, count: int) -> list[str]:
    """The median and the 99th percentile of one client's requests."""
    connection, random, cells = await Connection.open(url, 1 << 16), Random(count), []
    for kind in ("GET", "PUT", "list"):
        milliseconds = []
        for name, data in (block(random.randrange(count)) for _ in range(SAMPLES)):
            started = time.perf_counter()
            if kind == "GET":
                verify(await connection.request("GET", f"/v1/blocks/{name}"), data)
            elif kind == "PUT":
                await connection.request("PUT", f"/v1/blocks/{name}", data)
            else:
                await connection.request("GET", f"/v1/blocks?after={name}&limit=100")
            milliseconds.append((time.perf_counter() - started) * 1000)
        cells.append(percentiles(milliseconds))
    connection.close()
    return cells


def rows(daemon: Daemon, counts: list[int]) -> Iterator[list[str]]:
    for stored, count in zip([0, *counts], counts, strict=False):
        uvloop.run(fill(daemon.url, iter(range(stored, count))))
        daemon.flush()
        cells = uvloop.run(latencies(daemon.url, count))
        daemon.flush()
        peak = _peers.memory_mib(daemon, "VmHWM")
        daemon.stop()
        start = _peers.timed_start(daemon)
        reads = max(disk["reads"] for disk in daemon.disks())
        # A start after a crash looks only at what was written lately, so give it some.
        uvloop.run(fill(daemon.url, iter(range(min(count, SAMPLES)))))
        daemon.kill()
        recovery = _peers.timed_start(daemon)
        if daemon.status()["blocks"] != count:
            raise RuntimeError("the crash changed the number of blocks")
        peak = max(peak, _peers.memory_mib(daemon, "VmHWM"))
        yield [
            f"{count:,}",
            *cells,
            f"{peak:.0f} MiB",
            f"{start:.2f} s",
            str(reads),
            f"{recovery:.1f} s",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", type=int, nargs="*", default=[100_000, 1_000_000])
    with _peers.coldspin("--policy", "always-on") as daemon:
        print_table("Blocks of 1 KiB", COLUMNS, rows(daemon, sorted(parser.parse_args().counts)))


if __name__ == "__main__":
    main()
