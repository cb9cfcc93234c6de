"""Comparing a shelf with its stubs. Touches no disk of any shelf.

A missing stub proves nothing, since the system disk may be what lost it. A block is dead only if
something says so: a tombstone, a newer version, a failed write, or the machines that it moved to.
"""

import heapq
import json
import time
from collections.abc import Container, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import groupby
from operator import itemgetter
from typing import Any

from swift.common.direct_client import ClientException, direct_head_object
from swift.common.exceptions import Timeout
from swift.common.storage_policy import EC_POLICY
from swift.common.utils import Timestamp

from coldspin.swift_backend import _blocks
from coldspin.swift_backend._blocks import Block
from coldspin.swift_backend._marks import Marks
from coldspin.swift_backend._shelf import Shelf
from coldspin.swift_backend._tree import File, Tree


class Verdict(Enum):
    KEEP = auto()
    DEAD = auto()
    LACKS_STUB = auto()


@dataclass(frozen=True, slots=True)
class Judged:
    block: Block
    verdict: Verdict


class Survey:
    def __init__(self, tree: Tree, shelf: Shelf, marks: Marks, dead: Container[str]) -> None:
        self._tree = tree
        self._shelf = shelf
        self._marks = marks
        self._dead = dead
        self._silent: set[str] = set()

    def findings(self) -> Iterator[Judged | File]:
        """Each block, and each stub whose block is gone or damaged. Such stubs come first."""
        for partition, blocks in self._by_partition():
            sound = {block.key for block in blocks if _blocks.DAMAGED not in block.metadata}
            stubs = {stub.block: stub for stub in self._tree.stubs(partition)}
            for key, stub in stubs.items():
                if key not in sound and not self._is_sound(stub):
                    yield stub
            for block in blocks:
                if block.key not in stubs:
                    yield Judged(block, self._judge(block))
                elif block.key in sound and self._tree.is_behind(stubs[block.key], block):
                    yield Judged(block, Verdict.LACKS_STUB)
                else:
                    yield Judged(block, Verdict.KEEP)

    def _by_partition(self) -> Iterator[tuple[int, list[Block]]]:
        """Keys sort by hash, and so by partition."""
        tree = self._tree
        blocks = filter(None, map(Block.of, self._shelf.blocks(f"{int(tree.policy)}/")))
        listed: Iterator[tuple[int, Block | None]] = ((tree.partition_of(b), b) for b in blocks)
        folders = ((partition, None) for partition in tree.partitions())
        merged = heapq.merge(listed, folders, key=itemgetter(0))
        for partition, group in groupby(merged, itemgetter(0)):
            yield partition, [block for _, block in group if block]

    def _judge(self, block: Block) -> Verdict:
        if (block.fragment is None) == (self._tree.policy.policy_type == EC_POLICY):
            # The policy's number means another here. A fragment must never pass for an object.
            return Verdict.KEEP
        # In this order, since a writer makes the stub before it removes its mark.
        mark = self._marks.state(block.key)
        files = self._tree.files_beside(block)
        timestamp = Timestamp(block.metadata[_blocks.TIMESTAMP])
        twins = [f for f in files if (f.timestamp, f.fragment) == (timestamp, block.fragment)]
        if mark == "writing" or any(
            not twin.is_tombstone and twin.block in (block.key, None) for twin in twins
        ):
            return Verdict.KEEP
        newer = [file for file in files if file.is_durable and file.timestamp > timestamp]
        is_abandoned = time.time() - float(timestamp) > self._tree.manager.reclaim_age
        if (
            block.key in self._dead
            or mark == "failed"
            or any(file.is_tombstone and file.timestamp >= timestamp for file in files)
            or any(map(self._is_sound, twins + newer))
            or (is_abandoned and not block.is_durable)
            or self._has_moved(block, timestamp)
        ):
            return Verdict.DEAD
        return Verdict.KEEP if _blocks.DAMAGED in block.metadata else Verdict.LACKS_STUB

    def _is_sound(self, stub: File) -> bool:
        metadata = self._shelf.metadata(stub.block) if stub.block else None
        return metadata is not None and _blocks.DAMAGED not in metadata

    def _has_moved(self, block: Block, timestamp: Any) -> bool:
        """It belongs elsewhere, and is there or outdated there."""
        partition = self._tree.partition_of(block)
        homes = self._tree.homes(partition, block.fragment)
        if not homes or any(home["device"] in (self._tree.device, *self._silent) for home in homes):
            return False
        return all(self._vouches(home, partition, block, timestamp) for home in homes)

    def _vouches(self, home: dict[str, Any], partition: int, block: Block, timestamp: Any) -> bool:
        asked = {
            "X-Backend-Storage-Policy-Index": str(int(self._tree.policy)),
            # So that expired objects and fragments that are not durable count too.
            "X-Backend-Replication": "true",
            "X-Backend-Fragment-Preferences": "[]",
        }
        try:
            answer = direct_head_object(home, partition, *block.names, headers=asked)
        except ClientException as error:
            deleted = error.http_status == 404 and error.http_headers.get("X-Backend-Timestamp")
            return bool(deleted and Timestamp(deleted) >= timestamp)
        except (Exception, Timeout):
            self._silent.add(home["device"])
            return False
        durable = Timestamp(answer.get("X-Backend-Durable-Timestamp") or 0)
        if block.fragment is None or durable > timestamp:
            return bool(durable >= timestamp)
        fragments = json.loads(answer.get("X-Backend-Fragments") or "{}")
        is_as_durable = durable == timestamp or not block.is_durable
        return is_as_durable and block.fragment in fragments.get(timestamp.internal, ())
