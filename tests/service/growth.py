"""An array's whole life under restic and SIGKILL: `python -m tests.service.growth`."""

import itertools
import json
import shutil
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from tests.daemon import Daemon, run_cli
from tests.files import contents_of
from tests.s3.backup_tools import Restic
from tests.s3.endpoint import S3_ENV, S3_FLAGS

DESIGNED = "designed"
FIRST_CODE = "rs-4-2"
STAGES = [
    *({"code": f"rs-{n}-{n - 2 - (n > 8)}"} for n in range(5, 13)),
    {"code": DESIGNED},
    {"layout": "packed"},
    {"code": "rs-8-6"},
    {"code": FIRST_CODE},
]


class Backups:
    """Backs up and checks without pause. A run may fail only if a kill fell into it."""

    def __init__(self, restic, source, random):
        self.kills = 0
        self.files = {}
        self._restic, self._source, self._random = restic, source, random
        self._stopping = threading.Event()

    def add(self, size):
        (self._source / f"{len(self.files)}").write_bytes(self._random.randbytes(size))
        self._restic.run("backup", self._source)
        self.files = contents_of(self._source)

    def keep_going(self):
        self._stopping.clear()
        for work in itertools.cycle([lambda: self.add(1 << 20), self._check]):
            kills = self.kills
            try:
                work()
            except AssertionError:
                if kills == self.kills and kills % 2 == 0:
                    raise
            if self._stopping.is_set():
                return

    def stop(self):
        self._stopping.set()

    def _check(self):
        self._restic.run("check", "--read-data", "--no-lock")


def live(root, stages, first_bytes):
    """Returns the kills that came while data was moving."""
    random, kills = Random(0), 0
    designed = run_cli("code", "search", "--disks", 12, "--parity", 4, "--name", DESIGNED)
    assert designed.returncode == 0, designed.stderr
    flags = ["--code", FIRST_CODE, "--disk-size", "128MiB", "--time-scale", 200]
    daemon = Daemon(root / "data", [*flags, "--s3-port", _free_port()], S3_ENV).start()
    try:
        (root / "source").mkdir()
        restic = Restic(daemon, root)
        restic.run("init")
        backups = Backups(restic, root / "source", random)
        backups.add(first_bytes)
        for stage in stages:
            body = {"code": json.loads(designed.stdout)} if DESIGNED in stage.values() else stage
            with ThreadPoolExecutor(1) as thread:
                clients = thread.submit(backups.keep_going)
                try:
                    time.sleep(random.uniform(0, 1.5))
                    kills += _reshape(daemon, body, backups, random)
                finally:
                    backups.stop()
                clients.result()
            status = daemon.status()
            assert set(stage.values()) <= {status["code"]["name"], status["layout"]}
            assert (status["health"], len(daemon.disks())) == ("ok", status["code"]["n"])
            daemon.kill()
            _lose_disks(daemon, status["code"]["minimum_distance"] - 1, backups.files, random)
            daemon.start()
    finally:
        daemon.kill()
    return kills


def _reshape(daemon, body, backups, random):
    outlook = daemon.http.post("/v1/reshape", json=body).raise_for_status().json()
    for kills in itertools.count():
        time.sleep(random.uniform(0, 0.1 * 1.6**kills))
        if not daemon.status()["reshape"]["running"]:
            return kills
        # Odd while the daemon is down.
        backups.kills += 1
        daemon.kill()
        if kills == 1:
            _lose_disks(daemon, outlook["failures_survived"], backups.files, random)
        daemon.start()
        backups.kills += 1
    return None


def _lose_disks(daemon, count, files, random):
    """A copy of the stopped array, without the index and that many disks, restores every byte."""
    with tempfile.TemporaryDirectory(dir=daemon.data.parent) as scratch:
        copy = Daemon(Path(scratch, "data"), S3_FLAGS, S3_ENV)
        shutil.copytree(daemon.data / "disks", copy.data / "disks")
        for label in random.sample(sorted(copy.data.glob("disks/*/label")), count):
            shutil.rmtree(label.parent)
        try:
            restic = Restic(copy.start(), Path(scratch))
            restic.run("check", "--read-data", "--no-lock")
            restic.run("restore", "latest", "--no-lock", "--target", Path(scratch, "restored"))
        finally:
            copy.kill()
        source = (daemon.data.parent / "source").relative_to("/")
        assert contents_of(Path(scratch, "restored", source)).items() >= files.items()


def _free_port():
    """restic must find the daemon at the same place after each kill."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        count = live(Path(scratch), STAGES, 48 << 20)
    print(f"{len(STAGES)} reshapes went through {count} kills, and every byte was restored")
