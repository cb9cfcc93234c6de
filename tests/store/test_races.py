"""Calls that overlap or fail half way, each brought about at a chosen disk call."""

import errno
import gc
import tracemalloc
from contextlib import suppress
from functools import partial
from itertools import count
from random import Random
from unittest.mock import patch

import pytest

from coldspin.store import Store
from coldspin.store._errors import (
    ArrayFullError,
    DiskConflictError,
    UnavailableError,
)
from coldspin.store._invariants import BrokenInvariantError
from coldspin.store._options import Options
from coldspin.store.format import chunk_path
from coldspin.store.writing import FileWriter
from tests.simulation.machine import Glitch, Machine
from tests.simulation.scheduler import Crash
from tests.simulation.volume import File
from tests.store import blocks


class Bench:
    """A store on disks in memory, and what it should hold."""

    def __init__(
        self, code="rs-6-4", layout="spread", disk_bytes=1 << 20, index_folder=None, **options
    ):
        self.random = Random(0)
        self.machine = Machine(Random(0), index_folder)
        self.options = Options(code, layout, disk_bytes, **options)
        self.expected = {}
        self.restart()

    def restart(self):
        self.store = Store(self.options, self.machine.environment())
        return self.store

    def put(self, key, size):
        blocks.put(self.store, key, data := self.random.randbytes(size))
        self.expected[key] = data

    def delete(self, key):
        blocks.delete(self.store, key)
        del self.expected[key]

    def fill(self, share, sizes):
        goal = share * self.store.engine.catalog.placement.capacity_bytes()
        with suppress(ArrayFullError):
            while sum(map(len, self.expected.values())) < goal:
                self.put(self.random.randbytes(8).hex(), self.random.choice(sizes))
        return sum(map(len, self.expected.values())) * share / goal

    def stored(self):
        return {key: blocks.get(self.store, key) for key in blocks.keys(self.store)}

    def chunk_counts(self):
        return [len(volume.chunks()) for volume in self.machine.volumes]

    def rest(self):
        self.machine.scheduler.sleep(601)
        self.store.watch()
        blocks.finish_background_work(self.store)
        return self.store.diagnose().health

    def overlap(self, first, second, *, at_call):
        """Hold up `first` in its disk call of that number while `second` runs, if it can."""
        scheduler, calls, reached = self.machine.scheduler, count(), self.machine.scheduler.bell()

        def on_access(_):
            if next(calls) == at_call:
                reached.ring()
                scheduler.sleep(1)

        self.machine.on_access = on_access
        scheduler.together([first, lambda: reached.wait(60) and second()])
        self.machine.on_access = lambda _: None
        return next(calls) > at_call


def test_no_id_is_used_again_after_every_ledger_is_lost():
    bench = Bench("rs-8-6")
    bench.fill(0.03, [4096])
    for volume in bench.machine.volumes:
        volume.files["ledger"].data = b"corrupt"
    bench.restart().accept_loss()
    for key in list(bench.expected)[20:]:
        bench.put(key, 4096)
    assert bench.stored() == bench.expected
    bench.restart()
    assert bench.stored() == bench.expected


def test_a_write_that_was_refused_with_no_ledger_to_say_so_is_no_loss(tmp_path):
    """The index's last ledger never reached the disks, so they have not lost it."""
    bench = Bench(index_folder=tmp_path / "index")
    bench.put("kept", 100)
    bench.store.engine.writer.open_stripes.close_all()
    volumes = bench.machine.volumes

    def turn_read_only(_):
        if sum(len(volume.chunks()) for volume in volumes) == 5:
            for volume in volumes:
                volume.is_read_only = True

    bench.machine.on_access = turn_read_only
    with pytest.raises(UnavailableError):
        bench.put("refused", 100)
    bench.store.engine.catalog.close("the index failed")
    bench.store.engine.catalog.is_corrupt = True
    blocks.finish_background_work(bench.store)
    assert not bench.store.engine.salvage_reason
    assert blocks.get(bench.store, "kept") == bench.expected["kept"]


def test_a_stored_file_is_never_overwritten():
    bench = Bench()
    ids = bench.store.engine.catalog.ids
    for volume in bench.machine.volumes:
        volume.files[chunk_path(ids.next_stripe)] = File(b"unknown to the catalog", is_synced=True)
    before = [volume.chunks() for volume in bench.machine.volumes]
    with pytest.raises(UnavailableError, match="already holds"):
        bench.put("first", 100)
    assert [volume.chunks() for volume in bench.machine.volumes] == before
    bench.put("first", 100)
    bench.store.engine.writer.open_stripes.close_all()
    ids.next_stripe -= 1
    with pytest.raises(BrokenInvariantError, match="invariant 1"):
        bench.put("second", 100)
    assert bench.stored() == bench.expected


@pytest.mark.long_after(1)
@pytest.mark.parametrize("is_cut_short", [False, True])
def test_settled_blocks_outlive_the_ledgers_even_if_accepting_the_loss_is_cut_short(is_cut_short):
    for fuse in range(0, 80, 7) if is_cut_short else [None]:
        bench = Bench(layout="packed")
        bench.fill(0.6, [300_000])
        bench.store.flush()
        for volume in bench.machine.volumes:
            del volume.files["ledger"]
        bench.machine.volumes[0].files.clear()
        bench.restart()
        bench.machine.fuse = fuse
        with suppress(Crash):
            bench.store.accept_loss()
        bench.restart().accept_loss()
        assert bench.stored() == bench.expected


def test_the_ledgers_stand_in_for_lost_labels():
    bench = Bench()
    bench.put("key", 1000)
    labels = [volume.files.pop("label").data for volume in bench.machine.volumes]
    bench.restart()
    assert bench.stored() == bench.expected
    assert [volume.files["label"].data for volume in bench.machine.volumes] == labels


def test_a_key_deleted_while_settling_runs_short_of_room_stays_deleted():
    bench = Bench(layout="packed")
    bench.fill(0.7, [12_000, 20_000, 30_000])
    bench.fill(0.75, [1000, 2000])
    mover, scheduler = bench.store.engine.maintenance.mover, bench.machine.scheduler

    def delete_what_was_copied():
        for record in list(mover._batch.contents.records):
            if record.key in bench.expected:
                bench.delete(record.key)

    before, scheduler.switch_share = len(bench.expected), 0.5
    scheduler.pause = lambda _: scheduler.wait(1, turns=1)
    scheduler.together([bench.store.flush], [delete_what_was_copied])
    assert len(bench.expected) < before
    assert bench.stored() == bench.expected
    bench.restart()
    assert bench.stored() == bench.expected


def test_a_replacement_that_fails_half_way_leaves_the_disk_failed():
    outcomes = set()
    for calls in range(80):
        bench = Bench("rs-3-2", disk_bytes=8 << 20)
        bench.put("key", 300_000)
        bench.machine.glitch = Glitch(errno.EMFILE, calls, volume=bench.machine.volumes[0])
        with suppress(OSError):
            bench.store.replace(0, force=True)
        bench.machine.glitch = None
        outcomes.add(health := bench.rest())
        assert health == "degraded" or len(set(bench.chunk_counts())) == 1
    assert outcomes == {"ok", "degraded"}


@pytest.mark.parametrize("lost", [["label"], ["label", "ledger"]])
def test_an_unforced_replacement_keeps_the_last_copy_whatever_became_of_the_label(lost):
    bench = Bench("rs-3-2", disk_bytes=8 << 20)
    bench.put("key", 300_000)
    bench.store.fail(1)
    bench.store.fail(0)
    for name in lost:
        del bench.machine.volumes[0].files[name]
    with pytest.raises(DiskConflictError, match="cannot rebuild"):
        bench.store.replace(0)
    bench.store.restore(0)
    assert bench.stored() == bench.expected


def test_a_replacement_first_looks_whether_the_other_disks_are_there():
    bench = Bench("rs-3-2", disk_bytes=8 << 20)
    bench.put("key", 300_000)
    bench.machine.volumes[1].files.clear()
    with pytest.raises(DiskConflictError, match="cannot rebuild"):
        bench.store.replace(0)
    assert bench.stored() == bench.expected


@pytest.mark.parametrize("call", ["put", "get"])
def test_a_disk_replaced_under_a_call_is_rebuilt_and_not_called_damaged(call):
    def replace(bench):
        bench.store.replace(2)
        blocks.finish_background_work(bench.store)

    for at_call in count():
        bench = Bench()
        bench.put("old", 30_000)
        first = partial(bench.put, "new", 30_000) if call == "put" else bench.stored
        if not bench.overlap(first, partial(replace, bench), at_call=at_call):
            break
        assert bench.rest() == "ok"
        assert not any(tally.damaged_chunks for tally in bench.store.tallies.values())
        assert not bench.store.check().lost
        assert not bench.store.tallies["scrub"].damaged_chunks
    assert at_call > 2


def test_a_passing_error_anywhere_in_a_rebuild_is_outlasted():
    for number in (errno.EMFILE, errno.EIO):
        for calls in range(0, 60, 3):
            bench = Bench()
            bench.put("key", 60_000)
            counts = bench.chunk_counts()
            bench.store.replace(2)
            bench.machine.glitch = Glitch(number, calls)
            blocks.finish_background_work(bench.store)
            bench.machine.glitch = None
            assert (bench.rest(), bench.chunk_counts()) == ("ok", counts)


def test_a_bug_in_background_work_is_reported_and_the_work_goes_on(monkeypatch, caplog):
    bench = Bench()
    bench.put("key", 100_000)
    bench.store.replace(2)
    with monkeypatch.context() as patch:
        patch.setattr(FileWriter, "add", lambda *_: 1 / 0)
        bench.store.start_scrub()
        blocks.finish_background_work(bench.store)
    assert "Traceback" in caplog.text
    assert bench.store.tallies["scrub"].read_bytes
    bench.rest()
    assert bench.rest() == "ok"
    assert "ZeroDivisionError" in " ".join(bench.store.diagnose().warnings)


def test_only_the_write_that_needs_room_waits_for_it():
    bench = Bench(layout="packed")
    store, scheduler, waits = bench.store, bench.machine.scheduler, []
    bench.fill(0.57, [120_000])
    store.flush()
    for number in range(20):
        bench.put(f"tiny {number}", 1)
    for disk in (4, 5):
        store.power.sleep(disk)

    def timed(call, *arguments):
        started = scheduler.time
        call(*arguments)
        return scheduler.time - started

    def write():
        while timed(bench.put, bench.random.randbytes(8).hex(), 12_000) < 10:
            pass

    def delete():
        scheduler.sleep(1)
        waits.extend(timed(bench.delete, f"tiny {number}") for number in range(20))

    scheduler.together([write, delete], [store.commit_next, store.commit_needing_room])
    assert len(waits) == 20
    assert max(waits) < 1


@pytest.mark.parametrize("layout", ["spread", "packed"])
def test_space_returns_while_a_parity_disk_has_failed(layout):
    bench = Bench(layout=layout)
    bench.fill(0.9, range(60_000))
    bench.store.flush()
    bench.store.fail(5)
    for key in list(bench.expected)[::2]:
        bench.delete(key)
    bench.store.flush()
    # Five disks of six hold three quarters.
    assert bench.fill(1, range(60_000)) > 0.7
    assert bench.stored() == bench.expected


def test_a_packed_array_settles_however_disks_have_come_and_gone():
    bench = Bench("rs-8-6", "packed")
    for turn, disk in enumerate([7, 6, 0, 5, 7, 1, 6, 2]):
        bench.store.fail(disk)
        bench.fill(0.08 * (turn + 1), range(60_000))
        bench.store.flush()
        bench.store.restore(disk)
    bench.store.flush()
    assert bench.stored() == bench.expected


@pytest.mark.long_after(2)
@pytest.mark.parametrize("at_call", range(0, 12, 2))
def test_stripes_may_empty_while_they_are_compacted(at_call):
    bench = Bench(layout="packed")
    bench.fill(0.6, [3000])
    bench.store.flush()
    catalog = bench.store.engine.catalog
    with catalog.index() as index:
        keys = [[r.key for r in index.records_in(each)] for each in catalog.stripes.by_segment]
    one, other = [each for each in keys if len(each) >= 4][:2]
    for key in (one.pop(), other.pop()):
        bench.delete(key)
    assert bench.overlap(
        bench.store.flush, lambda: list(map(bench.delete, one + other)), at_call=at_call
    )
    assert bench.stored() == bench.expected


def test_a_retried_write_frees_its_buffers_without_the_cycle_collector(shelf):
    shelf.open(code="rs-6-4")
    shelf.put("warm", 4 << 20)
    shelf.remove([0])
    gc.collect()
    gc.disable()
    tracemalloc.start()
    try:
        blocks.put(shelf.store, "key", bytes(16 << 20))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert shelf.store.power.failed() == {0}
    assert held < 1 << 20


def test_disks_that_hang_together_are_given_up_together():
    bench = Bench("ldpc-10-5")
    bench.put("first", 100)
    scheduler, limit = bench.machine.scheduler, bench.options.disk_timeout
    holders = [volume for volume in bench.machine.volumes if volume.chunks()]
    for volume in holders[:3]:
        volume.hangs_until = scheduler.time + 100 * limit
    started = scheduler.time
    bench.put("second", 100)
    assert len(bench.store.power.failed()) == 3
    assert scheduler.time - started < 1.5 * limit


def test_a_disk_whose_file_system_is_full_is_named_and_written_round():
    bench = Bench()
    bench.put("first", 100)
    bench.machine.volumes[0].is_full = True
    bench.put("second", 100)
    diagnosis = bench.store.diagnose()
    assert (diagnosis.health, "full disk 0" in diagnosis.warnings[0]) == ("degraded", True)
    bench.machine.volumes[0].is_full = False
    assert (bench.rest(), bench.stored()) == ("ok", bench.expected)


@pytest.mark.parametrize("is_read", [False, True])
def test_a_cache_that_hangs_is_named_and_used_again_once_it_answers(is_read):
    bench = Bench(cache_bytes=1 << 20)
    store, scheduler = bench.store, bench.machine.scheduler
    bench.put("before", 1000)
    scheduler.sleep(1)
    bench.machine.cache.hangs_until = scheduler.time + 100
    bench.put("during", 1000)
    if is_read:
        assert bench.stored() == bench.expected
    for _ in range(30):
        scheduler.sleep(1)
        store.watch()
    assert "cache has not answered" in store.diagnose().warnings[0]
    bench.rest()
    bench.put("after", 1000)
    scheduler.sleep(1)
    with store.open("after") as reader:
        assert (blocks.read(reader), reader.way) == (bench.expected["after"], "cached")
    assert not store.diagnose().warnings


@pytest.mark.parametrize("loses_index", [False, True])
def test_a_torn_copy_does_not_take_the_place_of_its_source(tmp_path, loses_index):
    for fuse in count():
        bench = Bench(index_folder=None if loses_index else tmp_path / str(fuse))
        bench.put("key", 1000)
        machine, catalog = bench.machine, bench.store.engine.catalog
        machine.volumes[4].is_read_only = machine.volumes[5].is_read_only = True
        machine.fuse = fuse
        with suppress(Crash, UnavailableError):
            bench.store.flush()
            break
        machine.scheduler.end()
        catalog.close("crashed")
        bench.restart().fail(0)
        assert bench.stored() == bench.expected
        if fuse > 40:
            break
    assert fuse > 10


def test_a_block_that_was_overwritten_since_its_listing_is_still_whole():
    bench = Bench()
    for key in ("deleted", "kept", "overwritten"):
        bench.put(key, 3000)
    listed = bench.store.page("", "", 10)
    bench.delete("deleted")
    bench.put("overwritten", 10)
    blocks.finish_background_work(bench.store)
    assert bench.store.whole_among(listed) == bench.store.page("", "", 10)


@pytest.mark.long
def test_a_write_that_needs_room_does_not_wait_for_the_end_of_a_flush():
    bench, ended = Bench(disk_bytes=8 << 20), []
    # Small enough to land, so that they share their home stripes.
    bench.fill(0.97, [30_000])
    bench.store.flush()
    for key in list(bench.expected)[::4]:
        bench.delete(key)
    scheduler, maintenance = bench.machine.scheduler, bench.store.engine.maintenance
    with (
        patch.object(maintenance, "with_room", side_effect=ArrayFullError),
        suppress(ArrayFullError),
    ):
        while True:
            bench.put(f"key {len(bench.expected)}", 60_000)
    bench.machine.on_access = lambda _: scheduler.sleep(0.01)
    assert bench.store.overview().free_bytes > 60_000

    def flush():
        bench.store.flush()
        ended.append("flush")

    def write():
        scheduler.sleep(0.001)
        bench.put("waits", 60_000)
        ended.append("write")

    scheduler.together([flush, write])
    assert ended == ["write", "flush"]
    assert bench.stored() == bench.expected
