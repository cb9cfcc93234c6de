"""One drive, against stand-ins for the tools."""

from dataclasses import replace

import pytest

from coldspin.disk_sim.drives import _drive
from coldspin.disk_sim.drives._drive import Drive
from coldspin.disk_sim.drives._drivers import COMMANDS
from coldspin.disk_sim.drives._logbook import Logbook
from coldspin.disk_sim.drives._machine import Mount
from coldspin.disk_sim.drives._programs import DriverError, run
from coldspin.disk_sim.drives._sites import Site
from coldspin.disk_sim.drives._smart import read_smart
from coldspin.service.storage._drives import FolderDriver
from tests.policy.rig import Rig

WAKE = "hdparm --read-sector 0"
SENSE = "sg_requests --hex"


@pytest.fixture
def rig(make_shelf, monkeypatch):
    def make(driver, *quirks):
        shelf = make_shelf(driver, 1)
        monkeypatch.setenv("PATH", shelf.env["PATH"])
        for quirk in quirks:
            shelf.quirk(0, quirk).touch()
        site = Site(str(shelf.folders[0]), device=str(shelf.devices[0]), is_own=True)
        return shelf, Drive(site, COMMANDS[driver], Logbook(shelf.root), spin_up_seconds=0.01)

    return make


@pytest.mark.parametrize(
    ("driver", "stop", "asks", "start"),
    [
        ("hdparm", "hdparm -y", ["hdparm --verbose -C"], WAKE),
        (
            "sg_start",
            "sg_start --readonly --stop",
            [SENSE, "sg_turs"],
            "sg_start --readonly --start",
        ),
    ],
)
def test_a_stop_follows_a_proof_and_a_sync_and_each_command_is_confirmed(
    rig, driver, stop, asks, start
):
    shelf, drive = rig(driver)
    drive.stop()
    assert (shelf.log(0), shelf.stopped()) == ([start, "sync", stop, asks[0]], [0])
    drive.start(is_billed=True)
    assert (shelf.log(0)[4:], shelf.stopped()) == ([start, *asks], [])
    assert (drive.record.spin_ups, drive.problems()) == (1, [])


@pytest.mark.parametrize(
    ("driver", "quirk", "cause"),
    [
        ("hdparm", "partition", "could not be woken.*non-zero LBA"),
        ("hdparm", "denied", "could not be woken.*Permission denied"),
        ("hdparm", "uas", "could not be woken.*refused with sense key 5"),
        ("sg_start", "no_wake", "could not be woken.*Input/output error"),
        ("sg_start", "unsyncable", "could not be synced.*Input/output error"),
    ],
)
def test_a_drive_that_could_not_be_woken_or_synced_is_not_stopped(rig, driver, quirk, cause):
    shelf, drive = rig(driver, quirk)
    with pytest.raises(DriverError, match=cause):
        drive.stop()
    assert (shelf.stops(0), drive.record.is_stopped, len(drive.problems())) == (0, False, 1)


@pytest.mark.parametrize(("quirk", "cause"), [("deaf", "ignores"), ("no_stop", "exited with 5")])
def test_a_stop_that_had_no_effect_is_not_believed(rig, quirk, cause):
    _, drive = rig("hdparm", quirk)
    with pytest.raises(DriverError, match=f"did not spin down.*{cause}"):
        drive.stop()
    assert not drive.record.is_stopped


@pytest.mark.parametrize(
    ("state", "quirk", "spins"),
    [
        ("active/idle", None, True),
        ("idle", None, True),
        ("NVcache_spinup", None, True),
        ("unknown", None, True),
        ("standby", None, False),
        ("sleeping", None, False),
        ("NVcache_spindown", None, False),
        ("active/idle", "bridge", None),
        ("active/idle", "senseless", None),
    ],
)
def test_hdparm_is_read_as_it_is_meant(rig, state, quirk, spins):
    shelf, drive = rig("hdparm", *filter(None, [quirk]))
    shelf.set_state(0, state)
    assert COMMANDS["hdparm"].is_spinning(drive.device) is spins


def test_a_refused_stop_is_no_stop_where_one_that_is_only_unconfirmed_is(rig):
    shelf, drive = rig("hdparm", "bridge", "refuses_stop")
    with pytest.raises(DriverError, match=r"did not spin down.*refused"):
        drive.stop()
    assert not drive.record.is_stopped
    shelf.quirk(0, "refuses_stop").unlink()
    drive.stop()
    assert (drive.record.is_stopped, shelf.stopped()) == (True, [0])


def test_a_drive_that_was_taken_for_stopped_and_that_no_command_reaches_is_not_failed(rig):
    _, drive = rig("hdparm", "uas")
    drive.record.is_stopped = True
    drive.start(is_billed=True)
    assert not drive.record.is_stopped
    assert "refused" in drive.problems()[0]


@pytest.mark.parametrize(
    ("state", "quirk", "spins", "commands"),
    [
        ("idle", None, True, [SENSE]),
        ("standby", None, False, [SENSE]),
        ("standby", "timed_out", False, [SENSE]),
        ("standby", "tacit", False, [SENSE, "sg_turs"]),
        ("standby", "no_sense", False, [SENSE, "sg_turs"]),
    ],
)
def test_a_sas_drive_is_tested_for_readiness_only_if_its_sense_data_does_not_tell(
    rig, state, quirk, spins, commands
):
    shelf, drive = rig("sg_start", *filter(None, [quirk]))
    shelf.set_state(0, state)
    assert (COMMANDS["sg_start"].is_spinning(drive.device), shelf.log(0)) == (spins, commands)


@pytest.mark.parametrize("quirk", ["bridge", "senseless", "uas", "not_ata"])
def test_a_state_that_cannot_be_read_is_not_guessed_and_is_reported(rig, quirk):
    _, drive = rig("hdparm", quirk)
    drive.look()
    assert not drive.record.is_stopped
    assert "its state cannot be read" in drive.problems()[0]


def test_a_bridge_that_always_says_standby_is_found_out(rig):
    _, drive = rig("hdparm", "liar")
    drive.look()
    drive.start(is_billed=False)
    drive.look()
    assert not drive.record.is_stopped
    assert "its state cannot be read" in drive.problems()[0]


@pytest.mark.parametrize(("driver", "quirk"), [("hdparm", "cached"), ("hdparm", "late")])
def test_a_start_is_judged_by_its_effect(rig, driver, quirk):
    shelf, drive = rig(driver)
    drive.stop()
    shelf.quirk(0, quirk).touch()
    drive.start(is_billed=True)
    assert (shelf.stopped(), drive.problems()) == ([], [])


def test_a_start_that_leaves_it_not_ready_has_failed(rig):
    _, drive = rig("sg_start", "stuck")
    drive.stop()
    with pytest.raises(DriverError, match="did not spin up: it stays not ready"):
        drive.start(is_billed=True)
    assert drive.record.is_stopped


@pytest.fixture
def on_xfs(rig, monkeypatch):
    """Returns the shelf, the drive, and the counts of written sectors that the kernel will give."""
    shelf, drive = rig("sg_start")
    drive.move_to(replace(drive.site, mount=Mount(drive.site.folder, fstype="xfs")))
    counts, last = [], [0]

    def kernel_says(device, attribute):
        last[:] = [counts.pop(0)] if counts else last
        return f"0 0 0 0 0 0 {last[0]} 0"

    monkeypatch.setattr(_drive, "kernel_says", kernel_says)
    monkeypatch.setattr(_drive, "_QUIET_SECONDS", 0.04)
    return shelf, drive, counts


def test_a_file_system_that_writes_on_after_a_sync_is_waited_for(on_xfs, monkeypatch):
    shelf, drive, counts = on_xfs
    counts += range(100)
    drive.stop()
    assert (shelf.stopped(), counts, drive.is_untouched()) == ([0], [], False)
    drive.look()
    assert drive.is_untouched()
    counts.append(100)
    assert not drive.is_untouched()

    drive.start(is_billed=True)
    monkeypatch.setattr(_drive, "_LONGEST_WAIT_SECONDS", 0.01)
    counts += range(100_000)
    with pytest.raises(DriverError, match="keeps writing"):
        drive.stop()
    assert shelf.stopped() == []


def test_a_wake_does_not_wait_for_the_file_system(on_xfs, monkeypatch):
    shelf, drive, _ = on_xfs
    monkeypatch.setattr(_drive, "_QUIET_SECONDS", 1e6)
    power = Rig("always-on", "rs-6-4", FolderDriver({"a": drive}, ["a"])).power
    power.sleep(0)
    power.wait(power.hold([0], "a test"))
    assert (power.is_spinning(0), shelf.stops(0), drive.record.spin_ups) == (True, 0, 0)


def test_a_unit_attention_is_no_answer(rig):
    shelf, drive = rig("sg_start", "reset")
    drive.stop()
    shelf.quirk(0, "reset").touch()
    drive.look()
    assert (drive.record.is_stopped, drive.problems()) == (True, [])


def test_a_command_that_hangs_is_ended(rig):
    _, drive = rig("hdparm", "hung")
    with pytest.raises(DriverError, match=r"took over 0\.1 s"):
        run(["hdparm", "-C", drive.device], 0.1)


def test_a_spin_up_counts_for_a_day_whatever_the_clock_has_done(rig):
    shelf, drive = rig("hdparm")
    drive.stop()
    drive.start(is_billed=True)
    (now,) = drive.record.spin_up_times
    drive.record.spin_up_times = [now - 86_401, now, now + 1e9]
    drive.stop()
    times = Logbook(shelf.root).record_for(drive.site.folder, None).recent_spin_up_times()
    assert times == pytest.approx([now, now], abs=3600)


@pytest.mark.parametrize(
    ("driver", "cause"), [("hdparm", "Reallocated_Sector_Ct"), ("sg_start", "IMPENDING FAILURE")]
)
def test_smart_is_read_from_both_kinds_of_drive(rig, driver, cause):
    shelf, drive = rig(driver)
    good = read_smart(drive.device)
    assert (good.is_failing, good.temperature_celsius, good.start_stop_count) == (False, 34, 321)
    shelf.set_smart(0, failing=True)
    bad = read_smart(drive.device)
    assert (bad.is_failing, bad.bad_sectors, bad.serial) == (True, 1908, "SN0")
    assert cause in bad.cause
    drive.stop()
    assert read_smart(drive.device) is None


@pytest.mark.parametrize("text", ["", "smartctl 6.6: UNRECOGNIZED OPTION", '{"temperature": 3}'])
def test_a_report_that_makes_no_sense_is_an_error(rig, text):
    shelf, drive = rig("hdparm")
    shelf.quirk(0, "smart").write_text(text)
    with pytest.raises(DriverError, match="gave no report"):
        read_smart(drive.device)


def test_a_drive_with_no_smart_is_not_called_healthy(rig):
    shelf, drive = rig("hdparm")
    shelf.quirk(0, "smart").write_text('{"temperature": {"current": 0}}')
    smart = read_smart(drive.device)
    assert (smart.is_failing, smart.temperature_celsius) == (None, None)
