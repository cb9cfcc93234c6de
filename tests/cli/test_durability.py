"""A file outside the array survives a power cut: its bytes, and the names that lead to it."""

import errno
import os
import stat

import pytest

from coldspin._files import replace_durably
from coldspin.cli.config._writing import write_config
from coldspin.cluster._folder import write_if_changed
from tests.cli.running import invoke


@pytest.fixture
def survives(tmp_path, monkeypatch):
    """Whether a file would, going by what each file and folder held when it was last synced."""
    synced, sync = {}, os.fsync

    def held(file):
        status = os.stat(file)
        if stat.S_ISDIR(status.st_mode):
            return {entry.name: entry.inode() for entry in os.scandir(file)}
        return status.st_size

    def noting(handle):
        synced[os.fstat(handle).st_ino] = held(handle)
        sync(handle)

    def survives(path):
        steps = [path, *(each for each in path.parents if tmp_path in each.parents)]
        return synced.get(path.stat().st_ino) == held(path) and all(
            synced.get(each.parent.stat().st_ino, {}).get(each.name) == each.stat().st_ino
            for each in steps
        )

    monkeypatch.setattr(os, "fsync", noting)
    return survives


@pytest.mark.parametrize(
    ("write", "name", "contents"),
    [
        (replace_durably, "file", (b"old", b"newer")),
        (write_if_changed, "a/b/file", (b"old", b"newer")),
        (write_config, "a/b/file", ("old", "newer")),
    ],
)
def test_a_file_survives_once_it_is_written(tmp_path, survives, write, name, contents):
    for content in contents:
        write(tmp_path / name, content)
        assert survives(tmp_path / name)


def test_fetched_files_survive(daemon, tmp_path, survives):
    daemon.put("safe/sub/file", b"data")
    invoke(daemon, "get", "-r", "safe", tmp_path / "new")
    assert survives(tmp_path / "new/sub/file")
    invoke(daemon, "get", "safe/sub/file", tmp_path)
    assert survives(tmp_path / "file")


def test_a_folder_that_cannot_be_synced_is_no_error_but_a_failing_one_is(tmp_path, monkeypatch):
    def refusing_folders(handle):
        if stat.S_ISDIR(os.fstat(handle).st_mode):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refusing_folders)
    number = errno.EINVAL
    replace_durably(tmp_path / "file", b"")
    number = errno.EIO
    with pytest.raises(OSError, match="Input/output error"):
        replace_durably(tmp_path / "file", b"")
