import pytest

from tests.daemon import Daemon


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """One daemon for the tests of a module that leave its disks alone."""
    data = tmp_path_factory.mktemp("shared") / "data"
    daemon = Daemon(data, ["--policy", "always-on"]).start()
    yield daemon
    daemon.kill()
