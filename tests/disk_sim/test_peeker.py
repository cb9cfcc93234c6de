import os
import threading

import pytest

from coldspin.disk_sim.files._peeker import Peeker
from coldspin.disk_sim.files._volume import FolderVolume
from coldspin.disk_sim.runtime._threads import SystemThreads
from tests.daemon import PATIENCE_SECONDS, wait_until


class GatedVolume(FolderVolume):
    """Not every file system can read without waiting, so this one reads as usual."""

    def __init__(self, folder):
        super().__init__(folder)
        self.gate = threading.Event()
        self.gate.set()
        self.calls = 0

    def read(self, path, spans, *, cached=False):
        self.calls += 1
        self.gate.wait(PATIENCE_SECONDS)
        return super().read(path, spans)


@pytest.fixture
def peeker():
    peeker = Peeker(SystemThreads())
    yield peeker
    peeker.close()


def texts(peek, seconds=PATIENCE_SECONDS):
    return [b"".join(parts) for parts in peek.result(seconds)]


def test_a_piece_that_is_absent_or_short_spoils_no_other(tmp_path, peeker):
    (tmp_path / "file").write_bytes(b"0123456789")
    volume = GatedVolume(tmp_path)
    spans = [("absent", [(0, 1)]), ("file", [(8, 3)]), ("file", [(1, 2), (7, 3)])]
    assert texts(peeker.begin([(volume, *each) for each in spans])) == [b"", b"", b"12789"]


def test_a_disk_that_hangs_takes_one_worker_and_is_asked_again_once_it_answers(tmp_path, peeker):
    (tmp_path / "file").write_bytes(data := os.urandom(100))
    hung, sound = GatedVolume(tmp_path), GatedVolume(tmp_path)
    on_hung, on_sound = ((volume, "file", [(0, 100)]) for volume in (hung, sound))
    hung.gate.clear()
    first = peeker.begin([on_sound, on_hung, on_sound])
    wait_until(lambda: hung.calls, "the call that hangs")
    assert texts(first, 0) == [data, b"", b""]
    for _ in range(20):
        assert texts(peeker.begin([on_hung])) == [b""]
    assert texts(peeker.begin([on_sound])) == [data]
    assert hung.calls == 1
    hung.gate.set()
    wait_until(lambda: texts(peeker.begin([on_hung])) == [data], "the disk to be asked again")
    assert sound.calls == 2
