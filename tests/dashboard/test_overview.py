import re
import shutil

import pytest
from playwright.sync_api import expect

from tests.daemon import wait_until
from tests.dashboard.controls import answer, press
from tests.service.with_a_loss import LOST_NAMES, MARKUP_KEY, OUT, start_with_a_loss
from tests.shelf.stand_in import StandInShelf

SMALL = ("--code", "rs-6-4", "--policy", "always-on", "--time-scale", 100)


def tile(page, disk):
    return page.locator(".disk").nth(disk)


def act_on(page, disk, action):
    if tile(page, disk).get_attribute("aria-pressed") != "true":
        tile(page, disk).click()
    press(page, action)


def test_a_failing_drive_shows_as_text_with_its_next_step(visit, tmp_path):
    shelf = StandInShelf(tmp_path, "hdparm", 6)
    shelf.drives[2]["serial"] = "<b>Z1</b>"
    shelf.publish()
    shelf.set_smart(2, failing=True)
    daemon = shelf.start()
    try:
        page = visit(daemon, "#events")
        expect(page.locator("#findings code").first).to_have_text("coldspin disk drain 2")
        press(page, "Show disk 2")
        expect(page.locator("#disk-facts")).to_contain_text("serial <b>Z1</b>")
        expect(page.locator("#disk-facts")).to_contain_text("34 °C")
        expect(tile(page, 2)).to_contain_text(shelf.devices[2].name)
        expect(page.locator("#controls button:visible")).to_have_text(["Sleep", "Drain"])
        press(page, "List")
        health = ["SMART passed"] * 2 + ["SMART failing"] + ["SMART passed"] * 3
        expect(page.locator("#disk-list tbody tr")).to_contain_text(health)
        page.close()
    finally:
        daemon.kill()


def test_the_controls_drive_the_disks_and_those_that_cost_margin_ask_first(start_daemon, visit):
    daemon = start_daemon(*SMALL)
    daemon.put("key", b"value")
    page = visit(daemon)
    act_on(page, 0, "Fail")
    answer(page, "Cancel", "Fail disk 0?", "At least 1 more disk could then still fail")
    press(page, "Fail")
    daemon.post("/v1/disks/5/fail")
    answer(page, "Fail disk 0")
    expect(page.get_by_role("dialog")).to_contain_text("has changed since you were asked")
    page.keyboard.press("Enter")
    daemon.post("/v1/disks/5/restore")
    expect(page.locator("#margin")).to_have_text("2")
    for disk, action, asks, word in [
        (0, "Sleep", None, "asleep"),
        (0, "Wake", None, "spinning"),
        (1, "Fail", "out of service", "failed"),
        (1, "Restore", None, "spinning"),
        (2, "Fail", "out of service", "failed"),
        (2, "Replace", f"{daemon.disk_folder(2)} is erased", "spinning"),
        (3, "Sleep", None, "asleep"),
        (4, "Sleep", None, "asleep"),
    ]:
        act_on(page, disk, action)
        if asks:
            answer(page, f"{action} disk {disk}", asks)
        expect(tile(page, disk)).to_contain_text(word)
        if action == "Fail":
            expect(page.locator("#findings")).to_contain_text(f"Disk {disk} has failed")
            expect(page.locator("#margin")).to_have_text("1")
    act_on(page, 5, "Sleep")
    expect(page.locator("#outcome")).to_contain_text("Disk 5 cannot sleep")
    assert daemon.in_state("standby") == [3, 4]
    assert "Reed-Solomon" not in page.inner_text("#reads")
    assert [bar.bounding_box()["width"] for bar in page.locator("#reads i").all()] == [0, 0, 0]
    page.get_by_role("link", name="All events").click()
    expect(page.locator("#events li").first).to_contain_text("Sleep disks 3, 4 put to sleep")
    assert "Fail disk 0" not in page.inner_text("#events")


@pytest.mark.long
def test_settling_a_scrub_and_a_drain_have_buttons(start_daemon, visit):
    daemon = start_daemon(*SMALL)
    daemon.put("key", bytes(100_000))
    page = visit(daemon)
    press(page, "Settle now")
    expect(page.locator("#outcome")).to_contain_text("now in the array's code")
    chunk = max(daemon.disk_folder(1).glob("chunks/*"), key=lambda path: path.stat().st_size)
    with chunk.open("r+b") as file:
        file.seek(5000)
        file.write(b"rot")
    press(page, "Scrub")
    answer(page, "Start the scrub", "wakes every disk")
    expect(page.locator("#outcome")).to_contain_text("found 1 damaged chunk")
    act_on(page, 0, "Drain")
    answer(page, "Drain disk 0", "KiB will move", "holds up to 10.8 GiB")
    expect(tile(page, 0)).to_contain_text("drained")
    expect(page.locator("#asleep-of")).to_have_text("of 5")
    expect(page.locator("#health")).to_have_text("Healthy")
    press(page, "Replace")
    answer(page, "Replace disk 0")
    expect(page.locator("#asleep-of")).to_have_text("of 6")


def test_lost_blocks_are_named_on_every_page_and_after_a_scrub(start_daemon, visit):
    page = visit(daemon := start_with_a_loss(start_daemon))
    expect(page.locator(".finding li")).to_have_text(LOST_NAMES[:5])
    expect(page.locator("#findings")).to_contain_text("And 4 more; 2.6 MiB in all")
    expect(page.locator("#margin-note")).to_have_text("9 blocks are lost already")
    press(page, "Scrub")
    answer(page, "Start the scrub")
    expect(page.locator("#outcome")).to_contain_text("9 blocks are lost")
    page.get_by_role("link", name="Files").click()
    expect(page.locator("#files .text")).to_have_text(["in", f"{MARKUP_KEY}Lost", "sound"])
    expect(page.get_by_title("Download")).to_have_count(1)
    page.close()
    daemon.stop()
    for folder in (daemon.data / "index", *map(daemon.disk_folder, OUT)):
        shutil.rmtree(folder)
    page = visit(daemon.start(), "#files?folder=unknown/")
    expect(page.locator("#no-files")).to_contain_text("there may be keys that cannot be listed")


def test_the_keyboard_selects_a_sleeper_and_its_stand_ins_show(start_daemon, visit):
    daemon = start_daemon("--policy", "always-on", "--time-scale", 100)
    stand_ins = daemon.post("/v1/disks/1/sleep")["stand_ins"]
    page = visit(daemon)
    tile(page, 0).focus()
    page.keyboard.press("ArrowRight")
    expect(page.locator(".stand-in b")).to_have_text(list(map(str, stand_ins)))
    assert "Reed-Solomon" in page.inner_text("#reads")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(tile(page, 1)).to_contain_text("spinning")


@pytest.mark.long
def test_the_history_shows_what_slept_before_the_page_and_the_daemon_began(start_daemon, visit):
    daemon = start_daemon("--code", "rs-6-4", "--time-scale", 20_000, "--price-per-kwh", 100)
    asleep = daemon.wait_for_sleepers(2)
    wait_until(lambda: daemon.http.get("/v1/history?span=day").json()["seconds"] > 85_000, "a day")
    daemon.stop()
    page = visit(daemon := start_daemon("--policy", "always-on", "--price-per-kwh", 100))
    press(page, "Day")
    expect(page.locator("#saved-span")).to_have_text("in the last day")
    saved = daemon.http.get("/v1/history?span=day").json()
    shown = re.fullmatch(r"(\S+) kWh, worth \$(\S+)", page.inner_text("#saved-note"))
    assert float(shown[1]) == pytest.approx(saved["saved_kwh"], abs=0.01)
    assert float(shown[2]) == pytest.approx(100 * saved["saved_kwh"], abs=1)
    page.locator("#timeline").hover()
    expect(page.locator("#pointer")).to_contain_text(f"Asleep: {asleep[0]}, {asleep[1]}")
    press(page, "Month")
    expect(page.locator("#history-note")).to_contain_text("of this month")


@pytest.mark.long
def test_disks_stay_asleep_while_watched_and_76_fit_a_phone(start_daemon, visit):
    daemon = start_daemon("--code", "ldpc-76-57", "--layout", "packed", "--time-scale", 600)
    page = visit(daemon)
    page.set_viewport_size({"width": 360, "height": 740})
    daemon.put("k" * 300, b"data")
    # Left landed, the block would be settled at some point of the watch.
    daemon.flush()
    daemon.wait_for_sleepers(67)
    expect(page.locator("#asleep")).to_have_text("67")
    expect(page.locator("#width")).to_contain_text("Data lies on 9 of 57 data disks")
    before = [(disk["reads"], disk["writes"], disk["spin_ups"]) for disk in daemon.disks()]
    for role, name, shown in [
        ("button", "Month", "#timeline > path"),
        ("button", "List", "#disk-list tbody tr"),
        ("link", "Files", "#files tbody tr"),
        ("link", "Events", "#events li"),
    ]:
        page.get_by_role(role, name=name, exact=True).click()
        expect(page.locator(shown).first).to_be_visible()
        daemon.http.get("/metrics").raise_for_status()
        page.wait_for_timeout(1000)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert [(disk["reads"], disk["writes"], disk["spin_ups"]) for disk in daemon.disks()] == before


@pytest.mark.long
def test_a_rebuild_and_a_reshape_show_bytes_rate_and_time_left(slow_shelf, visit):
    daemon, page = slow_shelf, visit(slow_shelf)
    pace = r" [\d.]+ \w*B of [\d.]+ MiB · [\d.]+ \w*B/s · \d+ (s|min) left"
    daemon.drives["sync_us"][1] = 100_000
    daemon.post("/v1/disks/1/replace")
    expect(page.locator("#jobs")).to_have_text(re.compile(f"Rebuilding disk 1{pace}"))
    daemon.drives["sync_us"][1] = 0
    expect(page.locator("#health")).to_have_text("Healthy")
    daemon.drives["sync_us"][:] = 100_000
    daemon.http.post("/v1/reshape", json={"code": "rs-5-3"}).raise_for_status()
    expect(page.locator("#jobs")).to_have_text(re.compile(f"Reshaping{pace}"))
    expect(page.locator(".disk")).to_have_count(5)
