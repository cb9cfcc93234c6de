"""Three machines on loopback: one is killed and healed, and every byte is verified."""

import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Annotated, Any

import typer

from coldspin import ColdspinError
from coldspin.cli.cluster._text import health_lines
from coldspin.cli.console import size_text

if TYPE_CHECKING:
    from coldspin.cluster import LocalCluster

_MACHINES = ("ash", "birch", "cedar")
_SETTINGS = {"partition_power": 4, "heal_seconds": 2}
_SHELF = {"code": "rs-6-4", "disk_size": "32MiB", "policy": "deep", "time_scale": 120}
_OBJECTS = 30


def demo(
    pace: Annotated[float, typer.Option(min=0, help="Stretches the pauses; 0 for none.")] = 1,
) -> None:
    """Watch three shelves sleep, lose a machine and heal, with every byte verified."""
    import httpx

    from coldspin.cluster import LocalCluster, require_swift

    require_swift()
    # So that the machines and their folder are cleaned up on SIGTERM too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="coldspin-demo-") as folder,
        LocalCluster(Path(folder), _SETTINGS, _SHELF) as cluster,
    ):
        try:
            _Story(cluster, pace).tell()
        except httpx.HTTPError as error:
            raise ColdspinError(f"the cluster failed a request: {error}") from None


class _Story:
    def __init__(self, cluster: "LocalCluster", pace: float) -> None:
        self._cluster = cluster
        self._pace = pace
        self._random = Random(0)
        self._objects: dict[str, bytes] = {}

    def tell(self) -> None:
        cluster, (first, second, third) = self._cluster, _MACHINES
        self._chapter("1. Starting three machines, each with a shelf of 6 disks")
        cluster.add(*_MACHINES)
        self._chapter(f"2. Writing {_OBJECTS} objects, with a copy on each machine")
        self._write(first)
        self._show(cluster.heal())

        self._chapter(f"3. Letting the shelves fall asleep, then reading: only {first} should wake")
        asleep = cluster.wait(
            lambda health: health["total"]["asleep"] == health["total"]["disks"], "sleep"
        )
        self._show(asleep)
        self._verify(third)
        self._show(cluster.health())

        self._chapter(f"4. Killing {first} and erasing its system disk. Reads and writes go on")
        cluster.kill(first)
        cluster.erase_system_disk(first)
        self._write(second)
        self._verify(second)
        self._show(cluster.health())

        self._chapter(f"5. Starting {first}: its shelf gives it its stubs, and the others the rest")
        cluster.start(first)
        self._show(cluster.heal())

        self._chapter(f"6. Killing the other two, so that every byte must come from {first}")
        cluster.kill(second)
        cluster.kill(third)
        self._verify(first)

    def _write(self, machine: str) -> None:
        with self._cluster.client(machine) as http:
            http.put("demo").raise_for_status()
            for _ in range(_OBJECTS):
                name = f"demo/{len(self._objects):03}"
                self._objects[name] = self._random.randbytes(self._random.randrange(512 << 10))
                http.put(name, content=self._objects[name]).raise_for_status()

    def _verify(self, machine: str) -> None:
        with self._cluster.client(machine) as http:
            listed = http.get("demo").raise_for_status().text.split()
            if len(listed) != len(self._objects):
                raise ColdspinError(f"{len(listed)} of {len(self._objects)} objects are listed")
            for name, data in self._objects.items():
                if http.get(name).raise_for_status().content != data:
                    raise ColdspinError(f"{name} came back with wrong bytes")
        size = size_text(sum(map(len, self._objects.values())))
        print(
            f"   Read through {machine}: {len(listed)} objects, {size}, all identical", flush=True
        )

    def _chapter(self, title: str) -> None:
        print(f"\n{title}", flush=True)
        time.sleep(self._pace)

    def _show(self, health: dict[str, Any]) -> None:
        print(*(f"   {line}" for line in health_lines(health) if line), sep="\n", flush=True)
        time.sleep(3 * self._pace)
