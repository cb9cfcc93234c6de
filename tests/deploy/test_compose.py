"""The Compose services' own commands and files, run as plain processes on loopback."""

import json
import math
import socket
import subprocess
from pathlib import Path

import httpx
import pytest
import yaml

from tests.daemon import run_cli, wait_until
from tests.tools import require_tool

ROOT = Path(__file__).parents[2]


def services(token):
    command = [require_tool("docker-compose"), "--file", ROOT / "docker-compose.yml", "config"]
    environment = {"PATH": "/usr/bin:/bin", "COLDSPIN_TOKEN": token}
    result = subprocess.run(command, env=environment, capture_output=True, check=True)
    return yaml.safe_load(result.stdout)["services"]


def dashboard_queries():
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/coldspin.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    # Long enough to still hold the demo's requests, however late the query comes.
    return [target["expr"].replace("$__rate_interval", "1h") for target in targets]


def promtool(*arguments, stdin=None):
    command = [require_tool("promtool"), *arguments]
    result = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def start_prometheus(tmp_path):
    processes = []

    def start(service, daemon):
        require_tool("prometheus")
        with socket.create_server(("127.0.0.1", 0)) as listener:
            address = f"127.0.0.1:{listener.getsockname()[1]}"

        def localised(text):
            for old, new in {
                "/tmp/coldspin-token": f"{tmp_path}/token",
                "/etc/prometheus": str(tmp_path),
                "path=/prometheus": f"path={tmp_path}/tsdb",
                "0.0.0.0:9090": address,
                "coldspin:8080": daemon.url.removeprefix("http://"),
                "$$": "$",
            }.items():
                text = text.replace(old, new)
            return text

        for path in (ROOT / "deploy/prometheus").iterdir():
            (tmp_path / path.name).write_text(localised(path.read_text()))
        command = [*service["entrypoint"], *map(localised, service["command"])]
        environment = {"PATH": "/usr/local/bin:/usr/bin:/bin", **service["environment"]}
        processes.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))

        def query(expression):
            try:
                response = httpx.get(
                    f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False
                )
                results = response.raise_for_status().json()["data"]["result"]
            except httpx.HTTPError:
                return []
            return [value for each in results if not math.isnan(value := float(each["value"][1]))]

        return query

    yield start
    for process in processes:
        process.terminate()
        process.wait()


def test_ports_are_published_on_loopback_only():
    ports = [port for service in services("").values() for port in service.get("ports", [])]
    assert len(ports) == 3
    assert all("127.0.0.1" in str(port) for port in ports)


@pytest.mark.parametrize("token", ["", "a-token"])
def test_the_stack_runs_and_every_panel_and_alert_works(
    start_daemon, start_prometheus, tmp_path, token
):
    stack = services(token)
    assert stack["coldspin"]["command"] == ["serve"]
    daemon = start_daemon(env=stack["coldspin"]["environment"])
    query = start_prometheus(stack["prometheus"], daemon)
    wait_until(lambda: query('up{job="coldspin"}') == [1], "a scrape")
    promtool("check", "config", tmp_path / "prometheus.yml")

    command = [
        word.replace("http://coldspin:8080", daemon.url) for word in stack["demo"]["command"]
    ]
    command.remove("--loop")
    demo = run_cli(*command, "--pace", 0, env=stack["demo"]["environment"])
    assert demo.returncode == 0, demo.stderr
    promtool("check", "metrics", stdin=daemon.http.get("/metrics").text)
    for expression in dashboard_queries():
        wait_until(lambda expression=expression: query(expression), f"data for {expression}")

    assert not query('ALERTS{alertname="ColdspinSpinUpBudgetSpent"}')
    for disk in range(10):
        daemon.post(f"/v1/disks/{disk}/fail")
    for name, count in (("ColdspinDiskFailed", 10), ("ColdspinMarginLost", 1)):
        firing = f'count(ALERTS{{alertname="{name}", alertstate="firing"}}) == {count}'
        wait_until(lambda firing=firing: query(firing), name)
