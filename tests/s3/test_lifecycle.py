"""Lifecycle rules. Days cannot be waited for, so some tests give the reclaimer a later time."""

import hashlib
import shutil
import time
from datetime import UTC, datetime, timedelta
from random import Random

import pytest
from botocore.config import Config

from coldspin.service.s3._checked_clock import CheckedClock
from coldspin.service.s3._reclaimer import Reclaimer
from coldspin.service.s3._records import every_record
from coldspin.service.s3._rules import DAY_SECONDS, LIFECYCLE, Rule, encoded
from coldspin.service.settings._settings import Settings
from coldspin.service.storage import BUCKETS, MODIFIED, PARTS, objects_of, uploads_of
from coldspin.service.storage._async_store import AsyncStore
from coldspin.service.storage._data_folder import Folders
from coldspin.store import Edit
from tests.daemon import wait_until
from tests.s3.endpoint import (
    LIMITED_ENV,
    S3_ENV,
    S3_FLAGS,
    begin,
    client,
    code_of,
    plain_http,
    refused,
    signed_request,
    tag_set,
)

PAST = {"Date": datetime(2020, 1, 1, tzinfo=UTC)}
LONG_AGO = {MODIFIED: "0"}
EMPTY_ETAG = hashlib.md5().hexdigest()
ABORT = "AbortIncompleteMultipartUpload"
TAGS = tag_set(a="1", b="<&>")["TagSet"]


def rule(name, **fields):
    return {"ID": name, "Status": "Enabled", **fields}


def set_rules(s3, bucket, *rules):
    s3.put_bucket_lifecycle_configuration(Bucket=bucket, LifecycleConfiguration={"Rules": rules})


def keys_in(s3, bucket):
    return [each["Key"] for each in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]


def test_rules_come_back_as_they_were_set(s3, bucket):
    rules = [
        rule("old form", Prefix="a/", Expiration={"Days": 3}),
        rule("<all> ü", Filter={"Prefix": ""}, Expiration=PAST, Status="Disabled"),
        rule("tag", Filter={"Tag": TAGS[0]}, Expiration={"Days": 1}),
        rule("size", Filter={"ObjectSizeGreaterThan": 0}, Expiration={"Days": 1}),
        rule("both", Filter={"And": {"Tags": TAGS}}, Expiration={"Days": 1}),
        rule("uploads", Filter={"Prefix": "b"}, **{ABORT: {"DaysAfterInitiation": 2}}),
    ]
    set_rules(s3, bucket, *rules)
    assert s3.get_bucket_lifecycle_configuration(Bucket=bucket)["Rules"] == rules
    s3.delete_bucket_lifecycle(Bucket=bucket)
    with refused("NoSuchLifecycleConfiguration"):
        s3.get_bucket_lifecycle_configuration(Bucket=bucket)


def test_a_rule_deletes_only_what_meets_its_whole_filter(s3, bucket):
    both = "a=1&b=%3C%26%3E"
    for key, size, tags in [
        *(("a/goes", 3, both), ("b/elsewhere", 3, both), ("a/one tag", 3, "a=1")),
        *(("a/small", 2, both), ("a/large", 4, both)),
    ]:
        s3.put_object(Bucket=bucket, Key=key, Body=bytes(size), Tagging=tags)
    limits = {"Prefix": "a/", "Tags": TAGS, "ObjectSizeGreaterThan": 2, "ObjectSizeLessThan": 4}
    set_rules(
        s3,
        bucket,
        rule("due", Filter={"And": limits}, Expiration=PAST),
        rule("off", Filter={}, Expiration=PAST, Status="Disabled"),
        rule("later", Filter={}, Expiration={"Days": 1}),
    )
    wait_until(lambda: "a/goes" not in keys_in(s3, bucket), "the object to expire")
    assert keys_in(s3, bucket) == ["a/large", "a/one tag", "a/small", "b/elsewhere"]


def test_answers_say_when_a_rule_will_act(s3, bucket):
    actions = {"Expiration": {"Days": 2}, ABORT: {"DaysAfterInitiation": 2}}
    set_rules(
        s3,
        bucket,
        rule("a b", Prefix="k", **actions),
        rule("late", Prefix="k", Expiration={"Days": 3}),
    )
    put, head = (call(Bucket=bucket, Key="key") for call in (s3.put_object, s3.head_object))
    date = f"{head['LastModified'] + timedelta(3):%a, %d %b %Y} 00:00:00 GMT"
    assert put["Expiration"] == head["Expiration"] == f'expiry-date="{date}", rule-id="a%20b"'
    assert "Expiration" not in s3.put_object(Bucket=bucket, Key="other")
    assert s3.get_object(Bucket=bucket, Key="key")["Expiration"] == put["Expiration"]
    listed = s3.list_parts(**begin(s3, bucket, [])[0])
    (upload,) = s3.list_multipart_uploads(Bucket=bucket)["Uploads"]
    assert listed["AbortDate"].date() == upload["Initiated"].date() + timedelta(3)
    s3.delete_bucket_lifecycle(Bucket=bucket)
    assert "Expiration" not in s3.head_object(Bucket=bucket, Key="key")


DAY = "<Expiration><Days>1</Days></Expiration>"


@pytest.mark.parametrize(
    ("inner", "code"),
    [
        (DAY, "MalformedXML"),
        ("<Filter/>", "InvalidRequest"),
        (f"<Filter>logs/</Filter>{DAY}", "MalformedXML"),
        (f"<Filter><prefix>a</prefix></Filter>{DAY}", "MalformedXML"),
        (f"<Filter/><Prefix>a</Prefix>{DAY}", "MalformedXML"),
        (f"<Filter><Prefix>a</Prefix><Tag><Key>a</Key></Tag></Filter>{DAY}", "MalformedXML"),
        (f"<Filter><And><Prefix>a</Prefix><Prefix>b</Prefix></And></Filter>{DAY}", "MalformedXML"),
        ("<Filter/><Expiration><Days>0</Days></Expiration>", "InvalidArgument"),
        ("<Filter/><Expiration><Date>2020-01-01T01:00:00Z</Date></Expiration>", "InvalidArgument"),
        ("<Filter/><Expiration><Date>9999-12-31T23-01:00</Date></Expiration>", "InvalidArgument"),
        ("<Filter/><Expiration><Date>2020-01-01</Date><Days>1</Days></Expiration>", "MalformedXML"),
        (f"<Filter/>{DAY}<Transition><Days>1</Days></Transition>", "NotImplemented"),
        (f"<Filter/>{DAY}<NoncurrentVersionExpiration/>", "NotImplemented"),
    ],
)
def test_a_rule_that_is_not_wholly_understood_is_refused(daemon, s3, bucket, inner, code):
    one = f"<Rule><Status>Enabled</Status>{inner}</Rule>"
    body = f"<LifecycleConfiguration>{one}</LifecycleConfiguration>"
    assert code_of(signed_request(daemon, "PUT", f"/{bucket}?lifecycle", body.encode())) == code
    with refused("NoSuchLifecycleConfiguration"):
        s3.get_bucket_lifecycle_configuration(Bucket=bucket)


def test_days_are_real_ones_and_old_uploads_give_their_space_back(start_daemon):
    daemon = start_daemon(
        *S3_FLAGS, "--code", "rs-6-4", "--time-scale", 200_000, "--scrub-days", 0, env=S3_ENV
    )
    s3, data = client(daemon), Random(1).randbytes(1 << 20)
    for bucket in ("kept", "deleted"):
        s3.create_bucket(Bucket=bucket)
        begin(s3, bucket, [data], "abandoned")
    s3.delete_bucket(Bucket="deleted")
    begin(s3, "kept", [data], "ruled")
    for key in ("aged", "dated", "stays"):
        s3.put_object(Bucket="kept", Key=key, Body=key.encode())
    s3.put_object_tagging(Bucket="kept", Key="aged", Tagging=tag_set(a="1"))
    rules = [
        rule("aged", Filter={"Tag": TAGS[0]}, Expiration={"Days": 1}),
        rule("ruled", Prefix="ruled", **{ABORT: {"DaysAfterInitiation": 20}}),
    ]
    set_rules(s3, "kept", *rules)
    time.sleep(1)  # Over two simulated days.
    set_rules(s3, "kept", *rules, rule("dated", Prefix="dated", Expiration=PAST))
    wait_until(lambda: "dated" not in keys_in(s3, "kept"), "the object to expire")
    assert keys_in(s3, "kept") == ["aged", "stays"]
    daemon.stop()
    shutil.rmtree(daemon.data / "index")
    with Folders(Settings(data=daemon.data)).open_store() as store:
        reclaimer = Reclaimer(AsyncStore(store, 1, None))
        for days, objects, uploads in ((0.99, 2, 2), (2, 1, 2), (6, 1, 2), (8, 1, 1), (21, 1, 0)):
            reclaimer.reclaim(time.time() + days * DAY_SECONDS)
            store.flush()
            assert len(list(every_record(store, objects_of("kept")))) == objects
            assert 1.5 * uploads <= daemon.chunk_bytes() / len(data) < 1.5 * uploads + 0.5


def test_expiry_wakes_no_disk(start_daemon):
    daemon = start_daemon(*S3_FLAGS, "--time-scale", 1000, env=S3_ENV)
    s3 = client(daemon)
    s3.create_bucket(Bucket="cold")
    for key in ("goes", "stays"):
        s3.put_object(Bucket="cold", Key=key, Body=bytes(1 << 20))
    daemon.flush()
    sleepers = daemon.wait_for_sleepers(9)

    def activity():
        disks = daemon.disks()
        return [(disks[n]["spin_ups"], disks[n]["reads"], disks[n]["writes"]) for n in sleepers]

    before = activity()
    set_rules(s3, "cold", rule("due", Prefix="goes", Expiration=PAST))
    wait_until(lambda: "deleted 1 objects from cold" in daemon.log(), "the object to expire")
    assert (activity(), keys_in(s3, "cold")) == (before, ["stays"])


def put(store, namespace, key, **metadata):
    with store.upload() as empty:
        store.commit(lambda _: [Edit(namespace, key, (empty.part(),), metadata)], empty)


def put_bucket(store, **fields):
    put(store, BUCKETS, "b", **{LIFECYCLE: encoded([Rule("id", **{"enabled": True, **fields})])})


def test_a_repeated_write_never_brings_an_expiry_forward(start_daemon, tmp_path):
    """As after the clock was set back, the object's date lies ahead."""
    with Folders(Settings(data=tmp_path / "data", code="rs-4-2")).open_store() as store:
        put_bucket(store, expire_days=1)
        put(store, objects_of("b"), "x", etag=EMPTY_ETAG, **{MODIFIED: str(4 * 10**18)})
    daemon = start_daemon(*S3_FLAGS, env=LIMITED_ENV)
    adder = client(daemon, "adder", config=Config(request_checksum_calculation="when_required"))
    before = adder.head_object(Bucket="b", Key="x")["Expiration"]
    assert adder.put_object(Bucket="b", Key="x")["Expiration"] == before


def test_after_a_start_expiry_waits_for_a_client_to_confirm_the_time(start_daemon, tmp_path):
    with Folders(Settings(data=tmp_path / "data", code="rs-4-2")).open_store() as store:
        put_bucket(store, expire_days=1)
        put(store, objects_of("b"), "x", etag=EMPTY_ETAG, **LONG_AGO)
    daemon = start_daemon(*S3_FLAGS, env=S3_ENV)
    wait_until(lambda: "expiry waits" in daemon.log(), "the first pass")
    s3 = client(daemon)
    url = s3.generate_presigned_url("get_object", {"Bucket": "b", "Key": "x"})
    with plain_http() as http:
        assert {http.get(url).status_code for _ in range(20)} == {200}
    wait_until(lambda: not keys_in(s3, "b"), "the object to expire")


@pytest.mark.parametrize("jump", [365 * DAY_SECONDS, -120])
def test_a_clock_that_jumped_is_doubted_for_six_hours_or_until_confirmed(jump):
    lead, hours = 10**9, 0
    clock = CheckedClock(lambda: lead + hours * 3600, lambda: hours * 3600)
    for _ in ("start", "jump"):
        assert clock.now() is None
        hours += 5
        assert clock.now() is None
        hours += 1
        assert clock.now() == lead + hours * 3600
        lead += jump
    now = lead + hours * 3600
    assert (clock.confirm(now), clock.now(), clock.confirm(now)) == (True, now, False)
    lead += jump
    assert clock.now() is None


def reclaim_with_interruption(store, meanwhile):
    """`meanwhile` comes between the search and its commit."""

    class Interrupted(AsyncStore):
        def commit_blocking(self, change):
            meanwhile(store)
            return super().commit_blocking(change)

    Reclaimer(Interrupted(store, 1, None)).reclaim(time.time())


@pytest.mark.parametrize(
    ("meanwhile", "left"),
    [
        (lambda store: None, []),
        (lambda store: put(store, objects_of("b"), "x"), ["x"]),
        (lambda store: put(store, BUCKETS, "b"), ["x", "y"]),
        (lambda store: put_bucket(store, expire_days=1, enabled=False), ["x", "y"]),
        (lambda store: put_bucket(store, expire_days=1, prefix="x"), ["y"]),
    ],
    ids=["nothing", "overwritten", "rule removed", "rule disabled", "rule narrowed"],
)
def test_expiry_is_judged_again_at_its_commit(store, meanwhile, left):
    put_bucket(store, expire_days=1)
    for key in "xy":
        put(store, objects_of("b"), key, **LONG_AGO)
    reclaim_with_interruption(store, meanwhile)
    assert [record.key for record in every_record(store, objects_of("b"))] == left


@pytest.mark.parametrize(
    ("meanwhile", "parts_left"),
    [(lambda store: None, 0), (lambda store: put(store, PARTS, "id/00002"), 2)],
    ids=["nothing", "new part"],
)
def test_an_abandoned_upload_is_judged_again_at_its_commit(store, meanwhile, parts_left):
    put(store, BUCKETS, "b")
    put(store, PARTS, "id/00001", **LONG_AGO)
    put(store, uploads_of("b"), "id", **LONG_AGO)
    reclaim_with_interruption(store, meanwhile)
    assert len(list(every_record(store, PARTS))) == parts_left
    assert bool(store.stat("id", uploads_of("b"))) == bool(parts_left)
