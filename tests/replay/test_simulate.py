"""`coldspin simulate` as a user runs it."""

import gzip
import html
import json
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.daemon import run_cli

TRACE = "time,op,key,size\n" + "".join(f"{n * 900},read,k{n},5000\n" for n in range(9))
DRIVE = (
    "active_watts = 6\nidle_watts = 5\nstandby_watts = 1\nspin_up_watts = 9\nspin_up_seconds = 8\n"
)


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "[red]<i>trace.csv"
    path.write_text(TRACE)
    return path


def simulate(*arguments, **options):
    done = run_cli("simulate", *arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def test_json_has_a_result_for_each_combination():
    flags = (
        "--policy",
        "coded,timer",
        "--code",
        "ldpc-36-27,rs-20-15",
        "--layout",
        "spread,packed",
    )
    study = json.loads(simulate("-", *flags, "--json", stdin=gzip.compress(TRACE.encode())))
    assert [study["trace"][name] for name in ("requests", "reads", "span_seconds")] == [9, 9, 7200]
    assert len({(r["policy"], r["code"], r["layout"]) for r in study["results"]}) == 8
    for result in study["results"]:
        assert result["stalled_reads"] == (8 if result["policy"] == "timer" else 0)
        assert result["max_spin_ups_per_disk"] <= result["spin_ups"] == result["stalled_reads"]
        assert result["decoded_reads"] == 0 or result["policy"] == "coded"
        saved = 1 - result["energy_joules"] / result["baseline_joules"]
        assert result["saved_fraction"] == pytest.approx(saved)


def test_what_was_assumed_is_told_on_standard_error_and_in_json(trace):
    trace.write_text("time,key,size\n01/02/2026 10:00,k,1\n01/03/2026 10:00,k,1\n")
    done = run_cli("simulate", trace, "--policy", "timer", "--date-order", "month-first", "--json")
    found = json.loads(done.stdout)["trace"]
    assert (found["reads"], found["span_seconds"]) == (2, 86_400)
    assert done.stderr.decode() == f"note: {found['notes'][0]}\n"


@pytest.mark.long
def test_the_report_says_what_was_assumed(trace, tmp_path):
    trace.write_text("time,key,size\n0,k,1\n60,k,1\n")
    flags = ("--policy", "timer", "--json", "--report", tmp_path / "report.html")
    (note, *_) = json.loads(simulate(trace, *flags))["trace"]["notes"]
    assert html.escape(note) in (tmp_path / "report.html").read_text()


def test_caches_are_compared(trace):
    trace.write_text("time,op,key,size\n" + "".join(f"{n * 900},read,k,5000\n" for n in range(9)))
    flags = (trace, "--policy", "timer", "--cache-size", "0,1GiB")
    results = json.loads(simulate(*flags, "--json"))["results"]
    found = [(r["cache_bytes"], r["cached_reads"], r["stalled_reads"]) for r in results]
    assert found == [(0, 0, 8), (1 << 30, 8, 0)]
    assert "timer 1 GiB cache" in simulate(*flags)


def test_a_configured_drive_gives_the_yearly_figures(trace, tmp_path):
    config = tmp_path / "coldspin.toml"
    config.write_text(f"port = 1\n[drives.mine]\n{DRIVE}")
    flags = ("--config", config, "--drive", "mine", "--policy", "always-on", "--price", 2)
    (result,) = json.loads(simulate(trace, *flags, "--json"))["results"]
    assert result["kwh_per_year"] == pytest.approx(36 * 5 * 8.76, rel=1e-4)
    assert result["cost_per_year"] == pytest.approx(2 * result["kwh_per_year"])


def test_a_configured_drive_may_have_idle_states(trace, tmp_path):
    config = tmp_path / "coldspin.toml"
    state = "idle_states = [{after_seconds = 0.001, watts = 2, recovery_seconds = 0}]"
    config.write_text(f"[drives.mine]\n{DRIVE}{state}")
    flags = ("--config", config, "--drive", "mine", "--policy", "always-on", "--json")
    (result,) = json.loads(simulate(trace, *flags))["results"]
    assert result["kwh_per_year"] == pytest.approx(36 * 2 * 8.76, rel=1e-4)


@pytest.mark.long
def test_the_report_plots_each_code_against_load_and_its_headline_tries_both_layouts(
    trace, tmp_path
):
    report = tmp_path / "report.html"
    flags = ("--policy", "timer", "--code", "ldpc-10-5,rs-12-9", "--load", "1,2,5", "--json")
    results = json.loads(simulate(trace, *flags, "--report", report))["results"]
    assert [result["load"] for result in results] == [1, 2, 5] * 2
    for result in results:
        assert result["elapsed_seconds"] == pytest.approx(7200 / result["load"], abs=16)
    page = report.read_text()
    assert "At 5x load it lasts only 24 min" in page
    chart = re.search("against load, for each code.*?</svg>", page, re.DOTALL)[0]
    assert re.findall(r">((?:ldpc|rs)-[\d-]+)<", chart) == ["ldpc-10-5", "rs-12-9"]
    assert re.search(r"with no stalled read: <b>coded \S+ packed</b>", page)
    assert "Least energy of all: <b>timer" in page


def test_with_no_trace_the_workload_is_labelled_synthetic():
    text = simulate("--policy", "always-on")
    assert "(synthetic)" in text
    assert "Modelled disk energy" in text


@pytest.mark.long
def test_a_trace_that_takes_no_time_is_reported(tmp_path):
    lone = b"time,op,key,size\n5,head,a,1\n"
    assert "0.0%" in simulate("-", "--report", tmp_path / "report.html", stdin=lone)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--policy", "coded,fast"], "unknown policy 'fast'"),
        (["--layout", "wide"], "unknown layout 'wide'"),
        (["--fill", "30"], "from 0 to 1, not 30"),
        (["--load", "1,0"], "by 0.01 to 10,000, not 0"),
        (["--load", "nan"], "not nan"),
        (["--load", "twice"], "--load takes numbers"),
        (["--disk-size", "big"], "--disk-size"),
        (["--time-unit", "days"], "unknown time unit"),
        (["--columns", "time,size"], "no column for op"),
        (["--zero-is", "0"], "--zero-is takes read or write"),
        (["--report", "{trace}"], "would overwrite"),
        (["--report", "{trace}.d/report.html"], "no such folder"),
    ],
)
def test_a_bad_option_is_named(trace, flags, message):
    done = run_cli("simulate", trace, *(flag.format(trace=trace) for flag in flags))
    assert (done.returncode, done.stdout) == (1, b"")
    assert message in done.stderr.decode()
    assert trace.read_text() == TRACE


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_stands_alone_and_shows_the_tables_figures(trace, tmp_path):
    report = tmp_path / "report.html"
    text = simulate(trace, "--policy", "coded,timer", "--report", report)
    assert text.startswith(trace.name)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, fetched = browser.new_page(), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(report.as_uri())
        assert [url for url in fetched if not url.startswith("data:")] == [report.as_uri()]
        assert trace.name in page.inner_text("h1")
        assert page.locator("svg:visible").count() == 4
        assert "on 6 data disks" in page.get_by_label("against fill").first.text_content()
        for row in page.locator("tbody tr").all_inner_texts():
            assert " ".join(row.split()) in " ".join(text.split())

        page.set_viewport_size({"width": 360, "height": 740})
        page.emulate_media(color_scheme="dark")
        assert page.locator("svg:visible").count() == 4
        edges = "all => all.map(each => each.getBoundingClientRect().right)"
        assert max(page.locator("td, th, svg").evaluate_all(edges)) <= 360
        label, body = page.locator("svg:visible text").first, page.locator("body")
        ink = label.evaluate("text => getComputedStyle(text).fill")
        assert ink == body.evaluate("body => getComputedStyle(body).color") == "rgb(230, 235, 242)"
