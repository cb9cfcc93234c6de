import pytest

from tests.daemon import Daemon


@pytest.fixture
def start_daemon(tmp_path):
    """Starts real daemon processes, on one data folder unless told otherwise."""
    daemons = []

    def start(*flags, data=tmp_path / "data", env=None):
        daemons.append(Daemon(data, flags, env))
        return daemons[-1].start()

    yield start
    for daemon in daemons:
        daemon.kill()
