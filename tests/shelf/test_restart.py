"""What a start wakes. A stopped SAS stand-in answers no I/O."""

import json
import os
import random
import shutil
import threading

import pytest

from tests.daemon import wait_until

DATA = random.Random(1).randbytes(900_000)


def left_asleep(shelf, **settings):
    """A stopped daemon, with disks 4 and 5 asleep."""
    daemon = shelf.start(policy="coded", **settings)
    daemon.put("a", DATA)
    daemon.flush()
    shelf.put_to_sleep(daemon, 4, 5)
    assert daemon.stop() == 0
    assert shelf.stopped() == [4, 5]


def assert_sound(shelf, daemon):
    status = daemon.status()
    assert (status["health"], status["warnings"], status["failures_survived"]) == ("ok", [], 2)
    assert daemon.get("a").content == DATA
    assert shelf.stray_io() == []


@pytest.mark.parametrize("driver", ["hdparm", "sg_start"])
def test_clean_restarts_wake_nothing_and_keep_the_full_protection(make_shelf, driver):
    shelf = make_shelf(driver)
    left_asleep(shelf)
    for run in range(2):
        daemon = shelf.start()
        assert_sound(shelf, daemon)
        assert daemon.in_state("standby") == [4, 5]
        daemon.put(f"run{run}", DATA[run:])
        daemon.stop()
    assert shelf.spun_up() == []

    for lost in (shelf.data / "index", *shelf.folders[:2]):
        shutil.rmtree(lost)
    daemon = shelf.start()
    assert daemon.status()["health"] == "degraded"
    assert [daemon.get(f"run{run}").content for run in range(2)] == [DATA, DATA[1:]]


def test_under_deep_a_start_wakes_just_over_half_a_few_at_a_time(make_shelf):
    shelf = make_shelf("sg_start", 10)
    settings = {"code": "rs-10-8", "disk_folders": shelf.folders, "policy": "deep"}
    daemon = shelf.start("--time-scale", 1000, **settings)
    daemon.put("a", DATA)
    daemon.flush()
    daemon.wait_for_sleepers(10)
    daemon.stop()
    # The last ledger needs d disks.
    assert len(shelf.stopped()) == 7
    (shelf.root / "motors.log").unlink()

    gates = [shelf.quirk(number, "gate") for number in range(10)]
    for gate in gates:
        gate.touch()

    def open_gates():
        wait_until(lambda: len(shelf.motors()) >= 2, "two drives to start")
        for gate in gates:
            gate.unlink()

    threading.Thread(target=open_gates, daemon=True).start()
    daemon = shelf.start("--spin-up-limit-watts", 50)
    assert [verb for verb, _ in shelf.motors()][:3] == ["begins", "begins", "ends"]
    wait_until(lambda: len(daemon.in_state("standby")) == 2, "the sleep rule to hold")
    assert [event["reason"] for event in events(daemon)].count("found in standby at the start") == 4
    assert_sound(shelf, daemon)


def events(daemon):
    return daemon.http.get("/v1/events").json()["events"]


def crash(shelf):
    daemon = shelf.start()
    daemon.kill()


def lose_the_index(shelf):
    shutil.rmtree(shelf.data / "index")


def corrupt_the_index(shelf):
    (shelf.data / "index/index.sqlite").write_bytes(b"not a database")


def corrupt_the_note(shelf):
    note = shelf.data / "index/sleepers"
    note.write_bytes(note.read_bytes()[:-1])


def corrupt_the_logbook(shelf):
    (shelf.data / "drives.json").write_text('{"drives": [{"folder": 7')


def reboot(shelf):
    with open("/proc/sys/kernel/random/boot_id") as boot:
        logbook = shelf.data / "drives.json"
        logbook.write_text(logbook.read_text().replace(boot.read().strip(), "an earlier boot"))


@pytest.mark.long_after(3)
@pytest.mark.parametrize(
    "mishap",
    [crash, lose_the_index, corrupt_the_index, corrupt_the_note, corrupt_the_logbook, reboot],
)
def test_in_any_doubt_the_sleepers_are_started_before_they_are_read(sas, mishap):
    left_asleep(sas)
    mishap(sas)
    assert_sound(sas, sas.start())
    assert sas.spun_up() == [4, 5]


def test_an_old_copy_of_the_data_folder_is_not_believed(sas):
    left_asleep(sas)
    shutil.copytree(sas.data, sas.root / "copy")
    daemon = sas.start()
    daemon.put("later", b"written while 4 and 5 slept on")
    daemon.stop()
    shutil.rmtree(sas.data)
    (sas.root / "copy").rename(sas.data)
    daemon = sas.start()
    assert "not as the last run left them" in daemon.log()
    assert daemon.get("later").content == b"written while 4 and 5 slept on"
    assert_sound(sas, daemon)


def test_a_sleeper_that_was_emptied_meanwhile_is_not_counted(sas):
    left_asleep(sas)
    shutil.rmtree(sas.folders[5] / "chunks")
    for name in os.listdir(sas.folders[5]):
        (sas.folders[5] / name).unlink()
    daemon = sas.start()
    assert daemon.in_state("failed") == [5]
    assert daemon.status()["failures_survived"] == 1


def test_a_failure_among_the_spinning_disks_has_every_disk_read(sas):
    left_asleep(sas)
    shutil.rmtree(sas.folders[0])
    daemon = sas.start()
    assert (daemon.in_state("failed"), sas.spun_up()) == ([0], [4, 5])
    assert daemon.get("a").content == DATA


def test_an_offline_check_starts_the_sleepers_and_reads_them(sas):
    left_asleep(sas)
    result = sas.cli("check", "--config", sas.config, "--json")
    assert json.loads(result.stdout)["failed_disks"] == []
    assert sas.spun_up() == [4, 5]


def test_the_energy_and_the_budget_go_on_and_a_crash_loop_cannot_wear_a_drive(sas):
    drive = "\n".join(
        [
            "[drives.frail]",
            "active_watts = 9\nidle_watts = 6\nstandby_watts = 1",
            "spin_up_watts = 20\nspin_up_seconds = 10\nrated_spin_ups = 730\nservice_years = 1",
        ]
    )
    sas.configure(drive="frail")
    sas.config.write_text(sas.config.read_text() + drive)
    daemon = sas.start("--time-scale", 100_000)
    sas.put_to_sleep(daemon, 5)
    wait_until(lambda: daemon.http.get("/v1/energy").json()["saved_joules"] > 1e5, "a saving")
    before, disks = daemon.http.get("/v1/energy").json(), daemon.disks()
    daemon.stop()

    daemon = sas.start()
    after = daemon.http.get("/v1/energy").json()
    for field in ("used_joules", "baseline_joules", "elapsed_seconds"):
        assert after[field] > before[field]
    assert after["saved_joules"] > 0.9e5
    assert daemon.disks()[5]["energy_joules"] > disks[5]["energy_joules"]

    wait_until(lambda: not daemon.in_state("standby") + daemon.in_state("spinning_up"), "a wake")
    sas.put_to_sleep(daemon, 5)
    daemon.kill()
    daemon = sas.start()
    assert [daemon.disks()[5][field] for field in ("spin_ups", "spin_ups_left")] == [2, 0]
    refusal = daemon.http.post("/v1/disks/5/sleep")
    assert (refusal.status_code, sas.spun_up()) == (409, [5, 5])
    assert "has used its 2 spin-ups" in refusal.json()["detail"]
