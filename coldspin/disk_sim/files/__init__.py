"""Real file I/O on a disk's folder, through workers that can be given up if they hang."""

from coldspin.disk_sim.files._bay import Bay
from coldspin.disk_sim.files._disk import (
    Disk,
    DiskFullError,
    Files,
    FileTakenError,
    Power,
    UnreadableFileError,
)
from coldspin.disk_sim.files._lane import Job, without_frames
from coldspin.disk_sim.files._peeker import Peek, Peeker, Piece
from coldspin.disk_sim.files._volume import (
    NO_RESOURCES,
    Bytes,
    FolderVolume,
    FreeSpace,
    Span,
    Volume,
)

__all__ = [
    "NO_RESOURCES",
    "Bay",
    "Bytes",
    "Disk",
    "DiskFullError",
    "FileTakenError",
    "Files",
    "FolderVolume",
    "FreeSpace",
    "Job",
    "Peek",
    "Peeker",
    "Piece",
    "Power",
    "Span",
    "UnreadableFileError",
    "Volume",
    "without_frames",
]
