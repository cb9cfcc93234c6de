"""The folder that `cluster init` writes, and that every machine gets a copy of."""

import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, Field, ValidationError
from xxhash import xxh3_128_hexdigest

from coldspin._files import make_folder_durably, replace_durably
from coldspin.cluster._plan import Plan
from coldspin.swift_backend import ClusterError

MANIFEST = "cluster.json"


def new_secret() -> str:
    return secrets.token_hex(20)


class Cluster(BaseModel):
    """What must stay the same from one `init` to the next, and a digest of each file."""

    format: Literal[1] = 1
    plan: Plan
    version: int = 0
    id: str = Field(default_factory=new_secret)
    hash_secret: str = Field(default_factory=new_secret)
    token_secret: str = Field(default_factory=new_secret)
    rsync_secret: str = Field(default_factory=new_secret)
    shelf_token: str = Field(default_factory=new_secret)
    account_keys: dict[str, str] = {}
    # In the order of Swift's policy indexes.
    policies: list[str] = []
    # Each machine is a zone of its own, which is how Swift is told whom to read from.
    zones: dict[str, int] = {}
    # When data was last told to move, in Unix time.
    moved: float = 0
    digests: dict[str, str] = {}
    # Those of the files that an `init` was about to write, until one ends.
    pending: list[str] = []

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            return cls.model_validate_json((folder / MANIFEST).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise ClusterError(
                f"{folder} has no {MANIFEST}: make it with `coldspin cluster init`, "
                "or name the folder with --folder"
            ) from None
        except ValidationError as error:
            problem = error.errors()[0]["msg"]
            raise ClusterError(
                f"{folder / MANIFEST} is damaged or of a later version ({problem}); "
                "every machine has a copy"
            ) from None

    @property
    def stamp(self) -> str:
        """The number alone would not tell apart two changes of the same earlier copy."""
        return (
            f"{self.version}-{xxh3_128_hexdigest(repr(sorted(self.digests.items())).encode())[:6]}"
        )

    def read(self, folder: Path, name: str, *, may_be_pending: bool = False) -> bytes:
        """Never a part of a copy that is under way, nor a file of another version."""
        path = folder / name
        content = path.read_bytes() if path.exists() else b""
        if xxh3_128_hexdigest(content) not in [self.digests[name], *self.pending * may_be_pending]:
            raise ClusterError(
                f"{path} is missing, or not as `coldspin cluster init` wrote it: "
                "copy the whole folder again. Every machine has it"
            )
        return content

    def save(self, folder: Path, files: Mapping[str, bytes]) -> None:
        make_folder_durably(folder)
        folder.chmod(0o700)
        digests = {name: xxh3_128_hexdigest(content) for name, content in files.items()}
        if digests != self.digests:
            before = self.load(folder) if (folder / MANIFEST).exists() else self
            before.pending += digests.values()
            before._save_manifest(folder)
        for name, content in files.items():
            write_if_changed(folder / name, content)
        for name in self.digests.keys() - files.keys():
            (folder / name).unlink(missing_ok=True)
        self.version += digests != self.digests
        self.digests, self.pending = digests, []
        self._save_manifest(folder)

    def _save_manifest(self, folder: Path) -> None:
        write_if_changed(folder / MANIFEST, self.model_dump_json(indent=1).encode())


def write_if_changed(path: Path, content: bytes) -> bool:
    if path.exists() and path.read_bytes() == content:
        return False
    make_folder_durably(path.parent)
    replace_durably(path, content)
    # Most hold secrets, and a copy of the folder keeps these modes.
    path.chmod(0o600)
    return True
