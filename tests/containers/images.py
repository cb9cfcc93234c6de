"""Images made without a container registry. Each tag is a hash of what goes into the image.

`python -m tests.containers.images` builds them ahead of the tests. No build adds a network
interface, since a Chromium that runs meanwhile would drop its requests.
"""

import fcntl
import hashlib
import tempfile
from pathlib import Path

from tests.containers.engine import docker, docker_build, run, succeeds
from tests.tools import require_tool

ROOT = Path(__file__).parents[2]
LABEL = "coldspin-test"
CERTIFICATES = Path("/etc/ssl/certs/ca-certificates.crt")


def base_image():
    """Debian with Python and no compiler, as the default base is. It trusts what this host does."""
    options = [
        "--variant=apt",
        "--include=python3-venv,libpython3-dev",
        '--aptopt=Acquire::Languages "none"',
        "--dpkgopt=force-unsafe-io",
        *(f"--dpkgopt=path-exclude=/usr/share/{name}/*" for name in ("doc", "locale", "info")),
        "--dpkgopt=path-exclude=/usr/lib/*/libpython*.a",
        f'--customize-hook=mkdir -p "$1{CERTIFICATES.parent}"',
        f"--customize-hook=upload {CERTIFICATES} {CERTIFICATES}",
        "bookworm",
    ]
    changes = [
        f"--change=LABEL {LABEL}=true",
        f"--change=ENV PIP_CERT={CERTIFICATES}",
        "--change=ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    ]

    def build(tag, scratch):
        run(require_tool("mmdebstrap"), *options, scratch / "root.tar")
        docker("import", *changes, scratch / "root.tar", tag)

    return _cached("base", [*options, *changes, CERTIFICATES.read_bytes()], build)


def prometheus_image():
    """Holds the program that Debian's package has installed on this host."""
    program = Path(require_tool("prometheus"))
    # As in the official image, the user nobody runs it and owns its volume.
    preparation = [base_image(), "install", "--directory", "--owner=nobody", "/prometheus"]
    settings = ("USER nobody", "WORKDIR /prometheus", "VOLUME /prometheus", 'CMD ["prometheus"]')

    def build(tag, _scratch):
        container = docker("create", "--network=none", *preparation).strip()
        try:
            docker("cp", "--follow-link", program, f"{container}:/usr/bin/prometheus")
            docker("start", "--attach", container)
            docker("commit", *(f"--change={each}" for each in settings), container, tag)
        finally:
            docker("rm", "--force", container)

    return _cached("prometheus", [*preparation, *settings, program.read_bytes()], build)


def project_image(extras="", packages=""):
    """From the real Dockerfile, with these pip extras and Debian packages."""
    arguments = {"BASE_IMAGE": base_image(), "EXTRAS": extras, "PACKAGES": packages}
    flags = [f"--build-arg={name}={value}" for name, value in arguments.items()]
    sources = [
        each for p in _build_context() for each in (str(p.relative_to(ROOT)), p.read_bytes())
    ]

    def build(tag, _scratch):
        docker_build(*flags, "--network=host", "--tag", tag, ROOT)

    return _cached("project", [*flags, *sources], build)


def _build_context():
    rules = (ROOT / ".dockerignore").read_text().split()
    admitted = [ROOT / rule[1:] for rule in rules if rule.startswith("!")]
    paths = [ROOT / "Dockerfile", *admitted, *(p for top in admitted for p in top.rglob("*"))]
    return sorted(path for path in paths if path.is_file() and path.suffix not in (".so", ".pyc"))


def _cached(name, inputs, build):
    digest = hashlib.sha256(b"".join(map(_digest, inputs))).hexdigest()[:16]
    tag = f"{LABEL}-{name}:{digest}"
    if _exists(tag):
        return tag
    # A second process waits for the first one's layers, instead of making them too.
    with Path(tempfile.gettempdir(), f"{LABEL}-{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _exists(tag):
            with tempfile.TemporaryDirectory() as scratch:
                build(tag, Path(scratch))
    return tag


def _exists(tag):
    return succeeds("docker", "image", "inspect", tag)


def _digest(part):
    return hashlib.sha256(part.encode() if isinstance(part, str) else part).digest()


if __name__ == "__main__":
    for image in (base_image, prometheus_image, project_image):
        print(image(), flush=True)
