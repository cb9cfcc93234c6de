"""Real machines on loopback, and ways to look at them that do not go through the backend."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import psutil

from coldspin.cluster import LocalCluster, shelf_settings
from tests.daemon import PATIENCE_SECONDS, Daemon, run_cli
from tests.tools import require_tool

MACHINES = ("ash", "birch", "cedar")
POLICIES = ("copies-3", "ec-2-1")
SETTINGS = {
    "expiry_seconds": 0,
    "policies": list(POLICIES),
    "partition_power": 2,
    "heal_seconds": 2,
}
SHELF = {"code": "rs-6-4", "disk_size": "64MiB", "policy": "always-on"}
NEVER = {"interval": 10**7}
# Whatever a machine has missed stays missed.
LATE_HEALING = {
    "object-server": {"object-replicator": NEVER, "object-updater": NEVER},
    "container-server": {"container-replicator": NEVER},
}


@contextmanager
def running_cluster(root, settings=None, shelf=None, machines=MACHINES):
    require_tool("rsync")
    require_tool("memcached")
    with Rig(root, SETTINGS | (settings or {}), SHELF | (shelf or {})) as rig:
        rig.add(*machines)
        yield rig


class Rig(LocalCluster):
    def shelf(self, machine, method, path, **options):
        cluster = self.cluster
        return httpx.request(
            method,
            f"http://{cluster.plan.endpoint(machine, 'shelf')}{path}",
            headers={"Authorization": f"Bearer {cluster.shelf_token}"},
            timeout=PATIENCE_SECONDS,
            trust_env=False,
            **options,
        ).raise_for_status()

    def blocks(self, machine):
        """The keys of the blocks that hold Swift's data."""
        keys, query = set(), {"after": ""}
        while query["after"] is not None:
            page = self.shelf(machine, "GET", "/v1/namespaces/swift/blocks", params=query).json()
            keys |= {block["key"] for block in page["blocks"]}
            query["after"] = page["next"]
        return keys - {"owner"}

    def device(self, machine):
        return self.root / machine / "swift" / "devices" / machine

    def stubs(self, machine):
        return sorted(self.device(machine).glob("objects*/*/*/*/*.data"))

    def cli(self, machine, *arguments):
        return run_cli("cluster", *arguments, "--data", self.root / machine)

    def run(self, machine, *arguments):
        result = self.cli(machine, *arguments, "--json")
        assert result.returncode == 0, result.stderr.decode()
        return json.loads(result.stdout)

    def sweep(self):
        """Returns how many blocks went. Afterwards there is one for each stub, and no other."""
        self.heal()
        with ThreadPoolExecutor() as threads:
            outcomes = list(threads.map(lambda m: self.run(m, "sweep", "--grace", 0), self.nodes))
        for machine in self.nodes:
            hashes = sorted(key.split("/")[1] for key in self.blocks(machine))
            assert hashes == sorted(stub.parent.name for stub in self.stubs(machine))
        return sum(outcome["swept"] for outcome in outcomes)

    def make_containers(self, http):
        """One for each policy, under its name."""
        for policy in self.settings["policies"]:
            http.put(policy, headers={"X-Storage-Policy": policy}).raise_for_status()

    @contextmanager
    def shelf_alone(self, machine):
        """Its daemon with no Swift, so that nothing mends the stubs. The node must be down."""
        settings = shelf_settings(self.cluster, machine)
        flags = ("--host", settings["host"], "--port", settings["port"])
        daemon = Daemon(self.root / machine, flags, {"COLDSPIN_TOKEN": settings["token"]})
        try:
            yield daemon.start()
        finally:
            daemon.kill()

    def daemon(self, machine):
        children = psutil.Process(self.nodes[machine].pid).children()
        return next(child for child in children if "serve" in child.cmdline())

    @contextmanager
    def without_shelf(self, machine):
        """Swift goes on, but the daemon is dead and the node cannot start it."""
        node, daemon = psutil.Process(self.nodes[machine].pid), self.daemon(machine)
        node.suspend()
        os.kill(daemon.pid, signal.SIGKILL)
        try:
            yield
        finally:
            node.resume()
