"""Real S3 tools, with nothing of the user's own configuration."""

import os
import shutil
import subprocess

from tests.daemon import PATIENCE_SECONDS
from tests.s3.endpoint import ACCESS_KEY, secret_of
from tests.tools import require_tool

# The system's own, even if pip has put another before it. Debian's is years old.
PACKAGED_AWS = shutil.which("aws", path=os.defpath) or "aws"
CURRENT_AWS = os.environ.get("CURRENT_AWS", "current-aws")


class Tool:
    def __init__(self, name, home, key, options=(), **variables):
        self._command = [require_tool(name), *options]
        self._environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(home),
            "LC_ALL": "C.UTF-8",
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": secret_of(key),
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            **variables,
        }

    def start(self, *arguments):
        return subprocess.Popen(
            [*self._command, *map(str, arguments)],
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *arguments):
        status, output = finish(self.start(*arguments))
        assert status == 0, output
        return output


def finish(process):
    with process:
        try:
            output, _ = process.communicate(timeout=PATIENCE_SECONDS)
        finally:
            process.kill()
    return process.returncode, output


class Restic(Tool):
    def __init__(self, daemon, home, key=ACCESS_KEY, options=()):
        repository = f"s3:{daemon.s3_url}/backups"
        super().__init__(
            "restic", home, key, options, RESTIC_REPOSITORY=repository, RESTIC_PASSWORD="test"
        )


class Rclone(Tool):
    """The daemon is its remote `cold:`."""

    def __init__(self, daemon, home, key=ACCESS_KEY):
        settings = {
            "TYPE": "s3",
            "PROVIDER": "Other",
            "ENDPOINT": daemon.s3_url,
            "ACCESS_KEY_ID": key,
            "SECRET_ACCESS_KEY": secret_of(key),
            "UPLOAD_CUTOFF": "6M",
        }
        variables = {f"RCLONE_CONFIG_COLD_{name}": value for name, value in settings.items()}
        super().__init__("rclone", home, key, RCLONE_RETRIES="1", **variables)


class Aws(Tool):
    def __init__(self, daemon, home, program):
        super().__init__(program, home, ACCESS_KEY, ["--endpoint-url", daemon.s3_url, "s3"])


class S3cmd(Tool):
    def __init__(self, daemon, home):
        host = daemon.s3_url.removeprefix("http://")
        config = home / "s3cmd.ini"
        config.write_text("[default]\nmultipart_copy_chunk_size_mb = 5\n")
        options = ["--no-ssl", f"--host={host}", f"--host-bucket={host}", f"--config={config}"]
        super().__init__("s3cmd", home, ACCESS_KEY, options)
