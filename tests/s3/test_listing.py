import pytest

from coldspin.service.storage import entries_in, objects_of
from coldspin.store import Edit
from tests.s3.endpoint import refused

ODD_KEYS = [
    "a b",
    "a+b",
    "100%",
    "%2F",
    "x/../y",
    "..",
    "a//b",
    "ü/漢🙂",
    "<&>",
    "a\rb\x01",
    "é" * 512,
]


def listing(s3, version, **options):
    pages = list(s3.get_paginator(version).paginate(**options))
    keys = [
        each["Key"] for page in pages for each in page.get("Contents", page.get("Versions", []))
    ]
    return keys, [each["Prefix"] for page in pages for each in page.get("CommonPrefixes", [])]


@pytest.mark.parametrize("version", ["list_objects", "list_objects_v2", "list_object_versions"])
def test_paging_returns_each_odd_key_and_prefix_once(s3, bucket, version):
    keys = sorted([*ODD_KEYS, *(f"many/{number}" for number in range(20)), "many0"], key=str.encode)
    for key in keys:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
    assert all(s3.get_object(Bucket=bucket, Key=k)["Body"].read() == k.encode() for k in ODD_KEYS)
    for size in (1, 7, 1000):
        options = {"Bucket": bucket, "PaginationConfig": {"PageSize": size}}
        assert listing(s3, version, **options) == (keys, [])
        folders = ["a/", "many/", "x/", "ü/"]
        assert listing(s3, version, **options, Delimiter="/") == (
            [k for k in keys if "/" not in k],
            folders,
        )
    assert listing(s3, version, Bucket=bucket, Prefix="a/", Delimiter="/") == ([], ["a//"])
    doomed = [{"Key": key} for key in [*keys, "missing"] if "\x01" not in key]
    assert s3.delete_objects(Bucket=bucket, Delete={"Objects": doomed})["Deleted"] == doomed
    assert listing(s3, version, Bucket=bucket) == (["a\rb\x01"], [])


def test_each_object_is_its_own_only_version(s3, bucket):
    s3.put_object(Bucket=bucket, Key="key", Body=b"old")
    s3.put_object(Bucket=bucket, Key="key", Body=b"newer")
    (version,) = s3.list_object_versions(Bucket=bucket)["Versions"]
    assert (version["VersionId"], version["IsLatest"], version["Size"]) == ("null", True, 5)
    at = {"Bucket": bucket, "Key": "key", "VersionId": "null"}
    assert s3.get_object(**at)["Body"].read() == b"newer"
    s3.delete_object(**at)
    assert {"Versions", "DeleteMarkers"}.isdisjoint(s3.list_object_versions(Bucket=bucket))


def test_buckets_are_listed_in_pages_by_prefix_and_region(s3):
    names = [f"paged-{number}" for number in range(5)]
    for name in names[:-1]:
        s3.create_bucket(Bucket=name)
    s3.create_bucket(
        Bucket=names[-1], CreateBucketConfiguration={"LocationConstraint": "eu-west-1"}
    )
    pages = s3.get_paginator("list_buckets").paginate(
        Prefix="paged-", PaginationConfig={"PageSize": 2}
    )
    assert [[each["Name"] for each in page["Buckets"]] for page in pages] == [
        names[:2],
        names[2:4],
        names[4:],
    ]
    (found,) = s3.list_buckets(Prefix="paged-", BucketRegion="eu-west-1")["Buckets"]
    assert found["Name"] == names[-1]
    with refused("InvalidArgument"):
        s3.list_buckets(ContinuationToken="?")


def test_a_page_of_folders_reads_no_more_for_the_keys_that_it_skips(store, monkeypatch):
    folders = [f"{number:02}/" for number in range(20)]
    for bucket, count in (("few", 1), ("many", 30)):
        for key in (f"{folder}{number}" for folder in folders for number in range(count)):
            with store.upload() as empty:
                edits = [Edit(objects_of(bucket), key, (empty.part(),))]
                store.submit(lambda _, edits=edits: edits, empty)
    while store.commit_next():
        pass
    page, rows = store.page, []
    monkeypatch.setattr(store, "page", lambda *where: rows.extend(found := page(*where)) or found)
    for bucket in ("few", "many"):
        rows.clear()
        assert [name for name, _ in entries_in(store, objects_of(bucket), "", "/", "")] == folders
        assert len(rows) == len(folders)
