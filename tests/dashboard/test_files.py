from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.daemon import wait_until
from tests.dashboard.controls import answer, press
from tests.service.with_a_bucket import start_with_a_bucket


def names(page):
    return page.locator("#files .text")


def upload(page, files, key=""):
    page.locator("#file").set_input_files(
        [{"name": name, "mimeType": "text/html", "buffer": data} for name, data in files.items()]
    )
    if key:
        page.get_by_label("Under another name").fill(key)
    press(page, "Upload")


def fetch(page, key):
    with page.expect_download() as download:
        press(page, f"Download {key}")
    # A `blob:` address would mean that it went through the page.
    assert "/download/" in download.value.url
    return download.value.suggested_filename, download.value.path().read_bytes()


def test_with_a_token_blocks_go_up_and_down_and_their_keys_stay_text(start_daemon, visit):
    daemon, _ = start_with_a_bucket(start_daemon, env={"COLDSPIN_TOKEN": "right"})
    page, folder = visit(daemon, "#files"), "<img src=x onerror=alert(1)>?#%&"
    for token in ("wrong", "right"):
        page.get_by_label("token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#token-refused")).to_have_text(
            "That token is wrong." * (token == "wrong")
        )
    upload(page, {"f": b"data"}, f"{folder}/../é.txt")
    for step in (folder, ".."):
        page.locator("#files").get_by_role("link", name=step).click()
    key = f"{folder}/../é.txt"
    assert fetch(page, key) == ("é.txt", b"data")
    expect(page.locator("#outcome")).to_have_text(f"{key} is read directly.")
    assert page.locator("main img, #toast img").count() == 0

    for choice, stored in [("Cancel", b"data"), ("Overwrite", b"new")]:
        upload(page, {"é.txt": b"new", "second": b"2"})
        answer(page, choice, f"{key} is stored already")
        expect(names(page)).to_have_count(1 if choice == "Cancel" else 2)
        assert daemon.get(key).content == stored
    page.go_back()
    expect(names(page)).to_have_text([".."])

    page.get_by_label("Blocks, namespace or bucket").select_option("bucket/pail")
    expect(names(page)).to_have_text(["in", "top"])
    page.get_by_role("link", name="in", exact=True).click()
    assert fetch(page, "in/parts") == ("parts", b"22")
    expect(page.get_by_role("button", name="Delete")).to_have_count(0)
    expect(page.locator("#upload")).to_be_hidden()
    daemon.stop()
    expect(page.locator("#unreachable")).to_be_visible()


@pytest.mark.long
def test_a_long_folder_is_paged_and_deleted_without_its_neighbours(start_daemon, visit):
    daemon = start_daemon("--code", "rs-4-2")
    keys = [f"logs/{number:03}" for number in range(150)]
    with ThreadPoolExecutor(16) as threads:
        list(threads.map(lambda key: daemon.put(key, b"x"), [*keys, "logs", "logs2/a"]))
    daemon.http.put("/v1/namespaces/other/blocks/logs/000", content=b"apart").raise_for_status()
    page = visit(daemon, "#files?folder=logs/")
    expect(names(page)).to_have_count(100)
    press(page, "Next")
    expect(names(page)).to_have_text([key.removeprefix("logs/") for key in keys[100:]])
    page.get_by_label("Names that start with").fill("007")
    expect(names(page)).to_have_text(["007"])
    press(page, "Delete logs/007")
    answer(page, "Delete", "logs/007, 1 B")
    expect(page.locator("#no-files")).to_have_text("No name here starts with that.")

    page.get_by_role("link", name="Top").click()
    for choice in ("Cancel", "Delete"):
        press(page, "Delete logs/")
        answer(page, choice, "holds 149 blocks, 149 B")
    expect(page.locator("#outcome")).to_have_text("Deleted logs/, with 149 blocks.")
    left = daemon.http.get("/v1/blocks").json()["blocks"]
    assert [block["key"] for block in left] == ["logs", "logs2/a"]
    page.get_by_label("Blocks, namespace or bucket").select_option("namespace/other")
    page.get_by_role("link", name="logs", exact=True).click()
    assert fetch(page, "logs/000") == ("000", b"apart")


def test_on_a_slow_network_only_what_the_question_names_is_deleted(start_daemon, visit):
    daemon = start_daemon("--code", "rs-4-2")
    for key in ("kept/a", "gone/a"):
        daemon.http.put(f"/v1/namespaces/prod/blocks/{key}", content=b"x").raise_for_status()
    page, held = visit(daemon, "#files?in=namespace/prod"), []
    expect(names(page)).to_have_count(2)
    page.route("**/blocks?*limit=10000", lambda route: held.append(route))
    for folder in ("gone/", "kept/"):
        press(page, f"Delete {folder}")
    wait_until(lambda: page.wait_for_timeout(20) or len(held) == 2, "both counts to be asked for")
    held[0].continue_()
    expect(page.get_by_role("dialog")).to_be_visible()
    held[1].continue_()
    expect(page.locator("#outcome")).to_contain_text("another question was open")
    answer(page, "Delete", "in the namespace prod", "gone/ holds 1 block")
    expect(names(page)).to_have_text(["kept"])

    page.route("**/v1/status?*", lambda route: held.append(route))
    page.get_by_label("Blocks, namespace or bucket").select_option("")
    expect(names(page)).to_have_count(0)
    assert daemon.http.get("/v1/namespaces/prod/blocks/kept/a").content == b"x"
    page.unroute_all(behavior="ignoreErrors")
