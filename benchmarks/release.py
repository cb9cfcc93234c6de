"""This version beside another, on the page cache: `python -m benchmarks.release PATH/TO/coldspin`.

The two take turns, and each figure is the median over the rounds. Every read is verified.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks import _peers
from benchmarks._table import print_table
from benchmarks.daemon import BLOCKS_PER_TURN, CLIENTS, MIB, large_turn, sleeping_turn, small_turn
from tests.daemon import Daemon

ROWS = {
    **{
        f"it {action} {size}": f"{action}, {size // MIB} MiB (MB/s)"
        for size in BLOCKS_PER_TURN
        for action in ("PUT", "PUT and settling", "GET")
    },
    "awake": "GET again, 16 MiB (MB/s)",
    "asleep": "GET, 16 MiB, 9 asleep (MB/s)",
    "small": f"GET, 4 KiB, {CLIENTS} clients (/s)",
    "1 writers": "PUT, 4 KiB, 1 client (/s)",
    f"{CLIENTS} writers": f"PUT, 4 KiB, {CLIENTS} clients (/s)",
}


def row(title: str, ours: list[float], theirs: list[float]) -> list[str]:
    ratio = statistics.median(mine / other for mine, other in zip(ours, theirs, strict=True))
    return [title, *(f"{statistics.median(each):,.0f}" for each in (ours, theirs)), f"{ratio:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", nargs="+", help="that runs the other version")
    parser.add_argument("--rounds", type=int, default=12)
    arguments, flags = parser.parse_args(), ("--policy", "always-on", "--time-scale", 10)
    ours, theirs = defaultdict(list), defaultdict(list)
    with ExitStack() as stack:
        bare = stack.enter_context(_peers.bare_app())
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        other = Daemon(Path(scratch, "data"), flags, command=arguments.command)
        stack.callback(other.kill)
        peers = [(ours, stack.enter_context(_peers.coldspin(*flags))), (theirs, other.start())]
        for turn in range(arguments.rounds):
            # Neither always follows the other's writes.
            for rates, daemon in peers[:: -1 if turn % 2 else 1]:
                for size in BLOCKS_PER_TURN:
                    large_turn(rates, "it", f"{daemon.url}/v1/blocks", size, turn, daemon)
                sleeping_turn(rates, daemon, bare, turn)
                small_turn(rates, daemon, bare, turn, 1.0)
    rows = [row(title, ours[name], theirs[name]) for name, title in ROWS.items()]
    rows.append(row("GET, 16 MiB, against the bare app (MB/s)", ours["awake"], ours["bare"]))
    print_table("Page cache", ["This version", "The other", "Ratio"], rows)


if __name__ == "__main__":
    main()
