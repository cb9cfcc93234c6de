"""Drives for a real daemon: the knobs and counters of model.c."""

import subprocess
from pathlib import Path

import numpy as np

_KNOBS = ("hangs", "is_read_only", "seek_us", "sync_us", "bytes_per_second")
COUNTERS = ("seeks", "syncs", "creations", "read_bytes", "written_bytes")


class Drives:
    """`drives["hangs"][3] = 1` turns a knob. Start the daemon with `env`."""

    def __init__(self, folder):
        library, shared = Path(folder, "model.so"), Path(folder, "drives")
        source = Path(__file__).with_name("model.c")
        command = ["cc", "-O2", "-shared", "-fPIC", "-pthread", source, "-o", library, "-ldl"]
        subprocess.run(command, check=True)
        fields = [(name, np.int64) for name in _KNOBS + COUNTERS]
        self._drives = np.memmap(shared, fields, "w+", shape=256)
        self.env = {"LD_PRELOAD": library, "DRIVE_MODEL": shared}

    def __getitem__(self, name):
        return self._drives[name]

    def reset_counters(self):
        for name in COUNTERS:
            self[name][:] = 0
