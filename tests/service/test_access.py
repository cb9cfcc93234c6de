import httpx
import pytest

from tests.daemon import PATIENCE_SECONDS

TOKEN = "correct-horse-battery"


def test_with_a_token_every_route_that_holds_data_needs_it(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", env={"COLDSPIN_TOKEN": TOKEN})
    daemon.put("key", b"secret")
    paths = daemon.http.get("/openapi.json").json()["paths"]
    open_paths = ("/healthz", "/", "/download/{secret}")
    routes = [(m, p) for p, methods in paths.items() for m in methods if p not in open_paths]
    assert len(routes) > 20
    with httpx.Client(base_url=daemon.url, timeout=PATIENCE_SECONDS, trust_env=False) as stranger:
        for method, path in routes:
            url = path.format(
                key="key", id=0, name="rs-4-2", namespace="mine", bucket="b", secret="s"
            )
            for credentials in ("", f"Bearer {TOKEN}x", f"Basic {TOKEN}"):
                response = stranger.request(method, url, headers={"Authorization": credentials})
                assert response.status_code == 401, (method, path)
        assert stranger.get("/healthz").status_code == 200
    assert daemon.cli("get", "key").stdout == b"secret"
    assert daemon.stop() == 0
    assert TOKEN not in daemon.log()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.rebound.example:80"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ({"Host": "[::1]:9"}, 200),
    ],
)
def test_a_foreign_page_cannot_drive_the_daemon(daemon, headers, status):
    assert daemon.http.post("/v1/disks/0/wake", headers=headers).status_code == status


def test_fault_injection_can_be_switched_off(start_daemon):
    daemon = start_daemon("--code", "rs-4-2", "--no-fault-injection", "--allowed-hosts", "nas,b")
    for action in ("fail", "replace"):
        assert daemon.http.post(f"/v1/disks/0/{action}").status_code == 403
    assert daemon.http.get("/v1/status", headers={"Host": "NAS:80"}).json()["health"] == "ok"
