"""One policy's stubs on this machine."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from swift.common.exceptions import DiskFileError
from swift.common.storage_policy import POLICIES
from swift.common.utils import Timestamp, get_partition_for_hash, listdir
from swift.obj.diskfile import get_data_dir, read_metadata

from coldspin.swift_backend import _stubs
from coldspin.swift_backend._blocks import Block


@dataclass(frozen=True, slots=True)
class File:
    """A stub or a tombstone. A stub has no block if its attributes cannot be read."""

    path: str
    is_tombstone: bool
    timestamp: Any
    fragment: int | None
    is_durable: bool
    block: str | None


class Tree:
    def __init__(self, conf: Mapping[str, str], policy: Any, logger: Any) -> None:
        self.policy = policy
        self.manager = policy.get_diskfile_manager(conf, logger)
        self.device = conf["machine"]
        self.ring = POLICIES.get_object_ring(int(policy), conf["swift_dir"])
        self._root = os.path.join(conf["devices"], self.device, get_data_dir(policy))

    def partitions(self) -> list[int]:
        return partitions_in(self._root)

    def partition_of(self, block: Block) -> int:
        return int(get_partition_for_hash(block.name_hash, self.ring.part_power))

    def homes(self, partition: int, fragment: int | None) -> list[dict[str, Any]]:
        """The machines where a copy, or that fragment, belongs."""
        nodes = self.ring.get_part_nodes(partition)
        return [node for node in nodes if fragment in (None, node["index"])]

    def stubs(self, partition: int) -> Iterator[File]:
        folder = os.path.join(self._root, str(partition))
        for suffix in _subfolders(folder):
            for each in _subfolders(suffix):
                yield from (file for file in self._files(each) if file.block)

    def files_beside(self, block: Block) -> list[File]:
        """Those of the same object."""
        name = block.name_hash
        return self._files(os.path.join(self._root, str(self.partition_of(block)), name[-3:], name))

    def is_behind(self, stub: File, block: Block) -> bool:
        """The block has since been committed, or given other metadata."""
        if block.is_durable and not stub.is_durable:
            return True
        if (posted := block.posted) is None:
            return False
        known = _stubs.posted_in(os.path.dirname(stub.path), stub.timestamp)
        newest = Timestamp(known["X-Timestamp"]) if known else stub.timestamp
        return bool(Timestamp(posted["X-Timestamp"]) > newest)

    def drop(self, stub: File) -> None:
        """Swift then copies the object here again."""
        folder = os.path.dirname(stub.path)
        if stub in self._files(folder):
            with suppress(FileNotFoundError):
                os.unlink(stub.path)
            self.manager.invalidate_hash(os.path.dirname(folder))

    def restore(self, block: Block) -> None:
        headers, partition = block.headers, self.partition_of(block)
        file = self.manager.get_diskfile(
            self.device, partition, *block.names, policy=self.policy, frag_index=block.fragment
        )
        with file.create() as writer:
            writer.restore(block)
            if all(stub.block != block.key for stub in self.files_beside(block)):
                writer.put(headers)
            if block.is_durable:
                writer.commit(Timestamp(headers["X-Timestamp"]))
        if posted := block.posted:
            with file.create(extension=".meta") as writer:
                writer.restore(block)
                writer.put(posted)

    def _files(self, folder: str) -> list[File]:
        files = []
        for name in listdir(folder):
            try:
                facts = self.manager.parse_on_disk_filename(name, self.policy)
            except DiskFileError:
                continue
            if facts["ext"] in (".data", ".ts"):
                path, is_tombstone = os.path.join(folder, name), facts["ext"] == ".ts"
                fragment, is_durable = facts.get("frag_index"), facts.get("durable", True)
                block = None if is_tombstone else _block_of(path)
                files.append(
                    File(path, is_tombstone, facts["timestamp"], fragment, is_durable, block)
                )
        return files


def partitions_in(folder: str) -> list[int]:
    return sorted(int(name) for name in listdir(folder) if name.isdecimal())


def _subfolders(folder: str) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return [entry.path for entry in entries if entry.is_dir()]
    except (FileNotFoundError, NotADirectoryError):
        return []


def _block_of(path: str) -> str | None:
    try:
        return str(read_metadata(path)[_stubs.BLOCK])
    except Exception:  # Unpickling damaged bytes can raise anything. The auditor deals with it.
        return None
