"""What both ports and the command say of lost blocks."""

import json
import shutil

import pytest

from coldspin import ColdspinError
from tests.cli.running import invoke, said
from tests.daemon import Daemon, run_cli, wait_until
from tests.service.with_a_bucket import S3_KEYS, s3_client
from tests.service.with_a_loss import (
    DATA,
    FLAGS,
    LOST_KEYS,
    LOST_NAMES,
    OUT,
    lose_blocks,
    start_with_a_loss,
)

SHOWN_NAMES = [name.replace("\x1b", "\\x1b") for name in LOST_NAMES]


@pytest.fixture(scope="module")
def damaged(tmp_path_factory):
    daemon = Daemon(tmp_path_factory.mktemp("loss") / "data", FLAGS, S3_KEYS).start()
    try:
        yield lose_blocks(daemon)
    finally:
        daemon.kill()


def pages_of_lost(daemon, limit):
    after = ""
    while after is not None:
        page = daemon.http.get("/v1/lost", params={"after": after, "limit": limit}).json()
        yield page
        after = page["next"]


def test_listings_and_heads_mark_what_is_lost_and_touch_no_disk(damaged):
    http, s3 = damaged.http, s3_client(damaged)
    reads = [disk["reads"] for disk in damaged.disks()]
    for query in ("", "?metadata=true"):
        marks = {
            each["key"]: each["lost"] for each in http.get(f"/v1/blocks{query}").json()["blocks"]
        }
        assert marks == {"sound": False, **dict.fromkeys(LOST_KEYS, True)}
    objects = http.get("/v1/buckets/pail/objects").json()["objects"]
    assert {each["key"]: each["lost"] for each in objects} == {"secret-photo": True, "sound": False}
    assert http.head("/v1/blocks/in/1").raise_for_status().headers["coldspin-lost"] == "true"
    assert "coldspin-lost" not in http.head("/v1/blocks/sound").headers
    for key, mark in (("secret-photo", "true"), ("sound", None)):
        headers = s3.head_object(Bucket="pail", Key=key)["ResponseMetadata"]["HTTPHeaders"]
        assert headers.get("coldspin-lost") == mark
    pages = list(pages_of_lost(damaged, 2))
    assert [each["name"] for page in pages for each in page["lost"]] == LOST_NAMES
    assert max(len(page["lost"]) for page in pages) == 2
    assert damaged.status()["lost_bytes"] == len(LOST_NAMES) * len(DATA)
    assert [disk["reads"] for disk in damaged.disks()] == reads
    assert damaged.get("in/1").status_code == 503
    assert "must be the `next` of a page" in http.get("/v1/lost?after=key").json()["detail"]


def test_ls_marks_and_counts_what_is_lost(damaged):
    plain, long = invoke(damaged, "ls"), invoke(damaged, "ls", "-l")
    assert [line.split()[1:] for line in plain.stdout.splitlines()][1:2] == [["in/1"]]
    assert "of those listed, 6 blocks are lost" in plain.stderr
    ends = [line.split()[4:] for line in long.stdout.splitlines()]
    assert ends == [*([name, "LOST"] for name in SHOWN_NAMES[:6]), ["sound"]]
    assert not invoke(damaged, "ls", "sound").stderr
    only = invoke(damaged, "ls", "--lost", "--bucket", "pail")
    assert only.stdout.split() == [str(len(DATA)), "secret-photo"]
    assert "beyond this listing, 8 blocks are lost" in only.stderr
    everywhere = invoke(damaged, "ls", "--lost", "--everywhere").stdout.splitlines()
    assert [line.split(maxsplit=1)[1] for line in everywhere] == SHOWN_NAMES
    with pytest.raises(ColdspinError, match="--everywhere goes with --lost"):
        invoke(damaged, "ls", "--everywhere")
    assert "cannot be read" in invoke(damaged, "meta", "in/1").stdout


def test_the_status_and_the_end_of_long_work_name_the_loss(damaged):
    lines = invoke(damaged, "status").stdout.splitlines()
    assert lines[1:7] == ["critical 9 blocks are lost", *(f"lost     {n}" for n in SHOWN_NAMES[:5])]
    assert "and 4 more; 2.6 MiB in all. `coldspin ls --lost --everywhere`" in lines[7]
    assert "found that 9 blocks are lost" in said(damaged.cli("scrub"), 1)
    assert "the health is damaged; 9 blocks are lost" in said(damaged.cli("watch"), 1)
    check = damaged.cli("check")
    assert f"that is {LOST_NAMES[7]}" in said(check, 1)
    assert check.stdout.decode().splitlines()[-1] == "s3/pail: secret-photo"


def test_get_does_not_take_a_lost_block_for_fetched(damaged, tmp_path):
    (tmp_path / "1").write_bytes(DATA)
    assert "5 of 5 files failed" in said(damaged.cli("get", "-r", "in", tmp_path), 1)


def test_hidden_buckets_are_counted_but_not_named_and_a_loss_can_end(start_daemon):
    daemon = start_with_a_loss(start_daemon, "--buckets-over-rest", "off")
    pages, report = list(pages_of_lost(daemon, 1)), daemon.post("/v1/check")
    assert [each["name"] for page in pages for each in page["lost"]] == LOST_NAMES[:7]
    assert [each["kind"] for each in report["lost"]] == ["block"] * 7 + ["hidden"] * 2
    probe = daemon.http.get("/v1/lost", params={"after": "s3/pail:", "limit": 1}).json()
    text = json.dumps([pages, report, probe, daemon.http.get("/v1/events").json()])
    assert not any(word in text for word in ("secret", "pail", "s3-parts"))
    assert "2 not shown" in invoke(daemon, "ls", "--lost", "--everywhere").stderr
    check = said(daemon.cli("check"), 1)
    assert "2 not shown" in check
    assert "9 of 13 blocks are lost" in check

    for disk in OUT:
        daemon.post(f"/v1/disks/{disk}/restore")
    wait_until(lambda: not daemon.status()["lost_blocks"], "the loss to end")
    assert "LOST" not in invoke(daemon, "ls", "-l").output
    assert list(pages_of_lost(daemon, 9)) == [{"lost": [], "next": None}]

    daemon.stop()
    for disk in OUT:
        shutil.rmtree(daemon.disk_folder(disk))
    assert "s3/pail: secret-photo" in said(run_cli("check", "--data", daemon.data), 1)
