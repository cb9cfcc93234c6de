import subprocess
import sys

import pytest

from tests.daemon import PATIENCE_SECONDS


@pytest.mark.long
def test_schemathesis_finds_no_server_error(start_daemon, tmp_path):
    """With no failed disk, not even a 503 is in order."""
    daemon = start_daemon("--code", "ldpc-10-5", "--no-fault-injection", "--time-scale", 1000)
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance"
    command = ["-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"]
    options = [
        "--checks",
        checks,
        "--max-examples",
        "25",
        "--seed",
        "1",
        "--phases",
        "coverage,fuzzing",
        "--request-timeout",
        str(PATIENCE_SECONDS),
        "--suppress-health-check",
        "too_slow",
    ]
    result = subprocess.run(
        [sys.executable, *command, f"{daemon.url}/openapi.json", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout[-4000:]
    assert "Traceback" not in daemon.log()
