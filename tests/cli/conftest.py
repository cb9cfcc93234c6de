import pytest

from tests.daemon import Daemon
from tests.service.with_a_bucket import S3_KEYS


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """One for a whole file of tests, each of which keeps to its own keys."""
    flags = ("--code", "rs-6-4", "--time-scale", 500, "--s3-port", 0, "--buckets-over-rest", "read")
    daemon = Daemon(tmp_path_factory.mktemp("shared") / "data", flags, S3_KEYS)
    yield daemon.start()
    daemon.kill()
