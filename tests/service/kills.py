"""SIGKILL under concurrent writers. `python -m tests.service.kills 100` makes a long run."""

import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

import httpx

from tests.daemon import Daemon, wait_until

WRITERS = 6


class Writer:
    """Owns a few keys, and knows the values that each may have. None is deleted."""

    def __init__(self, number):
        self.random = Random(number)
        self.allowed = {f"{number}/{key}": [None] for key in range(12)}
        self.acknowledged = 0

    def write_until_killed(self, daemon):
        while True:
            key = self.random.choice(list(self.allowed))
            size = self.random.choice([0, 100, 4096, 4096, 50_000, 50_000, 1_500_000])
            is_delete = self.allowed[key] != [None] and self.random.random() < 0.25
            data = None if is_delete else self.random.randbytes(size)
            self.allowed[key].append(data)
            try:
                daemon.delete(key) if is_delete else daemon.put(key, data)
                self.allowed[key] = [data]
                self.acknowledged += 1
                if self.random.random() < 0.03:
                    daemon.flush()
            except httpx.TransportError:
                return

    def verify(self, daemon):
        for key, allowed in self.allowed.items():
            response = daemon.get(key)
            found = None if response.status_code == 404 else response.raise_for_status().content
            assert found in allowed, f"{key} has a value that it was never left with"
            self.allowed[key] = [found]


def survive_kills(data, rounds):
    """Every third round also removes five disks and the index. Returns the changes made."""
    random, writers = Random(0), [Writer(number) for number in range(WRITERS)]
    daemon = Daemon(data, ["--time-scale", "1000", "--disk-size", "64MiB"]).start()

    def acknowledged():
        return sum(writer.acknowledged for writer in writers)

    try:
        for rounds_left in reversed(range(rounds)):
            goal = acknowledged() + 20
            with ThreadPoolExecutor(WRITERS) as threads:
                running = [threads.submit(writer.write_until_killed, daemon) for writer in writers]
                try:
                    wait_until(lambda goal=goal: acknowledged() >= goal, "some writes")
                    time.sleep(random.uniform(0, 0.5))
                finally:
                    daemon.kill()
            for each in running:
                each.result()
            lost = [] if rounds_left % 3 else random.sample(range(random.choice([6, 36])), 5)
            for folder in [*map(daemon.disk_folder, lost), *([data / "index"] if lost else [])]:
                shutil.rmtree(folder)
            daemon.start()
            for writer in writers:
                writer.verify(daemon)
            for disk in lost:
                daemon.post(f"/v1/disks/{disk}/replace")
            daemon.wait_for_health()
    finally:
        daemon.kill()
    return acknowledged()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        changes = survive_kills(Path(scratch, "data"), int(sys.argv[1]))
    print(f"{sys.argv[1]} kills, {changes} acknowledged changes, none lost")
