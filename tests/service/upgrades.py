"""Upgrades under SIGKILL: `python -m tests.service.upgrades PATH/TO/OLDER/coldspin`."""

import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from tests.daemon import Daemon, clean_environment


def write_old_array(old, random, is_killed, is_degraded):
    blocks = {}
    for number in range(120):
        key, size = f"{number % 90}", random.choice([0, 100, 5000, 200_000, 2_500_000])
        blocks[key] = random.randbytes(size)
        old.put(key, blocks[key])
        if number == 80:
            old.flush()
        if number == 60 and is_degraded:
            old.post("/v1/disks/3/fail")
    for key in random.sample(sorted(blocks), 20):
        old.delete(key)
        del blocks[key]
    old.kill() if is_killed else old.stop()
    return blocks


def upgrade(data, command, layout, is_killed, is_degraded):
    """Returns the kills that came while the upgrade was running."""
    random, kills = Random(str((layout, is_killed, is_degraded))), 0
    flags = ["--code", "ldpc-10-5", "--layout", layout, "--disk-size", "64MiB"]
    old, new = Daemon(data, flags, command=command), Daemon(data, ["--time-scale", 100])
    try:
        blocks = write_old_array(old.start(), random, is_killed, is_degraded)
        while new.start().status()["reshape"]["running"]:
            time.sleep(random.uniform(0, 0.1 * 1.3**kills))
            new.kill()
            kills += 1
        keys = [block["key"] for block in new.http.get("/v1/blocks").json()["blocks"]]
        assert {key: new.get(key).content for key in keys} == blocks
        assert new.status()["health"] == ("degraded" if is_degraded else "ok")
        assert new.stop() == 0
    finally:
        old.kill()
        new.kill()
    serve = [*command, "serve", "--data", data, "--port", "0"]
    refusal = subprocess.run(serve, capture_output=True, env=clean_environment(), timeout=60)
    assert refusal.returncode == 1
    assert b"the array has format 2" in refusal.stderr
    return kills


if __name__ == "__main__":
    cases = list(itertools.product(["spread", "packed"], [False, True], [False, True]))
    with tempfile.TemporaryDirectory() as scratch:
        kills = [
            upgrade(Path(scratch, str(i)), sys.argv[1:], *case) for i, case in enumerate(cases)
        ]
    print(f"{len(cases)} arrays were upgraded through {sum(kills)} kills, and read back identical")
