"""Real Chromium against a real daemon."""

import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemon import PATIENCE_SECONDS
from tests.shelf.stand_in import StandInShelf
from tests.tools import require_tool

expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = require_tool("chromium")
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@pytest.fixture
def visit(browser):
    context, problems = browser.new_context(), []
    context.set_default_timeout(PATIENCE_SECONDS * 1000)

    def visit(daemon):
        page = context.new_page()
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda sent: (
                sent.url.removeprefix("blob:").startswith(daemon.url) or problems.append(sent.url)
            ),
        )
        page.goto(daemon.url)
        return page

    yield visit
    context.close()
    assert not problems


def tile(page, disk):
    return page.locator(".disk").nth(disk)


def press(page, disk, action):
    tile(page, disk).click()
    page.get_by_role("button", name=action, exact=True).click()


def test_a_disk_shows_its_drive_as_text(visit, tmp_path):
    shelf = StandInShelf(tmp_path, "hdparm", 6)
    shelf.drives[2]["serial"] = "<b>Z1</b>"
    shelf.publish()
    shelf.set_smart(2, failing=True)
    daemon = shelf.start()
    try:
        page = visit(daemon)
        tile(page, 2).click()
        expect(page.locator("#disk-detail")).to_contain_text("serial <b>Z1</b>, SMART failing, 34")
        page.close()
    finally:
        daemon.kill()


def test_the_controls_drive_the_disks_and_a_refusal_shows_its_reason(start_daemon, visit):
    daemon = start_daemon("--code", "rs-6-4", "--policy", "always-on", "--time-scale", 100)
    page = visit(daemon)
    for disk, action, word in [
        (0, "Sleep", "asleep"),
        (0, "Wake", "spinning"),
        (1, "Fail", "failed"),
        (1, "Restore", "spinning"),
        (2, "Fail", "failed"),
        (2, "Replace", "spinning"),
        (3, "Sleep", "asleep"),
        (4, "Sleep", "asleep"),
    ]:
        press(page, disk, action)
        expect(tile(page, disk)).to_contain_text(word)
    press(page, 5, "Sleep")
    expect(page.locator("#disk-outcome")).to_contain_text("Refused: disk 5 cannot sleep")
    expect(page.locator("#events")).to_contain_text("put to sleep by the operator")
    assert daemon.in_state("standby") == [3, 4]


def test_the_keyboard_selects_a_sleeper_and_its_stand_ins_show(start_daemon, visit):
    daemon = start_daemon("--policy", "always-on", "--time-scale", 100)
    stand_ins = daemon.post("/v1/disks/1/sleep")["stand_ins"]
    page = visit(daemon)
    tile(page, 0).focus()
    page.keyboard.press("ArrowRight")
    expect(page.locator(".disk", has_text="stands in")).to_have_count(11)
    assert [
        int(text.split()[1]) for text in page.locator(".stand-in b").all_inner_texts()
    ] == stand_ins
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(tile(page, 1)).to_contain_text("spinning")


def test_with_a_token_a_block_goes_up_and_down_and_its_key_stays_text(start_daemon, visit):
    daemon = start_daemon("--code", "ldpc-10-5", env={"COLDSPIN_TOKEN": "right"})
    page, key = visit(daemon), "<script>alert(1)</script><img src=x>?#%/../a"
    for token in ("wrong", "right"):
        page.get_by_label("token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#token-refused")).to_have_text(
            "That token is wrong." * (token == "wrong")
        )
    page.locator("#file").set_input_files({"name": "f", "mimeType": "text/html", "buffer": b"data"})
    page.locator("#key").fill(key)
    page.get_by_role("button", name="Upload").click()
    expect(page.locator("#blocks .text")).to_have_text(key)
    assert page.locator("main script, main img").count() == 0
    assert daemon.get(key).content == b"data"
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert download.value.path().read_bytes() == b"data"
    daemon.stop()
    expect(page.locator("#unreachable")).to_be_visible()


def test_disks_stay_asleep_while_watched_and_76_fit_a_phone(start_daemon, visit):
    daemon = start_daemon("--code", "ldpc-76-57", "--layout", "packed", "--time-scale", 600)
    page = visit(daemon)
    page.set_viewport_size({"width": 360, "height": 740})
    daemon.put("k" * 300, b"data")
    # Left landed, the block would be settled at some point of the watch.
    daemon.flush()
    daemon.wait_for_sleepers(67)
    expect(page.locator("#asleep")).to_have_text("67 of 76")
    expect(page.locator("#width")).to_contain_text("Data lies on 9 of 57 data disks")
    before = [(disk["reads"], disk["writes"], disk["spin_ups"]) for disk in daemon.disks()]
    for _ in range(4):
        daemon.http.get("/metrics").raise_for_status()
        page.wait_for_timeout(1000)
    assert [(disk["reads"], disk["writes"], disk["spin_ups"]) for disk in daemon.disks()] == before
    expect(page.locator("#saved")).to_have_text(re.compile(r"[1-6]\d\.\d%"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_reshape_shows_its_bytes_rate_and_time_left(slowly_reshaping, visit):
    page = visit(slowly_reshaping)
    pattern = r"Reshaping: .* of 12\.0 MiB, .*B/s, \d+ (s|min) left"
    expect(page.locator("#jobs")).to_have_text(re.compile(pattern))
    expect(page.locator(".disk")).to_have_count(5)


def test_a_disk_is_drained_after_a_question_and_its_place_filled_again(start_daemon, visit):
    daemon = start_daemon("--code", "rs-6-4", "--policy", "always-on")
    daemon.put("key", b"value")
    page = visit(daemon)
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, 0, "Drain")
    expect(tile(page, 0)).to_contain_text("drained")
    expect(page.locator("#asleep")).to_have_text("0 of 5")
    expect(page.locator("#health")).to_have_text("ok")
    press(page, 0, "Replace")
    expect(page.locator("#asleep")).to_have_text("0 of 6")
