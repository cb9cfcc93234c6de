"""A daemon on stand-in drives: the state that it shows is theirs."""

import os
import random
import re
import shutil

import pytest

from tests.daemon import wait_until
from tests.shelf.quiet import watch
from tests.shelf.stand_in import warning_with
from tests.tools import require_tool

DATA = random.Random(2).randbytes(900_000)
EXTRA_SPIN_UP_JOULES = (23.4 - 7.4) * 15


def metric(daemon, name, disk):
    pattern = rf'^coldspin_{name}{{disk="{disk}"}} (\S+)$'
    return float(re.search(pattern, daemon.http.get("/metrics").text, re.MULTILINE)[1])


def test_an_outside_wake_is_shown_counted_and_charged_though_another_drive_hangs(sata):
    daemon = sata.start()
    sata.put_to_sleep(daemon, 5)
    before = daemon.disks()[5]["energy_joules"]
    sata.quirk(0, "hung").touch()
    sata.set_state(5, "active/idle")
    assert "disk 5" in warning_with(daemon, "something else has woken it")
    wait_until(lambda: "outside wake" in daemon.http.get("/v1/events").text, "the event")
    sata.quirk(0, "hung").unlink()
    disk = daemon.disks()[5]
    assert (disk["outside_wakes"], disk["spin_ups"], disk["spin_ups_left"]) == (1, 1, 26)
    assert disk["energy_joules"] > before + EXTRA_SPIN_UP_JOULES
    assert metric(daemon, "disk_outside_wakes_total", 5) == 1


def test_looking_and_reading_make_no_call_on_a_stopped_disk(sas):
    require_tool("strace")
    _, calls = watch(sas, seconds=1, smart_minutes=0.001)
    assert calls[:2] == [0, 0]


def test_with_every_drive_spinning_nothing_is_reported_as_saved(sata):
    daemon = sata.start(policy="coded", time_scale=200)
    asleep = daemon.wait_for_sleepers(2)
    for number in range(6):
        sata.quirk(number, "deaf").touch()
    for number in asleep:
        sata.set_state(number, "active/idle")
    warning_with(daemon, "it ignores the command")

    def saves_nothing():
        energy = daemon.http.get("/v1/energy").json()
        return energy["watts"] == pytest.approx(energy["baseline_watts"], abs=0.1)

    wait_until(saves_nothing, "the power to be that of an always-on array")
    assert daemon.in_state("standby") == []


def test_a_drive_with_its_own_timer_is_seen_to_stop_and_then_kept_from_it(sata):
    daemon = sata.start(time_scale=100)
    sata.wait_for_polls(2)
    sata.set_state(2, "standby")
    assert "disk 2" in warning_with(daemon, "stopped by itself")
    wait_until(lambda: len(sata.actions(2)) > 3, "reads that reset its timer")
    assert (sata.spun_up(), daemon.disks()[2]["spin_ups"], sata.actions(3)) == ([2], 1, [])


def test_polls_leave_the_idle_timers_of_a_sas_drive_running(sas):
    sas.start(smart_minutes=0)
    sas.wait_for_polls(2, 1)
    seen = len(sas.log(2))
    sas.wait_for_polls(2)
    assert set(sas.log(2)[seen + 1 :]) == {"sg_requests --hex"}


@pytest.mark.long_after(1)
@pytest.mark.parametrize("quirks", [[], ["tacit"]])
def test_a_sas_drive_that_something_else_stops_comes_back(sas, quirks):
    for quirk in quirks:
        sas.quirk(1, quirk).touch()
    daemon = sas.start(poll_seconds=1)
    daemon.put("a", DATA)
    daemon.flush()
    sas.wait_for_polls(1, 1)
    sas.set_state(1, "standby")
    assert daemon.get("a").content == DATA
    wait_until(lambda: not sas.stopped(), "it to be started")
    daemon.wait_for_health()


def test_disks_whose_wake_command_fails_are_never_stopped_and_the_cause_is_given(sata):
    for number in range(5):
        sata.quirk(number, "denied" if number else "partition").touch()
    daemon = sata.start(policy="timer", time_scale=1000)
    assert daemon.wait_for_sleepers(1) == [5]
    wait_until(lambda: all(d["warnings"] for d in daemon.disks()[:5]), "each to have been tried")
    warning_with(daemon, "non-zero LBA")
    warning_with(daemon, "Permission denied")
    wait_until(lambda: "Permission denied" in daemon.log(), "the log to have the cause")
    daemon.put("a", DATA)
    assert daemon.get("a").content == DATA
    assert ([sata.stops(number) for number in range(5)], daemon.in_state("failed")) == ([0] * 5, [])
    assert metric(daemon, "disk_warnings", 0) == 1


def test_a_disk_that_does_not_come_up_fails_and_restore_starts_it(sas):
    daemon = sas.start()
    daemon.put("a", DATA)
    daemon.flush()
    sas.put_to_sleep(daemon, 5)
    sas.quirk(5, "no_wake").touch()
    daemon.post("/v1/disks/5/wake")
    assert "Input/output error" in warning_with(daemon, "did not spin up")
    assert (daemon.in_state("failed"), daemon.get("a").content) == ([5], DATA)
    sas.quirk(5, "no_wake").unlink()
    daemon.post("/v1/disks/5/restore")
    daemon.wait_for_health()
    assert sas.stray_io() == []


@pytest.mark.parametrize(("watts", "together"), [(900, 2), (30, 1)])
def test_disks_wake_together_within_the_power_limit(sas, watts, together):
    daemon = sas.start(spin_up_limit_watts=watts)
    sas.put_to_sleep(daemon, 4, 5)
    for number in (4, 5):
        sas.quirk(number, "gate").touch()
        daemon.post(f"/v1/disks/{number}/wake")
    wait_until(lambda: len(sas.motors()) >= together, "the commands")
    sas.wait_for_polls(0)
    assert len(daemon.in_state("spinning_up")) == len(sas.motors()) == together
    for number in (4, 5):
        sas.quirk(number, "gate").unlink()
    wait_until(lambda: sas.spun_up() == [4, 5], "both to spin")


def test_no_time_scale_and_no_policy_cycles_a_drive_past_its_budget(sata):
    daemon = sata.start(policy="timer", time_scale=1e6)

    def wake_until_spent():
        daemon.post("/v1/disks/0/wake")
        return not daemon.disks()[0]["spin_ups_left"]

    wait_until(wake_until_spent, "the budget to be spent")
    days_later = daemon.http.get("/v1/energy").json()["elapsed_seconds"] + 3 * 86_400
    wait_until(lambda: daemon.http.get("/v1/energy").json()["elapsed_seconds"] > days_later, "days")
    assert (sata.spun_up().count(0), sata.stops(0), daemon.disks()[0]["state"]) == (27, 27, "idle")


def test_a_partition_stands_for_its_drive_and_a_wrong_device_is_never_stopped(sata):
    devices = [f"{device}1" for device in sata.devices]
    devices[0], devices[1] = devices[1], devices[0]
    daemon = sata.start(devices=devices, policy="timer", time_scale=1000)
    assert daemon.wait_for_sleepers(4) == sata.stopped() == [2, 3, 4, 5]
    assert [disk["device"] for disk in daemon.disks()] == list(map(str, sata.devices))
    assert f"which is on {sata.devices[0]}" in warning_with(daemon, "`devices` names")
    assert daemon.http.post("/v1/disks/0/sleep").status_code == 409


def test_devices_that_the_kernel_does_not_list_are_taken_as_given(sata):
    sata.drives, sata.mounts = [], []
    sata.publish()
    daemon = sata.start(devices=sata.devices, policy="coded", time_scale=200)
    assert daemon.wait_for_sleepers(2) == sata.stopped()
    assert daemon.status()["warnings"] == []


def test_a_drive_that_serves_anything_else_is_never_stopped(sata):
    del sata.mounts[0]
    sata.mounts[1]["source"] = sata.mounts[0]["source"]
    sata.mounts.append({"target": str(sata.data), "source": f"{sata.devices[3]}1"})
    sata.drives[4]["children"].append(
        {"name": "/swap", "kname": "/swap", "type": "part", "mountpoint": "[SWAP]"}
    )
    sata.publish()
    daemon = sata.start(policy="timer", time_scale=1000)
    assert daemon.wait_for_sleepers(1) == sata.stopped() == [5]
    causes = ("system's drive", "shares", "shares", "holds the index", "more than one file system")
    for disk, cause in zip(daemon.disks(), causes, strict=False):
        assert cause in disk["warnings"][0]
    assert (sata.log(1), (sata.root / "dev/system.log").exists()) == ([], False)


def test_commands_follow_a_drive_whose_name_changes_and_a_pulled_one_keeps_its_serial(make_shelf):
    shelf = make_shelf("hdparm", 7)
    daemon = shelf.start()
    shelf.drives[6]["serial"] = "SN5"
    shelf.mounts[5]["source"] = shelf.mounts.pop(6)["source"]
    del shelf.drives[5], shelf.drives[0]
    shelf.publish()
    wait_until(lambda: daemon.disks()[5]["device"] == str(shelf.devices[6]), "the new name")
    shelf.put_to_sleep(daemon, 5)
    assert shelf.stopped() == [6]
    assert [daemon.disks()[0][field] for field in ("device", "serial")] == [None, "SN0"]


def test_a_size_beyond_the_file_system_is_reported(sata):
    daemon = sata.start(disk_size="1000TB")
    total = shutil.disk_usage(sata.folders[0]).total
    warning_with(daemon, f"its file system has {total}")


def test_a_folder_whose_name_is_not_utf8_is_shown_escaped(start_daemon, tmp_path):
    folders = [tmp_path / os.fsdecode(b"caf\xe9 %d" % number) for number in range(2)]
    for folder in folders:
        folder.mkdir()
    env = {"COLDSPIN_DISK_FOLDERS": ",".join(map(str, folders))}
    daemon = start_daemon("--code", "rs-2-1", "--disk-size", "1000TB", env=env)
    assert "caf\\udce9 0" in warning_with(daemon, "disk 0")
    assert metric(daemon, "disk_warnings", 0) == 1


def test_smart_is_read_only_from_disks_that_spin_and_a_failing_one_is_named(sata):
    daemon = sata.start(smart_minutes=0.001, policy="coded")
    wait_until(lambda: all(disk["smart"] for disk in daemon.disks()), "SMART to be read")
    sata.put_to_sleep(daemon, 5)
    seen = len(sata.log(5))
    sata.set_smart(2, failing=True)
    warning = warning_with(daemon, "failing")
    for part in (sata.folders[2], sata.devices[2], "serial SN2"):
        assert str(part) in warning
    assert "coldspin disk drain 2" in daemon.status()["findings"][0]["next_step"]
    sata.wait_for_polls(5, 5)
    assert set(sata.log(5)[seen:]) == {"hdparm --verbose -C"}
    assert [metric(daemon, "disk_smart_failing", disk) for disk in (2, 5)] == [1, 0]
    assert metric(daemon, "disk_temperature_celsius", 5) == 34
    assert metric(daemon, "disk_start_stops_total", 5) == 321
    listing = daemon.cli("disk", "list").stdout.decode()
    assert "serial SN2, SMART failing, 34 C, 321 starts, 1908 bad sectors" in listing
    assert "1 failing, 5 passed; up to 34 C" in daemon.cli("status").stdout.decode()

    daemon.stop()
    daemon = sata.start()
    assert (daemon.disks()[5]["smart"]["health"], sata.spun_up()) == ("passed", [])


def test_devices_with_no_driver_get_smart_and_nothing_else(sata):
    daemon = sata.start(power_driver=None, devices=sata.devices, policy="coded", time_scale=200)
    wait_until(lambda: daemon.disks()[0]["smart"], "SMART to be read")
    daemon.wait_for_sleepers(2)
    assert {line.split()[0] for number in range(6) for line in sata.log(number)} == {"smartctl"}


def test_disks_that_are_told_never_to_sleep_do_not(sata):
    daemon = sata.start(never_sleep=[5, sata.folders[4]], policy="deep", time_scale=1000)
    assert daemon.wait_for_sleepers(4) == [0, 1, 2, 3]
    refusal = daemon.http.post("/v1/disks/4/sleep")
    assert (refusal.status_code, "never to sleep" in refusal.text) == (409, True)
    assert (sata.stops(4), sata.stops(5)) == (0, 0)


def test_on_a_simulated_shelf_others_sleep_in_their_place(start_daemon):
    daemon = start_daemon("--code", "rs-6-4", "--time-scale", 200, "--never-sleep", "4,5,9")
    assert daemon.wait_for_sleepers(2) == [2, 3]
    assert daemon.status()["warnings"] == [
        "never_sleep names disk 9, which the array does not have"
    ]


def test_drives_keep_their_own_facts_through_a_swap_a_growth_and_a_drain(make_shelf):
    shelf = make_shelf("sg_start", 8)
    shelf.set_smart(2, failing=True)
    daemon = shelf.start(smart_minutes=0.001)
    daemon.put("a", DATA)
    warning_with(daemon, "failing")
    for _ in range(2):
        shelf.put_to_sleep(daemon, 2)
        daemon.post("/v1/disks/2/wake")

    for spare in (6, 7):
        shelf.set_state(spare, "standby")
    shelf.configure(spare_folders=shelf.folders[6:], never_sleep=shelf.folders[7:])
    daemon.post("/v1/disks/2/replace")
    wait_until(lambda: not daemon.status()["reshape"]["running"], "the swap")
    disk = wait_until(lambda: (d := daemon.disks()[2])["smart"] and d, "the new drive's SMART")
    assert (disk["serial"], disk["smart"]["health"], disk["spin_ups"]) == ("SN6", "passed", 1)

    daemon.http.post("/v1/reshape", json={"code": "rs-7-5"}).raise_for_status()
    wait_until(lambda: not daemon.status()["reshape"]["running"], "the reshape")
    daemon.post("/v1/disks/0/drain")
    wait_until(lambda: daemon.in_state("drained"), "the drain")
    shelf.wait_for_polls(7)
    assert "never to sleep" in daemon.http.post("/v1/disks/6/sleep").text
    shelf.put_to_sleep(daemon, 2)
    assert (shelf.stopped(), daemon.status()["warnings"]) == ([6], [])

    daemon.stop()
    daemon = shelf.start("--policy", "coded")
    assert (daemon.get("a").content, shelf.stopped(), shelf.stray_io()) == (DATA, [6], [])
    assert [disk["serial"] for disk in daemon.disks()[1:]] == [f"SN{n}" for n in (1, 6, 3, 4, 5, 7)]
