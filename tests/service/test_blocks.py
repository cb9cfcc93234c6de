import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from random import Random

import pytest

from coldspin.cli.client._client import block_path
from tests.daemon import PATIENCE_SECONDS, wait_until

ODD_KEYS = ["a b", "a+b", "100%", "%2F", "..", "../x", "/lead", "a//b/", "ü/漢/🙂", "a\nb", "a\0b"]


def assert_problem(response, status, cause):
    assert response.status_code == status
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    assert cause in response.json()["detail"]


@pytest.mark.parametrize("size", [0, 1, 16_384, 65_537, (1 << 20) + 1, (16 << 20) + 5])
def test_a_block_is_stored_read_and_deleted(daemon, size):
    data, path = Random(size).randbytes(size), block_path(f"size {size}")
    created = daemon.http.put(path, content=data)
    assert (created.status_code, created.json()["size"]) == (201, size)
    got, head = daemon.http.get(path), daemon.http.head(path)
    assert got.content == data
    assert got.headers["coldspin-read"] == "direct"
    assert got.headers["etag"] == head.headers["etag"] == created.headers["etag"]
    assert head.headers["content-length"] == str(size)
    assert daemon.http.put(path, content=iter([b"chun", b"ked"])).status_code == 200
    assert daemon.http.get(path).content == b"chunked"
    assert daemon.http.delete(path).status_code == 204
    assert_problem(daemon.http.get(path), 404, f"size {size}")
    assert daemon.http.delete(path).status_code == 404


def test_odd_keys_survive_storage_and_paging(daemon):
    keys = [f"odd/{key}" for key in [*ODD_KEYS, "é" * 510]]
    for key in [*keys, "odd", "odd0", *ODD_KEYS]:
        daemon.put(key, key.encode())
        assert daemon.get(key).content == key.encode()
    listed, after = [], ""
    while after is not None:
        query = {"prefix": "odd/", "after": after, "limit": 2}
        page = daemon.http.get("/v1/blocks", params=query).json()
        listed += [block["key"] for block in page["blocks"]]
        after = page["next"]
    assert listed == sorted(keys, key=str.encode)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/v1/blocks/", 400, "must not be empty"),
        ("/v1/blocks/" + "k" * 1025, 400, "1025 bytes"),
        ("/v1/blocks/%FF", 400, "not valid UTF-8"),
        ("/v1/nothing", 404, "/v1/nothing"),
    ],
)
def test_a_bad_key_is_refused(daemon, path, status, cause):
    for method in ("PUT", "GET", "DELETE"):
        assert_problem(daemon.http.request(method, path), status, cause)


@pytest.mark.parametrize(
    ("data", "header", "status", "body", "content_range"),
    [
        (b"0123456789", "bytes=2-4", 206, b"234", "bytes 2-4/10"),
        (b"0123456789", "bytes=7-", 206, b"789", "bytes 7-9/10"),
        (b"0123456789", "bytes=-3", 206, b"789", "bytes 7-9/10"),
        (b"0123456789", "bytes=-30", 206, b"0123456789", "bytes 0-9/10"),
        (b"0123456789", "bytes=8-99", 206, b"89", "bytes 8-9/10"),
        (b"0123456789", "bytes=0-1,4-5", 200, b"0123456789", None),
        (b"0123456789", "lines=1-2", 200, b"0123456789", None),
        (b"0123456789", "bytes=10-", 416, None, "bytes */10"),
        (b"0123456789", "bytes=5-2", 416, None, "bytes */10"),
        (b"0123456789", "bytes=-0", 416, None, "bytes */10"),
        (b"0123456789", "bytes=x", 416, None, "bytes */10"),
        (b"", "bytes=0-", 416, None, "bytes */0"),
        (b"", "bytes=-5", 200, b"", None),
    ],
)
def test_ranges_follow_rfc_9110(daemon, data, header, status, body, content_range):
    daemon.put("ranged", data)
    response = daemon.get("ranged", headers={"Range": header})
    assert (response.status_code, response.headers.get("content-range")) == (status, content_range)
    assert body is None or response.content == body


def test_conditions(daemon):
    path, http = block_path("conditional"), daemon.http
    assert_problem(http.put(path, content=b"0", headers={"If-Match": "*"}), 412, "does not exist")
    etag = http.put(path, content=b"first", headers={"If-None-Match": "*"}).headers["etag"]
    for method, headers in [
        ("PUT", {"If-None-Match": "*"}),
        ("PUT", {"If-Match": '"other"'}),
        ("PUT", {"If-Match": f"W/{etag}"}),
        ("DELETE", {"If-Match": '"other"'}),
        ("GET", {"If-Match": '"other"'}),
    ]:
        assert http.request(method, path, headers=headers).status_code == 412
    unchanged = http.get(path, headers={"If-None-Match": f'"other", W/{etag}'})
    assert (unchanged.status_code, unchanged.headers["etag"]) == (304, etag)
    assert http.get(path, headers={"Range": "bytes=0-0", "If-Range": '"old"'}).content == b"first"
    assert http.put(path, content=b"second", headers={"If-Match": etag}).status_code == 200


def test_of_racing_creations_exactly_one_wins(daemon):
    def create(number):
        headers = {"If-None-Match": "*"}
        return daemon.http.put("/v1/blocks/raced", content=bytes([number]), headers=headers)

    with ThreadPoolExecutor(16) as threads:
        statuses = [response.status_code for response in threads.map(create, range(16))]
    assert sorted(statuses) == [201] + [412] * 15
    assert daemon.get("raced").content == bytes([statuses.index(201)])


def test_a_reader_sees_the_old_block_or_the_new_one(daemon):
    versions = [bytes([number]) * (3 << 20) for number in range(8)]
    daemon.put("changing", versions[0])

    def overwrite():
        for version in versions:
            daemon.put("changing", version)
            daemon.flush()

    with ThreadPoolExecutor(1) as threads:
        writer, is_over = threads.submit(overwrite), False
        while not is_over:
            is_over = writer.done()
            assert daemon.get("changing").content in versions
        writer.result()


@pytest.mark.parametrize("content", [b"new", [b"new"]], ids=["length", "chunked"])
def test_a_body_that_the_parser_would_drop_is_refused(daemon, content):
    path, upgrade = block_path("upgraded"), {"Connection": "Upgrade", "Upgrade": "h2c"}
    daemon.put("upgraded", b"old")
    response = daemon.http.put(path, content=content, headers=upgrade)
    assert (response.status_code, "Upgrade" in response.text) == (400, True)
    assert daemon.http.get(path, headers=upgrade | {"Content-Length": "0"}).content == b"old"


def test_a_put_with_no_length_stores_an_empty_block(daemon):
    request = daemon.http.build_request("PUT", block_path("no length"))
    del request.headers["Content-Length"]
    assert daemon.http.send(request).json()["size"] == 0


def test_requests_that_arrive_together_each_get_their_own_answer(daemon):
    sizes = [0, 1, 4091, 4093, 9000, 65_536, 65_537, 300_000]
    stored = {
        f"together/{number}": Random(number).randbytes(sizes[number % len(sizes)])
        for number in range(70)
    }
    for key, data in stored.items():
        daemon.put(key, data)
    daemon.flush()
    keys = [*stored, "together/absent", *list(stored)[:9]]
    address = daemon.http.base_url.host, daemon.http.base_url.port
    connections = [HTTPConnection(*address, timeout=PATIENCE_SECONDS) for _ in keys]
    for connection in connections:
        connection.connect()
    # While it is stopped the requests gather, so that its loop meets them all in one turn.
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        for key, connection in zip(keys, connections, strict=True):
            connection.request("GET", block_path(key))
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    for key, connection in zip(keys, connections, strict=True):
        with closing(connection):
            response = connection.getresponse()
            assert (response.read() if response.status != 404 else None) == stored.get(key)


def test_pipelined_requests_are_read_only_as_they_are_answered(daemon):
    daemon.put("pipelined", b"x" * 1000)
    get = b"GET /v1/blocks/pipelined HTTP/1.1\r\n\r\n"
    put = b"PUT /v1/blocks/last HTTP/1.1\r\nContent-Length: 4\r\nConnection: close\r\n\r\n"
    address = daemon.http.base_url.host, daemon.http.base_url.port
    with socket.create_connection(address, PATIENCE_SECONDS) as client:
        client.sendall(get * 50 + put)
        answers = client.recv(100)
        client.sendall(b"body")
        answers += client.makefile("rb").read()
    assert (answers.count(b"HTTP/1.1 200"), daemon.get("last").content) == (50, b"body")
    # With no answer read, what it takes in must end at about the sockets' buffers.
    with socket.create_connection(address, 1) as client, pytest.raises(TimeoutError):
        client.sendall(get * 2_000_000)


def test_a_download_ends_when_its_client_vanishes_with_another_request_behind_it(daemon):
    def read_bytes():
        return sum(disk["read_bytes"] for disk in daemon.disks())

    daemon.put("long", bytes(100 << 20))
    before = read_bytes()
    with socket.create_connection((daemon.http.base_url.host, daemon.http.base_url.port)) as client:
        client.sendall(b"GET /v1/blocks/long HTTP/1.1\r\n\r\n" * 2)
        client.recv(10)
    wait_until(lambda: "in_flight 0.0" in daemon.http.get("/metrics").text, "the request to end")
    assert read_bytes() - before < 70 << 20
