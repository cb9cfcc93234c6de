"""Real backup tools, with nothing of the user's own configuration."""

import os
import subprocess

from tests.daemon import PATIENCE_SECONDS
from tests.s3.endpoint import ACCESS_KEY, SECRET_KEY
from tests.tools import require_tool


def run(tool, home, *arguments, **variables):
    environment = {"PATH": os.environ["PATH"], "HOME": str(home), **variables}
    environment["AWS_EC2_METADATA_DISABLED"] = "true"
    command = [require_tool(tool), *map(str, arguments)]
    result = subprocess.run(
        command,
        env=environment,
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


class Restic:
    def __init__(self, daemon, home):
        self._home = home
        self._variables = {
            "RESTIC_REPOSITORY": f"s3:{daemon.s3_url}/backups",
            "RESTIC_PASSWORD": "test",
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_DEFAULT_REGION": "us-east-1",
        }

    def run(self, *arguments):
        return run("restic", self._home, *arguments, **self._variables)
