"""Under strace, no call names a file on a stopped disk while clients look and read.

python -m tests.shelf.quiet [SECONDS]
"""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.daemon import COMMAND, wait_until
from tests.shelf.stand_in import StandInShelf

LOOKS = ("/metrics", "/v1/status", "/v1/disks", "/v1/energy", "/v1/events", "/v1/blocks", "/")
BLOCKS = {f"block{n}": random.Random(n).randbytes(70_000 * n + 1) for n in range(8)}


def times_of(folder):
    stats = {path: path.stat() for path in folder.rglob("*") if path.is_file()}
    return {path: (s.st_atime_ns, s.st_mtime_ns, s.st_ctime_ns) for path, s in stats.items()}


def use(daemon, ways):
    for path in LOOKS:
        daemon.http.get(path).raise_for_status()
    assert daemon.http.head("/v1/blocks/block1").is_success
    assert daemon.get("absent").status_code == 404
    for key, content in BLOCKS.items():
        response = daemon.get(key)
        assert response.content == content
        ways[response.headers["Coldspin-Read"]] += 1


def watch(shelf, seconds, **settings):
    """Returns how reads were served, and the calls that named each disk's folder."""
    daemon = shelf.start(command=COMMAND, **{"policy": "coded"} | settings)
    for key, content in BLOCKS.items():
        daemon.put(key, content)
    daemon.flush()
    shelf.put_to_sleep(daemon, 0, 1)
    before = list(map(times_of, shelf.folders))
    trace, ways = shelf.root / "trace", Counter()
    # Paths are shown whole, and so are those of handles, but no data.
    options = ["-f", "-y", "-s", "0", "-e", "trace=%file,%desc", "-o", trace]
    command = ["strace", *options, "-p", str(daemon.process.pid)]
    messages = shelf.root / "messages"
    with messages.open("w") as stderr, subprocess.Popen(command, stderr=stderr) as strace:
        try:
            assert "attached" in wait_until(messages.read_text, "strace to begin")
            deadline = time.monotonic() + seconds
            shelf.wait_for_polls(0, 2)
            while not ways or time.monotonic() < deadline:
                use(daemon, ways)
                time.sleep(0.5)
            assert strace.poll() is None
        finally:
            # Asked to detach, it can wait for ever on a process that is starting another.
            strace.kill()
    with trace.open(errors="replace") as lines:
        named = [line for line in lines if f"{shelf.root}/mnt/" in line]
    calls = [sum(str(folder) in line for line in named) for folder in shelf.folders]
    assert calls[:2] == [0, 0], [line for line in named if str(shelf.folders[0]) in line][:5]
    assert all(calls[2:])
    assert ways["decoded"]
    assert not ways["woke"]
    assert list(map(times_of, shelf.folders))[:2] == before[:2]
    assert (shelf.stopped(), shelf.spun_up()) == ([0, 1], [])
    wait_until(lambda: daemon.disks()[2]["smart"], "SMART to have been read")
    return ways, calls


def main():
    seconds = float(sys.argv[1]) if sys.argv[1:] else 600
    with tempfile.TemporaryDirectory() as root:
        shelf = StandInShelf(Path(root), "sg_start", 6)
        try:
            ways, calls = watch(shelf, seconds, poll_seconds=None, smart_minutes=1)
        finally:
            for daemon in shelf.daemons:
                daemon.kill()
    print(f"{seconds:g} s, with disks 0 and 1 stopped. Reads: {dict(ways)}")
    print(f"Calls that named each disk's folder: {calls}")


if __name__ == "__main__":
    main()
