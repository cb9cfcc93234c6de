import itertools

import pytest

from tests.daemon import Daemon
from tests.s3.endpoint import S3_ENV, S3_FLAGS, client

NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    flags = [*S3_FLAGS, "--code", "ldpc-10-5", "--policy", "always-on"]
    flags += ["--s3-domain", "cold.test,S3.Cold.Test.,store.localhost"]
    daemon = Daemon(tmp_path_factory.mktemp("s3") / "data", flags, S3_ENV).start()
    yield daemon
    daemon.kill()
    assert "Traceback" not in daemon.log()


@pytest.fixture(scope="module")
def s3(daemon):
    return client(daemon)


@pytest.fixture
def bucket(s3):
    name = f"bucket-{next(NUMBERS)}"
    s3.create_bucket(Bucket=name)
    return name
