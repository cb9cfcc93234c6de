"""Metadata, namespaces and batch deletes, on a real daemon."""

import json
import random
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

from coldspin.cli.client._client import block_path
from tests.daemon import Daemon

FLAGS = ("--code", "rs-6-4", "--disk-size", "16MiB")
ODD = {"Name": "größe \U0001f4be", "name": "a\r\nSet-Cookie: x\x7f", "": ""}
FOLLOWS = {"Coldspin-Metadata": "follows"}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    daemon = Daemon(tmp_path_factory.mktemp("data"), FLAGS).start()
    yield daemon
    daemon.kill()


def put(daemon, path, data, metadata):
    return daemon.http.put(path, content=data, headers={"Coldspin-Metadata": json.dumps(metadata)})


def metadata_of(response):
    return json.loads(response.headers.get("coldspin-metadata", "{}"))


def test_metadata_comes_back_by_every_road_and_goes_with_an_overwrite(daemon):
    path = block_path("described")
    put(daemon, path, b"bytes", ODD).raise_for_status()
    assert metadata_of(daemon.http.get(path)) == ODD
    assert metadata_of(daemon.http.get(path, headers={"Range": "bytes=1-2"})) == ODD
    assert metadata_of(daemon.http.head(path)) == ODD
    query = {"prefix": "described"}
    (plain,) = daemon.http.get("/v1/blocks", params=query).json()["blocks"]
    (full,) = daemon.http.get("/v1/blocks", params=query | {"metadata": 1}).json()["blocks"]
    assert set(plain) == {"key", "size", "etag", "lost"}
    assert full == plain | {"metadata": ODD, "modified": full["modified"]}
    daemon.put("described", b"others")
    assert "coldspin-metadata" not in daemon.http.head(path).headers


@pytest.mark.parametrize("size", [0, 1, 61_439, 61_440, 61_441, 3 << 20])
def test_metadata_may_follow_a_body_of_any_size(daemon, size):
    rng = random.Random(size)
    data = (rng.randbytes(size) + b'\n{"not": "this"}\n')[-size:] if size else b""
    body = data + b"\n" + json.dumps(ODD).encode() + b"\n" * (size % 2)
    cuts = sorted([0, len(body), *rng.choices(range(len(body)), k=9)])
    for content in (body, (body[a:b] for a, b in pairwise(cuts))):
        answer = daemon.http.put(block_path("late"), content=content, headers=FOLLOWS)
        assert answer.json()["size"] == size
        found = daemon.get("late")
        assert (found.content, metadata_of(found)) == (data, ODD)


def test_a_shell_can_send_metadata_after_the_body(daemon):
    script = """(printf bytes; echo; echo '{"lines": "é"}') |
        curl -sf --noproxy '*' -T - -H 'Coldspin-Metadata: follows' "$0"/v1/blocks/piped"""
    subprocess.run(["sh", "-c", script, daemon.url], check=True, capture_output=True)
    found = daemon.get("piped")
    assert (found.content, metadata_of(found)) == (b"bytes", {"lines": "é"})


@pytest.mark.parametrize(
    ("header", "body", "cause"),
    [
        ("colour=red", b"new", "not JSON"),
        ('{"n": 1}', b"new", "object of strings"),
        ('{"n": "\\ud800"}', b"new", "UTF-8"),
        (json.dumps({"n": "é" * 3000}), b"new", "the limit is 15360"),
        ("follows", b"new", "must end with a line feed"),
        ("follows", b"new\n[]", "object of strings"),
        ("follows", b"new\n" + b"[" * 50_000, "not JSON"),
    ],
    ids=range(7),
)
def test_bad_metadata_is_refused_and_the_old_block_stays(daemon, header, body, cause):
    daemon.put("kept", b"old")
    answer = daemon.http.put(
        block_path("kept"), content=body, headers={"Coldspin-Metadata": header}
    )
    assert (answer.status_code, daemon.get("kept").content) == (400, b"old")
    assert cause in answer.json()["detail"]


def test_a_change_of_metadata_writes_no_bytes_again_and_outlives_the_index(start_daemon):
    daemon = start_daemon(*FLAGS)
    data, path = random.Random(1).randbytes(4 << 20), "/v1/namespaces/mine/blocks/big"
    etag = put(daemon, path, data, {"kept": "1", "gone": "2"}).json()["etag"]
    daemon.flush()
    before = daemon.chunk_bytes()

    def patch(changes, **headers):
        return daemon.http.patch(path, json={"metadata": changes}, headers=headers)

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda n: patch({str(n): "x", "gone": None}).raise_for_status(), range(8)))
    assert daemon.chunk_bytes() - before < 1 << 20
    assert patch({"no": "1"}, **{"If-Match": '"other"'}).status_code == 412
    assert patch({"no": "x" * 16_000}).status_code == 400
    assert patch({"no": 1}).status_code == 422
    assert daemon.http.patch(f"{path}2", json={"metadata": {}}).status_code == 404
    for is_settled in (False, True):
        if is_settled:
            daemon.flush()
        daemon.kill()
        shutil.rmtree(daemon.data / "index")
        found = daemon.start().http.get(path)
        assert (found.content, found.headers["etag"]) == (data, f'"{etag}"')
        assert metadata_of(found) == {"kept": "1"} | dict.fromkeys(map(str, range(8)), "x")


def test_namespaces_keep_equal_keys_apart(daemon):
    roots = ["/v1", "/v1/namespaces/a", "/v1/namespaces/a.b", "/v1/namespaces/s3"]
    for root in roots:
        assert daemon.http.put(f"{root}/blocks/blocks/same", content=root).status_code == 201
    assert daemon.http.get("/v1/namespaces").json() == {"namespaces": ["a", "a.b", "s3"]}
    daemon.http.delete(f"{roots.pop(1)}/blocks/blocks/same").raise_for_status()
    assert daemon.http.get("/v1/namespaces").json() == {"namespaces": ["a.b", "s3"]}
    for root in roots:
        assert daemon.http.get(f"{root}/blocks/blocks/same").text == root
        (block,) = daemon.http.get(f"{root}/blocks?prefix=blocks").json()["blocks"]
        assert (block["key"], block["size"]) == ("blocks/same", len(root))


@pytest.mark.parametrize("name", ["-a", "a%20b", "%C3%A9", "a%0A", "x" * 64, "a%2Fblocks"])
def test_a_bad_namespace_is_refused(daemon, name):
    for method in ("PUT", "GET", "DELETE"):
        answer = daemon.http.request(method, f"/v1/namespaces/{name}/blocks/key")
        assert answer.status_code == 400
        assert "a namespace has" in answer.json()["detail"]


def test_a_batch_is_deleted_whole_or_not_at_all(daemon):
    root = "/v1/namespaces/batch"
    for key in "abc":
        daemon.put(key, b"plain")
        daemon.http.put(f"{root}/blocks/{key}", content=b"x")
    for keys, status in ((["a", ""], 400), (["a"] * 1001, 422), ("a", 422)):
        assert daemon.http.post(f"{root}/delete", json={"keys": keys}).status_code == status
    answer = daemon.http.post(f"{root}/delete", json={"keys": ["c", "z", "a", "c"]})
    assert answer.json() == {"deleted": ["c", "a"], "missing": ["z"]}
    assert [block["key"] for block in daemon.http.get(f"{root}/blocks").json()["blocks"]] == ["b"]
    answer = daemon.http.post("/v1/delete", json={"keys": list("abc")})
    assert answer.json() == {"deleted": list("abc"), "missing": []}
    daemon.http.delete(f"{root}/blocks/b")


def test_an_expected_size_that_cannot_fit_is_refused_before_the_body(daemon):
    with socket.create_connection(("127.0.0.1", daemon.http.base_url.port)) as connection:
        connection.sendall(
            b"PUT /v1/blocks/huge HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n"
            b"Expect: 100-continue\r\nColdspin-Expected-Size: 1000000000\r\n\r\n"
        )
        assert connection.recv(12) == b"HTTP/1.1 507"
