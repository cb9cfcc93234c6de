import pytest

from coldspin.disk_sim._drivers import DriverError, make_driver
from tests.disk_sim.stand_in import StandInShelf


@pytest.fixture
def shelf(tmp_path, monkeypatch):
    shelf = StandInShelf(tmp_path, 2)
    monkeypatch.setenv("PATH", shelf.path)
    return shelf


@pytest.mark.parametrize(
    ("kind", "stop", "ask", "start"),
    [
        ("hdparm", "hdparm -y", "hdparm -C", "hdparm --read-sector 0"),
        ("sg_start", "sg_start --readonly --stop", "sg_turs", "sg_start --readonly --start"),
    ],
)
def test_a_driver_stops_starts_and_reads_back_one_device(shelf, kind, stop, ask, start):
    driver = make_driver(kind, shelf.devices)
    driver.spin_down(1)
    assert driver.is_spinning(1) is False
    driver.spin_up(1)
    assert driver.is_spinning(1) is True
    assert (shelf.commands(0), shelf.commands(1)) == ([], [stop, ask, start, ask])


def test_an_unknown_state_is_not_guessed(shelf):
    shelf.set_state(0, "unknown")
    assert make_driver("hdparm", shelf.devices).is_spinning(0) is None


def test_a_failed_command_gives_its_complaint(shelf):
    shelf.marker(0, "refuse").touch()
    with pytest.raises(DriverError, match="exited with 5: Input/output error"):
        make_driver("hdparm", shelf.devices).spin_down(0)


def test_a_command_that_hangs_is_ended(shelf):
    shelf.marker(0, "gate").touch()
    with pytest.raises(DriverError, match=r"took over 0\.1 s"):
        make_driver("hdparm", shelf.devices, timeout_seconds=0.1).spin_up(0)


def test_a_bad_set_up_is_refused_before_any_command(shelf, tmp_path, monkeypatch):
    with pytest.raises(DriverError, match="absolute path"):
        make_driver("hdparm", ["--help"])
    with pytest.raises(DriverError, match="listed for two disks"):
        make_driver("hdparm", shelf.devices[:1] * 2)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DriverError, match="needs `hdparm`"):
        make_driver("hdparm", shelf.devices)
    assert shelf.commands(0) == []
