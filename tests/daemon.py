"""A real daemon process on loopback, and the command line as a user runs it."""

import os
import re
import signal
import ssl
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx

from coldspin.cli.client._client import block_path
from tests.launching import launch

COMMAND = [sys.executable, "-m", "coldspin"]
# For whatever is sure to happen. Only a test that is failing waits this long.
PATIENCE_SECONDS = 300


def clean_environment(extra=None):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("COLDSPIN_")}
    return inherited | {name: str(value) for name, value in (extra or {}).items()}


def run_cli(*arguments, env=None, stdin=b""):
    command, env = [*COMMAND, *map(str, arguments)], clean_environment(env)
    if stdin:
        options = {"capture_output": True, "env": env, "timeout": PATIENCE_SECONDS}
        return subprocess.run(command, input=stdin, check=False, **options)
    with tempfile.NamedTemporaryFile("ab") as output, tempfile.NamedTemporaryFile("ab") as errors:
        process = launch(command, env, output, errors)
        try:
            status = process.wait(PATIENCE_SECONDS)
        finally:
            process.kill()
        said = [Path(file.name).read_bytes() for file in (output, errors)]
    return subprocess.CompletedProcess(command, status, *said)


def wait_until(condition, what, timeout=PATIENCE_SECONDS, interval=0.02):
    started = time.monotonic()
    while not (result := condition()):
        if (waited := time.monotonic() - started) > timeout:
            raise TimeoutError(f"waited {timeout} s for {what}")
        # Asking takes the processor from the work that is waited for.
        time.sleep(max(interval, min(waited / 8, 0.25)))
    return result


class Daemon:
    """Listens on free ports, unless the flags name some. `--s3-port 0` sets `s3_url`."""

    def __init__(self, data, flags=(), env=None, command=COMMAND):
        self.command = command
        self.data = Path(data)
        self.flags = list(map(str, flags))
        self.env = clean_environment(env)
        self.process = None

    def start(self):
        self._log = tempfile.NamedTemporaryFile("ab", suffix=".log")  # noqa: SIM115
        command = [*self.command, "serve", "--data", str(self.data), "--port", "0", *self.flags]
        self.process = launch(command, self.env, self._log, self._log)
        self.url = self._wait_for_url("dashboard")
        self.s3_url = self._wait_for_url("S3") if "--s3-port" in self.flags else None
        token = self.env.get("COLDSPIN_TOKEN")
        self.http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=PATIENCE_SECONDS,
            verify=ssl._create_unverified_context(),
            trust_env=False,
        )
        return self

    def stop(self):
        """SIGTERM. Returns the exit status."""
        self.http.close()
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE_SECONDS)

    def kill(self):
        if self.process and self.process.poll() is None:
            self.process.kill()
            self.process.wait()

    def log(self):
        return Path(self._log.name).read_text()

    def disk_folder(self, disk):
        return self.data / "disks" / f"{disk:02}"

    def chunk_bytes(self):
        total = 0
        for path in self.data.glob("disks/*/chunks/*"):
            # The daemon may be removing it.
            with suppress(FileNotFoundError):
                total += path.stat().st_size
        return total

    def put(self, key, data):
        return self.http.put(block_path(key), content=data).raise_for_status()

    def get(self, key, **options):
        return self.http.get(block_path(key), **options)

    def delete(self, key):
        return self.http.delete(block_path(key)).raise_for_status()

    def post(self, path):
        return self.http.post(path).raise_for_status().json()

    def flush(self):
        return self.post("/v1/flush")

    def status(self):
        return self.http.get("/v1/status").raise_for_status().json()

    def disks(self):
        return self.http.get("/v1/disks").raise_for_status().json()["disks"]

    def in_state(self, state):
        return [disk["id"] for disk in self.disks() if disk["state"] == state]

    def wait_for_sleepers(self, count):
        def sleepers():
            asleep = self.in_state("standby")
            return [asleep] if len(asleep) == count else None

        return wait_until(sleepers, f"{count} disks to sleep")[0]

    def wait_for_health(self, health="ok"):
        wait_until(lambda: self.status()["health"] == health, f"the health to be {health}")

    def cli(self, *arguments, stdin=b""):
        env = {"COLDSPIN_URL": self.url, "COLDSPIN_TOKEN": self.env.get("COLDSPIN_TOKEN", "")}
        return run_cli(*arguments, env=env, stdin=stdin)

    def _wait_for_url(self, name):
        def announced():
            if self.process.poll() is not None:
                raise RuntimeError(
                    f"the daemon exited with {self.process.returncode}:\n{self.log()}"
                )
            return re.search(rf"{name} on (\S+)\n", self.log())

        return wait_until(announced, "the daemon to listen")[1]
