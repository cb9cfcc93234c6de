import asyncio
import threading

import pytest

from coldspin.disk_sim.files._volume import FolderVolume
from coldspin.service.settings._settings import Settings
from coldspin.service.storage._async_store import AsyncStore
from coldspin.service.storage._data_folder import Folders
from tests.daemon import PATIENCE_SECONDS
from tests.store.blocks import setting


@pytest.fixture
def blocks(tmp_path):
    with Folders(Settings(data=tmp_path, code="rs-4-2")).open_store() as store:
        blocks = AsyncStore(store, max_requests=8, access_log=None)
        with blocks.running(time_scale=1):
            yield blocks


async def put(blocks, key, data):
    async def body():
        yield data

    with blocks.store.upload() as upload:
        await blocks.receive(upload, body())
        await blocks.commit(setting(key, upload), upload)


@pytest.mark.parametrize("size", [100, 5 << 20])
async def test_the_loop_runs_while_a_disk_hangs_and_a_cancelled_put_is_whole_or_absent(
    blocks, monkeypatch, size
):
    is_hanging, may_go_on, sync = threading.Event(), threading.Event(), FolderVolume.sync

    def hanging_sync(volume, handle):
        is_hanging.set()
        if not may_go_on.wait(PATIENCE_SECONDS):
            raise AssertionError("the event loop was blocked")
        sync(volume, handle)

    monkeypatch.setattr(FolderVolume, "sync", hanging_sync)
    writing = asyncio.create_task(put(blocks, "cancelled", bytes(size)))
    assert await asyncio.to_thread(is_hanging.wait, PATIENCE_SECONDS)
    assert await blocks.run(blocks.store.stat, "cancelled") is None
    writing.cancel()
    await asyncio.wait([writing])
    may_go_on.set()
    await put(blocks, "next", b"data")
    record = await blocks.run(blocks.store.stat, "cancelled")
    # The small one had reached its commit; the large one had not.
    assert (record and record.size) == (size if size == 100 else None)
