"""The alert rules, evaluated by promtool on what a daemon with troubled drives exports."""

import subprocess
from pathlib import Path

import yaml

from tests.daemon import wait_until
from tests.shelf.stand_in import StandInShelf
from tests.tools import require_tool

RULES = Path(__file__).parents[2] / "deploy/prometheus/alerts.yml"


def scrape(daemon):
    lines = daemon.http.get("/metrics").text.splitlines()
    return dict(line.rsplit(" ", 1) for line in lines if line.startswith("coldspin_disk"))


def test_each_trouble_of_a_drive_fires_its_alert_for_that_disk_alone(tmp_path):
    promtool, shelf = require_tool("promtool"), StandInShelf(tmp_path, "hdparm", 6)
    daemon = shelf.start(smart_minutes=0.001)
    try:
        wait_until(lambda: all(disk["smart"] for disk in daemon.disks()), "SMART to be read")
        before = scrape(daemon)
        shelf.quirk(3, "bridge").touch()
        shelf.set_smart(2, celsius=58)
        shelf.set_smart(1, failing=True)

        def is_all_seen():
            _, failing, hot, bridged, *_ = daemon.disks()
            is_hot = hot["smart"]["temperature_celsius"] == 58
            return failing["smart"]["cause"] and is_hot and bridged["warnings"]

        wait_until(is_all_seen, "the troubles to show")
        after, metrics = scrape(daemon), daemon.http.get("/metrics").content
    finally:
        daemon.kill()
    subprocess.run([promtool, "check", "metrics"], input=metrics, check=True)
    firing = {"DiskFailing": 1, "DiskBadSectors": 1, "DiskHot": 2, "DriveTrouble": 3}
    samples = [
        {"labels": f'{{alertname="Coldspin{name}", disk="{disk}"}}', "value": 1}
        for name, disk in firing.items()
    ]
    question = 'sum by (alertname, disk) (ALERTS{alertstate="firing"})'
    test = {
        "interval": "1m",
        "input_series": [
            {"series": name, "values": f"{before[name]} {value}+0x10"}
            for name, value in after.items()
        ],
        "promql_expr_test": [{"expr": question, "eval_time": "8m", "exp_samples": samples}],
    }
    path = tmp_path / "test.yml"
    path.write_text(yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]}))
    result = subprocess.run([promtool, "test", "rules", path], capture_output=True, check=False)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()
