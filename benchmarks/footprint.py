"""Start-up time, and memory with a large block going through: `python -m benchmarks.footprint`."""

import argparse
import shutil
import statistics
from collections.abc import Iterator
from random import Random

from xxhash import xxh3_128

from benchmarks import _peers
from benchmarks._table import print_table
from tests.daemon import Daemon


def starts(daemon: Daemon, *, is_new: bool) -> str:
    seconds = []
    for _ in range(5):
        daemon.stop()
        if is_new:
            shutil.rmtree(daemon.data)
        seconds.append(_peers.timed_start(daemon))
    return f"{statistics.median(seconds):.2f} s"


def round_trip(daemon: Daemon, mebibytes: int) -> str:
    """How the block was read."""
    sent, received, noise = xxh3_128(), xxh3_128(), Random(0).randbytes(2 << 20)

    def pieces() -> Iterator[bytes]:
        for number in range(mebibytes):
            sent.update(piece := noise[number : number + (1 << 20)])
            yield piece

    daemon.put("large", pieces())
    daemon.flush()
    daemon.wait_for_sleepers(9)
    with daemon.http.stream("GET", "/v1/blocks/large") as response:
        for piece in response.raise_for_status().iter_raw():
            received.update(piece)
    if sent.digest() != received.digest():
        raise RuntimeError("the block came back changed")
    return response.headers["coldspin-read"]


def rows(daemon: Daemon, mebibytes: int) -> Iterator[list[str]]:
    yield ["Ready, creating an array (median of 5)", starts(daemon, is_new=True), "under 2 s"]
    yield ["Ready, after a clean stop (median of 5)", starts(daemon, is_new=False), "under 2 s"]
    yield ["Memory at rest", f"{_peers.memory_mib(daemon):.0f} MiB", ""]
    daemon.wait_for_sleepers(9)
    way = round_trip(daemon, mebibytes)
    title = f"Peak memory: {mebibytes} MiB written, flushed, and read ({way}) with 9 asleep"
    yield [title, f"{_peers.memory_mib(daemon, 'VmHWM'):.0f} MiB", "under 300 MiB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mebibytes", type=int, default=2048)
    with _peers.coldspin("--time-scale", 100) as daemon:
        print_table(
            "Footprint", ["Measured", "Target"], rows(daemon, parser.parse_args().mebibytes)
        )


if __name__ == "__main__":
    main()
