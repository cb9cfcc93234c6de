"""Drives, enclosures and mounts that are not as the manuals' good path has them."""

import json
import os
import resource
import shutil
import time

import pytest

from tests.daemon import wait_until
from tests.shelf.stand_in import COMMAND, warning_with
from tests.tools import require_tool


def findings(shelf):
    report = json.loads(shelf.cli("doctor", "--config", shelf.config, "--json").stdout)
    return " ".join(finding["problem"] for finding in report["findings"])


def test_bays_that_all_give_one_serial_number_are_told_apart(sata):
    for drive in sata.drives[:6]:
        drive["serial"] = "000000000000"
    sata.publish()
    sata.set_smart(1, failing=True)
    daemon = sata.start()
    sata.put_to_sleep(daemon, 5)
    sata.wait_for_polls(0)
    assert (daemon.in_state("standby"), sum(d["spin_ups"] for d in daemon.disks())) == ([5], 0)
    assert "serial SN1" in warning_with(daemon, "is failing")


def test_a_drive_that_stops_but_claims_to_spin_is_started_and_pays_for_it(sas):
    sas.quirk(5, "always_ready").touch()
    daemon = sas.start()
    wait_until(lambda: daemon.http.post("/v1/disks/5/sleep").is_success, "leave to sleep")
    warning_with(daemon, "it ignores the command")
    assert (sas.stopped(), sas.spun_up(), daemon.disks()[5]["spin_ups"]) == ([], [5], 1)


def test_the_kernel_s_answer_for_a_sata_drive_is_not_taken_for_its_state(sas):
    sas.drives[5]["tran"] = "sata"
    sas.publish()
    sas.quirk(5, "always_ready").touch()
    daemon = sas.start()
    sas.put_to_sleep(daemon, 5)
    assert "does not tell its state" in findings(sas)
    assert sas.stopped() == [5]


def test_a_drive_that_serves_others_is_never_stopped(sas):
    sas.drives[4]["children"].append(
        {"name": "/dev/mapper/vm", "kname": "/dev/dm-9", "type": "lvm"}
    )
    sas.mounts[5] |= {"source": "tank/five", "fstype": "zfs"}
    sas.drives[5]["children"][0]["mountpoint"] = "/home"
    sas.publish()
    daemon = sas.start(devices=sas.devices)
    for disk, cause in ((4, "also holds /dev/mapper/vm"), (5, "but it holds /home")):
        warning_with(daemon, cause)
        assert cause in daemon.http.post(f"/v1/disks/{disk}/sleep").json()["detail"]


def test_a_stopped_drive_that_comes_to_be_shared_is_still_started(make_shelf):
    shelf = make_shelf("sg_start", 7)
    daemon = shelf.start(spare_folders=shelf.folders[6:])
    shelf.put_to_sleep(daemon, 5)
    shelf.mounts[6]["source"] = shelf.mounts[5]["source"]
    shelf.publish()
    wait_until(lambda: daemon.disks()[5]["state"] == "idle", "the disk to spin")
    assert shelf.stopped() == []


def test_a_pulled_disk_is_not_shown_or_rebuilt_on_the_system_s_drive(sata):
    daemon = sata.start()
    shutil.rmtree(sata.folders[2])
    sata.folders[2].mkdir()
    del sata.mounts[2], sata.drives[2]
    sata.publish()
    daemon.post("/v1/check")
    assert "no drive is mounted" in daemon.http.post("/v1/disks/2/replace").json()["detail"]
    assert (daemon.disks()[2]["device"], daemon.disks()[2]["serial"]) == (None, "SN2")


def test_a_failing_drive_that_falls_silent_is_still_failing(sata):
    sata.set_smart(1, failing=True)
    daemon = sata.start(smart_minutes=0.001)
    warning_with(daemon, "is failing")
    sata.quirk(1, "mute").touch()
    sata.quirk(1, "smart").write_text("{}")
    warning_with(daemon, "no longer gives a verdict")
    assert daemon.disks()[1]["smart"]["health"] == "failing"


def test_a_drive_whose_failure_would_go_unheard_is_named(sas):
    sas.change_smart(1, smart_support={"available": True, "enabled": False})
    sas.change_smart(2, smart_support={"available": False}, smart_status={})
    sas.change_smart(3, scsi_grown_defect_list=None)
    without_rawio = [] if os.geteuid() else [require_tool("setpriv"), "--bounding-set=-sys_rawio"]
    daemon = sas.start(command=[*without_rawio, *COMMAND])
    wait_until(lambda: all(disk["smart"] for disk in daemon.disks()), "SMART to be read")
    disks = daemon.disks()
    assert [len(disk["warnings"]) for disk in disks] == [0, 1, 1, 1, 0, 0]
    for disk, advice in ((1, "smartctl -s on"), (2, "no verdict"), (3, "CAP_SYS_RAWIO")):
        assert advice in disks[disk]["warnings"][0]
    assert disks[1]["smart"]["health"] == "unknown"
    assert f"{sas.devices[1]}: SMART is turned off" in findings(sas)


def test_a_shortage_of_file_descriptors_fails_no_sleeper(sata):
    daemon = sata.start()
    sata.put_to_sleep(daemon, 5)
    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    daemon.post("/v1/disks/5/wake")
    time.sleep(0.3)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)
    wait_until(lambda: daemon.disks()[5]["state"] != "spinning_up", "the wake to end")
    assert (daemon.in_state("failed"), sata.stopped()) == ([], [])


def test_a_user_s_file_named_like_a_disk_s_is_not_overwritten(sata):
    (sata.folders[3] / "ledger").write_text("my accounts")
    with pytest.raises(RuntimeError, match="holds a file `ledger` of its own"):
        sata.start()
    assert "has a name that a disk needs" in findings(sata)
    assert (sata.folders[3] / "ledger").read_text() == "my accounts"


def test_doctor_holds_the_settings_against_an_array_that_exists(sata):
    sata.start().stop()
    (sata.data / "drives.json").write_text("[" * 100_000)
    for change, problem in [
        ({"disk_folders": sata.folders[:4]}, "needs 6 disks"),
        ({"code": "rs-6-3"}, "this array uses rs-6-4"),
        ({"layout": "packed"}, "has the spread layout"),
    ]:
        sata.configure(**change)
        assert problem in findings(sata)
