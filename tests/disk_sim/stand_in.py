"""Stand-ins for hdparm and sg3_utils. A device is a file that holds its power state.

A file named DEVICE.refuse makes commands fail, DEVICE.slow makes them fail after taking effect,
and DEVICE.gate holds a start until it is removed.
"""

import os

_SCRIPT = """#!/bin/sh
for device; do :; done
command="${0##*/} $*"
echo "$command" >> "$device.log"
read -r state < "$device"
case "$command" in
  "hdparm -C "*) printf '\\n%s:\\n drive state is:  %s\\n' "$device" "$state"; exit 0;;
  "sg_turs "*) [ "$state" = standby ] && exit 2; exit 0;;
  "hdparm -y "*|"sg_start --readonly --stop "*) state=standby;;
  "hdparm --read-sector 0 "*|"sg_start --readonly --start "*) state=active/idle
    while [ -e "$device.gate" ]; do sleep 0.02; done;;
  *) exit 64;;
esac
if [ -e "$device.refuse" ]; then echo "Input/output error" >&2; exit 5; fi
echo "$state" > "$device"
[ ! -e "$device.slow" ]
"""


class StandInShelf:
    def __init__(self, folder, count):
        programs = folder / "bin"
        programs.mkdir()
        for name in ("hdparm", "sg_start", "sg_turs"):
            (programs / name).write_text(_SCRIPT)
            (programs / name).chmod(0o755)
        self.path = f"{programs}{os.pathsep}{os.environ['PATH']}"
        # A shell would split or expand these names.
        self.files = [folder / f"sd {disk} $HOME;" for disk in range(count)]
        self.devices = list(map(str, self.files))
        for disk in range(count):
            self.set_state(disk, "active/idle")

    def set_state(self, disk, state):
        self.files[disk].write_text(f"{state}\n")

    def stopped(self):
        return [disk for disk, file in enumerate(self.files) if file.read_text() == "standby\n"]

    def marker(self, disk, name):
        return self.files[disk].with_name(f"{self.files[disk].name}.{name}")

    def commands(self, disk):
        log = self.marker(disk, "log")
        lines = log.read_text().splitlines() if log.exists() else []
        return [line.removesuffix(f" {self.devices[disk]}") for line in lines]
