"""GET /coldspin on the object server: what `cluster status` compares. Touches no shelf."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from swift.common.ring import Ring
from swift.common.storage_policy import EC_POLICY, POLICIES
from swift.common.swob import Response
from swift.common.utils import get_logger
from swift.container.backend import ContainerBroker
from xxhash import xxh3_64_hexdigest

from coldspin.swift_backend import _failing, _moments
from coldspin.swift_backend._keeper import Notes
from coldspin.swift_backend._tree import Tree, partitions_in


class Reporter:
    def __init__(self, app: Any, conf: Mapping[str, str]) -> None:
        self._app = app
        self._machine = conf["machine"]
        self._device = Path(conf["devices"], self._machine)
        self._folder = Path(conf["swift_dir"])
        self._trees = [Tree(conf, policy, get_logger(conf)) for policy in POLICIES]
        self._rings = {k: Ring(conf["swift_dir"], ring_name=k) for k in ("account", "container")}

    def __call__(self, environment: dict[str, Any], start_response: Any) -> Any:
        if environment["PATH_INFO"] != "/coldspin":
            return self._app(environment, start_response)
        response = Response(body=json.dumps(self._report()), content_type="application/json")
        return response(environment, start_response)

    def _report(self) -> dict[str, Any]:
        notes = Notes.load(self._device)
        rings = {k: _ring(ring, self._databases(k, ring)) for k, ring in self._rings.items()}
        rings |= {tree.policy.name: _ring(tree.ring, _objects(tree)) for tree in self._trees}
        return {
            "version": (self._folder / "version").read_text(),
            "dead_blocks": len(notes.dead),
            "problem": notes.problem,
            "failing_services": _failing.noted(self._folder),
            "refused_seconds_ago": time.time() - _moments.last(self._device, "write-refused"),
            "waiting_updates": sum(1 for _ in self._device.glob("async_pending*/*/*")),
            "rings": rings,
        }

    def _databases(self, kind: str, ring: Any) -> Iterator[tuple[int, object]]:
        root = self._device / f"{kind}s"
        for partition in partitions_in(str(root)):
            if paths := sorted(root.glob(f"{partition}/*/*/*.db")):
                is_home = self._machine in [n["device"] for n in ring.get_part_nodes(partition)]
                # An account's rows hold counts, on which its replicas need never agree.
                contents = [(path.name, kind == "container" and _rows(path)) for path in paths]
                yield partition, contents if is_home else None


def _rows(path: Path) -> str:
    try:
        return str(ContainerBroker(str(path)).get_replication_info()["hash"])
    except Exception as error:
        return repr(error)


def _objects(tree: Tree) -> Iterator[tuple[int, object]]:
    for partition in tree.partitions():
        hashes = tree.manager.get_hashes(tree.device, str(partition), [], tree.policy)
        places = {n["index"] for n in tree.homes(partition, None) if n["device"] == tree.device}
        is_home = bool(places)
        if hashes and tree.policy.policy_type == EC_POLICY:
            by_fragment = {suffix: each or {} for suffix, each in hashes.items()}
            is_home &= all(each.keys() <= {None, *places} for each in by_fragment.values())
            # What is durable or deleted. The fragments of a refused write never come in step.
            hashes = {suffix: each[None] for suffix, each in by_fragment.items() if None in each}
        if hashes:
            yield partition, sorted(hashes.items()) if is_home else None


def _ring(ring: Any, contents: Iterator[tuple[int, object]]) -> dict[str, Any]:
    """Equal digests mean equal contents. None is for something that belongs elsewhere."""
    digests = {
        partition: each and xxh3_64_hexdigest(repr(each).encode()) for partition, each in contents
    }
    return {"replicas": int(ring.replica_count), "partitions": digests}


def filter_factory(global_conf: Mapping[str, str], **_: str) -> Callable[[Any], Reporter]:
    return lambda app: Reporter(app, global_conf)
