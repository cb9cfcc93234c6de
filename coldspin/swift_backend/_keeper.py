"""Keeping a shelf and its stubs in step: restoring stubs, and sweeping dead blocks."""

import fcntl
import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import msgspec
from swift.common.concurrency import GreenPool
from swift.common.storage_policy import POLICIES
from swift.common.utils import readconf

from coldspin._files import make_folder_durably, replace_durably
from coldspin.swift_backend import _blocks, _databases, _moments
from coldspin.swift_backend._blocks import Block
from coldspin.swift_backend._diskfile import ShelfManager
from coldspin.swift_backend._errors import ClusterError
from coldspin.swift_backend._marks import OWN_FOLDER, Marks
from coldspin.swift_backend._shelf import Shelf
from coldspin.swift_backend._survey import Judged, Survey, Verdict
from coldspin.swift_backend._tree import File, Tree

log = logging.getLogger("coldspin")

# Well within the week for which other machines keep tombstones, as a system disk may be lost.
_MAX_WAIT_SECONDS = 24 * 3600

_OWNER_KEY = "owner"
_UNREADABLE = "the shelf cannot read it"
_BATCH = 1000
_RESTORERS = 16
_CROWDED_SHARE = 0.1


class Notes(msgspec.Struct):
    """What the last survey found. `dead` says since when each block has been known as dead."""

    array_id: str = ""
    dead: dict[str, float] = {}
    problem: str | None = None

    @classmethod
    def load(cls, device_path: Path) -> Self:
        try:
            return msgspec.json.decode(_notes_path(device_path).read_bytes(), type=cls)
        except (FileNotFoundError, msgspec.MsgspecError):
            return cls()


@dataclass
class Outcome:
    blocks: int = 0
    without_stub: int = 0
    without_block: int = 0
    swept: int = 0
    dead: int = 0


class Keeper:
    def __init__(self, conf: Mapping[str, str], logger: Any) -> None:
        self.shelf = Shelf(conf)
        self.pause_seconds = float(conf["interval"])
        self._sweep_seconds = float(conf["sweep_seconds"])
        self._owner = {"cluster": conf["cluster_id"], "machine": conf["machine"]}
        self._device = Path(conf["devices"], conf["machine"])
        # While the node was down, the shelf or the stubs may have been put back from a backup.
        self._surveyed = -math.inf
        self._marks = Marks(str(self._device))
        trees = (Tree(conf, policy, logger) for policy in POLICIES)
        self._trees = {int(t.policy): t for t in trees if isinstance(t.manager, ShelfManager)}

    @classmethod
    def of(cls, folder: Path) -> Self:
        return cls(readconf(str(folder / "object-server.conf"), "keeper"), log)

    def prepare(self) -> None:
        """Before Swift starts, which would have all that lacks a stub sent again."""
        with self._notes() as notes:
            self._claim_shelf()
            # A backup may have caught the mark of a write that went on to be acknowledged.
            self._marks.forget_failures(math.inf)
            if notes.array_id != self.shelf.status()["array_id"]:
                self._survey(notes, mends=True)
            _databases.renew_ids(self._device)

    def step(self) -> None:
        with self._notes() as notes:
            status = self.shelf.status()
            began = _moments.last(self._device, "survey-began")
            if (
                notes.array_id != status["array_id"]
                or time.monotonic() - self._surveyed >= self._sweep_seconds
                or began < _moments.last(self._device, "block-missed")
            ):
                self._survey(notes, mends=True)
                status = self.shelf.status()
            # A delete is a write, and needs as many disks.
            spinning = status["disk_states"]["active"] + status["disk_states"]["idle"]
            if (
                spinning >= status["code"]["minimum_distance"]
                or status["free_bytes"] < _CROWDED_SHARE * status["capacity_bytes"]
                or any(_age(since) >= _MAX_WAIT_SECONDS for since in notes.dead.values())
            ):
                self._delete(notes, self._sweep_seconds)

    def rebuild(self) -> Outcome:
        with self._notes() as notes:
            return self._survey(notes, mends=True)

    def sweep(self, grace_seconds: float | None) -> Outcome:
        with self._notes() as notes:
            found = self._survey(notes, mends=False)
            if found.without_stub or found.without_block:
                raise ClusterError(
                    f"nothing was swept, since the stubs in {self._device} are blank, old or not "
                    f"this shelf's: {found.without_stub} of its {found.blocks} blocks have no "
                    f"stub, and {found.without_block} stubs have no block. "
                    "`coldspin cluster rebuild` mends that"
                )
            grace = self._sweep_seconds if grace_seconds is None else grace_seconds
            found.swept = self._delete(notes, grace)
            found.dead = len(notes.dead)
            return found

    def mark_lost_blocks(self) -> None:
        """Their stubs then go, and Swift copies the objects anew. Reads the whole shelf."""
        with self._notes():
            self._claim_shelf()
            lost = self.shelf.lost_keys()
            for block in filter(None, map(Block.of, self.shelf.blocks(""))):
                wanted = _UNREADABLE if block.key in lost else None
                if block.metadata.get(_blocks.DAMAGED) == (None if wanted else _UNREADABLE):
                    self.shelf.change_metadata(block.key, {_blocks.DAMAGED: wanted})

    def _claim_shelf(self) -> None:
        owner = self.shelf.metadata(_OWNER_KEY)
        if owner is None:
            with closing(self.shelf.upload(_OWNER_KEY, 0)) as upload:
                upload.finish(self._owner)
        elif owner != self._owner:
            whose = "another" if owner.get("cluster") != self._owner["cluster"] else "this"
            raise ClusterError(
                f"the shelf belongs to the machine {owner.get('machine')} of {whose} cluster, "
                f"not to {self._owner['machine']} of this one. Nothing on it is changed"
            )

    def _survey(self, notes: Notes, *, mends: bool) -> Outcome:
        started, status = time.time(), self.shelf.status()
        if status["health"] == "salvage":
            raise ClusterError("the shelf is in salvage mode, so its listing may be incomplete")
        self._claim_shelf()
        found, dead = Outcome(), {}

        def to_restore(tree: Tree) -> Iterator[Block]:
            for finding in Survey(tree, self.shelf, self._marks, notes.dead).findings():
                match finding:
                    case File():
                        found.without_block += 1
                        if mends:
                            tree.drop(finding)
                    case Judged(block, Verdict.DEAD):
                        dead[block.key] = notes.dead.get(block.key, time.time())
                    case Judged(block, Verdict.LACKS_STUB):
                        found.without_stub += 1
                        if mends:
                            yield block
                found.blocks += isinstance(finding, Judged)

        for tree in self._trees.values():
            _restore(tree, to_restore(tree))
        found.dead = len(dead)
        if found.without_stub or found.without_block:
            if not mends:
                return found
            log.warning(
                "restored %d stubs from the shelf, and dropped %d whose blocks it lacks",
                found.without_stub,
                found.without_block,
            )
        notes.array_id, notes.dead = status["array_id"], dead
        self._save(notes)
        _moments.note(self._device, "survey-began", started)
        self._surveyed = time.monotonic()
        self._marks.forget_failures(started)
        return found

    def _delete(self, notes: Notes, grace_seconds: float) -> int:
        due = [key for key, since in notes.dead.items() if _age(since) >= grace_seconds]
        for first in range(0, len(due), _BATCH):
            batch = due[first : first + _BATCH]
            self.shelf.delete([key for key in batch if not self._is_named(key)])
            for key in batch:
                del notes.dead[key]
        if due:
            log.info("swept %d dead blocks", len(due))
            self._save(notes)
        return len(due)

    def _is_named(self, key: str) -> bool:
        """Asked once more, as stubs may have been put back from a backup since the survey."""
        policy, name_hash, _ = key.split("/")
        files = self._trees[int(policy)].files_beside(Block(key, name_hash, 0, {}))
        return any(file.block == key for file in files)

    @contextmanager
    def _notes(self) -> Iterator[Notes]:
        """The operator's commands take turns with the service."""
        path = _notes_path(self._device)
        make_folder_durably(path.parent)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            notes = Notes.load(self._device)
            before, notes.problem = notes.problem, None
            try:
                yield notes
            except Exception as error:
                notes.problem = str(error)
                raise
            finally:
                if notes.problem != before:
                    self._save(notes)

    def _save(self, notes: Notes) -> None:
        replace_durably(_notes_path(self._device), msgspec.json.encode(notes))


def _restore(tree: Tree, blocks: Iterator[Block]) -> None:
    """Several at once, so that they share the system disk's syncs."""
    pool = GreenPool(_RESTORERS)
    errors: list[Exception] = []

    def restore(block: Block) -> None:
        try:
            tree.restore(block)
        except Exception as error:
            errors[:] = [ClusterError(f"the stub of {block.key} cannot be restored: {error!r}")]

    try:
        for block in blocks:
            pool.spawn_n(restore, block)
    finally:
        pool.waitall()
    if errors:
        raise errors[0]


def _notes_path(device_path: Path) -> Path:
    return device_path / OWN_FOLDER / "keeper.json"


def _age(moment: float) -> float:
    """A clock that was set back must not stop the work."""
    return abs(time.time() - moment)
