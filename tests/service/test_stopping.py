"""A stop waits for requests, and for no client that has none."""

import signal
import socket
import ssl
from contextlib import ExitStack
from http.client import HTTPSConnection
from random import Random
from urllib.parse import urlsplit

import trustme

from tests.daemon import PATIENCE_SECONDS


def test_tls_clients_get_their_answers_and_do_not_delay_a_stop(start_daemon, tmp_path):
    authority, pem, trust = trustme.CA(), tmp_path / "server.pem", ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.configure_trust(trust)
    daemon = start_daemon("--code", "rs-4-2", "--tls-cert", pem, "--tls-key", pem)
    address, data = urlsplit(daemon.url), Random(1).randbytes(12 << 20)
    daemon.put("large", data)
    with ExitStack() as stack:

        def connected():
            client = HTTPSConnection(address.netloc, timeout=PATIENCE_SECONDS, context=trust)
            stack.callback(client.close)
            client.connect()
            return client

        stack.enter_context(socket.create_connection((address.hostname, address.port)))
        silent, served, closed_early, downloading = (connected() for _ in range(4))
        served.request("GET", "/healthz")
        served.getresponse().read()
        closed_early.sock.sendall(b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n")
        assert closed_early.sock.recv(100).startswith(b"HTTP/1.1 200")
        downloading.request("GET", "/v1/blocks/large")
        download = downloading.getresponse()
        daemon.process.send_signal(signal.SIGTERM)
        assert silent.sock.recv(1) == b""
        assert download.read() == data
        assert daemon.process.wait(PATIENCE_SECONDS) == 0
    assert "timeout graceful shutdown exceeded" not in daemon.log()
    assert "Traceback" not in daemon.log()
