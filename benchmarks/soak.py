"""64 mixed clients while one disk after another is rebuilt: `python -m benchmarks.soak`.

Any refusal or wrong byte ends the run with an error.
"""

import argparse
import asyncio
import statistics
import time
from collections import defaultdict
from random import Random

import uvloop

from benchmarks import _peers
from benchmarks._bare_app import payload
from benchmarks._http import Connection, verify
from benchmarks._table import print_table
from tests.daemon import Daemon

CLIENTS, KEYS_EACH, PERIODS = 64, 16, 10
SIZES = {4096: 70, 65_536: 20, 1 << 20: 9, 8 << 20: 1}
MIX = {"GET": 60, "PUT": 30, "DELETE": 5, "list": 5}


class Soak:
    def __init__(self, daemon: Daemon, seconds: float) -> None:
        self.daemon = daemon
        self.started, self.seconds = time.perf_counter(), seconds
        self.milliseconds: dict[tuple[int, str], list[float]] = defaultdict(list)
        self.memory: dict[int, list[float]] = defaultdict(list)
        self.rebuilds = 0

    def period(self) -> int:
        return int((time.perf_counter() - self.started) / self.seconds * PERIODS)

    async def client(self, number: int) -> None:
        random, noise = Random(number), payload(max(SIZES) + 4096)
        connection = await Connection.open(self.daemon.url, max(SIZES))
        stored: dict[str, slice] = {}
        while (period := self.period()) < PERIODS:
            path = f"/v1/blocks/{number}/{random.randrange(KEYS_EACH)}"
            kind = random.choices(list(MIX), list(MIX.values()))[0] if path in stored else "PUT"
            started = time.perf_counter()
            if kind == "PUT":
                first, (size,) = (
                    random.randrange(4096),
                    random.choices(list(SIZES), list(SIZES.values())),
                )
                stored[path] = slice(first, first + size)
                await connection.request("PUT", path, noise[stored[path]])
            elif kind == "GET":
                verify(await connection.request("GET", path), noise[stored[path]])
            elif kind == "DELETE":
                await connection.request("DELETE", path)
                del stored[path]
            else:
                await connection.request("GET", f"/v1/blocks?prefix={number}/")
            self.milliseconds[period, kind].append((time.perf_counter() - started) * 1000)
        connection.close()

    def keep_sampling(self) -> None:
        while (period := self.period()) < PERIODS:
            self.memory[period].append(_peers.memory_mib(self.daemon))
            time.sleep(0.1)

    def keep_rebuilding(self) -> None:
        while self.period() < PERIODS:
            if self.daemon.status()["health"] == "ok":
                self.daemon.post(f"/v1/disks/{self.rebuilds % 36}/replace")
                self.rebuilds += 1
            time.sleep(0.2)

    async def run(self) -> None:
        clients = map(self.client, range(CLIENTS))
        threads = map(asyncio.to_thread, (self.keep_sampling, self.keep_rebuilding))
        await asyncio.gather(*threads, *clients)

    def row(self, period: int) -> list[str]:
        times = [self.milliseconds[period, kind] for kind in MIX]
        tails = [f"{statistics.quantiles(each, n=100)[98]:.0f} ms" for each in times]
        memory = (summary(self.memory[period]) for summary in (statistics.median, max))
        return [
            f"{(period + 1) * self.seconds / PERIODS:.0f} s",
            f"{sum(map(len, times)):,}",
            *tails,
            *(f"{each:.0f} MiB" for each in memory),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    with _peers.coldspin("--policy", "always-on") as daemon:
        soak = Soak(daemon, parser.parse_args().seconds)
        uvloop.run(soak.run())
        columns = ["Requests", *(f"{kind} p99" for kind in MIX), "Median memory", "Most"]
        print_table("Up to", columns, map(soak.row, range(PERIODS)))
        if "Traceback" in daemon.log() or " ERROR " in daemon.log():
            raise RuntimeError(daemon.log())
    print(f"\nNo error. Disks replaced: {soak.rebuilds}.")


if __name__ == "__main__":
    main()
