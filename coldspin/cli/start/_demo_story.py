"""The demo's workload and its narration. It uses the REST API alone."""

import itertools
import re
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from random import Random
from typing import Any

from coldspin import ColdspinError
from coldspin.cli.client import Client, Place, RefusedError, block_path
from coldspin.cli.console import size_text
from coldspin.cli.look import shelf_line

_BLOCKS = 120
_MAX_BLOCK_BYTES = 256 << 10
_READS_PER_SECOND = 10
_SLEEP_WAIT_SECONDS = 240
_REBUILD_WAIT_SECONDS = 600


class Story:
    def __init__(self, client: Client, pace: float, name: str | None = None) -> None:
        self._client = client
        self._pace = pace
        self._random = Random(0)
        if name is not None and not re.fullmatch(r"[\w-]{1,64}", name):
            raise ColdspinError(f"--name takes 1 to 64 letters, digits, - and _, not {name!r}")
        self._prefix = f"coldspin-demo/{name or format(Random().getrandbits(32), '08x')}/"
        # Lists the disks that the demo has failed, so that no others are ever restored.
        self._note_key = self._prefix + "failed-disks"
        self._blocks: dict[str, bytes] = {}
        self._verified_bytes = 0
        self._changes = ThreadPoolExecutor(1)

    def tell(self) -> None:
        status = self._status()
        code = status["code"]
        _say(f"Dashboard: {self._client.url}")
        _say(f"{code['n']} disks, {code['name']}, {status['layout']} layout, ", end="")
        _say(f"{status['time_scale']:g} simulated seconds a second")
        _say("In the rows below, o spins, # is busy, . sleeps, ^ wakes and X has failed.")
        self._pause(4)
        try:
            self._clear_up()
            self._write(self._status()["free_bytes"])
            self._idle()
            self._read_while_asleep()
            self._fail_and_replace()
            _say("\n6. Verifying every byte once more")
            self._read_all()
            self._summarise()
        finally:
            # An interrupted demo must not leave someone's array degraded.
            try:
                with suppress(ColdspinError):
                    self._clear_up()
            except KeyboardInterrupt:
                # The signal may come just as a story has ended.
                with suppress(ColdspinError):
                    self._clear_up()
                raise

    def _clear_up(self) -> None:
        """Goes by what the daemon holds, since the demo that left it may have been killed."""
        self._blocks.clear()
        self._changes.submit(lambda: None).result()
        keys = [block["key"] for block in Place(self._client).blocks(self._prefix)]
        if self._note_key in keys:
            noted = self._client.json("GET", block_path(self._note_key))
            for disk in self._disks():
                if disk["id"] in noted and disk["state"] == "failed":
                    # Ctrl-C also ends whatever reads the output.
                    with suppress(OSError):
                        _say(f"   Restoring disk {disk['id']}, which the demo had failed")
                    self._change("POST", f"/v1/disks/{disk['id']}/restore")
        for key in keys:
            self._change("DELETE", block_path(key))

    def _write(self, free_bytes: int) -> None:
        _say(f"\n1. Writing {_BLOCKS} blocks, and settling them into the array's code")
        for number in range(_BLOCKS):
            size = self._random.randint(
                1, max(1, min(_MAX_BLOCK_BYTES, free_bytes // _BLOCKS // 2))
            )
            self._put(f"{number:03}", size)
        self._client.request("POST", "/v1/flush")
        self._show(f"{size_text(sum(map(len, self._blocks.values())))} stored")

    def _idle(self) -> None:
        _say("\n2. Idling: cold disks sleep as soon as the code can stand in for them")
        status = self._status()
        if status["policy"] in ("always-on", "timer"):
            _say(f"   (not under this daemon's policy, {status['policy']})")
            return
        if status["time_scale"] < 10:
            _say("   (this daemon's clock is slow, so that takes a minute or two)")
        # Disks that a packed array does not use are asleep already, so wait for the parity too.
        self._wait(
            lambda: self._status()["failures_survived_without_wake"] <= status["reserve"],
            _SLEEP_WAIT_SECONDS,
        )
        self._wait(lambda: not self._status()["disk_states"]["spinning_down"], _SLEEP_WAIT_SECONDS)
        self._show(f"{self._status()['disk_states']['standby']} disks are asleep")
        if status["layout"] == "spread":
            self._show_cheapest_decode(status["code"]["k"])
        self._pause(5)

    def _show_cheapest_decode(self, data_disks: int) -> None:
        disks = self._disks()
        stand_ins = {disk["id"]: disk["stand_ins"] for disk in disks if disk["stand_ins"]}
        if not stand_ins:
            return
        sleeper = min(stand_ins, key=lambda disk: len(stand_ins[disk]))
        marks = dict.fromkeys(stand_ins[sleeper], "+") | {sleeper: "="}
        row = "".join(marks.get(disk["id"], " ") for disk in disks)
        mean = sum(map(len, stand_ins.values())) / len(stand_ins)
        _say(f"   {row}  disk {sleeper} (=) is decoded from {len(stand_ins[sleeper])} others (+)")
        _say(f"   A sleeper needs {mean:.1f} on average; Reed-Solomon needs {data_disks}.")

    def _read_while_asleep(self) -> None:
        _say("\n3. Reading, a few blocks often and the rest seldom")
        keys = list(self._blocks)
        weights = list(itertools.accumulate(1 / rank for rank in range(1, len(keys) + 1)))
        ways = Counter[str]()
        for key in self._random.choices(keys, cum_weights=weights, k=20 * _READS_PER_SECOND):
            ways[self._read(key)] += 1
            self._pause(1 / _READS_PER_SECOND)
        self._show(_ways_text(ways))

    def _fail_and_replace(self) -> None:
        # Disks that were restored at the start may still be catching up.
        self._wait_for_rebuild()
        status = self._status()
        if not status["fault_injection"] or status["health"] != "ok":
            why = "fault injection is off" if status["health"] == "ok" else "the array is not whole"
            _say(f"\n4, 5. No disk is failed, since {why}")
            return
        spinning = [disk["id"] for disk in self._disks() if disk["state"] in ("active", "idle")]
        count = min(status["code"]["minimum_distance"] - 1, len(spinning))
        failed = sorted(self._random.sample(spinning, count))
        _say(f"\n4. Writing one more block, then failing disks {', '.join(map(str, failed))}")
        self._put("fresh", 4096)
        self._change("PUT", block_path(self._note_key), json=failed)
        for disk in failed:
            self._change("POST", f"/v1/disks/{disk}/fail")
        self._read_all()
        self._pause(8)
        _say("\n5. Replacing them with blank disks")
        before = self._status()["rebuild"]
        for disk in reversed(failed):
            self._change("POST", f"/v1/disks/{disk}/replace")
            self._wait_for_rebuild()
            self._pause(1)
        self._change("DELETE", block_path(self._note_key))
        after = self._status()["rebuild"]
        read, written = (after[name] - before[name] for name in ("read_bytes", "written_bytes"))
        self._show(f"{size_text(written)} rebuilt from {size_text(read)} read")
        self._pause(8)

    def _summarise(self) -> None:
        status, energy = self._status(), self._client.json("GET", "/v1/energy")
        decodes, verified = status["decodes"], size_text(self._verified_bytes)
        count = max(1, decodes["bp"] + decodes["ml"])
        _say(
            f"\nEvery byte was right: {verified} read and verified.\n"
            f"Energy (modelled): {energy['used_joules'] / 3600:.0f} Wh against "
            f"{energy['baseline_joules'] / 3600:.0f} Wh always on, over "
            f"{energy['elapsed_seconds'] / 60:.0f} simulated minutes: "
            f"{energy['saved_fraction']:.1%} saved.\n"
            f"Decodes: {decodes['bp']} by BP and {decodes['ml']} by ML, at "
            f"{decodes['operations'] / count:.0f} field operations each; "
            f"Reed-Solomon would need {decodes['reed_solomon_operations'] / count:.0f}.\n"
        )

    def _put(self, name: str, size: int) -> None:
        key, data = self._prefix + name, self._random.randbytes(size)
        self._change("PUT", block_path(key), content=data)
        self._blocks[key] = data

    def _change(self, method: str, path: str, **options: Any) -> None:
        """In a thread, so that an interrupt cannot leave it to land after the clearing up."""
        self._changes.submit(self._client.request, method, path, **options).result()

    def _read(self, key: str) -> str:
        try:
            response = self._client.request("GET", block_path(key))
        except RefusedError as error:
            raise ColdspinError(f"{key} could not be read back: {error}") from None
        if response.content != self._blocks[key]:
            raise ColdspinError(f"{key} came back with wrong bytes")
        self._verified_bytes += len(response.content)
        return response.headers["coldspin-read"]

    def _read_all(self) -> None:
        self._show(f"all blocks are intact: {_ways_text(Counter(map(self._read, self._blocks)))}")

    def _status(self) -> Any:
        return self._client.json("GET", "/v1/status")

    def _disks(self) -> Any:
        return self._client.json("GET", "/v1/disks")["disks"]

    def _show(self, text: str) -> None:
        _say(f"   {shelf_line(self._disks())}  {text}")

    def _pause(self, seconds: float) -> None:
        time.sleep(seconds * self._pace)

    def _wait_for_rebuild(self) -> None:
        self._wait(lambda: not self._status()["rebuild"]["running"], _REBUILD_WAIT_SECONDS)

    @staticmethod
    def _wait(condition: Callable[[], object], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.1)


def _ways_text(ways: Counter[str]) -> str:
    return f"{ways['direct']} direct, {ways['decoded']} decoded, {ways['woke']} waited for a disk"


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, flush=True)
