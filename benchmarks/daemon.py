"""The daemon beside OpenStack Swift and a bare FastAPI app: `python -m benchmarks.daemon`.

Peers take turns, and each figure is the median over the rounds. Every read is verified. Reads
come from the page cache for all peers; writes are synced by all. Our disks are kept awake by
`--policy always-on`, and put to sleep by the operator's route.
"""

import argparse
import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from random import Random
from urllib.parse import urlsplit

import uvloop

from benchmarks import _peers
from benchmarks._bare_app import payload
from benchmarks._http import Connection, requests_per_second, verify
from benchmarks._table import print_table
from coldspin.codecs import get_code
from tests.daemon import Daemon, wait_until

MIB, SMALL_BYTES, CLIENTS = 1 << 20, 4096, 32
BLOCKS_PER_TURN = {MIB: 24, 16 * MIB: 5}
CODES = ("rs-20-15", "ldpc-36-27")

Rates = dict[str, list[float]]


async def transfer(url: str, method: str, names: list[str], size: int) -> float:
    """The seconds that one client takes. Checking the bytes is not timed."""
    connection, data, seconds = await Connection.open(url, size), payload(size), 0.0
    for name in names:
        started = time.perf_counter()
        path = f"{urlsplit(url).path}/{name}"
        body = await connection.request(method, path, data if method == "PUT" else b"")
        seconds += time.perf_counter() - started
        if method == "GET":
            verify(body, data)
    connection.close()
    return seconds


def large_turn(
    rates: Rates, name: str, url: str, size: int, turn: int, daemon: Daemon | None
) -> None:
    names = [f"{size}-{turn}-{number}" for number in range(BLOCKS_PER_TURN[size])]
    megabytes = size * len(names) / 1e6
    seconds = uvloop.run(transfer(url, "PUT", names, size))
    rates[f"{name} PUT {size}"].append(megabytes / seconds)
    if daemon:
        started = time.perf_counter()
        daemon.flush()
        seconds += time.perf_counter() - started
    rates[f"{name} PUT and settling {size}"].append(megabytes / seconds)
    rates[f"{name} GET {size}"].append(megabytes / uvloop.run(transfer(url, "GET", names, size)))


def sleeping_turn(rates: Rates, daemon: Daemon, bare: str, turn: int) -> None:
    size, url = 16 * MIB, f"{daemon.url}/v1/blocks"
    names = [f"{size}-{turn}-{number}" for number in range(BLOCKS_PER_TURN[size])] * 3
    megabytes = size * len(names) / 1e6
    bare_seconds = min(
        uvloop.run(transfer(f"{bare}/{way}", "GET", [str(size)] * len(names), size))
        for way in ("whole", "streamed")
    )
    rates["bare"].append(megabytes / bare_seconds)
    rates["awake"].append(megabytes / uvloop.run(transfer(url, "GET", names, size)))
    sleepers = get_code("ldpc-36-27").independent(Random(turn).sample(range(36), 36))
    for disk in sleepers:
        daemon.post(f"/v1/disks/{disk}/sleep")
    rates["asleep"].append(megabytes / uvloop.run(transfer(url, "GET", names, size)))
    for disk in sleepers:
        daemon.post(f"/v1/disks/{disk}/wake")
    wait_until(lambda: len(daemon.in_state("idle")) == 36, "the disks to wake")


def small_turn(rates: Rates, daemon: Daemon, bare: str, turn: int, seconds: float) -> None:
    data, numbers, random = payload(SMALL_BYTES), itertools.count(), Random(turn)

    async def put(connection: Connection) -> None:
        await connection.request("PUT", f"/v1/blocks/small-{turn}-{next(numbers)}", data)

    async def get(connection: Connection) -> None:
        path = f"/v1/blocks/small-{turn}-{random.randrange(stored)}"
        verify(await connection.request("GET", path), data)

    async def get_bare(connection: Connection) -> None:
        verify(await connection.request("GET", f"/whole/{SMALL_BYTES}"), data)

    for clients in (1, CLIENTS):
        rate = uvloop.run(requests_per_second(daemon.url, clients, seconds, put))
        rates[f"{clients} writers"].append(rate)
    stored = next(numbers)
    daemon.flush()
    rates["small"].append(uvloop.run(requests_per_second(daemon.url, CLIENTS, seconds, get)))
    rates["bare small"].append(uvloop.run(requests_per_second(bare, CLIENTS, seconds, get_bare)))


def rebuild_reads(daemon: Daemon) -> float:
    """Bytes read from the other disks, for each byte of the rebuilt disk's chunk files."""
    before = sum(disk["read_bytes"] for disk in daemon.disks()[1:])
    daemon.post("/v1/disks/0/replace")
    daemon.wait_for_health()
    rebuilt = sum(path.stat().st_size for path in (daemon.disk_folder(0) / "chunks").iterdir())
    return (sum(disk["read_bytes"] for disk in daemon.disks()[1:]) - before) / rebuilt


def rows(rates: Rates) -> Iterator[list[str]]:
    def row(title: str, ours: str, theirs: str, unit: str, target: float | None) -> list[str]:
        pairs = zip(rates[ours], rates[theirs], strict=True)
        ratio = statistics.median(mine / other for mine, other in pairs)
        figures = [f"{statistics.median(rates[name]):,.0f} {unit}" for name in (ours, theirs)]
        verdict = f"{target}, {'met' if ratio >= target else 'MISSED'}" if target else ""
        return [title, *figures, f"{ratio:.2f}", verdict]

    for code, size, action in itertools.product(
        CODES, BLOCKS_PER_TURN, ("PUT", "PUT and settling", "GET")
    ):
        if f"swift GET {size}" in rates:
            title = f"`{code}` {action}, {size // MIB} MiB, against Swift"
            target = None if "settling" in action else 3
            yield row(title, f"{code} {action} {size}", f"swift {action} {size}", "MB/s", target)
    yield row("GET, 16 MiB, against the bare app", "awake", "bare", "MB/s", 0.5)
    yield row("GET, 16 MiB, 9 asleep against all awake", "asleep", "awake", "MB/s", 0.6)
    yield row("GET, 4 KiB, 32 clients, against the bare app", "small", "bare small", "/s", 0.5)
    yield row("PUT, 4 KiB, 32 clients against 1", f"{CLIENTS} writers", "1 writers", "/s", 5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=1.5, help="of each turn of small requests")
    parser.add_argument("--no-swift", action="store_true")
    arguments = parser.parse_args()
    rates: Rates = defaultdict(list)
    with ExitStack() as stack:
        bare = stack.enter_context(_peers.bare_app())
        swift = None if arguments.no_swift else stack.enter_context(_peers.swift())
        flags = ("--policy", "always-on", "--time-scale", 10)
        daemons = {c: stack.enter_context(_peers.coldspin("--code", c, *flags)) for c in CODES}
        for turn in range(arguments.rounds):
            for size in BLOCKS_PER_TURN:
                if swift:
                    large_turn(rates, "swift", swift, size, turn, None)
                for code, daemon in daemons.items():
                    large_turn(rates, code, f"{daemon.url}/v1/blocks", size, turn, daemon)
            sleeping_turn(rates, daemons["ldpc-36-27"], bare, turn)
            small_turn(rates, daemons["ldpc-36-27"], bare, turn, arguments.seconds)
        print_table("Daemon", ["Ours", "Peer", "Ratio", "Target"], rows(rates))
        reads = rebuild_reads(daemons["ldpc-36-27"])
    print(
        f"\nRebuilding one disk read {reads:.2f} bytes for each byte rebuilt (target: at most 11)."
    )


if __name__ == "__main__":
    main()
