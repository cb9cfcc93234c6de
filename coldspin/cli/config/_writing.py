"""Writing a configuration file, with a comment for each setting."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

from coldspin import ColdspinError
from coldspin._files import make_folder_durably, sync_folder
from coldspin.cli.console import printable

_COMMENTS = {
    "data": "The index and the cache. Keep it on a drive that never sleeps.",
    "disk_folders": "One for each disk. The mount tells its drive, and its free space its size.",
    "disk_size": "What each simulated disk may hold. Its files grow as they are used.",
    "power_driver": "What stops and starts the drives: hdparm for SATA, sg_start for SAS or a mix.",
    "code": "For a new array. Later `coldspin reshape` changes the code and the layout.",
    "layout": "packed keeps data on as few disks as the fill needs; spread uses them all.",
    "policy": "With coded no read waits for a spin-up. deep also stops all disks when idle.",
    "drive": "The profile that energy is modelled with, such as es2, exos-stock or red-plus.",
    "cache_size": "Recent data is read from here, and not from the disks. 0 for none.",
    "token": "Every request needs it. Commands read it from the file in COLDSPIN_CONFIG.",
    "fault_injection": "If true, a request can fail a disk or erase one that works.",
}

_SUGGESTIONS = """\
# Where it listens. Use 0.0.0.0 to serve other machines.
# host = "127.0.0.1"
# port = 8080

# Disks that always spin, by number or by folder.
# never_sleep = [0]

# What the disks that spin up together may draw. Lower it for a small power supply.
# spin_up_limit_watts = 900
"""


def config_text(
    heading: Sequence[str], settings: Mapping[str, object], remarks: Mapping[str, str]
) -> str:
    """`remarks` are comments for the items of a list."""
    blocks = ["".join(f"# {printable(line)}\n" for line in heading)]
    for name, value in settings.items():
        if isinstance(value, list):
            items = (f"    {_value(each)},  # {printable(remarks[each])}\n" for each in value)
            text = f"[\n{''.join(items)}]"
        else:
            text = _value(value)
        blocks.append(f"# {_COMMENTS[name]}\n{name} = {text}\n")
    return "\n".join([*blocks, _SUGGESTIONS])


def write_config(path: Path, text: str) -> Path | None:
    """For its owner alone, since it holds the token. Returns where an earlier file has gone."""
    if os.path.lexists(path) and not path.is_file():
        raise ColdspinError(f"{path} is not a file")
    make_folder_durably(path.parent)
    handle, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(handle)
        kept = None
        if path.exists():
            names = (path.with_name(f"{path.name}.{number}") for number in count(1))
            kept = path.rename(next(name for name in names if not os.path.lexists(name)))
        os.rename(temporary, path)
        sync_folder(path.parent)
    finally:
        Path(temporary).unlink(missing_ok=True)
    return kept


def _value(value: object) -> str:
    # JSON's strings are TOML's, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
