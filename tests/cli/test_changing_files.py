"""A file that changes while it is stored."""

import os

import pytest

from coldspin import ColdspinError
from coldspin.cli.blocks._transfer import upload
from coldspin.cli.client._client import Client
from coldspin.cli.client._key_space import Place

SIZE = 3 << 20


def rewrite(path):
    with path.open("r+b") as file:
        for offset in (0, SIZE - 1):
            os.pwrite(file.fileno(), b"x", offset)


def rewrite_and_keep_the_time(path):
    before = path.stat()
    rewrite(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def grow(path):
    os.truncate(path, SIZE + 1)


def shrink(path):
    os.truncate(path, SIZE - 1)


def replace(path):
    path.with_name("new").write_bytes(b"new")
    path.with_name("new").replace(path)


@pytest.fixture
def put_during(daemon, tmp_path):
    """Makes a change once the first bytes are sent. The size is None for standard input."""

    def put(change, size):
        path, changes = tmp_path / "file", [change]
        daemon.put("key", b"earlier")
        path.write_bytes(bytes(SIZE))
        with Client(daemon.url) as client, path.open("rb") as file:
            upload(Place(client), "key", file, size, {}, lambda _: changes and changes.pop()(path))

    return put


@pytest.mark.parametrize(
    ("change", "size"),
    [
        (rewrite, SIZE),
        (rewrite, None),
        (rewrite_and_keep_the_time, SIZE),
        (grow, SIZE),
        (shrink, SIZE),
    ],
)
def test_a_mix_of_two_contents_is_never_stored(daemon, put_during, change, size):
    with pytest.raises(ColdspinError, match=r"changed .*while it was read"):
        put_during(change, size)
    assert daemon.get("key").content == b"earlier"


@pytest.mark.parametrize(
    ("change", "size", "stored"),
    [(os.utime, SIZE, SIZE), (replace, SIZE, SIZE), (grow, None, SIZE + 1)],
)
def test_a_change_that_leaves_what_was_read_is_no_error(daemon, put_during, change, size, stored):
    put_during(change, size)
    assert daemon.get("key").content == bytes(stored)
