"""Limits refuse quickly, and clients that stall or vanish leave nothing behind."""

import signal
import socket
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from tests.daemon import PATIENCE_SECONDS, wait_until


def connect(daemon, request=b""):
    address = urlsplit(daemon.url)
    connection = socket.create_connection((address.hostname, address.port), PATIENCE_SECONDS)
    connection.sendall(request)
    return connection


def put_head(key, length):
    head = f"PUT /v1/blocks/{key} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n"
    return head.encode()


def in_flight(daemon):
    lines = daemon.http.get("/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith("coldspin_requests_in"))


def test_a_block_over_the_limit_is_refused_before_its_body(daemon):
    with connect(daemon, put_head("huge", (5 << 30) + 1)) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_body_in_an_unknown_transfer_coding_is_refused(daemon):
    head = b"PUT /v1/blocks/coded HTTP/1.1\r\nTransfer-Encoding: gzip, chunked\r\n\r\n"
    with connect(daemon, head + b"1\r\nx\r\n0\r\n\r\n") as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 400")
    assert daemon.get("coded").status_code == 404


def test_a_page_over_the_limit_is_refused(daemon):
    response = daemon.http.get("/v1/blocks?limit=10001")
    assert (response.status_code, "10000" in response.json()["detail"]) == (422, True)


def test_an_endless_head_is_cut_off(daemon):
    with (
        connect(daemon, b"GET /healthz HTTP/1.1\r\nX: ") as connection,
        pytest.raises(ConnectionError),
    ):
        list(map(connection.sendall, [b"x" * 10_000] * 5000))


def keep_trying(attempt, what):
    """On a slow machine, a short client timeout also cuts off clients that behave."""

    def try_once():
        with suppress(ConnectionError, httpx.TransportError):
            return attempt()

    return wait_until(try_once, what)


def open_descriptors(process):
    """Without the index's, which the daemon opens as it needs them and keeps."""
    return process.num_fds() - sum("/index/" in file.path for file in process.open_files())


def test_stalled_and_vanished_clients_leak_nothing(start_daemon):
    flags = ("--code", "rs-4-2", "--policy", "always-on")
    patient = start_daemon(*flags)
    patient.put("kept", b"old")
    patient.put("large", bytes(40 << 20))
    patient.stop()
    daemon = start_daemon(*flags, "--client-timeout", 1)
    process = psutil.Process(daemon.process.pid)
    descriptors = open_descriptors(process)

    def answered(request, status):
        connection = connect(daemon, request)
        if connection.recv(100).startswith(b"HTTP/1.1 %d" % status):
            return connection
        return connection.close()

    def download():
        return answered(b"GET /v1/blocks/large HTTP/1.1\r\nHost: localhost\r\n\r\n", 200)

    def half_upload():
        return connect(daemon, put_head("kept", 20 << 20) + bytes(10 << 20))

    for begin in (download, half_upload):
        keep_trying(begin, "a transfer to abandon").close()
    with ExitStack() as stalled:
        for begin in (
            download,
            half_upload,
            lambda: connect(daemon, b"GET /v1/st"),
            lambda: connect(daemon),
            lambda: answered(put_head("kept", 4) + b"da", 408),
        ):
            stalled.enter_context(keep_trying(begin, "a client to stall"))
        wait_until(lambda: open_descriptors(process) <= descriptors, "them to be dropped")
        keep_trying(lambda: not in_flight(daemon), "their requests to end")
        assert keep_trying(lambda: daemon.get("kept"), "a read").content == b"old"
        keep_trying(lambda: daemon.http.delete("/v1/blocks/large").status_code == 404, "a delete")
        keep_trying(lambda: daemon.flush() and daemon.chunk_bytes() < 100_000, "their space")


def test_requests_over_the_limit_are_refused_and_sigterm_lets_the_others_finish(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--max-requests", 2)
    uploads = [connect(daemon, put_head(key, 4) + b"da") for key in ("a", "b")]
    wait_until(lambda: in_flight(daemon) == 2, "both uploads to start")
    refused = daemon.get("a")
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    daemon.process.send_signal(signal.SIGTERM)
    wait_until(lambda: "stopping" in daemon.log(), "the daemon to drain")
    for upload in uploads:
        with upload:
            upload.sendall(b"ta")
            assert upload.recv(100).startswith(b"HTTP/1.1 201")
    assert daemon.process.wait(PATIENCE_SECONDS) == 0
    assert daemon.start().get("b").content == b"data"
    assert "rebuilding" not in daemon.log()
