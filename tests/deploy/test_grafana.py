"""The dashboard's queries and the array's alerts, in a Prometheus that scrapes a real daemon."""

import socket
import subprocess
from pathlib import Path

import pytest

from tests.daemon import wait_until
from tests.prometheus import Prometheus, dashboard_queries
from tests.service.with_a_loss import DATA, LOST_NAMES, start_with_a_loss
from tests.shelf.stand_in import StandInShelf
from tests.tools import require_tool

CONFIGURATION = Path(__file__).parents[2] / "deploy/prometheus"
TOKEN = "a-token"


def queries_about(subject):
    def subject_of(query):
        if "smart" in query or "bad_sectors" in query:
            return "drives"
        return "a reshape" if "reshape" in query else "the demo"

    queries = [query for query in dashboard_queries() if subject_of(query) == subject]
    assert queries
    return queries


def promtool(*arguments, stdin=None):
    command = [require_tool("promtool"), *arguments]
    result = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def scrape(tmp_path):
    processes = []

    def start(daemon):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            address = f"127.0.0.1:{listener.getsockname()[1]}"
        (tmp_path / "token").write_text(TOKEN)
        for path in CONFIGURATION.iterdir():
            text = path.read_text().replace("/tmp/coldspin-token", f"{tmp_path}/token")
            text = text.replace("coldspin:8080", daemon.url.removeprefix("http://"))
            (tmp_path / path.name).write_text(text)
        promtool("check", "config", tmp_path / "prometheus.yml")
        command = [require_tool("prometheus"), f"--web.listen-address={address}"]
        command += [f"--config.file={tmp_path}/prometheus.yml", "--storage.tsdb.path=tsdb"]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        prometheus = Prometheus(f"http://{address}")
        prometheus.wait_for('up{job="coldspin"} == 1')
        return prometheus

    yield start
    for process in processes:
        process.terminate()
        process.wait()


@pytest.mark.long
def test_the_demo_fills_the_panels_and_failed_disks_fire_alerts(start_daemon, scrape):
    daemon = start_daemon("--disk-size=64MiB", "--time-scale=120", env={"COLDSPIN_TOKEN": TOKEN})
    prometheus = scrape(daemon)
    demo = daemon.cli("demo", "--url", daemon.url, "--pace", 0)
    assert demo.returncode == 0, demo.stderr
    promtool("check", "metrics", stdin=daemon.http.get("/metrics").text)
    for query in queries_about("the demo"):
        prometheus.wait_for(query)

    assert not prometheus.values('ALERTS{alertname="ColdspinSpinUpBudgetSpent"}')
    for disk in range(10):
        daemon.post(f"/v1/disks/{disk}/fail")
    for name, count in (("ColdspinDiskFailed", 10), ("ColdspinMarginLost", 1)):
        prometheus.wait_for(f'count(ALERTS{{alertname="{name}", alertstate="firing"}}) == {count}')


@pytest.mark.long
def test_the_panels_follow_a_reshape(slowly_reshaping, scrape):
    prometheus = scrape(slowly_reshaping)
    for query in queries_about("a reshape"):
        prometheus.wait_for(f"({query}) > 0")


@pytest.mark.long
def test_lost_blocks_fire_an_alert_and_fill_their_panel(start_daemon, scrape):
    prometheus = scrape(start_with_a_loss(start_daemon))
    (query,) = [each for each in dashboard_queries() if "lost" in each]
    assert prometheus.wait_for(query) == [len(LOST_NAMES)]
    assert prometheus.wait_for("coldspin_lost_bytes") == [len(LOST_NAMES) * len(DATA)]
    prometheus.wait_for('ALERTS{alertname="ColdspinBlocksLost", alertstate="firing"}')


def test_the_panels_show_a_failing_drive(tmp_path, scrape):
    shelf = StandInShelf(tmp_path / "shelf", "hdparm", 6)
    shelf.set_smart(1, failing=True, celsius=58)
    daemon = shelf.start(smart_minutes=0.001)
    try:
        wait_until(lambda: all(disk["smart"] for disk in daemon.disks()), "SMART to be read")
        prometheus = scrape(daemon)
        worst = [max(prometheus.wait_for(query)) for query in queries_about("drives")]
    finally:
        daemon.kill()
    assert worst == [1, 1908, 58]
