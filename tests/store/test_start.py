"""What the store finds in the disk folders and the index when it starts."""

import json
import shutil

import pytest

from coldspin.codecs import get_code
from coldspin.store._errors import DiskConflictError, OpenError, UnavailableError
from coldspin.store.format._packing import seal, unseal
from tests.files import contents_of, flip
from tests.store import blocks


@pytest.fixture
def filled(shelf):
    shelf.open(code="ldpc-10-5")
    shelf.fill()
    shelf.put("landed", 500)
    shelf.close()
    return shelf


def test_a_normal_start_reads_no_chunk(filled, caplog):
    store = filled.open()
    assert sum(disk.read_bytes for disk in store.array.disks) < 10 * 1000
    assert max(disk.reads for disk in store.array.disks) <= 4
    assert not caplog.records
    assert filled.stored() == filled.expected


def test_swapped_disks_are_known_by_their_labels(filled, caplog):
    filled.folder(1).rename(filled.folder(99))
    filled.folder(7).rename(filled.folder(1))
    filled.folder(99).rename(filled.folder(7))
    filled.folder(2).rename(filled.root / "disks" / "spare")
    store = filled.open()
    assert "disk 7 is in" in caplog.text
    assert not store.power.failed()
    assert filled.stored() == filled.expected
    assert not store.tallies["client"].decodes


def test_a_clone_is_named_and_left_alone(filled, caplog):
    filled.remove([4])
    shutil.copytree(filled.folder(3), filled.folder(4))
    before = contents_of(filled.folder(4))
    store = filled.open()
    filled.fill()
    assert "04 is a clone of disk 3" in caplog.text
    assert store.power.failed() == {4}
    with pytest.raises(DiskConflictError, match="holds another disk"):
        store.replace(4)
    assert filled.stored() == filled.expected
    assert contents_of(filled.folder(4)) == before


def test_a_foreign_disk_is_named_and_left_alone(filled, other_shelf, caplog):
    other_shelf.open(code="ldpc-10-5")
    other_shelf.fill(3)
    other_shelf.close()
    filled.remove([0])
    shutil.copytree(other_shelf.folder(0), filled.folder(0))
    store = filled.open()
    filled.fill()
    assert "00 belongs to another array" in caplog.text
    with pytest.raises(DiskConflictError, match="holds another disk"):
        store.restore(0)
    assert filled.stored() == filled.expected
    assert contents_of(filled.folder(0)) == contents_of(other_shelf.folder(0))


def test_a_blank_or_missing_folder_is_not_written_until_it_is_replaced(filled, caplog):
    filled.remove([0, 1])
    filled.folder(0).mkdir()
    store = filled.open()
    filled.fill()
    store.start_scrub()
    filled.work()
    assert "00 is blank" in caplog.text
    assert "01 is missing" in caplog.text
    assert not list(filled.folder(0).iterdir())
    assert not filled.folder(1).exists()
    store.replace(0)
    store.replace(1)
    filled.work()
    assert not store.power.failed()
    assert filled.stored() == filled.expected


def test_the_mount_point_of_a_vanished_disk_is_never_written(filled):
    store = filled.open()
    for path in [path for path in filled.folder(0).rglob("*") if path.is_file()]:
        path.unlink()
    filled.fill()
    store.start_scrub()
    filled.work()
    assert store.power.failed() == {0}
    assert not contents_of(filled.folder(0))
    assert filled.stored() == filled.expected


@pytest.mark.parametrize("loses_index", [False, True])
def test_a_stale_disk_is_caught_up_and_brings_no_deleted_block_back(filled, loses_index, caplog):
    shutil.copytree(filled.folder(0), filled.root / "old")
    filled.open()
    filled.delete("landed")
    filled.delete("block 3")
    filled.fill(2)
    filled.store.flush()
    filled.close()
    current = contents_of(filled.folder(0) / "chunks")
    filled.remove([0], index=loses_index)
    (filled.root / "old").rename(filled.folder(0))
    filled.open()
    assert "disk 0 is stale" in caplog.text
    assert filled.stored() == filled.expected
    filled.work()
    assert contents_of(filled.folder(0) / "chunks") == current


@pytest.mark.parametrize("names", [["label"], ["label", "ledger"]])
def test_a_corrupt_label_is_repaired(filled, names, caplog):
    label = (filled.folder(2) / "label").read_bytes()
    for name in names:
        flip(filled.folder(2) / name, 40)
    assert not filled.open().power.failed()
    assert "disk 2 had a corrupt label" in caplog.text
    assert (filled.folder(2) / "label").read_bytes() == label


@pytest.mark.parametrize(
    "harm",
    [
        lambda index: flip(index / "index.sqlite", -50),
        lambda index: flip(index / "digest", -5),
        lambda index: (index / "index.sqlite").write_bytes(b"not a database" * 1000),
        lambda index: (index / "index.sqlite").write_bytes(b""),
        shutil.rmtree,
    ],
)
def test_a_lost_or_corrupt_index_is_rebuilt(filled, harm, caplog):
    harm(filled.root / "index")
    filled.open()
    assert "rebuilding the index" in caplog.text
    assert filled.stored() == filled.expected


def test_an_old_copy_of_the_index_is_not_trusted(filled):
    shutil.copytree(filled.root / "index", filled.root / "old")
    filled.open()
    filled.delete("block 0")
    filled.put("new", 10)
    filled.close()
    filled.remove(index=True)
    (filled.root / "old").rename(filled.root / "index")
    filled.open()
    assert filled.stored() == filled.expected


def test_an_index_that_fails_while_running_is_rebuilt(filled):
    store = filled.open()
    with store.engine.catalog.index() as index:
        index.database.connection.execute("DROP TABLE extents")
    # It is on the disks before the index fails, so it counts.
    filled.put("landed", 7)
    with pytest.raises(UnavailableError, match="the index failed"):
        store.stat("landed")
    store.maintain()
    assert filled.stored() == filled.expected


def test_metadata_comes_back_with_the_index(filled):
    blocks.put(filled.open(), "tagged", b"x", {"colour": "blå"})
    record = filled.store.stat("tagged")
    filled.store.flush()
    filled.close()
    filled.remove(index=True)
    assert filled.open().stat("tagged") == record
    assert record.metadata == {"colour": "blå"}


def test_no_new_array_is_made_over_unmounted_disks(filled):
    filled.remove(range(10))
    with pytest.raises(OpenError, match="no disk with a label"):
        filled.open()
    assert not list((filled.root / "disks").iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"code": "rs-10-5"}, "uses ldpc-10-5, not rs-10-5"),
        ({"layout": "packed"}, "has the spread layout"),
    ],
)
def test_other_settings_than_the_arrays_change_nothing(filled, options, cause):
    before = contents_of(filled.root)
    with pytest.raises(OpenError, match=cause):
        filled.open(**options)
    assert contents_of(filled.root) == before


def test_the_disk_size_is_remembered_and_can_change_but_not_below_the_data(shelf):
    shelf.open(code="rs-4-2", disk_bytes=8 << 20)
    shelf.put("big", 3 << 20)
    shelf.close()
    with pytest.raises(OpenError, match="too many for a disk size"):
        shelf.open(disk_bytes=1 << 20)
    assert shelf.open().engine.catalog.placement.smallest_bytes == 8 << 20
    shelf.close()
    shelf.open(disk_bytes=32 << 20)
    shelf.put("bigger", 20 << 20)
    assert shelf.stored() == shelf.expected


def test_a_newer_format_is_refused(filled):
    path = filled.folder(0) / "label"
    label = json.loads(unseal(path.read_bytes())) | {"format": 3}
    path.write_bytes(seal(json.dumps(label).encode()))
    with pytest.raises(OpenError, match="format 3"):
        filled.open()


def test_a_code_file_is_verified(shelf, tmp_path):
    path = tmp_path / "code.json"
    description = get_code("ldpc-10-5").to_dict() | {"name": "mine"}
    path.write_text(json.dumps(description | {"minimum_distance": 6}))
    with pytest.raises(OpenError, match="states distance 6, but has 5"):
        shelf.open(code=str(path))
    with pytest.raises(OpenError, match=r"needs GF\(256\)"):
        shelf.open(code="ldpc-10-5-gf8")
    assert not contents_of(shelf.root)
    path.write_text(json.dumps(description | {"minimum_distance": None}))
    assert shelf.open(code=str(path)).array.roster.distance == 5


@pytest.mark.long_after(3)
@pytest.mark.parametrize("code", ["rs-2-1", "rs-3-2", "rs-9-1", "rs-256-255", "rs-256-128"])
def test_the_smallest_and_largest_shapes_work(shelf, code):
    distance = shelf.open(code=code, disk_bytes=4 << 20).array.roster.distance
    shelf.fill(2, 100_000)
    shelf.put("landed", 100)
    shelf.close()
    shelf.remove(range(distance - 1), index=True)
    shelf.open()
    assert shelf.stored() == shelf.expected


@pytest.mark.parametrize("keeps_folder", [False, True])
def test_a_disk_that_lost_its_chunks_is_not_taken_for_whole(filled, keeps_folder):
    oldest = filled.chunks(0)[0]
    shutil.rmtree(filled.folder(0) / "chunks")
    if keeps_folder:
        (filled.folder(0) / "chunks").mkdir()
    assert filled.open().diagnose().health == "rebuilding"
    filled.work()
    assert oldest.exists()
    assert filled.store.check().damaged_chunks == 0


def test_the_index_of_another_array_is_no_witness(filled, other_shelf):
    other_shelf.open(code="ldpc-10-5")
    for key in ("landed", "block 1", "foreign"):
        other_shelf.put(key, 100)
        other_shelf.seal()
    other_shelf.put("landed", 100)
    other_shelf.close()
    filled.remove(index=True)
    shutil.copytree(other_shelf.root / "index", filled.root / "index")
    assert filled.open().diagnose().health == "ok"
    assert filled.stored() == filled.expected


@pytest.mark.parametrize(
    "harm",
    [
        "UPDATE extents SET blob = blob + 1000 WHERE blob = (SELECT max(blob) FROM extents)",
        "UPDATE records SET state = 2 WHERE key = CAST('landed' AS BLOB)",
        "UPDATE records SET segment = segment + 1 WHERE key = CAST('landed' AS BLOB)",
    ],
)
def test_a_scrub_finds_a_row_of_the_index_that_no_lookup_does(filled, harm, caplog):
    store = filled.open()
    with store.engine.catalog.index() as index:
        index.database.connection.execute(harm)
    store.start_scrub()
    filled.work()
    store.maintain()
    assert "fails its checksum" in caplog.text
    assert filled.stored() == filled.expected


def test_the_disk_size_must_leave_room_to_compact_the_longest_stripe(shelf):
    shelf.open(code="rs-6-4")
    shelf.fill(5, 2 << 20)
    shelf.close()
    with pytest.raises(OpenError, match="more to compact"):
        shelf.open(disk_bytes=4 << 20)


def test_an_index_that_cannot_be_written_is_kept_in_memory_with_a_warning(filled):
    filled.remove(index=True)
    (filled.root / "index").touch()
    assert "kept in memory" in filled.open().diagnose().warnings[0]
    assert filled.stored() == filled.expected
