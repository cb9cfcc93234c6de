"""Boots a real kernel under qemu, and runs `in_guest` there on the kernel's own emulated disks.

python -m tests.shelf.guest [ROOT]

ROOT holds Debian's boot/vmlinuz-* and lib/modules, and is / by default. The guest sees this
machine's files read-only, and none of its devices or networks.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
FILE_SYSTEMS = ("ext4", "xfs", "btrfs")
MODULES = ("virtio_pci", "9pnet_virtio", "9p", "crc32c_generic", "sd_mod", "sg", *FILE_SYSTEMS)
PARAMETERS = {"scsi_debug": "add_host=6 per_host_store=1 dev_size_mb=304 delay=0", "ata_piix": ""}
TOOLS = (
    "qemu-system-x86_64",
    "busybox",
    "cpio",
    "modinfo",
    "sg_start",
    "hdparm",
    "smartctl",
    "mkfs.xfs",
    "mkfs.btrfs",
)
PASSED = "Everything held."
LIMIT_SECONDS = 1800

INIT = """#!/busybox sh
set -e
/busybox mkdir /host
{insmods}
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sysfs /host/sys
/busybox mount -t devtmpfs dev /host/dev
for folder in run mnt; do /busybox mount -t tmpfs tmpfs /host/$folder; done
/busybox ip link set lo up
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run PYTHONPATH={project}
exec /busybox switch_root /host {python} -u -m tests.shelf.in_guest
"""


def in_loading_order(names, files):
    order = []
    for name in filter(files.__contains__, names):
        needs = subprocess.check_output(["modinfo", "-F", "depends", files[name]], text=True)
        order += [*in_loading_order(needs.strip().replace("-", "_").split(","), files), name]
    return list(dict.fromkeys(order))


def make_initramfs(modules, folder):
    files = {path.name.split(".")[0].replace("-", "_"): path for path in modules.rglob("*.ko*")}
    tree, insmods = folder / "tree", []
    tree.mkdir()
    shutil.copy(shutil.which("busybox"), tree)
    for name in in_loading_order([*MODULES, *PARAMETERS], files):
        shutil.copy(files[name], tree)
        insmods.append(f"/busybox insmod /{files[name].name} {PARAMETERS.get(name, '')}")
    paths = {"project": shlex.quote(str(PROJECT)), "python": shlex.quote(sys.executable)}
    (tree / "init").write_text(INIT.format(insmods="\n".join(insmods), **paths))
    (tree / "init").chmod(0o755)
    names = "\n".join(path.name for path in tree.iterdir()).encode()
    archive = subprocess.check_output(
        ["cpio", "-o", "-H", "newc", "--quiet"], input=names, cwd=tree
    )
    (folder / "initramfs").write_bytes(archive)
    return folder / "initramfs"


def main():
    root = Path(sys.argv[1] if sys.argv[1:] else "/")
    kernel = max(root.glob("boot/vmlinuz-*"), default=None)
    if not (kernel and all(map(shutil.which, TOOLS))):
        sys.exit(
            "This needs Debian's linux-image-amd64, qemu-system-x86, busybox-static, cpio, kmod, "
            "sg3-utils, hdparm, smartmontools, xfsprogs and btrfs-progs."
        )
    modules = root / "lib/modules" / kernel.name.removeprefix("vmlinuz-")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "ata.img").open("wb") as image:
            image.truncate(8 << 30)
        command = [
            *("timeout", str(LIMIT_SECONDS), "qemu-system-x86_64", "-m", "3072", "-cpu", "max"),
            *("-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot"),
            *("-kernel", kernel, "-initrd", make_initramfs(modules, folder)),
            *("-append", "console=ttyS0 loglevel=1 panic=-1"),
            *("-drive", f"file={folder / 'ata.img'},format=raw,if=ide"),
            "-virtfs",
            "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap",
        ]
        has_passed = False
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, **pipes, text=True, errors="replace") as guest:
            for line in guest.stdout:
                print(line, end="", flush=True)
                has_passed |= line.strip() == PASSED
    sys.exit(0 if has_passed else "The guest did not pass.")


if __name__ == "__main__":
    main()
