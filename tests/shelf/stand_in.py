"""A shelf of stand-in drives, each with one partition that is mounted on a folder."""

import json
import os
import sys
from pathlib import Path

from tests.daemon import Daemon, run_cli, wait_until

SG3_UTILS = ("sg_start", "sg_requests", "sg_turs", "sg_modes")
TOOLS = ("hdparm", *SG3_UTILS, "smartctl", "lsblk", "findmnt", "sync")
STOPS = ("hdparm -y", "sg_start --readonly --stop")
POLLS = ("hdparm --verbose -C", "sg_requests --hex")
QUESTIONS = (*POLLS, "sg_turs")
FSTAB_OPTIONS = "noatime,nofail,x-systemd.before=coldspin.service"
# The daemon, with folders that behave as their drives' states say.
COMMAND = [sys.executable, str(Path(__file__).with_name("on_stopped_drives.py"))]


def warning_with(daemon, text):
    def found():
        return next((each for each in daemon.status()["warnings"] if text in each), None)

    return wait_until(found, f"a warning with {text!r}")


def ata_report(serial, *, failing=False):
    def attribute(number, name, raw, when_failed=""):
        state = {"flags": {"prefailure": number == 5}, "when_failed": when_failed}
        return {"id": number, "name": name, "raw": {"value": raw}, **state}

    table = [
        attribute(4, "Start_Stop_Count", 321),
        attribute(5, "Reallocated_Sector_Ct", 1900 * failing, "now" * failing),
        attribute(197, "Current_Pending_Sector", 8 * failing),
    ]
    return {
        "serial_number": serial,
        "smart_status": {"passed": not failing},
        "ata_smart_attributes": {"table": table},
    }


def sas_report(serial, *, failing=False):
    verdict = {"scsi": {"ie_string": "HARDWARE IMPENDING FAILURE"}} if failing else {}
    return {
        "device": {"protocol": "SCSI"},
        "serial_number": serial,
        "smart_status": {"passed": not failing, **verdict},
        "scsi_start_stop_cycle_counter": {"accumulated_start_stop_cycles": 321},
        "scsi_grown_defect_list": 1908 * failing,
    }


class StandInShelf:
    """`drives`, `mounts` and `fstab` are what lsblk and findmnt print after `publish`."""

    def __init__(self, root, driver, count):
        self.root, self.driver, self.data = root, driver, root / "data"
        self.config = root / "shelf.toml"
        self.daemons = []
        for folder in ("bin", "dev", "mnt"):
            (root / folder).mkdir(parents=True)
        for name in TOOLS:
            (root / "bin" / name).symlink_to(Path(__file__).with_name("tools.sh"))
        self.env = {"PATH": f"{root / 'bin'}{os.pathsep}{os.environ['PATH']}", "SHELF": root}
        # A shell would split or expand these names.
        names = [f"sd {number} $HOME;" for number in range(count)]
        self.devices = [root / "dev" / name for name in names]
        self.folders = [root / "mnt" / name for name in names]
        system = self._node(root / "dev/system", "disk")
        self.drives = [*map(self._drive, range(count)), system]
        self.mounts = [self._mount(number, "rw,noatime") for number in range(count)]
        self.mounts.append({"target": "/", "source": system["name"], "options": "rw"})
        self.fstab = [self._mount(number, FSTAB_OPTIONS) for number in range(count)]
        self.publish()
        for number, folder in enumerate(self.folders):
            folder.mkdir()
            self.set_state(number, "active/idle")
            self.set_smart(number)

    def publish(self):
        for name, content in (
            ("devices", {"blockdevices": self.drives}),
            ("mounts", {"filesystems": self.mounts}),
            ("fstab", {"filesystems": self.fstab}),
        ):
            _replace(self.root / f"{name}.json", json.dumps(content))

    def configure(self, **settings):
        """By default no disk sleeps unless the test says so."""
        values = {
            "data": self.data,
            "code": "rs-6-4",
            "disk_folders": self.folders[:6],
            "disk_size": "16MiB",
            "power_driver": self.driver,
            "policy": "always-on",
            "poll_seconds": 0.25,
            "fault_injection": False,
        } | settings
        lines = (
            f"{k} = {json.dumps(v, default=str)}\n" for k, v in values.items() if v is not None
        )
        self.config.write_text("".join(lines))

    def start(self, *flags, command=COMMAND, **settings):
        if settings or not self.config.exists():
            self.configure(**settings)
        self.daemons.append(Daemon(self.data, ["--config", self.config, *flags], self.env, command))
        return self.daemons[-1].start()

    def cli(self, *arguments):
        return run_cli(*arguments, env=self.env)

    def put_to_sleep(self, daemon, *disks):
        for disk in disks:
            path = f"/v1/disks/{disk}/sleep"
            wait_until(lambda path=path: daemon.http.post(path).is_success, "leave to sleep")
        wait_until(lambda: set(disks) <= set(daemon.in_state("standby")), "the disks to stop")

    def wait_for_polls(self, number, count=3):
        def polls():
            return sum(command in POLLS for command in self.log(number))

        wanted = polls() + count
        wait_until(lambda: polls() >= wanted, "the drive to be polled")

    def set_state(self, number, state):
        _replace(self.devices[number], f"{state}\n")

    def set_smart(self, number, *, failing=False, celsius=34):
        report = ata_report if self.driver == "hdparm" else sas_report
        text = json.dumps(
            report(f"SN{number}", failing=failing) | {"temperature": {"current": celsius}}
        )
        _replace(self.quirk(number, "smart"), text)
        if failing:
            self.quirk(number, "failing").touch()

    def change_smart(self, number, **fields):
        path = self.quirk(number, "smart")
        _replace(path, json.dumps(json.loads(path.read_text()) | fields))

    def stopped(self):
        return [n for n, device in enumerate(self.devices) if device.read_text() == "standby\n"]

    def quirk(self, number, name):
        return Path(f"{self.devices[number]}.{name}")

    def log(self, number):
        """Its commands, and any I/O that met it stopped."""
        return _lines(self.quirk(number, "log"))

    def actions(self, number):
        return [each for each in self.log(number) if not each.startswith((*QUESTIONS, "smartctl"))]

    def stops(self, number):
        return sum(command in STOPS for command in self.log(number))

    def motors(self):
        """When each spin-up began and ended."""
        return [line.split()[0:3:2] for line in _lines(self.root / "motors.log")]

    def spun_up(self):
        return sorted(int(number) for verb, number in self.motors() if verb == "ends")

    def stray_io(self):
        logs = map(self.log, range(len(self.devices)))
        return [line for log in logs for line in log if line.startswith("I/O")]

    def _drive(self, number):
        device = self.devices[number]
        partition = self._node(f"{device}1", "part") | {"mountpoint": str(self.folders[number])}
        return self._node(device, "disk") | {
            "hctl": f"0:0:{number}:0",
            "tran": "sata" if self.driver == "hdparm" else "sas",
            "model": "Stand-in",
            "serial": f"SN{number}",
            "children": [partition],
        }

    def _mount(self, number, options):
        target, source = str(self.folders[number]), f"{self.devices[number]}1"
        return {"target": target, "source": source, "fstype": "ext4", "options": options}

    @staticmethod
    def _node(name, kind):
        return {"name": str(name), "kname": str(name), "type": kind, "serial": None}


def _replace(path, text):
    temporary = Path(f"{path}.new")
    temporary.write_text(text)
    temporary.replace(path)


def _lines(path):
    return path.read_text().splitlines() if path.exists() else []
