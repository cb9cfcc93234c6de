"""The index's database, and the rule that no two blocks share a blob."""

import tracemalloc

import pytest

from coldspin.store import BLOCKS, Edit
from coldspin.store._invariants import BrokenInvariantError
from coldspin.store.catalog import Database, IndexFolder
from tests.store import blocks


@pytest.mark.parametrize(
    "names", [("copy",), ("key", "copy"), ("deleted", "copy", "other copy")], ids=" and ".join
)
def test_a_change_that_would_share_a_blob_is_refused(shelf, names):
    store = shelf.open(code="rs-4-2")
    shelf.put("key", 100)
    parts = store.stat("key").parts
    edits = [Edit(BLOCKS, "key") if n == "deleted" else Edit(BLOCKS, n, parts) for n in names]
    with pytest.raises(BrokenInvariantError):
        store.commit(lambda _: edits)
    assert shelf.stored() == shelf.expected


def test_no_checkpoint_begins_while_a_writer_could_restart_the_log(tmp_path):
    """SQLite restarts a log that is all checkpointed, and loses commits if the two meet."""
    folder, checkpoints = IndexFolder(tmp_path, read_only=False), []
    database = folder.adopt(folder.open_scratch(in_memory=False))
    meanwhile = []

    def commit():
        database.begin()
        database.put_ledger(bytes([len(checkpoints)]))
        database.commit()

    def connect():
        checkpoints.append(None)
        while meanwhile:
            meanwhile.pop()()
        return Database._connect(database)

    database._connect = connect
    commit()
    meanwhile.append(commit)
    assert database.sync()
    database.sync()
    assert len(checkpoints) == 1
    commit()
    database.sync()
    assert len(checkpoints) == 2
    database.close()


def test_a_rebuild_unpacks_one_row_at_a_time(shelf):
    store, metadata = shelf.open(code="rs-4-2"), {"note": "x" * 16_000}
    for number in range(800):
        blocks.put(store, str(number), b"", metadata)
    shelf.close()
    shelf.remove(index=True)
    tracemalloc.start()
    try:
        assert shelf.open().overview().blocks == 800
        assert tracemalloc.get_traced_memory()[1] < 800 * 16_000 / 2
    finally:
        tracemalloc.stop()
