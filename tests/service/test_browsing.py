"""Listing by folder, looking into buckets, and links for browsers."""

import httpx
import pytest

from coldspin.service import Settings
from tests.service.with_a_bucket import start_with_a_bucket


def link_to(daemon, **wanted):
    return daemon.http.post("/v1/downloads", json=wanted)


@pytest.mark.parametrize("limit", [1, 2, 100])
def test_pages_by_folder_give_each_name_once(daemon, limit):
    for key in ["t/a", "t/a/1", "t/a/2", "t/a0", "t/b//x", "t/b/y", "t/é/z", "u"]:
        daemon.put(key, b"")
    names, after = [], ""
    while after is not None:
        query = {"prefix": "t/", "delimiter": "/", "limit": limit, "after": after}
        page = daemon.http.get("/v1/blocks", params=query).json()
        names += sorted([*page["folders"], *(block["key"] for block in page["blocks"])])
        after = page["next"]
    assert names == ["t/a", "t/a/", "t/a0", "t/b/", "t/é/"]
    assert set(daemon.http.get("/v1/blocks").json()) == {"blocks", "next"}


def test_a_link_needs_no_token_and_gives_one_block_as_a_file(start_daemon):
    daemon, s3 = start_with_a_bucket(start_daemon, env={"COLDSPIN_TOKEN": "right"})
    daemon.put('a/"é"\r\n.html', b"<script>")
    daemon.http.put("/v1/namespaces/n/blocks/k", content=b"apart").raise_for_status()
    link = link_to(daemon, key='a/"é"\r\n.html').json()
    with httpx.Client(base_url=daemon.url, trust_env=False) as browser:
        answer = browser.get(link["url"])
        assert (answer.content, answer.headers["content-disposition"]) == (
            b"<script>",
            "attachment; filename*=UTF-8''%22%C3%A9%22%0D%0A.html",
        )
        assert browser.get(link["url"], headers={"Range": "bytes=1-"}).content == b"script>"
        assert daemon.http.get(f"/v1/downloads/{link['id']}").json()["read"] == "direct"
        assert browser.get(link["url"][:-1]).status_code == 404
        assert browser.post("/v1/downloads", json={"key": "k"}).status_code == 401
        assert browser.get("/v1/buckets").status_code == 401
        assert browser.get(link_to(daemon, key="k", namespace="n").json()["url"]).text == "apart"
        assert (
            browser.get(link_to(daemon, key="in/parts", bucket="pail").json()["url"]).text == "22"
        )
        answer = browser.get(link_to(daemon, key="top", bucket="pail").json()["url"])
        assert "yes" not in str(answer.headers)

        daemon.delete('a/"é"\r\n.html')
        assert browser.get(link["url"]).status_code == 404
        assert "no block" in daemon.http.get(f"/v1/downloads/{link['id']}").json()["error"]
    assert link_to(daemon, key="k").status_code == 404
    assert link_to(daemon, key="pail", namespace="../s3").status_code == 400

    assert daemon.http.get("/v1/buckets").json() == {"buckets": ["pail"]}
    page = daemon.http.get("/v1/buckets/pail/objects", params={"delimiter": "/"}).json()
    (top,) = page["objects"]
    assert (page["folders"], top["key"], top["size"]) == (["in/"], "top", 1)
    assert f'"{top["etag"]}"' == s3.head_object(Bucket="pail", Key="top")["ETag"]
    assert daemon.http.get("/v1/buckets/other/objects").status_code == 404


@pytest.mark.parametrize(
    ("flags", "to_list", "to_read"),
    [
        ((), 200, 403),
        (("--buckets-over-rest", "read"), 200, 201),
        (("--buckets-over-rest", "off"), 403, 403),
    ],
)
def test_a_port_with_no_token_keeps_s3_objects_to_itself(start_daemon, flags, to_list, to_read):
    daemon, _ = start_with_a_bucket(start_daemon, *flags)
    for path in ("/v1/buckets", "/v1/buckets/pail/objects"):
        assert daemon.http.get(path).status_code == to_list
    answer = link_to(daemon, key="top", bucket="pail")
    assert answer.status_code == to_read
    assert ("buckets_over_rest" in answer.text) == (to_read == 403)


def test_a_port_that_is_open_to_the_network_does_not_even_list_them():
    settings = Settings(data="data", host="192.0.2.1", allow_no_token=True)
    assert settings.bucket_access == "off"
