"""The real tools on a real kernel's scsi_debug disks and on qemu's ATA disk. Run by `guest`."""

import json
import os
import random
import re
import subprocess
import sys
import time
import traceback
from pathlib import Path

from coldspin.cli.config._reading import read_config
from coldspin.disk_sim import COMMANDS
from tests.daemon import COMMAND, Daemon, wait_until
from tests.shelf.guest import PASSED

CONFIG, DATA = Path("/run/coldspin.toml"), Path("/run/data")
BLOCK = random.Random(1).randbytes(3_000_000)
DISK_GROUP = 6
# What the unit grants: one capability, and to read the devices.
AS_SERVICE = ["setpriv", f"--groups={DISK_GROUP}", "--bounding-set=-all,+sys_rawio", *COMMAND]
WITHOUT_RAWIO = [word.removesuffix(",+sys_rawio") for word in AS_SERVICE]
# Longer than ext4's commit interval and the kernel's writeback together.
WRITEBACK_SECONDS = 40


def run(*command, check=True):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert not (check and done.returncode), (command, done.stdout, done.stderr)
    return done


def devices_of(model):
    names = Path("/sys/block").glob("sd*/device/model")
    return sorted(f"/dev/{each.parts[3]}" for each in names if model in each.read_text())


def mount(device, name, kind):
    folder = Path("/mnt", name)
    folder.mkdir()
    options = {"ext4": ["-E", "lazy_itable_init=0,lazy_journal_init=0,nodiscard"], "xfs": ["-K"]}
    run(f"mkfs.{kind}", "-q", *options[kind], device)
    run("mount", "-o", "noatime", device, folder)
    return folder


def stopped(devices):
    return [n for n, device in enumerate(devices) if run("sg_turs", device, check=False).returncode]


def io_counts(device):
    fields = Path("/sys/block", Path(device).name, "stat").read_text().split()
    return fields[2], fields[6]


def start(*flags):
    env = {"COLDSPIN_TOKEN": read_config(CONFIG)["token"]}
    flags = ["--config", CONFIG, "--disk-timeout", 300, *flags]
    return Daemon(DATA, flags, env, WITHOUT_RAWIO).start()


def assert_sound(daemon):
    status = daemon.status()
    # These disks come with SMART turned off, which `smart` looks into.
    warnings = [each for each in status["warnings"] if not re.search("SMART|bad sectors", each)]
    assert (status["health"], warnings) == ("ok", []), (status, daemon.log())
    response = daemon.get("a")
    assert response.content == BLOCK
    return response.headers["Coldspin-Read"]


def scsi():
    devices = devices_of("scsi_debug")
    # scsi_debug has no power condition page, so the caching page shows the format.
    page = run("sg_modes", "--page=0x08", "-R", devices[0]).stdout.split()
    assert (page[0], len(page)) == ("08", 2 + int(page[1], 16)), page
    folders = [
        mount(device, f"d{n}", "xfs" if n == 5 else "ext4") for n, device in enumerate(devices)
    ]
    print(
        run(
            *AS_SERVICE, "init", *folders, "--config", CONFIG, "--data", DATA, "--layout", "spread"
        ).stdout
    )
    assert read_config(CONFIG)["power_driver"] == "sg_start"
    print(run(*AS_SERVICE, "doctor", "--config", CONFIG).stdout.splitlines()[-1])

    daemon = start()
    daemon.put("a", BLOCK)
    daemon.flush()
    began_at = time.monotonic()
    for disk in (asleep := [4, 5]):
        wait_until(lambda d=disk: daemon.http.post(f"/v1/disks/{d}/sleep").is_success, "leave")
    for count, kind in ((1, "ext4"), (2, "XFS")):
        daemon.wait_for_sleepers(count)
        print(f"{kind}: stopped after {time.monotonic() - began_at:.0f} s")
    assert stopped(devices) == asleep
    senses = [COMMANDS["sg_start"]._request_sense(devices[disk]).spins for disk in (0, 4)]
    assert senses == [None, False], senses
    counts = [io_counts(devices[disk]) for disk in asleep]
    Path("/proc/sys/vm/drop_caches").write_text("3")
    ways = {assert_sound(daemon) for _ in range(3)}
    assert ways == {"decoded"}, ways
    time.sleep(WRITEBACK_SECONDS)
    print(f"stop and decode: disks {asleep} stay stopped, and reads are decoded")
    print(daemon.cli("disk", "list").stdout.decode())
    assert all(disk["smart"] and disk["serial"] for disk in daemon.disks())

    assert daemon.stop() == 0
    Path("/proc/sys/vm/drop_caches").write_text("3")
    daemon = start()
    assert_sound(daemon)
    assert stopped(devices) == daemon.in_state("standby") == asleep
    assert [io_counts(devices[disk]) for disk in asleep] == counts
    print("clean restart: healthy, and the stopped disks saw no I/O")

    run("sg_start", "--readonly", "--start", devices[asleep[0]])
    woken_at = time.monotonic()
    wait_until(lambda: daemon.disks()[asleep[0]]["outside_wakes"], "the outside wake", 60)
    print(f"outside wake: shown after {time.monotonic() - woken_at:.0f} s")
    daemon.wait_for_sleepers(2)
    print("the policy has stopped it again")

    daemon.kill()
    assert len(stopped(devices)) == 2
    Path("/proc/sys/vm/drop_caches").write_text("3")
    daemon = start("--policy", "always-on")
    assert (daemon.status()["health"], stopped(devices)) == ("ok", [])
    print("restart after a kill: the stopped disks were started, and it is healthy")

    daemon.post("/v1/disks/0/sleep")
    daemon.wait_for_sleepers(1)
    assert stopped(devices) == [0]
    assert daemon.post("/v1/check")["damaged_chunks"] == 0
    assert daemon.disks()[0]["spin_ups"]
    assert daemon.stop() == 0
    assert "I/O error" not in (messages := run("dmesg").stdout), messages[-3000:]
    print("wake: a check started a stopped disk, and the kernel has logged no I/O error")
    shut_down_while_stopped(devices, folders)


def shut_down_while_stopped(devices, folders):
    daemon = start("--policy", "always-on")
    daemon.put("b", BLOCK[1:])
    daemon.flush()
    wait_until(lambda: daemon.http.post("/v1/disks/0/sleep").is_success, "leave to sleep")
    daemon.wait_for_sleepers(1)
    assert daemon.stop() == 0
    run("umount", folders[0])
    run("sg_start", "--readonly", "--start", devices[0])
    run("mount", "-o", "noatime", devices[0], folders[0])
    report = json.loads(run(*AS_SERVICE, "check", "--config", CONFIG, "--json").stdout)
    assert (report["blocks"], report["damaged_chunks"], report["failed_disks"]) == (2, 0, [])
    print("a disk that was unmounted while stopped has lost nothing")


def doctor(command, config=CONFIG, data=DATA):
    return run(*command, "doctor", "--config", config, "--data", data, check=False).stdout


def write_config(name, **settings):
    config = Path(f"/run/{name}.toml")
    config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    return config


def smart():
    assert "SMART is turned off" in (found := doctor(AS_SERVICE)), found
    # The disks share one page of settings, in which `smartctl -s on` may not clear this bit.
    device = devices_of("scsi_debug")[0]
    run("sg_wr_mode", "--page=0x1c", "--contents=1c,0a,0,0,0,0,0,0,0,0,0,0", device)
    run("sg_turs", device, check=False)  # which takes the notice of that change
    for command, is_denied in ((WITHOUT_RAWIO, True), (AS_SERVICE, False)):
        trace = run(*command[: -len(COMMAND)], "smartctl", "-r", "ioctl", "-A", device, check=False)
        assert ("(12) Failed: Operation not permitted" in trace.stdout) == is_denied, trace.stdout
        found = doctor(command)
        assert "turned off" not in found, found
        assert ("bad sectors cannot be counted" in found) == is_denied, found
    print("doctor: names SMART that is off, and a defect list that Linux denies to smartctl")


def vanishing():
    devices = devices_of("scsi_debug")
    in_sysfs = [Path("/sys/block", Path(device).name, "device") for device in devices]
    daemon = start("--policy", "always-on")
    for disk in (0, 1):
        wait_until(lambda d=disk: daemon.http.post(f"/v1/disks/{d}/sleep").is_success, "leave")
    daemon.wait_for_sleepers(2)
    counts = io_counts(devices[1])

    def lose(disk, way, mishap):
        mishap()
        lost_at = time.monotonic()
        wait_until(lambda: disk in daemon.in_state("failed"), f"the loss of disk {disk}", 60)
        print(f"{way}: after {time.monotonic() - lost_at:.1f} s, {daemon.disks()[disk]['reason']}")

    try:
        lose(0, "unmounted", lambda: run("umount", "--lazy", "/mnt/d0"))
        assert (1 in stopped(devices), io_counts(devices[1])) == (True, counts)
        lose(1, "pulled", lambda: (in_sysfs[1] / "delete").write_text("1"))
        lose(2, "offline", lambda: (in_sysfs[2] / "state").write_text("offline\n"))
        lose(3, "hidden", lambda: run("mount", "-t", "tmpfs", "tmpfs", "/mnt/d3"))
        assert daemon.in_state("failed") == [0, 1, 2, 3]
    finally:
        daemon.kill()


def pool():
    members, folder = devices_of("scsi_debug")[-2:], Path("/mnt/pool")
    run("umount", *members)
    run("mkfs.btrfs", "-q", "-f", "-K", *members)
    folder.mkdir()
    run("mount", "-o", f"device={members[1]}", members[0], folder)
    config = write_config("pool", code="rs-2-1", disk_folders=[str(folder), "/mnt/memory"])
    assert "lies on 2 drives" in (found := doctor(AS_SERVICE, config, "/run/pool")), found
    print("doctor: a btrfs over two drives lies on both")


def ata():
    """qemu's disk takes the stop command, and goes on saying that it spins."""
    (device,) = devices_of("QEMU HARDDISK")
    folders = [mount(device, "ata", "ext4"), Path("/mnt/memory")]
    folders[1].mkdir()
    settings = {"code": "rs-2-1", "power_driver": "hdparm", "disk_folders": list(map(str, folders))}
    config = write_config("ata", **settings)
    for command, is_denied in ((WITHOUT_RAWIO, True), (AS_SERVICE, False)):
        found = doctor(command, config, "/run/ata")
        assert (f"{device} could never sleep" in found) == is_denied, found
    print("doctor: names the lack of CAP_SYS_RAWIO, which hdparm needs and sg_start does not")
    flags = ["--config", config, "--policy", "timer", "--idle-seconds", 1]
    daemon = Daemon("/run/ata", flags, command=AS_SERVICE).start()
    disk = wait_until(lambda: (d := daemon.disks()[0])["warnings"] and d["smart"] and d, "a stop")
    assert disk["warnings"] == ["it did not spin down: it ignores the command"], disk
    assert (disk["device"], disk["smart"]["health"]) == (device, "passed"), disk
    print(daemon.cli("disk", "list").stdout.decode())
    assert daemon.stop() == 0
    print("hdparm: the wake command works, the state is read, and an ignored stop is seen")


def passes(part):
    """A run is slow, so one failure does not hide the others."""
    try:
        part()
    except Exception:
        traceback.print_exc()
        return False
    return True


def main():
    if os.getpid() != 1:
        sys.exit("This formats disks, so it runs only as the first process of the guest.")
    try:
        print(f"Linux {os.uname().release}")
        wait_until(lambda: len(list(Path("/dev").glob("sd?"))) == 7, "the disks")
        for device in Path("/dev").glob("sd?"):
            os.chown(device, 1, DISK_GROUP)
            device.chmod(0o440)
        outcomes = [passes(part) for part in (scsi, ata, smart, vanishing, pool)]
        if all(outcomes):
            print(PASSED)
    except Exception:
        traceback.print_exc()
    run("busybox", "poweroff", "-f")


if __name__ == "__main__":
    main()
