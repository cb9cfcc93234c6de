"""A whole cluster on this machine's loopback addresses, for the demo and for trials."""

import os
import random
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import httpx

from coldspin.cluster._configuration import USER
from coldspin.cluster._folder import Cluster
from coldspin.cluster._health import cluster_health
from coldspin.cluster._plan import plan_of
from coldspin.cluster._setup import propose
from coldspin.swift_backend import ClusterError

_PATIENCE_SECONDS = 300


class LocalCluster:
    """`settings` are those of a cluster's file, and `shelf` those of each daemon."""

    def __init__(
        self, root: Path, settings: Mapping[str, Any], shelf: Mapping[str, object]
    ) -> None:
        self.root = root
        self.folder = root / "cluster"
        self.settings = {"port": 6210, "memcached": bool(shutil.which("memcached")), **settings}
        self.machines: dict[str, dict[str, Any]] = {}
        self.nodes: dict[str, subprocess.Popen[bytes]] = {}
        # The user's own settings could point at real disks.
        self.environment = {n: v for n, v in os.environ.items() if not n.startswith("COLDSPIN_")}
        self.environment |= {f"COLDSPIN_{name.upper()}": str(v) for name, v in shelf.items()}
        # Swift leaves its scratch files behind when it is killed.
        self.environment["TMPDIR"] = str(root)
        # So that several can run at once.
        self._network = "127.{}.{}".format(*random.SystemRandom().sample(range(1, 255), 2))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in list(self.nodes):
            self.kill(name)

    @property
    def cluster(self) -> Cluster:
        return Cluster.load(self.folder)

    def add(self, *names: str) -> None:
        for name in names:
            self.machines[name] = {"address": f"{self._network}.{len(self.machines) + 1}"}
        self.configure()
        self.start(*names)

    def configure(self) -> None:
        plan = plan_of({**self.settings, "machines": self.machines}, "the settings")
        propose(plan, self.folder, moves_again=True).write()

    def start(self, *names: str) -> None:
        for name in names:
            command = [sys.executable, "-m", "coldspin", "cluster", "node", name]
            command += ["--folder", str(self.folder), "--data", str(self.root / name)]
            with self.log_path(name).open("ab") as log:
                self.nodes[name] = subprocess.Popen(
                    command, stdout=log, stderr=log, env=self.environment, start_new_session=True
                )
        self.wait(
            lambda health: all(m["serving"] for m in health["machines"] if m["name"] in self.nodes),
            "the machines to start",
        )

    def kill(self, name: str) -> None:
        """As a power cut would: all its processes end with it."""
        node = self.nodes.pop(name)
        node.kill()
        node.wait()
        plan, deadline = self.cluster.plan, time.monotonic() + _PATIENCE_SECONDS
        for service in ("shelf", "object", "proxy"):
            while time.monotonic() < deadline:
                with socket.socket() as probe:
                    if probe.connect_ex((self.machines[name]["address"], plan.port_of(service))):
                        break
                time.sleep(0.05)

    def erase_system_disk(self, name: str) -> None:
        """Everything but the shelf's disks."""
        for path in (self.root / name).iterdir():
            if path.name != "disks":
                shutil.rmtree(path) if path.is_dir() else path.unlink()

    def log_path(self, name: str) -> Path:
        return self.root / f"{name}.log"

    def health(self) -> dict[str, Any]:
        return cluster_health(self.cluster)

    def wait(self, condition: Callable[[dict[str, Any]], object], what: str) -> dict[str, Any]:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition(health := self.health()):
            for name, node in self.nodes.items():
                if node.poll() is not None:
                    raise ClusterError(
                        f"{name} stopped:\n{self.log_path(name).read_text()[-2000:]}"
                    )
            if time.monotonic() > deadline:
                raise ClusterError(f"waited in vain for {what}: {health}")
            time.sleep(0.5)
        return health

    def heal(self) -> dict[str, Any]:
        return self.wait(lambda health: health["health"] == "ok", "the cluster to heal")

    def client(self, machine: str) -> httpx.Client:
        """Signed in to the first account, through that machine."""
        cluster = self.cluster
        account, key = next(iter(cluster.account_keys.items()))
        answer = httpx.get(
            f"http://{cluster.plan.endpoint(machine, 'proxy')}/auth/v1.0",
            headers={"X-Auth-User": f"{account}:{USER}", "X-Auth-Key": key},
            timeout=_PATIENCE_SECONDS,
            trust_env=False,
        ).raise_for_status()
        return httpx.Client(
            base_url=answer.headers["X-Storage-Url"],
            headers={"X-Auth-Token": answer.headers["X-Auth-Token"]},
            timeout=_PATIENCE_SECONDS,
            trust_env=False,
        )
