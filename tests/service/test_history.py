"""The history of power and sleep."""

import gzip
import random

import pytest

from coldspin.service.storage._history import STEPS, History, Step
from tests.daemon import wait_until

SMALL = ("--code", "rs-6-4", "--policy", "always-on")


def history(daemon, span="hour"):
    return daemon.http.get("/v1/history", params={"span": span}).raise_for_status().json()


def test_each_step_holds_what_a_count_second_by_second_gives():
    chance, kept, watts = random.Random(1), History(), []
    while len(watts) < 100_000:
        seconds, power = chance.choice([1, 7, 60, 3000, 20_000]), chance.randrange(300)
        if chance.random() < 0.1:
            kept.end += seconds
            watts += [None] * seconds
        else:
            kept.extend(Step(seconds, seconds * power, 0, [seconds * (power < 100)], [0]))
            watts += [power] * seconds
    for span, (length, _) in STEPS.items():
        for number in filter((0).__le__, kept.numbers(span)):
            ran = [each for each in watts[number * length :][:length] if each is not None]
            step = kept.steps[span].get(number, Step())
            found = step.seconds, step.used_joules, sum(step.asleep_seconds)
            assert found == pytest.approx((len(ran), sum(ran), sum(each < 100 for each in ran)))


def test_a_stretch_of_years_leaves_only_the_steps_of_each_span():
    kept = History()
    for _ in range(2):
        kept.extend(Step(1e8 + 1, 1, 1))
    assert {span: len(steps) for span, steps in kept.steps.items()} == {
        span: count for span, (_, count) in STEPS.items()
    }


def test_a_disk_that_joins_or_leaves_in_a_step_is_out_for_the_rest_of_it():
    kept = History()
    for seconds, disks in [(10, 1), (20, 3), (5, 2)]:
        kept.extend(Step(seconds, 0, 0, [0] * disks, [0] * disks))
    assert kept.steps["hour"][0].out_seconds == [0, 10, 15]


def test_it_agrees_with_the_meter_and_outlives_a_restart(start_daemon):
    flags = (*SMALL, "--time-scale", 300, "--price-per-kwh", 0.4, "--currency", "EUR")
    daemon = start_daemon(*flags)
    daemon.post("/v1/disks/1/sleep")
    daemon.wait_for_sleepers(1)
    daemon.post("/v1/disks/4/fail")

    def last_minute():
        step = history(daemon)["steps"][-2]
        return step["seconds"] == pytest.approx(60) and step["out"][4] == 1 and step

    step = wait_until(last_minute, "a whole minute without the disk")
    assert (step["asleep"], step["out"]) == ([0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0])
    assert 0 < step["watts"] < step["baseline_watts"]
    before = daemon.http.get("/v1/energy").json()
    first = history(daemon, "month")
    after = daemon.http.get("/v1/energy").json()
    assert before["used_joules"] <= first["used_kwh"] * 3.6e6 <= after["used_joules"]
    assert 0 < before["saved_joules"] <= first["saved_kwh"] * 3.6e6 <= after["saved_joules"]
    assert first["saved_money"] == pytest.approx(0.4 * first["saved_kwh"])
    assert (first["currency"], len(first["steps"])) == ("EUR", 120)

    assert daemon.stop() == 0
    daemon.start()
    second = history(daemon, "month")
    this_run = daemon.http.get("/v1/energy").json()
    assert second["seconds"] > first["seconds"]
    assert second["saved_kwh"] >= first["saved_kwh"] > this_run["saved_joules"] / 3.6e6


@pytest.mark.parametrize(
    "content",
    [b"", b"not gzip", gzip.compress(b"[" * 100_000), gzip.compress(b'{"history": 1}')[:-6]],
    ids=["empty", "plain", "nested", "cut"],
)
def test_a_damaged_file_only_begins_it_anew(start_daemon, tmp_path, content):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/history.json.gz").write_bytes(content)
    daemon = start_daemon(*SMALL)
    assert "the history begins anew" in daemon.log()
    assert history(daemon)["steps"][0] == {
        "seconds_ago": pytest.approx(3570, abs=30),
        "seconds": 0,
        "watts": None,
        "baseline_watts": None,
        "asleep": [],
        "out": [],
    }
