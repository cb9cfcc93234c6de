import pytest

from tests.shelf.stand_in import StandInShelf


@pytest.fixture
def make_shelf(tmp_path):
    shelves = []

    def make(driver, count=6):
        shelves.append(StandInShelf(tmp_path / f"shelf{len(shelves)}", driver, count))
        return shelves[-1]

    yield make
    for shelf in shelves:
        for daemon in shelf.daemons:
            daemon.kill()


@pytest.fixture
def sata(make_shelf):
    return make_shelf("hdparm")


@pytest.fixture
def sas(make_shelf):
    return make_shelf("sg_start")
