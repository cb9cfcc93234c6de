"""Swift on three shelves. The tests share the machines, and each leaves them whole."""

import random
import re
import shutil
import socket

import pytest

from coldspin.cli.cluster._text import health_lines
from tests.cluster.rig import MACHINES, POLICIES, running_cluster
from tests.daemon import wait_until

rng = random.Random(0)
# More than ext4 holds in a file's attributes.
LARGE = {f"X-Object-Meta-{n:02}": ("é" * 100 + rng.randbytes(22).hex()).encode() for n in range(16)}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as rig:
        with rig.client("birch") as http:
            rig.make_containers(http)
        yield rig


@pytest.fixture
def http(rig):
    rig.heal()
    # Closed after each request, since the tests kill the proxy.
    with rig.client("ash") as http:
        http.headers["Connection"] = "close"
        yield http


def write(http, name, size=50_000, headers=None):
    objects = {f"{policy}/{name}": rng.randbytes(size) for policy in POLICIES}
    for path, data in objects.items():
        http.put(path, content=data, headers=headers).raise_for_status()
    return objects


def verify(http, objects):
    for path, data in objects.items():
        assert http.get(path).raise_for_status().content == data


def files_of(rig, machine):
    paths = rig.device(machine).glob("objects*/*/*/*/*")
    return {(p.relative_to(rig.device(machine)), p.stat().st_size) for p in paths}


@pytest.mark.parametrize("size", [0, 1, (2 << 20) + 1])
def test_objects_and_their_ranges_come_from_the_shelves(rig, http, size):
    for path, data in write(http, f"größe {size}", size).items():
        assert http.get(path).content == data
        for first, last in [(0, 0), (0, size // 2), (size // 3, size), (0, size)] * bool(size):
            answer = http.get(path, headers={"Range": f"bytes={first}-{last}"})
            assert answer.content == data[first : last + 1]
        if size > 100:
            both = http.get(path, headers={"Range": "bytes=0-29,-30"}).content
            assert data[:30] in both
            assert data[-30:] in both
    for machine in MACHINES:
        assert max(stub.stat().st_blocks for stub in rig.stubs(machine)) * 512 <= 16 << 10
        assert not (rig.device(machine) / "quarantined").exists()


def test_swift_drops_what_is_overwritten_deleted_or_expired_and_the_sweeper_follows(rig, http):
    rig.sweep()
    write(http, "twice")
    kept = write(http, "twice")
    for path in write(http, "deleted"):
        http.delete(path).raise_for_status()
    expiring = write(http, "expiring", headers={"X-Delete-After": "2"})
    wait_until(lambda: all("expiring" not in http.get(p).text for p in POLICIES), "the expirer")
    assert [http.get(path).status_code for path in expiring] == [404, 404]
    rig.heal()
    young = rig.run("ash", "sweep")
    assert (young["swept"], young["dead"]) == (0, 6)
    assert rig.sweep() == 18
    verify(http, kept)


def test_stubs_are_rebuilt_from_the_shelf_alone(rig, http):
    objects = write(http, "described", 10, LARGE | {"Content-Type": "text/old"})
    objects |= write(http, "posted", 10, {"X-Object-Meta-Old": "1"})
    for policy in POLICIES:
        http.post(f"{policy}/posted", headers=LARGE | {"Content-Type": "a/b"}).raise_for_status()
    rig.sweep()

    def heads():
        answers = {path: http.get(path).raise_for_status().headers for path in objects}
        is_kept = lambda name: name.startswith(("x-object", "content-", "etag", "x-time"))  # noqa: E731
        return {p: {n: v for n, v in h.items() if is_kept(n)} for p, h in answers.items()}

    before = heads()
    assert all(len([n for n in head if "meta" in n]) == 16 for head in before.values())
    files = {m: {f for f in files_of(rig, m) if f[0].suffix != ".ts"} for m in MACHINES}
    blocks = {machine: rig.blocks(machine) for machine in MACHINES}
    for machine in MACHINES:
        rig.kill(machine)
        for folder in rig.device(machine).glob("[oc]*"):
            if folder.name != "containers":
                shutil.rmtree(folder)
    rig.start(*MACHINES)
    assert {machine: files_of(rig, machine) for machine in MACHINES} == files
    assert heads() == before
    verify(http, objects)
    assert {machine: rig.blocks(machine) for machine in MACHINES} == blocks


def test_the_sweeper_refuses_stubs_that_are_blank_old_or_foreign(rig, http, tmp_path):
    device = rig.device("cedar")
    write(http, "early")
    rig.sweep()
    rig.kill("cedar")
    shutil.copytree(device, tmp_path / "old")
    rig.start("cedar")
    rig.heal()
    objects = write(http, "early") | write(http, "late")
    rig.sweep()
    blocks = rig.blocks("cedar")
    rig.kill("cedar")
    with rig.shelf_alone("cedar"):
        for source, cause in (
            (None, f"{len(blocks)} of its {len(blocks)} blocks have no stub"),
            (rig.device("birch"), f"{len(blocks)} stubs have no block"),
            (tmp_path / "old", "4 of its"),
        ):
            shutil.rmtree(device)
            if source:
                shutil.copytree(source, device)
            refusal = rig.cli("cedar", "sweep", "--grace", 0)
            assert refusal.returncode == 1
            assert cause in refusal.stderr.decode()
            assert rig.blocks("cedar") == blocks
        mended = rig.run("cedar", "rebuild")
        assert (mended["without_stub"], mended["without_block"]) == (4, 2)
        assert rig.run("cedar", "sweep", "--grace", 0)["swept"] == 0

        owner = {"metadata": {"machine": "birch"}}
        rig.shelf("cedar", "PATCH", "/v1/namespaces/swift/blocks/owner", json=owner)
        for command in ("sweep", "rebuild"):
            assert b"belongs to the machine birch" in rig.cli("cedar", command).stderr
        owner = {"metadata": {"machine": "cedar"}}
        rig.shelf("cedar", "PATCH", "/v1/namespaces/swift/blocks/owner", json=owner)
    rig.start("cedar")
    assert rig.sweep() == 0
    verify(http, objects)


def test_a_shelf_that_is_down_costs_no_copy(rig, http):
    objects = write(http, "survivor")
    rig.heal()
    stubs = rig.stubs("ash")
    with rig.without_shelf("ash"):
        verify(http, objects)
        data = rng.randbytes(200_000)
        http.put("copies-3/meanwhile", content=data).raise_for_status()
        assert http.put("ec-2-1/meanwhile", content=data).status_code == 503
        health = rig.health()
        assert health["health"] == "degraded"
        assert "ash: no answer from its shelf" in health["warnings"][0]
        assert rig.stubs("ash") == stubs
    rig.heal()
    assert len(rig.stubs("ash")) == len(stubs) + 1
    assert not (rig.device("ash") / "quarantined").exists()
    verify(http, objects | {"copies-3/meanwhile": data})


def test_writes_that_do_not_fit_stop_no_reads(rig, http):
    objects = write(http, "readable")
    address = (http.base_url.host, http.base_url.port)
    head = (
        f"PUT {http.base_url.path}copies-3/huge HTTP/1.1\r\nHost: localhost\r\n"
        f"X-Auth-Token: {http.headers['X-Auth-Token']}\r\nContent-Length: {1 << 30}\r\n"
        "Expect: 100-continue\r\n\r\n"
    )
    for _ in range(12):
        with socket.create_connection(address) as connection:
            connection.sendall(head.encode())
            assert connection.recv(12) == b"HTTP/1.1 503"
        verify(http, objects)
    assert "for lack of room" in rig.health()["warnings"][0]
    for machine in MACHINES:
        (rig.device(machine) / "coldspin" / "write-refused").unlink()


def test_a_block_that_has_vanished_is_noticed_by_a_read_and_copied_again(rig, http):
    rig.sweep()
    before = rig.blocks("ash")
    objects = write(http, "vanished")
    rig.heal()
    rig.shelf(
        "ash", "POST", "/v1/namespaces/swift/delete", json={"keys": [*rig.blocks("ash") - before]}
    )
    verify(http, objects)
    wait_until(lambda: len(rig.blocks("ash")) == len(before) + 2, "new copies", interval=0.5)


def test_an_upload_that_breaks_off_leaves_nothing(rig, http):
    def broken():
        yield rng.randbytes(3 << 20)
        raise EOFError

    rig.sweep()
    for policy in POLICIES:
        with pytest.raises(EOFError):
            http.put(f"{policy}/broken", content=broken())
        assert http.get(f"{policy}/broken").status_code == 404
    assert rig.sweep() == 0


def test_a_new_shelf_in_an_old_machine_is_filled(rig, http):
    objects = write(http, "refilled", headers=LARGE)
    rig.sweep()
    count = len(rig.blocks("ash"))
    rig.kill("ash")
    for name in ("disks", "index"):
        shutil.rmtree(rig.root / "ash" / name)
    rig.start("ash")
    assert rig.sweep() == 0
    assert len(rig.blocks("ash")) == count
    verify(http, objects)


def test_blocks_that_a_shelf_has_lost_are_copied_to_it_again(rig, http):
    objects = write(http, "ruined", 1 << 20)
    rig.sweep()
    rig.shelf("ash", "POST", "/v1/flush")
    for chunk in (rig.root / "ash").glob("disks/0[0-2]/chunks/*"):
        with chunk.open("r+b") as file:
            file.seek(chunk.stat().st_size // 4)
            file.write(bytes(chunk.stat().st_size // 2))
    lost = {block["key"] for block in rig.shelf("ash", "POST", "/v1/check").json()["lost"]}
    assert lost
    assert rig.health()["total"]["lost_blocks"] == len(lost)
    assert re.search(rf"\nash +damaged \({len(lost)} block", "\n".join(health_lines(rig.health())))
    verify(http, objects)
    assert rig.run("ash", "rebuild", "--check")["without_block"] == len(lost)
    rig.wait(lambda health: not health["unequal_partitions"], "new copies")
    assert rig.run("ash", "sweep", "--grace", 0)["swept"] == len(lost)
    assert rig.shelf("ash", "POST", "/v1/check").json()["lost"] == []
    assert rig.sweep() == 0


def test_a_block_that_is_copied_again_gets_the_metadata_that_was_posted(rig, http):
    rig.sweep()
    before = rig.blocks("ash")
    objects = write(http, "reposted")
    for path in objects:
        http.post(path, headers={"X-Object-Meta-Age": "new"}).raise_for_status()
    rig.heal()
    keys = {"keys": [*rig.blocks("ash") - before]}
    rig.shelf("ash", "POST", "/v1/namespaces/swift/delete", json=keys)
    assert rig.run("ash", "rebuild")["without_block"] == 2
    rig.sweep()
    files = {file for file in files_of(rig, "ash") if file[0].suffix != ".ts"}
    rig.kill("ash")
    for folder in rig.device("ash").glob("objects*"):
        shutil.rmtree(folder)
    with rig.shelf_alone("ash"):
        rig.run("ash", "rebuild")
    restored = files_of(rig, "ash")
    rig.start("ash")
    assert restored == files


def test_a_stub_from_before_its_fragments_commit_is_made_durable(rig, http):
    rig.sweep()
    before = set(rig.stubs("ash"))
    http.put("ec-2-1/committed", content=b"bytes").raise_for_status()
    rig.heal()
    (stub,) = set(rig.stubs("ash")) - before
    rig.kill("ash")
    stub.rename(stub.with_name(stub.name.replace("#d.", ".")))
    with rig.shelf_alone("ash"):
        rig.run("ash", "rebuild")
    files = list(stub.parent.iterdir())
    rig.start("ash")
    assert files == [stub]
