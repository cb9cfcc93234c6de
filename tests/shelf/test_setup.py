"""`init` and `doctor`, as a new user runs them."""

import json
import os
import shutil
import stat
import tomllib

import pytest

from coldspin.cli.start._doctor_checks import examine
from coldspin.cli.start._init_proposal import code_for
from coldspin.codecs import get_code
from coldspin.disk_sim.drives import _machine
from coldspin.service.settings._settings import SettingsError, settings_of
from tests.daemon import Daemon, run_cli, wait_until


def init(shelf, *arguments):
    options = ("--config", shelf.config, "--data", shelf.data, "--json")
    result = shelf.cli("init", *arguments, *options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def everything_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(("driver", "layout"), [("hdparm", "packed"), ("sg_start", "spread")])
def test_what_init_writes_passes_doctor_and_does_what_it_said(make_shelf, driver, layout):
    shelf = make_shelf(driver)
    (shelf.folders[0] / "holiday.jpg").write_bytes(b"mine")
    before = everything_in(shelf.root)
    report = init(shelf, *shelf.folders, *["--layout", layout] * (layout == "spread"))
    assert everything_in(shelf.root) == before | {shelf.config: shelf.config.read_bytes()}
    assert [disk["device"] for disk in report["disks"]] == list(map(str, shelf.devices))
    written = tomllib.loads(shelf.config.read_text())
    assert (written["power_driver"], written["layout"]) == (driver, layout)
    assert (written["fault_injection"], stat.S_IMODE(shelf.config.stat().st_mode)) == (False, 0o600)
    doctor = shelf.cli("doctor", "--config", shelf.config)
    assert (doctor.returncode, doctor.stdout) == (0, b"Nothing is wrong.\n")

    shelf.env["COLDSPIN_TOKEN"] = written["token"]
    daemon, expected = shelf.start("--time-scale", 200), report["expected"]
    daemon.wait_for_sleepers(expected["savings"][0]["disks_asleep"])
    status, energy = daemon.status(), daemon.http.get("/v1/energy").json()
    assert status["failures_survived"] == expected["failures_survived"]
    # Others write to this file system too.
    assert status["capacity_bytes"] == pytest.approx(expected["capacity_bytes"], rel=0.25)
    saved_watts = energy["baseline_watts"] - energy["watts"]
    assert saved_watts == pytest.approx(expected["savings"][0]["saved_watts"], rel=0.01)
    client = {"COLDSPIN_URL": daemon.url}
    assert run_cli("status", env=client).returncode == 1
    client["COLDSPIN_CONFIG"] = shelf.config
    assert b"token is needed" in run_cli("status", env=client).stderr, "it is for another port"
    client["COLDSPIN_PORT"] = daemon.url.rpartition(":")[2]
    assert run_cli("status", env=client).returncode == 0
    assert (shelf.folders[0] / "holiday.jpg").read_bytes() == b"mine"


def test_with_no_folders_it_sets_up_a_simulated_shelf(tmp_path):
    config, data = tmp_path / "new/coldspin.toml", tmp_path / "data"
    said = run_cli("init", "--config", config, "--data", data).stdout.decode()
    assert "It holds about 97.2 GiB, and survives the loss of any 5 disks" in said
    assert "0% full: 30 asleep" in said
    first = config.read_text()
    env = {"COLDSPIN_TOKEN": tomllib.loads(first)["token"]}
    daemon = Daemon(data, ["--config", config, "--time-scale", 200], env)
    try:
        daemon.start().put("a", b"kept")
        daemon.wait_for_sleepers(30)
        daemon.stop()

        refused = run_cli("init", "--config", config, "--data", data)
        assert (refused.returncode, config.read_text()) == (1, first)
        again = run_cli("init", "--config", config, "--data", data, "--yes")
        assert b"There is an array here already" in again.stdout
        assert config.with_name("coldspin.toml.1").read_text() == first
        daemon.env["COLDSPIN_TOKEN"] = tomllib.loads(config.read_text())["token"]
        assert daemon.start().get("a").content == b"kept"
    finally:
        daemon.kill()


def test_names_stay_text_and_folders_with_no_drive_get_no_driver(sata):
    names = ['a"b\\', "c\ntoken = 'x'\n#", "d\x1b[2J\x7f", "ü,\U0001f4be"]
    folders = [sata.root / name for name in names]
    for folder in folders:
        folder.mkdir()
    sata.drives[-1]["model"] = "evil\nport = 1"
    sata.publish()
    result = sata.cli("init", *folders, "--config", sata.config, "--data", sata.data)
    written = tomllib.loads(sata.config.read_text())
    assert written["disk_folders"] == list(map(str, folders))
    assert not written.keys() & {"power_driver", "port"}
    assert b"No drive will stop" in result.stdout
    assert b"\x1b" not in result.stdout


def test_init_refuses_what_could_not_run_and_writes_nothing(sata):
    first, second = sata.folders[:2]
    (latin := sata.root / os.fsdecode(b"caf\xe9")).mkdir()
    for arguments, cause in (
        ([first], "takes 2 to 256 folders"),
        ([first, sata.root / "absent"], "is not a folder"),
        ([first, first], "one folder twice"),
        ([first, latin], "not UTF-8"),
        ([first, second, "--code", "rs-6-4"], "needs 6 disks, not 2"),
        ([first, second, "--policy", "lazy"], "bad policy"),
    ):
        result = sata.cli("init", *arguments, "--config", sata.config, "--data", sata.data)
        assert (result.returncode, cause in result.stderr.decode()) == (1, True), result.stderr
    assert not sata.config.exists()


def test_each_size_of_shelf_gets_a_code_with_a_margin():
    for disks in (*range(2, 40), 52, 64, 76, 256):
        code = get_code(code_for(disks))
        assert code.n == disks
        assert code.minimum_distance > min(2, disks // 2)
        assert code.k >= disks / 2


@pytest.fixture
def findings(sata, monkeypatch):
    def find(shelf=sata, **settings):
        monkeypatch.setenv("PATH", shelf.env["PATH"])
        shelf.publish()
        shelf.configure(**settings)
        found = examine(settings_of(tomllib.loads(shelf.config.read_text())))
        assert all(finding.advice for finding in found)
        return [f"{finding.level} {finding.check}: {finding.problem}" for finding in found]

    return find


def assert_named(found, *expected):
    """Each is the start of a finding and a part of its rest, and there are no others."""
    for start, part in expected:
        assert any(each.startswith(start) and part in each for each in found), (start, part, found)
    assert len(found) == len(expected), found


def test_doctor_names_each_fault_of_the_mounts(sata, findings):
    sata.mounts[1]["source"] = sata.mounts[2]["source"]
    sata.mounts[3]["options"] = "ro,noatime"
    sata.mounts[4]["options"] = "rw,relatime,nobarrier"
    sata.fstab[4]["options"] = "nofail"
    sata.fstab[5]["options"] = "defaults"
    sata.mounts.append({"target": str(sata.data), "source": f"{sata.devices[5]}1"})
    del sata.mounts[0]
    assert_named(
        findings(),
        ("error mount", f"{sata.folders[0]} is not mounted"),
        ("error device", f"{sata.folders[1]} shares"),
        ("error device", f"{sata.folders[2]} shares"),
        ("error options", "read-only"),
        ("error options", "without barriers"),
        ("warning options", "access times"),
        ("warning options", "may start before"),
        ("warning options", "will not boot"),
        ("error device", "also holds the index"),
    )


@pytest.mark.parametrize(
    ("driver", "timer"), [("hdparm", "APM level is 96"), ("sg_start", "is on")]
)
def test_doctor_names_each_fault_of_the_drives_and_wakes_none(make_shelf, findings, driver, timer):
    shelf = make_shelf(driver)
    for number, quirk in enumerate(("denied", "no_wake", "apm")):
        shelf.quirk(number, quirk).touch()
    shelf.set_smart(3, failing=True)
    shelf.set_state(4, "standby")
    assert_named(
        findings(shelf),
        ("error rights", "Permission denied"),
        ("error rights", "Input/output error"),
        ("warning timer", timer),
        ("error smart", "serial SN3"),
        ("note state", "is stopped"),
    )
    assert (shelf.stopped(), len(shelf.log(4)), shelf.data.exists()) == ([4], 1, False)


def test_doctor_tells_a_bridge_that_refuses_from_one_that_hides_the_state(sata, findings):
    sata.quirk(0, "uas").touch()
    sata.quirk(1, "senseless").touch()
    assert_named(findings(), ("error state", "was refused"), ("warning state", "does not tell"))


def test_doctor_names_settings_that_do_not_suit_the_shelf(sata, findings):
    devices = [sata.devices[0], sata.drives[-1]["name"], *sata.devices[2:]]
    sizes = ["1000TB", *["16MiB"] * 5]
    sata.drives[2]["tran"] = "sas"
    assert_named(
        findings(
            code="rs-5-3", devices=devices, disk_sizes=sizes, time_scale=9, fault_injection=True
        ),
        ("error settings", "needs 5 folders"),
        ("error device", "`devices` names"),
        ("error size", "its file system has"),
        ("error settings", "SAS drive"),
        ("warning settings", "time_scale"),
        ("warning settings", "erase"),
    )


def test_two_paths_to_one_drive_are_one_drive_and_two_drives_under_one_folder_are_not(
    sata, findings
):
    for number, kind in ((0, "mpath"), (1, "raid1")):
        drive = sata.drives[number]
        drive["children"][0]["type"] = kind
        sata.drives.append(drive | {"name": f"/twin{number}", "kname": f"/twin{number}"})
    assert_named(
        findings(devices=["/twin0", *sata.devices[1:]]),
        ("error device", f"{sata.folders[1]} lies on 2 drives"),
    )


def test_a_multipath_drive_that_would_answer_not_ready_is_not_stopped(sas, findings):
    sas.drives[0]["children"][0]["type"] = "mpath"
    assert_named(findings(sas), ("error device", "multipathd would take"))


def test_a_btrfs_over_two_drives_lies_on_both(sata, findings, monkeypatch):
    monkeypatch.setattr(_machine, "_BTRFS", sata.root / "btrfs", raising=False)
    for number in (0, 1):
        sata.drives[number]["children"][0]["kname"] = f"/dev/part{number}"
    sata.drives.append({"name": "/dev/other", "kname": "/dev/other", "type": "disk"})
    for member in ("a/devices/part0", "a/devices/other", "b/devices/part1"):
        (sata.root / "btrfs" / member).mkdir(parents=True)
    assert_named(findings(), ("error device", f"{sata.folders[0]} lies on 2 drives"))


def test_an_unmounted_partition_keeps_its_drive_awake_unless_it_is_only_reserved(sata, findings):
    for number, size in enumerate([1 << 40, 16 << 20, str(1 << 40), 8 << 20]):
        name = f"/dev/second{number}"
        part = {"name": name, "kname": name, "type": "part", "size": size}
        sata.drives[number]["children"].append(part)
    for number in (2, 3):
        sata.mounts[number] |= {"source": f"tank{number}", "fstype": "zfs"}
        sata.drives[number]["children"][0] |= {"mountpoint": None, "size": 1 << 40}
    assert_named(
        findings(devices=sata.devices),
        ("error device", "also holds /dev/second0"),
        ("error device", "/dev/second2"),
    )


def test_doctor_names_missing_tools_and_rights(sata, findings, monkeypatch):
    for tool in ("hdparm", "smartctl", "lsblk"):
        (sata.root / "bin" / tool).unlink()
    sata.env["PATH"] = str(sata.root / "bin")
    # Root may write anywhere.
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
    assert_named(
        findings(),
        ("error tool", "`hdparm`"),
        ("warning tool", "`smartctl`"),
        ("warning tool", "lsblk"),
        ("error rights", f"cannot write to {sata.root}"),
        *(("error rights", f"cannot write to {folder}") for folder in sata.folders),
    )


def test_beside_a_running_daemon_doctor_tells_what_that_has_seen(sata):
    daemon = sata.start(token="secret")
    sata.config.chmod(0o644)
    sata.wait_for_polls(2, 2)
    sata.set_state(2, "standby")
    wait_until(lambda: "stopped by itself" in daemon.log(), "the daemon to notice")
    result = sata.cli("doctor", "--config", sata.config, "--json")
    found = json.loads(result.stdout)["findings"]
    assert [each["check"] for each in found if each["level"] == "warning"] == ["timer", "rights"]
    assert (result.returncode, b'secret"' in result.stdout) == (0, False)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_run_as_root_doctor_checks_the_folders_for_the_owner_of_the_file(sata):
    sata.configure()
    for path in (sata.config, *sata.folders[1:]):
        os.chown(path, 12345, 12345)
    sata.folders[0].chmod(0o755)
    found = json.loads(sata.cli("doctor", "--config", sata.config, "--json").stdout)["findings"]
    assert [each["problem"].partition(" write to ")[2] for each in found] == [str(sata.folders[0])]


def blank(folder):
    shutil.rmtree(folder)
    folder.mkdir()


def test_doctor_names_the_blank_disks_of_an_array_and_says_what_to_do(start_daemon):
    daemon = start_daemon("--code", "rs-8-6")
    daemon.put("a", b"data")
    daemon.stop()

    def doctor():
        result = run_cli("doctor", "--data", daemon.data, "--json")
        return result.returncode, json.loads(result.stdout)["findings"]

    assert doctor() == (0, [])
    blank(daemon.disk_folder(0))
    status, (only,) = doctor()
    assert (status, only["problem"]) == (1, f"disk 0 is absent: {daemon.disk_folder(0)} is blank")
    assert "coldspin disk replace" in only["advice"]

    blank(daemon.disk_folder(3))
    shutil.rmtree(daemon.disk_folder(7))
    before, (_, found) = everything_in(daemon.data), doctor()
    named = [each["problem"].partition(" absent")[0] for each in found]
    assert named == ["3 disks are", "disk 0 is", "disk 3 is", "disk 7 is"]
    assert not any("replace" in each["advice"] for each in found)
    assert everything_in(daemon.data) == before

    shutil.rmtree(daemon.data / "disks")
    assert "disks are not found" in doctor()[1][0]["problem"]


def test_doctor_takes_no_spare_drained_or_stopped_disk_for_an_absent_one(make_shelf, findings):
    shelf = make_shelf("hdparm", 7)
    daemon = shelf.start(spare_folders=shelf.folders[6:])
    daemon.post("/v1/disks/1/drain")
    wait_until(lambda: daemon.in_state("drained"), "the drain")
    daemon.stop()
    for number in (2, 4):
        blank(shelf.folders[number])
    shelf.set_state(4, "standby")
    assert_named(
        findings(shelf, spare_folders=shelf.folders[6:]),
        ("error disks", f"disk 2 is absent: {shelf.folders[2]} is blank"),
        ("note state", "is stopped"),
    )


def test_a_configuration_that_cannot_be_read_is_a_finding(sata):
    sata.config.write_text("polcy = 'deep'\ndata = 'x'")
    result = sata.cli("doctor", "--config", sata.config)
    assert (result.returncode, b"did you mean policy" in result.stdout) == (1, True)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"never_sleep": ["/elsewhere"]}, "not in disk_folders"),
        ({"never_sleep": [-1]}, "numbered from 0"),
        ({"never_sleep": [True]}, "list of disk numbers or folders"),
        ({"power_driver": "hdparm"}, "needs disk_folders"),
        ({"poll_seconds": 61}, "less than or equal to 60"),
        ({"spin_up_limit_watts": 0}, "greater than 0"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(values, cause):
    with pytest.raises(SettingsError, match=cause):
        settings_of({"data": "data", **values})


@pytest.mark.parametrize(
    ("devices", "cause"), [(["--help", "/b"], "absolute path"), (["/a", "/a"], "for two disks")]
)
def test_bad_devices_stop_the_daemon_before_it_changes_anything(sata, devices, cause):
    sata.configure(disk_folders=sata.folders[:2], code="rs-2-1", devices=devices)
    result = sata.cli("serve", "--config", sata.config)
    assert (result.returncode, cause in result.stderr.decode()) == (1, True)
    assert not sata.data.exists()
