import itertools

import pytest

from coldspin.service.settings._settings import Settings
from coldspin.service.storage._data_folder import Folders
from tests.daemon import Daemon
from tests.s3.endpoint import LIMITED_ENV, S3_FLAGS, client

NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    flags = [*S3_FLAGS, "--code", "ldpc-10-5", "--policy", "always-on"]
    flags += ["--s3-domain", "cold.test,S3.Cold.Test.,store.localhost"]
    daemon = Daemon(tmp_path_factory.mktemp("s3") / "data", flags, LIMITED_ENV).start()
    yield daemon
    daemon.kill()
    assert "Traceback" not in daemon.log()
    assert "-secret" not in daemon.log()


@pytest.fixture(scope="session")
def s3(daemon):
    return client(daemon)


@pytest.fixture
def store(tmp_path):
    with Folders(Settings(data=tmp_path / "store", code="rs-4-2")).open_store() as store:
        yield store


@pytest.fixture
def bucket(s3):
    name = f"bucket-{next(NUMBERS)}"
    s3.create_bucket(Bucket=name)
    return name
