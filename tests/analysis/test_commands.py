import json
import random
import shlex
from importlib.resources import files
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from coldspin import ColdspinError, analysis
from coldspin.analysis import _labels
from coldspin.codecs import Code, get_code, list_codes
from tests.analysis.command import report, run
from tests.daemon import run_cli


def remake(command):
    return json.loads(run(*shlex.split(command)[2:]).stdout)


def catalog_entry(name):
    return json.loads((files("coldspin.codecs") / "catalog" / f"{name}.json").read_bytes())


@pytest.mark.parametrize("name", list_codes())
def test_a_catalog_code_has_the_ultimate_distance_that_it_states(name):
    found = report("analyze", name)
    assert found["minimum_distance"] == found["ultimate_distance"] == found["stated_distance"]
    assert report("show", name) == catalog_entry(name)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "name", ["ldpc-10-5", "ldpc-10-5-gf8", "ldpc-36-27-j2", "ldpc-36-27", "ldpc-36-27-sleep"]
)
def test_a_catalog_code_is_remade_by_its_command(name):
    """The quick ones; benchmarks/analysis.py remakes them all."""
    assert Code.from_dict(remake(catalog_entry(name)["command"])) == get_code(name)


@pytest.mark.parametrize("name", ["ldpc-36-27", "ldpc-36-27-j2", "ldpc-52-39", "ldpc-76-57"])
def test_any_circulant_can_hold_the_parity_and_each_column_has_a_one(name):
    code = get_code(name)
    assert all(map(code.can_recover, np.arange(code.n).reshape(4, -1)))
    assert (code.H == 1).any(axis=0).all()


def test_example_1_as_printed():
    assert report("spectrum", "example-1")["decoders"]["hybrid"]["spectrum"][4] == {
        "erasures": 5,
        "count": {"value": 35, "low": 35, "high": 35, "exact": True},
        "block_error": {"value": 35 / 252, "low": 35 / 252, "high": 35 / 252, "exact": True},
    }
    assert report("analyze", "example-1", "--polynomial", "0xd")["minimum_distance"] == 3


@pytest.mark.long
def test_one_command_reproduces_the_paper(tmp_path):
    found = report("paper", "--out", tmp_path / "new")
    keys = "girth", "binary_distance", "ultimate_distance", "minimum_distance", "field_bits"
    assert [[row[key] for key in keys] for row in found["table_1"]] == [
        [6, 3, 5, 5, 4],
        [4, 4, 6, 6, 5],
        [4, 4, 8, 8, 7],
        [4, 4, 9, 9, 6],
        [6, 3, 5, 5, 3],
        [8, 4, 6, 6, 8],
    ]
    floors = [row["sets_at_ultimate_distance"] for row in found["table_1"]]
    assert floors == [756, 63, 182, 114, 30, 3136]
    assert [row["decoder"] for row in found["table_2"]] == ["hybrid", "forney", "forney"]
    for name, legend in ("bounds", "Spectral bound"), ("error-probability", "MDS [20,15,6]"):
        assert (
            legend in ElementTree.parse(tmp_path / "new" / f"paper-{name}.svg").getroot().itertext()
        )
    assert "| 9 (9) | 9 over GF(64) |" in (tmp_path / "new" / "tables.md").read_text()


def test_reports_for_people():
    assert all(name in run("list").stdout for name in [*list_codes(), "rs-N-K", "lrc-K-L-G"])
    assert {code["name"] for code in report("list")["codes"]} == set(list_codes())
    assert "1 . . . 1 5 . . 1 ." in run("show", "ldpc-10-5-gf8").stdout
    assert "columns 0, 1, 4, 5, 7 meet only" in run("analyze", "example-1").stdout
    assert "~" in run("spectrum", "ldpc-10-5", "--exact-limit", 0, "--samples", 99).stdout[:-120]
    assert "1.602e-05" in run("bounds").stdout
    assert report("bounds", "ldpc-36-27-gf32") == report("bounds")
    assert "[10,5,6]" in run("compare", "ldpc-10-5", "rs-10-5").stdout


def test_compare_gives_helpers_and_years_at_the_rates_asked_for():
    found = report("compare", "rs-2-1", "lrc-6-2-2", "--failure-rate", 1, "--rebuild-hours", 87.66)
    mirror, local = found["codes"]
    assert (found["failure_rate"], found["rebuild_hours"]) == (1, 87.66)
    assert mirror["years_to_data_loss"]["value"] == pytest.approx((3 * 1 + 100) / (2 * 1**2))
    assert (local["sleep"]["mean"], local["sleep"]["floor"]) == (4.5, 4.5)
    assert "4.5 (3 to 6)" in run("compare", "lrc-6-2-2").stdout


def test_years_past_any_float_leave_valid_json():
    rates = ("--failure-rate", 1e-6, "--rebuild-hours", 0.001, "--delta", 0)
    assert report("compare", "rs-30-2", *rates)["codes"][0]["years_to_data_loss"] is None


@pytest.mark.parametrize("goal", ["repair", "sleep --groups 2", "reliability"])
def test_a_design_for_a_goal_is_remade_by_its_command(goal):
    found = report("search", "--disks", 14, "--for", *goal.split(), "--seed", 3)
    assert found["name"] == f"shelf-14-9-{goal.split()[0]}"
    assert remake(found["command"]) == found


def test_a_field_that_is_assumed_is_said(tmp_path):
    path = tmp_path / "h.txt"
    path.write_text("1 1 1 0\n1 2 0 1\n")
    assert "read in GF(4)" in run("analyze", path).stderr
    assert not run("analyze", path, "--field-bits", 8).stderr
    assert report("show", path, "--field-bits", 8)["polynomial"] == 0x11D


def test_a_distance_out_of_time_is_a_bound_and_never_a_value():
    found = report("analyze", "gallager:128,4,8", "--time-limit", 0.05)
    assert found["ultimate_distance"] is None
    assert found["at_least"]["ultimate_distance"] > 4


def test_the_smallest_field_is_found_and_its_command_remakes_it(monkeypatch):
    monkeypatch.setattr(_labels, "_MAX_REPAIR_MOVES", 500)
    found = report("search", "complete:9", "--smallest-field", "--polish", 5)
    assert (found["field_bits"], found["minimum_distance"]) == (4, 5)
    assert remake(found["command"]) == found


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyze nothing", "no code is named 'nothing'"),
        ("analyze qc:9", "write qc:ORDER"),
        ("analyze ldpc-36-27 --field-bits 5", r"is over GF\(2\^8\)"),
        ("analyze example-1 --time-limit nan", "time limit"),
        ("analyze ldpc-36-27 --labels power", "leave out --labels"),
        ("show complete:9", "rank 8"),
        ("show rs-6-4 --json --format mtx", "either --json or --format mtx"),
        ("search", "either a base to label or --disks"),
        ("search complete:9 --parity 3", "go with --disks"),
        ("search --disks 300", "from 2 to 256, not 300"),
        ("search --disks 12 --parity 12", "from 1 to 11, not 12"),
        ("search --disks 12 --out no/such/folder.json", "not a writable folder"),
        ("search complete:9 --for sleep", "designs its own base"),
        ("search --disks 12 --for sleep --column-weight 2", "no --column-weight"),
        ("search --disks 12 --groups 2", "goes with --for sleep"),
        ("analyze lrc-2-3-1", "1 <= L <= K"),
        ("compare rs-6-4 --failure-rate 0", "failure rate"),
        ("bounds rs-36-27", "regular"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ColdspinError, match=cause):
        run(*arguments.split())


@pytest.mark.long
@pytest.mark.parametrize(("disks", "failures"), [(12, 3), (24, 4)])
def test_a_designed_code_stores_and_recovers_data(start_daemon, tmp_path, disks, failures):
    path = tmp_path / "shelf.json"
    designed = run_cli("code", "search", "--disks", disks, "--out", path)
    assert designed.returncode == 0, designed.stderr
    code = get_code(path)
    assert analysis.repair_reads(code).value < 0.65 * code.k
    assert all(map(code.can_recover, combinations(range(disks), failures)))

    daemon = start_daemon("--code", path, "--policy", "always-on")
    dice = random.Random(disks)
    blocks = {f"block-{size}": dice.randbytes(size) for size in (0, 1000, 70_000, 5_000_000)}
    for key, data in blocks.items():
        daemon.put(key, data)
    daemon.flush()
    assert len(daemon.disks()) == disks
    for disk in dice.sample(range(disks), failures):
        daemon.post(f"/v1/disks/{disk}/fail")
    answers = {key: daemon.get(key) for key in blocks}
    assert {key: answer.content for key, answer in answers.items()} == blocks
    assert "decoded" in {answer.headers["Coldspin-Read"] for answer in answers.values()}
